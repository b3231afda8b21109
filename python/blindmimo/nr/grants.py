"""The grants file: a cell, and what each of its users sends in every slot."""

import difflib
import json
import numbers
import os
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..limits import MAX_USERS
from .sizes import MCS

VERSION = 1
MAX_PRBS, CELL_IDS, MAX_BYTES = 275, 1008, 2**20
SPACINGS_KHZ = 15, 30, 60
DMRS_SYMBOLS = (2,), (2, 11), (2, 7, 11), (2, 5, 8, 11)  # by the additional positions

# What the standard allows besides: the one value that is supported, and the name of any other.
_FIXED: dict[str, tuple[Any, str]] = {
    "transform_precoding": (False, "Transform precoding (DFT-s-OFDM)"),
    "layers": (1, "More than one layer"),
    "mapping_type": ("A", "Mapping type B"),
    "harq": (False, "HARQ"),
    "rv": (0, "HARQ, with its other redundancy versions,"),
    "uci": (False, "UCI on the PUSCH"),
    "first_symbol": (0, "A grant of part of a slot"),
    "symbols": (14, "A grant of part of a slot"),
    "dmrs_type": (1, "DMRS type 2"),
    "dmrs_position": (2, "A first DMRS in another symbol"),
    "cdm_groups": (2, "Data beside the DMRS"),
    "frequency_hopping": (False, "Frequency hopping"),
    "ptrs": (False, "PTRS"),
}
_OTHER_NAMES = {"num_layers": "layers", "redundancy_version": "rv"}


@dataclass(frozen=True)
class UserGrant:
    rnti: int
    mcs: int
    mcs_table: int
    first_prb: int
    prbs: int
    dmrs_port: int
    dmrs_additional: int
    data_scrambling_id: int
    dmrs_scrambling_id: int

    @property
    def bits_per_symbol(self) -> int:
        return MCS[self.mcs_table][self.mcs][0]

    @property
    def rate(self) -> Fraction:
        return MCS[self.mcs_table][self.mcs][1]

    @property
    def dmrs_symbols(self) -> tuple[int, ...]:
        return DMRS_SYMBOLS[self.dmrs_additional]


@dataclass(frozen=True)
class Grants:
    spacing_khz: int
    prbs: int
    cell_id: int
    users: tuple[UserGrant, ...]

    @classmethod
    def of(cls, given: Any) -> "Grants":
        """From a file's name, or from what such a file holds."""
        if isinstance(given, Grants):
            return given
        if isinstance(given, str | os.PathLike):
            return _parsed(_Fields(_read(Path(given)), str(given)))
        return _parsed(_Fields(given, "grants"))

    def document(self) -> dict[str, Any]:
        return {"format_version": VERSION, **vars(self), "users": list(map(asdict, self.users))}

    def on_port_of(self, user: UserGrant) -> list[UserGrant]:
        """Those whose DMRS meets that user's, itself included."""
        return [
            each
            for each in self.users
            if each.dmrs_port == user.dmrs_port
            and -each.prbs < each.first_prb - user.first_prb < user.prbs
        ]

    @property
    def most_on_a_prb(self) -> int:
        """Of the users."""
        prbs = (x.first_prb + prb for x in self.users for prb in range(x.prbs))
        return max(Counter(prbs).values())


def _read(path: Path) -> Any:
    def once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if twice := [name for name, count in Counter(x for x, _ in pairs).items() if count > 1]:
            raise InputError(f"{path} has the field {twice[0]} twice. Keep one.")
        return dict(pairs)

    try:
        with path.open("rb") as file:
            text = file.read(MAX_BYTES + 1)
        if len(text) > MAX_BYTES:
            raise InputError(f"{path} is too large for a grants file. Is it the recording?")
        return json.loads(text, object_pairs_hook=once_each)
    except OSError as error:
        raise InputError(f"The grants file {path} cannot be read: {error.strerror}.") from error
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is no JSON: {error.msg}, in line {error.lineno}.") from error
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is no JSON text, as a grants file must be.") from error


