"""SigMF recordings, collections and archives.

The `sigmf` package is not used for reading: it is absent from a CMake install, and it loads
compressed archives into memory. The tests hold this module to it.
"""

import posixpath
import re
from fractions import Fraction

from ..errors import InputError, real_number
from ..limits import MAX_ANTENNAS
from .datatypes import Datatype
from .folders import Archive, Folder
from .metadata import (
    Fields,
    integer,
    load_json,
    optional,
    parse_time,
    read_settings,
    required,
    typed,
)
from .source import Interleaved, Mark, Source, checked_rate
from .storage import Blob, FileError, reading

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
MAX_FREQUENCY = 1e15  # Hz; above visible light


def natural_key(name: str) -> list[tuple[int, str]]:
    """Sorts ch2 before ch10."""
    parts = re.split(r"([0-9]+)", name)
    return [(int(part), "") if n % 2 else (0, part) for n, part in enumerate(parts)]


def _count(fields: Fields, key: str) -> int | None:
    return None if fields.get(key) is None else integer(key, fields[key])


def _captures(document: Fields, offset: int) -> list[tuple[int, Fields]]:
    """Each capture with the snapshot of the data file that it starts at. The first is 0."""
    captures = [typed("A capture", one, dict) for one in optional(document, "captures", list)]
    starts = [_count(capture, "core:sample_start") for capture in captures]
    if None in starts[1:]:
        raise InputError('A capture lacks "core:sample_start", and SigMF requires it. Add it.')
    known = [start or 0 for start in starts]
    if known != sorted(known):
        raise InputError("The captures are not in the order of core:sample_start. Sort them.")
    # The specification lets indices count from core:offset or from the file's first sample.
    origin = offset if known and known[0] >= offset else 0
    pairs = [(start - origin, capture) for start, capture in zip(known, captures, strict=True)]
    return pairs if pairs and pairs[0][0] == 0 else [(0, {}), *pairs]


def _stretches(captures: list[tuple[int, Fields]], width: int, end: int) -> list[tuple[int, int]]:
    """(offset, bytes) of the samples between the captures' headers, up to byte `end`."""
    edges, skipped = [0], 0  # samples lie between edges 0 and 1, 2 and 3, and so on
    for start, capture in captures:
        if header := _count(capture, "core:header_bytes"):
            edges += [start * width + skipped, start * width + skipped + header]
            skipped += header
    edges = [max(0, min(edge, end)) for edge in [*edges, end]]
    return [(low, high - low) for low, high in zip(edges[::2], edges[1::2], strict=True)]


def _marks(captures: list[tuple[int, Fields]], warnings: list[str]) -> tuple[list[Mark], float]:
    """The marks, and the finest resolution among their times: some writers drop trailing zeros."""
    marks, steps, unreadable, previous = [], [], [], None
    for start, capture in captures:
        time: Fraction | None = None
        text = capture.get("core:datetime")
        if text == previous:  # copied from the capture before, so it says nothing new
            text = None
        previous = text or previous
        if parsed := parse_time(text):
            time = parsed[0]
            steps.append(parsed[1])
        elif text:
            unreadable.append(text)
        marks.append(Mark(start, _count(capture, "core:global_index"), time))
    if unreadable:
        warnings.append(
            f"core:datetime {unreadable[0]!r:.60} is ignored. Write it as 2024-01-31T12:00:00.5Z."
        )
    return marks, min(steps, default=0.0)


def _dataset(folder: Folder, name: str, fields: Fields) -> Blob:
    if dataset := optional(fields, "core:dataset", str):
        if "/" in dataset or "\\" in dataset:
            raise InputError(
                f"core:dataset is {dataset!r:.200}, but may not point outside the metadata's "
                "folder. Put the file beside the metadata, and give its name alone."
            )
        return folder.named(posixpath.join(posixpath.dirname(name), dataset))
    if fields.get("core:metadata_only") is True:
        raise InputError("It is marked core:metadata_only, so it comes without samples.")
    return folder.file(name[: -len(META)] + DATA)


