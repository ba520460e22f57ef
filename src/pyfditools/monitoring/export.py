"""A monitor as C99. The templates follow fortran/monitor.f90 and `Signatures.matches`."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from string import Template

import numpy as np

from .._arguments import Array
from .._files import replacing
from .._kernels.monitor import SampleLoop
from ..periodic.schur import growth_rate
from .decisions import Signatures
from .evaluation import Evaluation
from .filters import Filters


def _identifier(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:30].rstrip("_")


def _enumeration(prefix: str, names: Sequence[str]) -> str:
    """Only letters and digits of a name survive, and an index tells equal ones apart."""
    words = [_identifier(x).upper() for x in names]
    unique = all(words) and len(set(words)) == len(words)
    lines = [
        f"    {prefix}_{x if unique else f'{k}_{x}'.rstrip('_')} = {k}" for k, x in enumerate(words)
    ]
    return "enum {\n" + ",\n".join(lines) + "\n};\n" if lines else ""


@dataclass(frozen=True)
class Export:
    filters: Filters
    loop: SampleLoop
    signatures: Signatures
    evaluation: Evaluation
    thresholds: Array
    offset: Array
    settling: int
    recovery: int
    real: str

    def _rounded(self, x: Array) -> Array:
        rounded = x.astype(np.float32 if self.real == "float" else float)
        if not np.isfinite(rounded).all():
            raise ValueError("the monitor has numbers too large for float; use precision='double'")
        # Compilers warn of constants that underflow.
        return np.where(abs(rounded) < np.finfo(rounded.dtype).tiny, 0, rounded)

    def _literal(self, x: Array) -> str:
        """Nested braces. An empty dimension gets one zero, as C has no empty arrays."""
        if x.dtype.kind == "f" and not x.ndim:
            return str(x.item()) if self.real == "double" else f"{x.item():.9e}f"
        if not x.ndim:
            return str(int(x))
        items = [self._literal(np.asarray(item)) for item in x] or ["0"]
        if x.ndim > 1:
            return "{\n" + textwrap.indent(",\n".join(items), "    ") + "\n}"
        return textwrap.fill(
            "{" + ", ".join(items) + "}", 88, subsequent_indent=" ", break_on_hyphens=False
        )

    def _fields(self, name: str) -> dict[str, object]:
        loop, rule, signatures, inputs = (
            self.loop,
            self.evaluation,
            self.signatures,
            self.filters.inputs,
        )
        if not (
            all(growth_rate(self._rounded(g.a).astype(float)) < 0 for g in self.filters.cycles)
            and self._rounded(self.thresholds**2).all()
        ):
            raise ValueError(
                f"in {self.real}, a filter is unstable or a threshold underflows; use "
                "double, or rescale"
            )
        upper, names = name.upper(), inputs.names or ("",) * inputs.count
        outputs = inputs.count - len(inputs.group("controls"))
        reals = {
            "a": loop.a.T,
            "b": loop.b.T,
            "weights": rule.weights,
            "thresholds": self.thresholds,
            "offset": self.offset,
        }
        patterns = signatures.rows.T if signatures.names else np.zeros((1, len(loop.orders)), bool)
        whole = {
            "starts": loop.starts,
            "orders": loop.orders,
            "used": loop.used.T,
            "due": loop.due.T,
            "signatures": patterns,
            "distinct": signatures.distinct,
        }
        groups = {
            "Y": names[:outputs],
            "U": names[outputs:],
            "MODEL" if signatures.models else "FAULT": signatures.names,
        }
        return {
            **{key: self._literal(self._rounded(x)) for key, x in reals.items()},
            **{key: self._literal(x) for key, x in whole.items()},
            "name": name,
            "NAME": upper,
            "real": self.real,
            "sqrt": "sqrtf" if self.real == "float" else "sqrt",
            "largest": "1e15f" if self.real == "float" else "1e150",
            "dt": repr(self.filters.dt),
            "enumerations": "".join(_enumeration(f"{upper}_{key}", x) for key, x in groups.items()),
            "outputs": outputs,
            "controls": inputs.count - outputs,
            "filters": len(loop.orders),
            "residuals": loop.outputs,
            "verdicts": len(signatures.names),
            "slots": len(patterns),
            "rows": len(loop.b),
            "width": loop.a.shape[1],
            "period": loop.a.shape[2],
            "window": max(rule.window, 1),
            "method": rule.code,
            "strong": int(signatures.strong),
            "settling": self.settling,
            "recovery": self.recovery,
        }

    def write(self, path: Path) -> tuple[Path, Path]:
        stem = path.stem if path.suffix in (".c", ".h") else path.name
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]*", stem):
            raise ValueError(
                f"the file name {stem!r} must be a letter followed by letters, digits, _ or -"
            )
        fields = self._fields(stem.replace("-", "_")) | {"file": stem}
        header, source = (path.with_name(f"{stem}.{x}") for x in "hc")
        with replacing(header) as first, replacing(source) as second:
            for file, suffix in ((first, "h"), (second, "c")):
                template = Path(__file__).with_name(f"monitor.{suffix}.in").read_text("ascii")
                file.write(Template(template).substitute(fields).encode("ascii"))
        return header, source
