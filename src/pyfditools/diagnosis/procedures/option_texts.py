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
            The relative tolerance for rank decisions that is tried first. The default, 0, chooses
            one. If the result fails its verification, others are tried.
        """,
    "tolmin": """
        tolmin : float, optional
            The same for the removal of uncontrollable and unobservable states.
        """,
    "FDTol": """
        FDTol : float, optional
            A fault counts as undetectable if, at all frequencies, less than this share of its
            effect on the (scaled) outputs differs from what the ignored inputs could cause. By
            default only a difference at rounding level is too small.
        """,
    "FDFreq": """
        FDGainTol : float, optional
            A fault counts as seen at a frequency of `FDFreq` if its gain there exceeds this share
            of its peak gain. The default is 1e-7.
        FDFreq : array_like, optional
            Frequencies, in radians per unit of time, at which every fault must be seen. Give 0 for
            constant faults.
        """,
    "rdim": """
        rdim : int, optional
            The number of residuals, which are the outputs of the filter. The default is the row
            count of `HDesign`, else 1, or all independent ones with ``minimal=False``. If fewer
            exist, there is a warning.
        """,
    "dynamics": """
        smarg : float, optional
            Poles of the filter with a real part (in discrete time, modulus) above this are moved.
            The default is `sdeg` if that is given, and otherwise the stability boundary.
        sdeg : float, optional
            The real part (modulus) they get. The default is `smarg` if given, else -0.05 (0.95).
        poles : array_like, optional
            Stable poles for the filter, complex ones with their conjugates. They replace its
            slowest poles before `sdeg` is used.
        """,
    "nullspace": """
        nullspace : bool, optional
            If False, `HDesign` combines the output errors y - Gu u, in place of a computed basis.
            This needs an invertible E, and no input to ignore but the controls.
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
            By default the filter has the least order at which noise does not drown a fault: each
            fault's gain over that of the noise must reach a hundredth of the best that the sensors
            allow. The noise is the declared sensor noise, or else a little on every sensor. True
            takes the least order of all, and warns if that is too noisy. False does not lower the
            order.
        """,
    "tcond": """
        tcond : float, optional
            Warn if a transformation has a condition number above this. By default there is no such
            warning, as every result is verified.
        """,
    "HDesign": """
        HDesign : array_like, optional
            Chooses the residuals by hand. All filters that ignore the right inputs are combinations
            of a few, the basis, and each row of this matrix gives the weights of one combination.
            It needs full row rank, and is padded with zero columns or cut to fit. With the same
            options, `info.HDesign` reproduces a filter. By default the weights are chosen for you.
        """,
    "bank": """
        SFDI : array_like of bool, optional
            The structure matrix, with a row for each filter and a column for each fault: filter i
            must respond to the faults that are True in row i, and ignore the others. The default is
            one row of True.
        FDSelect : sequence of int, optional
            The rows to design, in rising order. The others give None.
        rdim : int or sequence of int, optional
            The number of residuals, for all filters or for each.
        """,
    "freq": """
        freq : complex, optional
            A value of s or z at which to check the rank of the response that is inverted. Ranks are
            decided on a whole frequency grid, and a disagreement draws a warning.
        """,
    "raises": """
        AccuracyError
            If rounding spoils every filter that is tried, so that none passes the check of
            `verify`.
        """,
}
