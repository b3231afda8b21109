"""Opens a recording in any supported form."""

import math
import os
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError, whole_number
from ..limits import MAX_ANTENNAS
from . import matrices, meta_sink, sigmf, wav
from .datatypes import Datatype
from .folders import Archive, DiskFolder
from .metadata import load_json
from .piped import PipedRecording, PipedSource
from .pipes import STDIN, STDIN_PATH, Pipe, Pipes, is_pipe
from .recording import Recording
from .source import Interleaved, Source, checked_rate
from .storage import Blob, FileError, reading

PathLike = str | os.PathLike[str]
AnyRecording = Recording | PipedRecording

# The names that radios' own tools give to raw files.
RAW_SUFFIXES = {
    ".cf32": "cf32_le",
    ".fc32": "cf32_le",
    ".cfile": "cf32_le",
    ".cs16": "ci16_le",
    ".sc16": "ci16_le",
    ".cs8": "ci8",
    ".cu8": "cu8",
}
# How the other forms open: .npy, .mat, zip, gzip, xz, SigMF's JSON, and tar.
_NEEDS_A_FILE = re.compile(
    rb'\x93NUMPY|MATLAB |PK\x03\x04|\x1f\x8b\x08[\0\x08]|\xfd7zXZ|\{\s*"\w{6}|.{257}ustar',
    re.DOTALL,
)


class ChannelCountError(FileError):
    """The recording's channels are not the array's antennas."""

    def __init__(
        self, name: str, channels: int, antennas: int, array: str = "", files: int = 1
    ) -> None:
        self.name, self.channels, self.antennas, self.files = name, channels, antennas, files
        side = math.isqrt(channels)
        fitting = f"{side}x{side}" if side * side == channels else f"1x{channels}"
        if array.startswith("--array 1x"):
            fitting = f"1x{channels}"
        remedy = f"Try {'--array' if array else 'an array of'} {fitting}."
        if channels == 1:
            remedy = "Give one file for each antenna, or in SigMF state core:num_channels."
        elif files == channels:
            remedy = f"Give one file for each antenna: these are {files}."
        super().__init__(
            f"{name} holds {channels} channel{'s' * (channels != 1)}, but "
            f"{array or 'the array'} needs {antennas}. {remedy}"
        )

    def __reduce__(self) -> tuple[type, tuple[str, int, int, str, int]]:
        return type(self), (self.name, self.channels, self.antennas, "", self.files)


@dataclass(frozen=True)
class _Hints:
    """What the user knows and some files do not say."""

    datatype: Datatype | None
    channels: int | None
    variable: str | None

    def for_one_of(self, files: int) -> "_Hints":
        """Among several files, a raw one is one antenna."""
        return self if files == 1 else replace(self, channels=1)


class _Options(NamedTuple):
    sample_rate: float | None
    swap_iq: bool


def _describes(meta: Path, data: Path) -> bool:
    """Whether SigMF metadata names this file as its core:dataset."""
    if not meta.is_file():
        return False
    with reading(str(meta)):
        fields = load_json(Blob.of_file(meta)).get("global")
    return isinstance(fields, dict) and fields.get("core:dataset") == data.name


def _main_file(path: Path, raw: bool) -> Path:
    """The file to open, for a recording named by its stem or by any of its files."""
    name = str(path)
    if name.endswith(sigmf.DATA):
        meta = Path(name.removesuffix(sigmf.DATA) + sigmf.META)
        if meta.exists() or not path.exists():
            return meta
        if not raw:
            raise FileError(
                f"{meta} does not exist. Put it beside {path.name}, or read that as raw samples "
                "with --format and --array."
            )
        return path
    if name.endswith(meta_sink.DETACHED) and path.exists():
        return Path(name.removesuffix(meta_sink.DETACHED))
    if path.is_file():
        if name.endswith((sigmf.META, sigmf.COLLECTION, *sigmf.ARCHIVES)):
            return path
        beside = (Path(name + sigmf.META), path.with_suffix(sigmf.META))
        if not raw and beside[0].is_file():  # a stem that happens to be a file's name too
            return beside[0]
        return next((meta for meta in beside if _describes(meta, path)), path)
    # The shell completes a pair's name as far as "capture.sigmf-".
    stems = [name, name.removesuffix(".sigmf-"), name.removesuffix("."), str(path / path.name)]
    suffixes = (sigmf.COLLECTION, sigmf.META, *sigmf.ARCHIVES, sigmf.DATA)
    candidates = (Path(stem + suffix) for stem in stems for suffix in suffixes)
    found = next((candidate for candidate in candidates if candidate.is_file()), None)
    return path if found is None else _main_file(found, raw)


