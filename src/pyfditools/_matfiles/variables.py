"""The variables of a MAT-file as mat-io decodes them, without those that it cannot."""

from __future__ import annotations

import tempfile
import warnings
from pathlib import Path

from . import integrity
from .report import Report

# Remarks of mat-io on how times are displayed or rounded to nanoseconds, by which nothing is lost.
_HARMLESS = ".*(Ignoring 'fmt'|mat_to_duration: Unknown format|rounded to nanoseconds)"


def _decoded(file: Path, names: list[str] | None, lost: dict[str, str]) -> dict[str, object]:
    import matio

    try:
        return dict(matio.load_from_mat(str(file), spmatrix=False))
    except Exception:  # the reader raises whatever a bad file happens to cause
        if names is None:
            import h5py

            with h5py.File(file) as store:
                names = [name for name in store if not name.startswith("#")]
    found: dict[str, object] = {}
    for name in names:
        try:
            found[name] = matio.load_from_mat(str(file), variable_names=[name], spmatrix=False)[
                name
            ]
        except Exception as error:
            lost[name] = f"mat-io cannot decode it ({error})"
    return found


def _sound_variables(file: Path, report: Report) -> dict[str, object]:
    contents = integrity.inspect(file)
    if contents.repaired is None:
        found = _decoded(file, contents.names, contents.lost)
    else:
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, "repaired.mat")
            copy.write_bytes(contents.repaired)
            found = _decoded(copy, contents.names, contents.lost)
    found = {
        name: x
        for name, x in found.items()
        if not name.startswith("__") and name not in contents.lost
    }
    if contents.lost and not found:
        raise ValueError(next(iter(contents.lost.values())))
    for name, cause in contents.lost.items():
        report.left_out(name, f"{cause}; get a new copy of the file, or save it again")
    return found


def read_variables(file: Path, report: Report) -> dict[str, object]:
    """Raise a ValueError only if nothing can be read."""
    try:
        with warnings.catch_warnings():  # mat-io sets an option that pandas has deprecated
            warnings.filterwarnings("ignore", ".*future.infer_string")
            import matio  # noqa: F401
    except ImportError as error:
        raise ImportError("reading a MAT-file needs mat-io: pip install mat-io") from error
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            warnings.filterwarnings("ignore", _HARMLESS)
            found = _sound_variables(file, report)
    except (FileNotFoundError, PermissionError, IsADirectoryError):
        raise
    except Exception as error:
        raise ValueError(f"{file} is not a readable MAT-file: {error}") from error
    if remarks := [x for x in caught if not issubclass(x.category, DeprecationWarning)]:
        report.note(
            "some parts",
            f"mat-io could not decode them (1 of {len(remarks)} remarks: {remarks[0].message}); if "
            "a value is missing, save it in a file of its own",
        )
    return found
