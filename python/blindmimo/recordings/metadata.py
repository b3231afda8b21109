"""The JSON of SigMF files: loading it, its typed fields, its times, and our extension."""

import calendar
import datetime
import json
import re
from fractions import Fraction
from typing import Any

from ..antennas.geometry import MAX_LENGTH, Geometry
from ..errors import InputError, real_number, whole_number
from ..link import SETTINGS, Setting
from .storage import Blob, FileError

# Room for about a million annotations. Parsed JSON takes some ten times its size in memory.
MAX_METADATA_BYTES = 2**27
MAX_INTEGER = 2**63 - 1  # SigMF's own limit

SIGMF_VERSION = "1.2.0"
EXTENSION = "blindmimo"
EXTENSION_VERSION = 1  # a reader refuses a later one
_POSITIONS = {"positions": False, "positions_m": True}  # whether each is in metres
EXTENSION_REVISION = 8  # counts the fields added since, which an earlier reader passes over

_KINDS = {dict: "an object", list: "a list", str: "text", bool: "true or false"}
_DATETIME = re.compile(
    r"(\d{4})-(\d\d)-(\d\d)[T ](\d\d):([0-5]\d):([0-5]\d|60)(?:[.,](\d{1,30}))?"
    r"(?:Z|([+-])(\d\d):?(\d\d))?",
    re.ASCII | re.IGNORECASE,
)

Fields = dict[str, Any]


def load_json(blob: Blob) -> Fields:
    """The object in a file of UTF-8, -16 or -32, with or without a byte-order mark."""
    if blob.size > MAX_METADATA_BYTES:
        raise FileError(
            f"{blob.name} takes {blob.size} bytes, but the limit for metadata is "
            f"{MAX_METADATA_BYTES}. Remove its annotations, or split the recording."
        )
    stored = blob.read(0, blob.size)
    # A description in an old code page is no reason to refuse the samples.
    text = stored.decode(json.detect_encoding(stored), errors="replace")
    try:
        document = json.loads(text.rstrip("\0\x1a"), strict=False)
    except json.JSONDecodeError as error:
        raise FileError(
            f"{blob.name} is not valid JSON: {error.msg} at line {error.lineno}, "
            f"column {error.colno}. Repair it there."
        ) from None
    except RecursionError:
        raise FileError(f"{blob.name} is JSON that nests too deeply to be SigMF.") from None
    return typed("The top level", document, dict)


def typed(name: str, value: object, kind: type) -> Any:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be {_KINDS[kind]}, not {json.dumps(value):.60}.")
    return value


def optional(fields: Fields, key: str, kind: type) -> Any:
    """The field, or an empty value of its kind if it is absent or null."""
    return kind() if fields.get(key) is None else typed(key, fields[key], kind)


def required(fields: Fields, key: str, kind: type) -> Any:
    if fields.get(key) is None:
        raise InputError(f'The field "{key}" is missing, and SigMF requires it. Add it.')
    return typed(key, fields[key], kind)


def integer(name: str, value: object, least: int = 0, most: int = MAX_INTEGER) -> int:
    """A whole number within SigMF's range."""
    return whole_number(name, value, least, most)


def count_of(fields: Fields, key: str) -> int | None:
    """A field that holds a count or an index, if it is there."""
    return None if fields.get(key) is None else integer(key, fields[key])


def parse_time(text: object) -> tuple[Fraction, float] | None:
    """Seconds since 1970 and their resolution, if `text` is a time as in RFC 3339."""
    match = _DATETIME.fullmatch(text.strip()) if isinstance(text, str) else None
    if not match:
        return None
    year, month, day, hour, minute, second = map(int, match.groups()[:6])
    try:
        datetime.datetime(year, month, day, hour)
    except ValueError:
        return None
    seconds = calendar.timegm((year, month, day, hour, minute, second))
    if match[8]:
        seconds -= int(match[8] + "60") * (60 * int(match[9]) + int(match[10]))
    digits = match[7] or ""
    return seconds + Fraction(int(digits or 0), 10 ** len(digits)), 10.0 ** -len(digits)


def format_time(time: Fraction) -> str | None:
    """A time as SigMF writes it, to the picosecond. None if it lies outside the calendar."""
    seconds, picoseconds = divmod(round(time * 10**12), 10**12)
    try:
        moment = datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=seconds)
    except OverflowError:
        return None
    return f"{moment.isoformat()}.{picoseconds:012d}Z"


def _setting(key: str, value: Any, setting: Setting) -> Any:
    """One of `Link`'s settings, from its JSON."""
    if setting.kind is tuple:
        value = [integer(key, side) for side in typed(key, value, list)]
    elif setting.kind is int:
        value = integer(key, value, 1)
    elif setting.kind is not float:
        typed(key, value, setting.kind)
    return setting.check(key, value)


def read_settings(fields: Fields, warnings: list[str]) -> dict[str, Any]:
    """The receiver's settings in a global or collection object."""
    for extension in _extensions(fields):
        name, version = extension.get("name"), extension.get("version")
        if name == EXTENSION:
            major = re.match(r"v?(\d{1,9})(\.|$)", str(version))
            if not major or int(major[1]) > EXTENSION_VERSION:
                raise InputError(
                    f"It uses version {version!r:.40} of the {EXTENSION} extension, but this "
                    f"release reads version {EXTENSION_VERSION}. Upgrade gr-blindmimo."
                )
        elif extension.get("optional") is False:
            warnings.append(f"It requires the SigMF extension {name!r:.40}, which is ignored.")
    keys = {name: f"{EXTENSION}:{name}" for name in SETTINGS}
    settings = {
        name: _setting(key, fields[key], SETTINGS[name])
        for name, key in keys.items()
        if fields.get(key) is not None
    }
    for name, in_metres in _POSITIONS.items():
        if rows := optional(fields, key := f"{EXTENSION}:{name}", list):
            if any(not isinstance(row, list) or len(row) != 2 for row in rows):
                raise InputError(f'"{key}" must hold a list [x, y] for each antenna.')
            places = [[real_number(key, x, -MAX_LENGTH, MAX_LENGTH) for x in row] for row in rows]
            settings["array"] = Geometry(places, in_metres)
    return settings


def position_settings(array: object) -> dict[str, Any]:
    """The field of our extension for the antennas' positions, if they are known."""
    if not isinstance(array, Geometry):
        return {}
    (name,) = (name for name, in_metres in _POSITIONS.items() if in_metres == array.in_metres)
    return {name: array.positions.round(9).tolist()}


def _extensions(fields: Fields) -> list[Fields]:
    """The declared extensions. Before SigMF 1.0 they were one object of names and versions."""
    declared = fields.get("core:extensions")
    if isinstance(declared, dict):
        return [{"name": name, "version": version} for name, version in declared.items()]
    entries = optional(fields, "core:extensions", list)
    return [entry for entry in entries if isinstance(entry, dict)]
