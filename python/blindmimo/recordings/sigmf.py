"""SigMF recordings, collections and archives.

The `sigmf` package is not used for reading: it is absent from a CMake install, and it loads
compressed archives into memory. The tests hold this module to it.
"""

import posixpath
import re

from ..errors import InputError
from ..limits import MAX_ANTENNAS
from .captures import Captures
from .datatypes import Datatype
from .folders import Folder
from .metadata import (
    Fields,
    count_of,
    integer,
    load_json,
    optional,
    read_settings,
    required,
    typed,
)
from .source import Authority, Interleaved, Source, checked_rate
from .storage import Blob, FileError, reading

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")


def natural_key(name: str) -> list[tuple[int, str]]:
    """Sorts ch2 before ch10."""
    parts = re.split(r"([0-9]+)", name)
    return [(int(part), "") if n % 2 else (0, part) for n, part in enumerate(parts)]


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
        data = _dataset(folder, name, fields)
        end = data.size - (count_of(fields, "core:trailing_bytes") or 0)
        width = channels * datatype.sample_bytes
        captures = Captures(document, count_of(fields, "core:offset") or 0, end // width)
        samples = Interleaved(data, datatype, channels, captures.stretches(width, end))
        source = Source(meta.name, samples, *captures.marks(warnings), settings=settings)
        source.tunings, source.leftover_bytes = captures.tunings(), samples.leftover_bytes
        source.authority = Authority.METADATA
        source.sha512 = optional(fields, "core:sha512", str).strip() or None
        if (rate := fields.get("core:sample_rate")) not in (None, 0):
            source.sample_rate = checked_rate("core:sample_rate", rate)
    if captures.last_start > samples.snapshots:
        warnings.append(
            f"A capture starts at sample {captures.last_start}, but the data end at "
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


def _stream_file(folder: Folder, name: str, stated: object) -> str:
    """Where a stream's metadata lies: beside the collection, or in any folder of an archive."""
    found = folder.find(name)
    if len(found) > 1:
        found = [one for one in found if folder.named(one).sha512() == str(stated).lower()] or found
    if len(found) > 1:
        raise InputError(
            f"Its stream {posixpath.basename(name)!r} could be {found[0]!r} or {found[1]!r}. "
            "Put the right one beside the collection."
        )
    return found[0] if found else name


def open_collection(folder: Folder, name: str) -> list[Source]:
    """The streams of a collection, in its order."""
    blob, warnings, sources = folder.file(name), list[str](), []
    with reading(blob.name):
        fields = required(load_json(blob), "collection", dict)
        settings = read_settings(fields, warnings)
        streams = optional(fields, "core:streams", list)
        integer("The length of core:streams", len(streams), 1, MAX_ANTENNAS)
        for stream, stated in map(_stream, streams):
            stream = _stream_file(folder, posixpath.join(posixpath.dirname(name), stream), stated)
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


def open_folder(folder: Folder) -> list[Source]:
    """The collection in an archive, packed or not; or else its recordings, by their names."""
    collections = [name for name in folder.names if name.endswith(COLLECTION)]
    if len(collections) > 1:
        raise FileError(f"{folder.name} holds {len(collections)} collections. Name one, unpacked.")
    if collections:
        return open_collection(folder, collections[0])
    names = sorted((name for name in folder.names if name.endswith(META)), key=natural_key)
    if not names:
        raise FileError(
            f"{folder.name} is {folder.kind} with no {META} file in it. Name a recording's files."
        )
    sources = [open_pair(folder, name) for name in names]
    if len(names) > 1:
        sources[0].warnings.append(
            f"{folder.name} holds {len(names)} recordings and no collection. They are taken in "
            "the order of their names."
        )
    return sources