def open_pair(folder: Folder, name: str) -> Source:
    """The recording whose metadata is the file `name`."""
    meta, warnings = folder.file(name), list[str]()
    with reading(meta.name):
        document = load_json(meta)
        fields = required(document, "global", dict)
        datatype = Datatype.named(required(fields, "core:datatype", str))
        stated = fields.get("core:num_channels")
        channels = 1 if stated is None else integer("core:num_channels", stated, 1, MAX_ANTENNAS)
        settings = read_settings(fields, warnings)
        captures = _captures(document, _count(fields, "core:offset") or 0)
        data = _dataset(folder, name, fields)
        end = data.size - (_count(fields, "core:trailing_bytes") or 0)
        stretches = _stretches(captures, channels * datatype.sample_bytes, end)
        samples = Interleaved(data, datatype, channels, stretches)
        source = Source(meta.name, samples, *_marks(captures, warnings), settings=settings)
        source.leftover_bytes = samples.leftover_bytes
        source.sha512 = optional(fields, "core:sha512", str).strip() or None
        if (rate := fields.get("core:sample_rate")) not in (None, 0):
            source.sample_rate = checked_rate("core:sample_rate", rate)
        if (tuning := captures[0][1].get("core:frequency")) is not None:
            source.frequency = real_number("core:frequency", tuning, -MAX_FREQUENCY, MAX_FREQUENCY)
    if captures[-1][0] > samples.snapshots:
        warnings.append(
            f"A capture starts at sample {captures[-1][0]}, but the data end at "
            f"{samples.snapshots}: the file was cut short."
        )
    source.warnings = [f"{meta.name}: {warning}" for warning in warnings]
    return source


def _stream(entry: object) -> tuple[str, object]:
    """The metadata's name and hash, from a recording object or an older [name, hash] pair."""
    if isinstance(entry, list) and len(entry) == 2:
        entry = {"name": entry[0], "hash": entry[1]}
    fields = typed("Each of core:streams", entry, dict)
    return required(fields, "name", str).removesuffix(META) + META, fields.get("hash")


def open_collection(folder: Folder, name: str) -> list[Source]:
    """The streams of a collection, in its order."""
    blob, warnings, sources = folder.file(name), list[str](), []
    with reading(blob.name):
        fields = required(load_json(blob), "collection", dict)
        settings = read_settings(fields, warnings)
        streams = optional(fields, "core:streams", list)
        integer("The length of core:streams", len(streams), 1, MAX_ANTENNAS)
        for stream, stated in map(_stream, streams):
            stream = posixpath.join(posixpath.dirname(name), stream)
            meta = folder.named(stream)
            sources.append(open_pair(folder, stream))
            if stated and str(stated).lower() != meta.sha512():
                warnings.append(
                    f"{meta.name} does not match its checksum: it was changed after the "
                    "collection was made."
                )
    sources[0].settings.update(settings)
    sources[0].warnings += [f"{blob.name}: {warning}" for warning in warnings]
    return sources


def open_archive(blob: Blob) -> list[Source]:
    """An archive's collection, or else its recordings in the order of their names."""
    archive = Archive(blob)
    collections = [name for name in archive.members if name.endswith(COLLECTION)]
    if len(collections) > 1:
        raise FileError(
            f"{blob.name} holds {len(collections)} collections. Unpack it and name one."
        )
    if collections:
        return open_collection(archive, collections[0])
    names = sorted((name for name in archive.members if name.endswith(META)), key=natural_key)
    if not names:
        raise FileError(f"{blob.name} holds no {META} file, so it is no SigMF archive.")
    sources = [open_pair(archive, name) for name in names]
    if len(names) > 1:
        sources[0].warnings.append(
            f"{blob.name} holds {len(names)} recordings and no collection. They are taken as "
            "the antennas, in the order of their names."
        )
    return sources
