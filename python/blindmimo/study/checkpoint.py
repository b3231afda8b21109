"""The trials done so far, in a file of JSON lines that only grows, so that a run can resume."""

import fcntl
import json
from collections import defaultdict
from pathlib import Path

from .. import __version__
from ..errors import InputError
from ..recordings.output import writing
from .points import Row

FORMAT = "blindmimo-study"
VERSION = 1
REMEDY = "Use another --out, or --force to start again."


def point_key(columns: Row) -> str:
    return json.dumps(columns, sort_keys=True)


class Checkpoint:
    """The first line names the run, and each further line holds some trials of one point.

    `run` is what all trials depend on, such as the seed: trials from another run are refused.
    Those of other versions of the software are kept, and `other_software` names the versions.
    `done[point_key(columns)][trial]` is a trial's values. Opening only locks the file: then
    `load` it or `clear` it.
    """

    def __init__(self, path: Path, run: Row) -> None:
        self.path = path
        self.done: dict[str, dict[int, Row]] = defaultdict(dict)
        self.other_software: set[str] = set()
        self._run, self._begun_by = run, __version__
        self._file = path.open("a+b", buffering=0)
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.close()
            raise InputError(
                f"Another run is writing {self.path}. Wait for it, or use another --out."
            ) from None
        except OSError:
            pass  # some network file systems have no locks

    def clear(self) -> None:
        """Discards what the file holds."""
        self._file.truncate(0)
        self._begun_by = __version__
        self._append({"format": FORMAT, "version": VERSION, "software": __version__, **self._run})

    def load(self) -> None:
        """Reads the file's trials into `done`."""
        *lines, torn = self.path.read_bytes().split(b"\n")
        opening = _encoded({"format": FORMAT})[:-2]
        if not lines and not opening.startswith(torn[: len(opening)]):
            raise InputError(f"{self.path} is not a checkpoint of this study. {REMEDY}")
        for number, line in enumerate(lines, start=1):
            try:
                entry = json.loads(line)
                if number == 1:
                    self._check(entry, has_trials=len(lines) > 1)
                    self._begun_by = entry.get("software", "unknown")
                else:
                    self._keep(entry["point"], entry["trials"], entry["values"])
                    if (software := entry.get("software", self._begun_by)) != __version__:
                        self.other_software.add(str(software))
            except InputError:
                raise
            except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
                raise InputError(
                    f"Line {number} of {self.path} is damaged ({error!r}). "
                    "Delete that line, or use --force to start again."
                ) from error
        if not self.done:
            self.clear()
        elif torn:  # the write that a kill or a full disk cut short
            self._file.truncate(sum(len(line) + 1 for line in lines))

    def _check(self, header: Row, has_trials: bool) -> None:
        if header.get("format") != FORMAT:
            raise InputError(f"{self.path} is not a checkpoint of this study. {REMEDY}")
        if header["version"] > VERSION:
            raise InputError(
                f"{self.path} has format version {header['version']}, but this program reads "
                f"version {VERSION}. Update gr-blindmimo, or use another --out."
            )
        for name, value in self._run.items():
            if has_trials and header.get(name) != value:
                raise InputError(
                    f"{self.path} comes from a run with {name} {header.get(name)!r}, "
                    f"not {value!r}. {REMEDY}"
                )

    def _keep(self, columns: Row, trials: list[int], values: list[Row]) -> None:
        kept = self.done[point_key(columns)]
        for trial, row in zip(trials, values, strict=True):
            kept[int(trial)] = dict(row)

    def _append(self, entry: Row) -> None:
        rest = _encoded(entry)
        with writing(self.path):
            while rest:
                rest = rest[self._file.write(rest) :]

    def add(self, columns: Row, trials: list[int], values: list[Row]) -> None:
        """Records finished trials of the point with those columns."""
        entry: Row = {"point": columns, "trials": trials, "values": values}
        self._append(entry if self._begun_by == __version__ else entry | {"software": __version__})
        self._keep(columns, trials, values)

    def close(self) -> None:
        self._file.close()


def _encoded(entry: Row) -> bytes:
    return json.dumps(entry, separators=(",", ":")).encode() + b"\n"
