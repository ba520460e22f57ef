"""A monitor as C99. It holds the very sample loop that Python runs."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from string import Template

import numpy as np

from ..._arguments import Array
from ..._files import replacing
from ..._kernels.monitor import SampleLoop
from ...periodic.schur import growth_rate
from ..evidence.decisions import Signatures
from ..residuals.filters import Filters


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


def _wrapped(items: Iterable[str]) -> str:
    text, indent = " ".join(f"{x}," for x in items), " " * 4
    return textwrap.fill(
        text, 100, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False
    )


def _filled(template: str, fields: Mapping[str, object]) -> str:
    return Template(Path(__file__).with_name(template).read_text("ascii")).substitute(fields)


@dataclass(frozen=True)
class Export:
    filters: Filters
    dynamics: list[Array]  # the matrices A that the loop holds
    loop: SampleLoop
    signatures: Signatures
    settling: int
    real: str

    def _rounded(self, x: Array) -> Array:
        rounded = x.astype(np.float32 if self.real == "float" else float)
        if not np.isfinite(rounded).all():
            raise ValueError("the monitor has numbers too large for float; use precision='double'")
        # Compilers warn of constants that underflow.
        return np.where(abs(rounded) < np.finfo(rounded.dtype).tiny, 0, rounded)

    def _table(self, key: str, x: Array) -> str:
        values = self._rounded(x).ravel().tolist()
        items = (str(v) if self.real == "double" else f"{v:.9e}f" for v in values)
        return f"    /* {key} {list(x.shape)} */\n" + _wrapped(items)

    def _fields(self, name: str) -> dict[str, object]:
        loop, signatures, inputs = self.loop, self.signatures, self.filters.inputs
        layout, single = loop.layout, self.real == "float"
        rates = (growth_rate(self._rounded(a).astype(float)) for a in self.dynamics)
        stable = not single or all(x < 0 for x in rates)
        if not (stable and self._rounded(loop.tables["thresholds"] ** 2).all()):
            raise ValueError(
                f"rounded to {self.real}, a filter is unstable or a threshold underflows; use "
                "precision='double', or rescale the signals"
            )
        upper, names = name.upper(), inputs.names or ("",) * inputs.count
        outputs = inputs.count - len(inputs.group("controls"))
        scheduled = loop.width > inputs.count
        groups = {
            "Y": names[:outputs],
            "U": names[outputs:],
            "MODEL" if signatures.models else "FAULT": signatures.names,
        }
        return {
            "loop": loop.program.source,
            "layout": _wrapped(f".{key}={x}" for key, x in layout.items()),
            "tables": "\n".join(self._table(key, x) for key, x in loop.tables.items() if x.size),
            "name": name,
            "NAME": upper,
            "real": self.real,
            "suffix": "f" * single,
            "epsilon": "FLT_EPSILON" if single else "DBL_EPSILON",
            "largest": "1e15f" if single else "1e150",
            "dt": repr(self.filters.dt),
            "enumerations": "".join(_enumeration(f"{upper}_{key}", x) for key, x in groups.items()),
            "outputs": outputs,
            "controls": inputs.count - outputs,
            "inputs": loop.width,
            "filters": len(loop.tables["thresholds"]),
            "residuals": layout["residuals"],
            "verdicts": len(signatures.names),
            "slots": max(len(signatures.names), 1),
            "values": layout["reals"],
            "counters": layout["ints"],
            "settling": self.settling,
            "at_parameter": f" {name}_real at," * scheduled,
            "at_statement": f"\n    v[{inputs.count}] = at;" * scheduled,
        }

    def write(self, path: Path) -> tuple[Path, Path]:
        stem = path.stem if path.suffix in (".c", ".h") else path.name
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]*", stem):
            raise ValueError(
                f"the file name {stem!r} must be a letter followed by letters, digits, _ or -"
            )
        fields = self._fields(stem.replace("-", "_")) | {"file": stem}
        fields["estimates"] = _filled(f"{self.loop.program.name}.c.in", fields)
        header, source = (path.with_name(f"{stem}.{x}") for x in "hc")
        with replacing(header) as first, replacing(source) as second:
            for file, suffix in ((first, "h"), (second, "c")):
                file.write(_filled(f"monitor.{suffix}.in", fields).encode("ascii"))
        return header, source