class _Fields:
    """One object of the file. `place` names it in messages."""

    def __init__(self, values: Any, place: str) -> None:
        if not isinstance(values, Mapping):
            raise InputError(f"{place} must be an object of fields, not {_shown(values)}.")
        self.values, self.place = values, place

    def number(self, name: str, allowed: Collection[int], usual: int | None = None) -> int:
        words = f"{min(allowed)} to {max(allowed)}"
        if not isinstance(allowed, range) or len(allowed) < 3:
            words = " or ".join(map(str, allowed))
        if name not in self.values and usual is None:
            raise InputError(f"{self.place} lacks the field {name}, which may be {words}.")
        value = self.values.get(name, usual)
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not is_number or value not in allowed:
            words += ", without quotes" * isinstance(value, str)
            raise InputError(f"{self.place}: {name} is {_shown(value)}, but may be {words}.")
        return int(value)

    def allow_only(self, names: Collection[str]) -> None:
        for name, value in self.values.items():
            if fixed := _FIXED.get(_OTHER_NAMES.get(name, str(name))):
                if value != fixed[0]:
                    raise InputError(
                        f"{self.place}: {name} is {_shown(value)}, but may only be "
                        f"{_shown(fixed[0])}. {fixed[1]} is not supported."
                    )
            elif name not in names:
                near = difflib.get_close_matches(str(name), [*names, *_FIXED], 1)
                raise InputError(
                    f"{self.place} has the unknown field {name}. "
                    + (f"Is {near[0]} meant? " if near else "")
                    + f"The fields are {', '.join(names)}."
                )


def _shown(value: Any) -> str:
    text = json.dumps(value, default=repr, skipkeys=True)
    return text if len(text) < 40 else f"{text[:36]}..."


def _parsed(cell: _Fields) -> Grants:
    version = cell.values.get("format_version")
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"{cell.place} has format_version {version}, but this release reads {VERSION}. "
            "Update gr-blindmimo."
        )
    cell.allow_only(["format_version", *Grants.__annotations__])
    cell.number("format_version", [VERSION])
    spacing, prbs = (
        cell.number("spacing_khz", SPACINGS_KHZ),
        cell.number("prbs", range(1, MAX_PRBS + 1)),
    )
    cell_id, listed = cell.number("cell_id", range(CELL_IDS)), cell.values.get("users")
    if not isinstance(listed, list | tuple) or not 1 <= len(listed) <= MAX_USERS:
        raise InputError(f"{cell.place} needs the field users: a list of 1 to {MAX_USERS} grants.")
    fields = [_Fields(each, f"{cell.place}, user {number}") for number, each in enumerate(listed)]
    users = tuple(_user(each, prbs, cell_id) for each in fields)
    if twice := [x for x, count in Counter(each.rnti for each in users).items() if count > 1]:
        raise InputError(
            f"{cell.place}: two users have the rnti {twice[0]}. Each needs its own: more than one "
            "layer is not supported."
        )
    return Grants(spacing, prbs, cell_id, users)


def _user(fields: _Fields, prbs: int, cell_id: int) -> UserGrant:
    fields.allow_only(list(UserGrant.__annotations__))
    table, first = fields.number("mcs_table", list(MCS)), fields.number("first_prb", range(prbs))
    if (mcs := fields.values.get("mcs")) in range(len(MCS[table]), 32):
        raise InputError(
            f"{fields.place}: mcs is {mcs}, but may be 0 to {len(MCS[table]) - 1} in table "
            f"{table}. The others are for HARQ, which is not supported."
        )
    return UserGrant(
        fields.number("rnti", range(2**16)),
        fields.number("mcs", range(len(MCS[table]))),
        table,
        first,
        fields.number("prbs", range(1, prbs - first + 1)),
        fields.number("dmrs_port", range(4)),
        fields.number("dmrs_additional", range(len(DMRS_SYMBOLS))),
        fields.number("data_scrambling_id", range(1024), cell_id),
        fields.number("dmrs_scrambling_id", range(2**16), cell_id),
    )