def _raw_form(name: str, hints: _Hints, otherwise: str) -> tuple[Datatype, int]:
    """The datatype and the channels of raw samples."""
    usual = RAW_SUFFIXES.get(Path(name).suffix.lower())
    datatype = hints.datatype or (Datatype.named(usual) if usual else None)
    if datatype is None:
        raise InputError(
            f"{otherwise} If it holds raw samples, give their datatype, such as --format cf32_le "
            "or --format ci16_le."
        )
    if hints.channels is None:
        raise InputError("Raw samples do not say how many antennas they hold. Give --array.")
    return datatype, hints.channels


def _open_raw(blob: Blob, hints: _Hints) -> Source:
    form = _raw_form(blob.name, hints, "It is no SigMF, WAV, File Meta Sink, .npy or .mat file.")
    samples = Interleaved(blob, *form, [(0, blob.size)])
    return Source(blob.name, samples, leftover_bytes=samples.leftover_bytes)


def _open_pipe(pipes: Pipes, pipe: Pipe, hints: _Hints) -> PipedSource:
    opening = pipes.peek(pipe, 0, wav.OPENING_BYTES)
    if not opening:
        raise FileError(f"{pipe.name} is empty. Check the program that writes to it.")
    if wav.is_wav(opening):
        header = wav.read_header(partial(pipes.peek, pipe), hints.datatype)
        return PipedSource(pipe, header.datatype, header.channels, header)
    if _NEEDS_A_FILE.match(pipe.waiting) or meta_sink.opens_header(bytes(pipe.waiting[:512])):
        raise InputError(
            "It holds neither raw samples nor WAV, and only those are read from pipes or beside "
            "them. Save the recording to files, and name those."
        )
    return PipedSource(pipe, *_raw_form(pipe.name, hints, "It has no WAV header."))


def _open(path: Path, hints: _Hints) -> list[Source]:
    if path.is_dir():
        return sigmf.open_folder(DiskFolder(path))
    blob, name = Blob.of_file(path), path.name.lower()
    if name.endswith(sigmf.META):
        return [sigmf.open_pair(DiskFolder(path.parent), path.name)]
    if name.endswith(sigmf.COLLECTION):
        return sigmf.open_collection(DiskFolder(path.parent), path.name)
    if name.endswith(sigmf.ARCHIVES):
        return sigmf.open_folder(Archive(blob))
    if name.endswith(matrices.SUFFIXES):
        return [matrices.open_matrix(blob, hints.channels, hints.variable)]
    if wav.is_wav(blob.read(0, wav.OPENING_BYTES)):
        return [wav.open_wav(blob, hints.datatype)]
    headers = Path(f"{path}{meta_sink.DETACHED}")
    if headers.exists():
        detached = Blob.of_file(headers)
        if meta_sink.starts_with_header(detached) or hints.datatype is None:
            return [meta_sink.open_meta_sink(blob, detached, hints.datatype)]
    if meta_sink.starts_with_header(blob):
        return [meta_sink.open_meta_sink(blob, None, hints.datatype)]
    return [_open_raw(blob, hints)]


def _main_files(paths: list[Path], raw: bool) -> list[Path]:
    """One file a recording. A pattern such as capture.* names each one more than once."""
    files: dict[Path, set[Path]] = {}
    for path in paths:
        with reading(str(path)):
            names = files.setdefault(_main_file(path, raw), set())
        if path in names:
            raise FileError(f"{path} is given twice. Give each antenna's file once.")
        names.add(path)
    return list(files)


def _without_members(opened: dict[Path, list[Source]]) -> dict[Path, list[Source]]:
    """Leaves out recordings whose collection is given too, as by a pattern such as capture*."""
    members = {
        source.samples.blob.path.resolve()
        for file, sources in opened.items()
        if file.name.endswith(sigmf.COLLECTION)
        for source in sources
    }
    return {
        file: sources
        for file, sources in opened.items()
        if not file.name.endswith(sigmf.META)
        or sources[0].samples.blob.path.resolve() not in members
    }


def _name_of(files: Sequence[PathLike]) -> str:
    return str(files[0]) if len(files) == 1 else f"{files[0]} … {files[-1]}"


def _order_warnings(files: Sequence[PathLike]) -> list[str]:
    names = [str(file) for file in files]
    natural = sorted(names, key=sigmf.natural_key)
    if names == natural or names != sorted(names):
        return []
    given, expected = next(pair for pair in zip(names, natural, strict=True) if pair[0] != pair[1])
    return [
        f"The files look to be in alphabetical order: {given} comes before {expected}. They are "
        "taken as the antennas in the order given; list them by number if that is not meant."
    ]


