"""Finds out which form one file or pipe has, and opens it."""

import re
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from ..errors import InputError
from . import csv_files, iqf, linrad, matrices, meta_sink, sdriq, sigmf, wav
from .byte_patterns import likely_datatype
from .datatypes import Datatype
from .folders import Archive, DiskFolder
from .names import naming_of
from .piped import PipedSource
from .pipes import Pipe, Pipes
from .source import Authority, Interleaved, Source
from .storage import Blob, FileError

OPENING_BYTES = 4096  # by which a form is known
GUESS_BYTES, GUESS_PLACES = 2**15, 4  # by which a datatype is proposed

_MATRIX = re.compile(rb"\x93NUMPY|MATLAB \d")
_JSON = re.compile(rb'\{\s*"\w{6}')
# What people have that holds samples, but not so that any datatype would read them
_FOREIGN = {
    "compressed or an archive. Unpack it": re.compile(
        rb"PK\x03\x04|\x1f\x8b\x08[\0\x08]|\xfd7zXZ|BZh\d1AY|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!"
        rb"|.{257}ustar",
        re.DOTALL,
    ),
    "audio in another form than WAV. Convert it to WAV": re.compile(
        rb"fLaC|OggS|ID3[\x02-\x04]\0|FORM....AIF|caff\0\x01|riff\x2e\x91|\.snd\0", re.DOTALL
    ),
    "HDF5, TDMS or Midas BLUE. Save its samples as SigMF or .npy": re.compile(
        rb"\x89HDF\r\n|TDSm|BLUE(EEEI|IEEE)"
    ),
}


@dataclass(frozen=True)
class Hints:
    """What the user knows and some files do not say."""

    datatype: Datatype | None
    channels: int | None
    variable: str | None

    def for_one_of(self, files: int) -> "Hints":
        """Among several files, a raw one is one antenna."""
        return self if files == 1 else replace(self, channels=1)


def _stated_datatype(name: str, hints: Hints) -> Datatype | None:
    usual = naming_of(name).datatype
    return hints.datatype or (Datatype.named(usual) if usual else None)


def _raw_channels(name: str, hints: Hints) -> int:
    if hints.channels is None and not naming_of(name).is_one_antenna:
        raise InputError("Raw samples do not say how many antennas they hold. Give --array.")
    return hints.channels or 1


def _datatype_advice(likely: Datatype | None) -> str:
    if likely:
        return f"Its bytes look like raw samples: try --format {likely.name}."
    return "If it holds raw samples and no header, give their datatype with --format."


