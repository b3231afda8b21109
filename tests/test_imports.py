"""Imports run one way: each part of the package imports only those before it."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

SOURCE = Path(__file__).parents[1] / "python/blindmimo"
ORDER = [
    *("errors", "loading", "__init__", "limits", "blas"),
    *("dsp", "antennas", "frames", "coding", "allocation", "waveforms", "nr", "band", "link"),
    *("transmission", "channels"),
    *("detection", "decoding", "tracking", "semiblind", "grid", "acquisition", "diagnosis"),
    *("separation", "sync"),
    *(
        "recordings",
        "serving",
        "inspection",
        "blocks",
        "study",
        "benchmark",
        "doctor",
        "cli",
        "__main__",
    ),
]
# It only keeps a released path working, so it may import a later part, and none may import it.
FORWARDER = "frames.transmitter"

MODULES = {
    ".".join(path.relative_to(SOURCE).with_suffix("").parts): path for path in SOURCE.rglob("*.py")
}


def part_of(module):
    return module.partition(".")[0]


def imports_of(module):
    """What it takes from the package, also inside functions and under conditions."""
    package = f"gnuradio.blindmimo.{module}".rpartition(".")[0]
    names = []
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names += [each.name for each in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            names += [f"{base}.{each.name}" for each in node.names]
    prefix = "gnuradio.blindmimo."
    inside = [name.removeprefix(prefix) for name in names if name.startswith(prefix)]
    # `__init__` loads its public names on first use, so they would hide where they come from.
    return [f"__init__.{name}" if name in ("__version__", "_BLOCKS") else name for name in inside]


def test_every_part_has_its_place():
    assert sorted({part_of(module) for module in MODULES}) == sorted(ORDER)


@pytest.mark.parametrize("part", ORDER)
def test_a_part_imports_only_those_before_it(part):
    allowed = ORDER[: ORDER.index(part) + 1]
    assert not [
        f"{module} imports {name}"
        for module in MODULES
        if part_of(module) == part and module != FORWARDER
        for name in imports_of(module)
        if part_of(name) not in allowed or name.startswith(FORWARDER)
    ]
