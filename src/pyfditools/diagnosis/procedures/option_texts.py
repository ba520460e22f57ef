"""The descriptions of the options that the synthesis functions share."""

from __future__ import annotations

from .jobs import JOBS

SHARED = JOBS | {
    "sysf": """
        sysf : System
            The plant, with the input groups of `fdimodset`. It may be unstable, improper or not
            minimal.
        """,
    "tol": """
        tol : float, optional
            The rank tolerance to try first, relative to the balanced plant. The default, 0, chooses
            one. If the result fails its verification, others are tried.
        """,
    "tolmin": """
        tolmin : float, optional
            The same for the removal of uncontrollable and unobservable states.
        """,
    "FDTol": """
        FDTol : float, optional
            A fault counts as undetectable if, at all frequencies, the sine of the angle between its
            effect on the balanced outputs and the decoupled inputs' is below this. By default only
            rounding level is.
        """,
    "FDFreq": """
        FDGainTol : float, optional
            A fault counts as seen at a frequency if the gain of a trial filter there exceeds this
            fraction of its peak for that fault. The default is 1e-7.
        FDFreq : array_like, optional
            Frequencies, in radians per unit of time, at which every fault must be seen. Give 0 for
            constant faults.
        """,
    "rdim": """
        rdim : int, optional
            The number of residuals. The default is the row count of `HDesign`, else 1 if `minimal`,
            else all that there are. If fewer exist, there is a warning.
        """,
    "dynamics": """
        smarg : float, optional
            Poles with a real part (in discrete time, modulus) above this are moved. The default is
            `sdeg` if that is given, and otherwise the stability boundary.
        sdeg : float, optional
            The real part (modulus) they get. The default is `smarg` if given, else -0.05 (0.95).
        poles : array_like, optional
            Stable, self-conjugate poles, which replace the slowest ones before `sdeg` is used.
        """,
    "nullspace": """
        nullspace : bool, optional
            If False, `HDesign` refers to the basis [I, -Gu] and not to a computed minimal one. This
            is possible only where E is invertible and nothing but the controls is decoupled.
        """,
    "simple": """
        simple : bool, optional
            Give each residual its own states, and offer all of `poles` to each.
        """,
    "minimal": """
        minimal : bool, optional
            Seek a filter of least order.
        """,
    "usable": """
        minimal : bool, optional
            By default the filter has the least order among usable ones: those that give each fault
            a hundredth of the best gap that the sensors allow. The gap is taken against the
            declared sensor noise, or else a little noise on every sensor. True keeps the least
            order of all, and warns if that is unusable. False does not lower the order.
        """,
    "tcond": """
        tcond : float, optional
            Warn if `info.tcond` exceeds this. By default there is no such warning, as every result
            is verified.
        """,
    "HDesign": """
        HDesign : array_like, optional
            A matrix of full row rank that combines the rows of the basis. It is padded with zero
            columns or cut to fit. With the same options, `info.HDesign` reproduces a filter. By
            default the best of a few seeded candidates is taken.
        """,
    "bank": """
        SFDI : array_like of bool, optional
            The structure matrix: filter i must see the faults that are True in row i, and ignore
            the others. The default is one row of True.
        FDSelect : sequence of int, optional
            The rows to design, in rising order. The others give None.
        rdim : int or sequence of int, optional
            The number of residuals, for all filters or for each.
        """,
    "freq": """
        freq : complex, optional
            A point at which to check the rank of the channel that is inverted. Ranks are decided on
            a whole grid, and a disagreement is a warning.
        """,
    "raises": """
        AccuracyError
            If no route gives a filter that passes its verification.
        """,
}
