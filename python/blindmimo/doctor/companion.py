"""Checks that GNU Radio Companion uses this copy's block definitions, and can import this copy."""

import importlib
import json
import shutil
import sys
from collections.abc import Iterable
from pathlib import Path

from .. import _BLOCKS
from ..loading import PACKAGE_DIR, load_gnuradio
from . import grc
from .finding import Finding, Level
from .pythons import ask, interpreter_of

DEFINITIONS = "blindmimo_*.block.yml"


def check_definitions() -> Finding:
    own_folder = _own_folder()
    own = _definitions([own_folder] if own_folder else [])
    used = _definitions(map(Path, grc.platform().config.block_paths))
    if own and (old := [path for name, path in used.items() if not _same(path, own.get(name))]):
        folders = " ".join(sorted({str(path.parent / DEFINITIONS) for path in old}))
        return Finding(
            Level.PROBLEM,
            f"GRC takes {old[0]} from another copy, in place of the definitions in {own_folder}: "
            f"the last that it finds wins, even over GRC_BLOCKS_PATH. Remove {folders}",
        )
    if missing := [name for name in _BLOCKS if f"blindmimo_{name}.block.yml" not in used]:
        remedy = (
            f"Run `export GRC_BLOCKS_PATH={own_folder}`, or set local_blocks_path to that folder "
            "under [grc] in GNU Radio's config.conf."
            if own_folder
            else f"No definitions were installed with {PACKAGE_DIR}: install gr-blindmimo again."
        )
        names = "the blocks" if len(missing) == len(_BLOCKS) else ", ".join(missing)
        return Finding(Level.WARNING, f"GRC does not find {names}. {remedy}")
    if cache := _stale_cache(used.values()):
        return Finding(Level.PROBLEM, f"GRC's cache holds other definitions. Remove {cache}")
    return Finding(Level.OK, " and ".join(sorted({str(path.parent) for path in used.values()})))


def check_companion_python() -> Finding:
    """GRC runs flowgraphs with the Python that runs GRC, which an active venv does not change."""
    companion = shutil.which("gnuradio-companion")
    python = interpreter_of(companion) if companion else []
    if not python:
        return Finding(Level.WARNING, "gnuradio-companion's script is not on the PATH. Add it.")
    found = _copy_imported_by(python)
    if found == PACKAGE_DIR.resolve():
        return Finding(Level.OK, f"{python[-1]} imports this copy")
    cause = f"imports the copy in {found}" if found else "does not find this copy"
    if _copy_imported_by([sys.executable]) == PACKAGE_DIR.resolve():
        remedy = f"Start it as `{sys.executable} {companion}`, and grcc likewise."
    else:  # the command of a private prefix finds its package by itself
        remedy = f"Run `export PYTHONPATH={PACKAGE_DIR.parents[1]}`."
    return Finding(Level.WARNING, f"GRC runs on {python[-1]}, which {cause}. {remedy}")


def _copy_imported_by(python: list[str]) -> Path | None:
    found = ask(python, "from gnuradio import blindmimo; print(blindmimo.__path__[0])")
    return Path(found).resolve() if found else None


def _own_folder() -> Path | None:
    """The definitions installed with this copy: those of the prefix or venv that it lies in."""
    folders = (prefix / "share/gnuradio/grc/blocks" for prefix in PACKAGE_DIR.parents)
    return next((folder for folder in folders if any(folder.glob(DEFINITIONS))), None)


def _definitions(folders: Iterable[Path]) -> dict[str, Path]:
    """The file of each name that GRC would use: the last."""
    return {path.name: path for folder in folders for path in sorted(folder.rglob(DEFINITIONS))}


def _same(path: Path, other: Path | None) -> bool:
    return other is not None and path.read_bytes() == other.read_bytes()


def _stale_cache(definitions: Iterable[Path]) -> Path | None:
    """GRC's cache, if GRC would take from it something that a file no longer says.

    It goes by modification times, and `make install` keeps those of the sources.
    """
    file = grc.cache_file()
    if not file.exists():
        return None
    yaml = importlib.import_module("yaml")
    cache = importlib.import_module("gnuradio.grc.core.cache").Cache(
        str(file), version=load_gnuradio().version()
    )
    cache.load()
    for path in definitions:
        cached, current = cache.get_or_load(str(path)), yaml.safe_load(path.read_bytes())
        if json.dumps(cached) != json.dumps(current):
            return file
    return None