def _datatype_warnings(used: Iterable[tuple[str, Datatype]], given: Datatype | None) -> list[str]:
    for name, own in used:
        if given and own != given:
            return [f"{name} says that it holds {own.name}, so {given.name} is ignored."]
    return []


def _names(paths: PathLike | Sequence[PathLike]) -> list[str]:
    given = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if not given or not all(given):
        raise InputError("No recording is named. Give the path of a file.")
    whole_number("The number of files", len(given), 1, 2 * MAX_ANTENNAS)
    return [os.path.expanduser(path) for path in given]


def open_pipes(
    paths: PathLike | Sequence[PathLike], notify: Callable[[str], object] = lambda message: None
) -> Pipes | None:
    """All of `paths` as `Pipes`, if any of them is a pipe or "-". It waits for nothing."""
    names = _names(paths)
    if not any(map(is_pipe, names)):
        return None
    seen = set()
    for name in names:
        if (real := os.path.realpath(STDIN_PATH if name == STDIN else name)) in seen:
            raise FileError(f"{name} is given twice. Give each antenna's pipe once.")
        seen.add(real)
    return Pipes(names, notify)


def _from_pipes(pipes: Pipes, hints: _Hints, options: _Options) -> PipedRecording:
    names, sources = [pipe.name for pipe in pipes.members], []
    for pipe in pipes.members:
        with reading(pipe.name):
            sources.append(_open_pipe(pipes, pipe, hints.for_one_of(len(names))))
    with reading(_name_of(names)):
        recording = PipedRecording(_name_of(names), pipes, sources, *options)
    used = ((source.name, source.datatype) for source in sources)
    recording.warnings += _order_warnings(names) + _datatype_warnings(used, hints.datatype)
    return recording


def _from_files(files: list[Path], hints: _Hints, options: _Options, times: bool) -> Recording:
    opened = {}
    for file in files:
        with reading(str(file)):
            opened[file] = _open(file, hints.for_one_of(len(files)))
    opened = _without_members(opened)
    files, sources = list(opened), [source for own in opened.values() for source in own]
    if not times:
        for source in sources:
            source.marks = [mark._replace(time=None) for mark in source.marks]
    with reading(_name_of(files)):
        recording = Recording(_name_of(files), sources, *options)
    used = ((s.name, s.samples.datatype) for s in sources if isinstance(s.samples, Interleaved))
    recording.warnings += _order_warnings(files) + _datatype_warnings(used, hints.datatype)
    return recording


def open_recording(
    paths: PathLike | Sequence[PathLike] | Pipes,
    *,
    datatype: str | None = None,
    antennas: int | None = None,
    sample_rate: float | None = None,
    variable: str | None = None,
    ignore_times: bool = False,
    swap_iq: bool = False,
) -> AnyRecording:
    """Opens SigMF, WAV, raw, File Meta Sink, .npy, .npz or .mat files. Reads no samples yet.

    Several files are the antennas in the order given. Raw samples and WAV may also come through
    named pipes or standard input ("-"), and then it waits for their first bytes.

    datatype: the SigMF name of a raw file's samples, such as "ci16_le".
    antennas: how many a single raw file interleaves. For other files it is checked.
    sample_rate: in hertz, in place of the files' own.
    variable: the array to read from a .npz or .mat file.
    ignore_times: use no time stamps. Gaps and starts then follow from the indices alone.
    swap_iq: exchange I and Q, which undoes a mirrored spectrum.
    """
    if antennas is not None:
        antennas = whole_number("antennas", antennas, 1, MAX_ANTENNAS)
    if sample_rate is not None:
        sample_rate = checked_rate("sample_rate", sample_rate)
    names = [pipe.name for pipe in paths.members] if isinstance(paths, Pipes) else _names(paths)
    with reading(_name_of(names)):
        hints = _Hints(Datatype.named(datatype) if datatype else None, antennas, variable)
    options = _Options(sample_rate, bool(swap_iq))
    recording: AnyRecording
    if pipes := paths if isinstance(paths, Pipes) else open_pipes(names):
        recording, count = _from_pipes(pipes, hints, options), len(names)
    else:
        files = _main_files(list(map(Path, names)), bool(datatype))
        recording, count = _from_files(files, hints, options, not ignore_times), len(files)
    if antennas not in (None, recording.antennas):
        raise ChannelCountError(recording.name, recording.antennas, antennas or 0, files=count)
    return recording
