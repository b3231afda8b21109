"""Writes the numpy stages' constants as C++ headers, so that each is defined once.

    python write_constants.py OUT MODULE...

MAX_STEPS in detection/l3.py becomes blindmimo::constants::l3::kMaxSteps, in
OUT/constants/l3.h. A constant is a capitalised name at the top level whose value is plain
arithmetic on numbers. The modules are read, not imported, since the build has no numpy.
"""

import ast
import sys
from pathlib import Path

ARITHMETIC = (ast.Constant, ast.BinOp, ast.UnaryOp, ast.operator, ast.unaryop)


def constants(source: str) -> dict[str, float]:
    found = {}
    for statement in ast.parse(source).body:
        match statement:
            case ast.Assign(targets=[ast.Tuple(elts=names)], value=ast.Tuple(elts=values)):
                pairs = list(zip(names, values, strict=True))
            case ast.Assign(targets=[target], value=value):
                pairs = [(target, value)]
            case _:
                continue
        for target, value in pairs:
            plain = all(isinstance(node, ARITHMETIC) for node in ast.walk(value))
            if plain and isinstance(target, ast.Name) and target.id.isupper():
                found[target.id] = eval(ast.unparse(value))
    return found


def header(module: Path) -> str:
    lines = [f"// Made from {module.name}, which gives the reason for each value.", "#pragma once"]
    lines.append(f"namespace blindmimo::constants::{module.stem} {{")
    for name, value in constants(module.read_text(encoding="utf-8")).items():
        kind, suffix = ("int", "") if isinstance(value, int) else ("float", "F")
        lines.append(f"constexpr {kind} k{name.title().replace('_', '')} = {value!r}{suffix};")
    return "\n".join([*lines, "}", ""])


def main(out: str, *modules: str) -> None:
    for module in map(Path, modules):
        path, text = Path(out, "constants", f"{module.stem}.h"), header(module)
        path.parent.mkdir(parents=True, exist_ok=True)
        if not path.exists() or path.read_text() != text:  # or everything would be built again
            path.write_text(text)


if __name__ == "__main__":
    main(*sys.argv[1:])