def _likely_datatype(blob: Blob) -> Datatype | None:
    """The one that all over the file fits. A header would shift the samples, or open it oddly."""
    starts = {blob.size * n // GUESS_PLACES // 16 * 16 for n in range(GUESS_PLACES)}
    found = {likely_datatype(blob.read(start, GUESS_BYTES)) for start in starts} - {None}
    likely = found.pop() if len(found) == 1 else None
    if likely is None or blob.size % likely.sample_bytes:
        return None
    return None if re.search(rb"[A-Za-z]{4}[ -~]{12}", blob.read(0, 256)) else likely


def _open_raw(blob: Blob, hints: Hints) -> Source:
    datatype = _stated_datatype(blob.name, hints)
    if datatype is None:
        raise InputError(
            "It is no SigMF, WAV, File Meta Sink, Heimdall, SDRangel, Linrad, CSV, .npy or .mat "
            f"file. {_datatype_advice(_likely_datatype(blob))}"
        )
    samples = Interleaved(blob, datatype, _raw_channels(blob.name, hints), [(0, blob.size)])
    return Source(
        blob.name, samples, authority=Authority.USER, leftover_bytes=samples.leftover_bytes
    )


def _needs_a_file(opening: bytes) -> bool:
    return (
        any(form.match(opening) for form in (_MATRIX, _JSON, *_FOREIGN.values()))
        or meta_sink.opens_header(opening)
        or iqf.is_iqf(opening)
        or linrad.is_linrad(opening)
        or (len(opening) >= sdriq.HEADER_BYTES and csv_files.is_text(opening))
    )


def open_pipe(pipes: Pipes, pipe: Pipe, hints: Hints) -> PipedSource:
    if not pipes.peek(pipe, 0, sdriq.HEADER_BYTES):
        raise FileError(f"{pipe.name} is empty. Check the program that writes to it.")
    opening = bytes(pipe.waiting[:OPENING_BYTES])
    if wav.is_wav(opening):
        header = wav.read_header(partial(pipes.peek, pipe), hints.datatype)
        return PipedSource(pipe, header.datatype, header.channels, header)
    if sdriq.is_sdriq(opening):  # it is read as a WAV file whose size was left open
        own, rate, frequency, _ = sdriq.read_header(opening)
        header = wav.Header(own, 1, rate, frequency, sdriq.HEADER_BYTES, 0, 0, "<")
        return PipedSource(pipe, own, 1, header)
    if _needs_a_file(opening):
        raise InputError(
            "It holds neither raw samples nor WAV nor .sdriq, and only those are read from pipes "
            "or beside them. Save the recording to files, and name those."
        )
    if (datatype := _stated_datatype(pipe.name, hints)) is None:
        likely = likely_datatype(bytes(pipe.waiting[:GUESS_BYTES]))
        raise InputError(f"It has no WAV header. {_datatype_advice(likely)}")
    return PipedSource(pipe, datatype, _raw_channels(pipe.name, hints))


def _open_by_content(blob: Blob, hints: Hints) -> Source:
    opening, name = blob.read(0, OPENING_BYTES), blob.name.lower()
    if name.endswith(matrices.SUFFIXES) or _MATRIX.match(opening):
        return matrices.open_matrix(blob, hints.channels, hints.variable)
    if wav.is_wav(opening):
        return wav.open_wav(blob, hints.datatype)
    headers = Path(blob.name + meta_sink.DETACHED)
    if headers.exists():
        detached = Blob.of_file(headers)
        if meta_sink.starts_with_header(detached) or hints.datatype is None:
            return meta_sink.open_meta_sink(blob, detached, hints.datatype)
    if meta_sink.opens_header(opening):
        return meta_sink.open_meta_sink(blob, None, hints.datatype)
    if sdriq.is_sdriq(opening) or (name.endswith(sdriq.SUFFIX) and not hints.datatype):
        return sdriq.open_sdriq(blob)
    if linrad.is_linrad(opening):
        return linrad.open_linrad(blob, opening)
    for cause, form in _FOREIGN.items():
        if form.match(opening):
            raise InputError(f"It is {cause}.")
    if csv_files.is_text(opening):
        return csv_files.open_csv(blob, hints.datatype, hints.channels)
    if name.endswith((".wav", ".iqf")) and not hints.datatype:
        raise InputError(f"It lacks the header of a {name[-4:]} file. Copy or record it again.")
    return _open_raw(blob, hints)


def holds_frames(path: Path) -> bool:
    """Whether it is one of Heimdall's files, which `iqf.open_iqf` takes all at once."""
    return path.is_file() and iqf.is_iqf(Blob.of_file(path).read(0, OPENING_BYTES))


def open_file(path: Path, hints: Hints) -> list[Source]:
    if path.is_dir():
        return sigmf.open_folder(DiskFolder(path))
    blob, name = Blob.of_file(path), path.name.lower()
    if name.endswith(sigmf.META):
        return [sigmf.open_pair(DiskFolder(path.parent), path.name)]
    if name.endswith(sigmf.COLLECTION):
        return sigmf.open_collection(DiskFolder(path.parent), path.name)
    if name.endswith(sigmf.ARCHIVES):
        return sigmf.open_folder(Archive(blob))
    return [_open_by_content(blob, hints)]
