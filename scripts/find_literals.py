"""List the small and large numbers that stand inside functions, where they need a name instead."""

import ast
import sys
from pathlib import Path

SOURCE = Path(__file__).parents[1] / "src"


def bare_thresholds(path: Path) -> set[tuple[int, float]]:
    """Default values of arguments are documented there, so only bodies count."""
    functions = (x for x in ast.walk(ast.parse(path.read_text())) if isinstance(x, ast.FunctionDef))
    nodes = (node for function in functions for line in function.body for node in ast.walk(line))
    numbers = (x for x in nodes if isinstance(x, ast.Constant) and isinstance(x.value, float))
    return {(x.lineno, x.value) for x in numbers if x.value and not 0.1 <= x.value <= 100}


if __name__ == "__main__":
    found = [
        f"{path.relative_to(SOURCE)}:{line}: give {value:g} a name and a reason"
        for path in sorted(SOURCE.rglob("*.py"))
        for line, value in sorted(bare_thresholds(path))
    ]
    sys.exit("\n".join(found) or 0)
