"""Opens a recording in any supported form."""

import math
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError, whole_number
from ..limits import MAX_ANTENNAS, checked_frequency
from . import iqf, meta_sink, sigmf
from .datatypes import Datatype
from .forms import Hints, holds_frames, open_file, open_pipe
from .metadata import load_json
from .names import complete_from_names
from .parts import arranged
from .piped import PipedRecording
from .pipes import STDIN, STDIN_PATH, Pipes, is_pipe
from .radios.address import Address
from .radios.feed import Feed
from .radios.live import LiveRecording
from .recording import Recording
from .source import Interleaved, Source, checked_rate, unjoined
from .storage import Blob, FileError, reading
from .tuned import TunedRecording
from .tunings import centred_on

PathLike = str | os.PathLike[str]
Opened = Recording | PipedRecording | LiveRecording
AnyRecording = Opened | TunedRecording


def untuned(recording: AnyRecording) -> Opened:
    """The band that a channel is taken from, or the recording itself."""
    return recording.band if isinstance(recording, TunedRecording) else recording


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
            remedy = (
                f"Give one file for each antenna: these are {files}. Parts in time need --join."
            )
        super().__init__(
            f"{name} holds {channels} channel{'s' * (channels != 1)}, but "
            f"{array or 'the array'} needs {antennas}. {remedy}"
        )

    def __reduce__(self) -> tuple[type, tuple[str, int, int, str, int]]:
        return type(self), (self.name, self.channels, self.antennas, "", self.files)


class _Options(NamedTuple):
    sample_rate: float | None
    centre: float | None
    swap_iq: bool
    times: bool
    join: bool | None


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


def radio_address(paths: PathLike | Sequence[PathLike]) -> Address | None:
    """If `paths` names a radio."""
    names = _names(paths)
    addresses = [address for address in map(Address.of, names) if address]
    if addresses and len(names) > 1:
        raise InputError(f"{addresses[0]} delivers all the antennas. Give it alone.")
    return addresses[0] if addresses else None


def _from_radio(
    address: Address, options: _Options, gain_db: float | None, notify: Callable[[str], object]
) -> LiveRecording:
    feed = Feed(address, notify, options.sample_rate)
    try:
        recording = LiveRecording(feed, options.sample_rate, options.swap_iq)
        recording.begin_at(options.centre, gain_db)
    except BaseException:
        feed.close()
        raise
    return recording


def _from_pipes(pipes: Pipes, hints: Hints, options: _Options) -> PipedRecording:
    names, sources = [pipe.name for pipe in pipes.members], []
    if options.join and len(names) > 1:
        raise InputError("Pipes are not joined in time. Send all the parts through one, with cat.")
    for pipe in pipes.members:
        with reading(pipe.name):
            sources.append(open_pipe(pipes, pipe, hints.for_one_of(len(names))))
    with reading(_name_of(names)):
        recording = PipedRecording(
            _name_of(names), pipes, sources, options.sample_rate, options.swap_iq
        )
    used = ((source.name, source.datatype) for source in sources)
    recording.warnings += _order_warnings(names) + _datatype_warnings(used, hints.datatype)
    return recording


def _open_files(files: list[Path], hints: Hints, options: _Options) -> dict[Path, list[Source]]:
    if all(map(holds_frames, files)):
        with reading(name := _name_of(files)):
            return {files[0]: [iqf.open_iqf(name, list(map(Blob.of_file, files)), options.times)]}
    opened = {}
    for file in files:
        with reading(str(file)):
            if holds_frames(file):
                raise InputError("It holds Heimdall's frames, but the other files do not.")
            opened[file] = open_file(file, hints.for_one_of(len(files)))
    return _without_members(opened)


def _from_files(files: list[Path], hints: Hints, options: _Options) -> Recording:
    opened = _open_files(files, hints, options)
    sources = [source for own in opened.values() for source in own]
    name = sources[0].name if sources[0].files[1:] else _name_of(list(opened))
    with reading(name):
        said = complete_from_names(sources, options.sample_rate is None, options.centre is None)
        if not options.times:
            for source in sources:
                source.marks = [mark._replace(time=None) for mark in source.marks]
                source.named_start = None
        sources, remarks = arranged(sources, hints.channels, options.sample_rate, options.join)
        recording = Recording(name, sources, options.sample_rate, options.swap_iq)
    if not sources[0].parts:
        remarks += _order_warnings(list(opened))
    used = (
        (part.name, part.samples.datatype)
        for part in unjoined(sources)
        if isinstance(part.samples, Interleaved) and not part.files
    )
    recording.warnings += said + remarks + _datatype_warnings(used, hints.datatype)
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
    centre: float | None = None,
    join: bool | None = None,
    gain_db: float | None = None,
    notify: Callable[[str], object] = lambda message: None,
) -> Opened:
    """Opens files of any form that docs/files.md lists. Their samples are read on demand.

    Several files are the antennas in the order given, or parts that follow each other in time. Raw
    samples, WAV and .sdriq may also come through named pipes or standard input ("-"), and then it
    waits for their first bytes. A radio's address, such as heimdall://HOST, gives its live stream,
    which must be closed.

    datatype: the SigMF name of a raw file's samples, such as "ci16_le".
    antennas: how many a single raw file interleaves. For other files it is checked.
    sample_rate: in hertz, in place of the files' own.
    variable: the array to read from a .npz or .mat file.
    ignore_times: use no time stamps. Gaps and starts then follow from the indices alone.
    swap_iq: exchange I and Q, which undoes a mirrored spectrum.
    centre: the centre frequency at the start, in hertz, in place of the files' own. A radio is
        tuned there.
    join: whether several files are parts that follow each other. None finds out.
    gain_db: that a radio is set to.
    notify: gets a message when a pipe or a radio keeps it waiting.
    """
    if antennas is not None:
        antennas = whole_number("antennas", antennas, 1, MAX_ANTENNAS)
    if sample_rate is not None:
        sample_rate = checked_rate("sample_rate", sample_rate)
    if centre is not None:
        centre = checked_frequency("centre", centre)
    names = [pipe.name for pipe in paths.members] if isinstance(paths, Pipes) else _names(paths)
    with reading(_name_of(names)):
        hints = Hints(Datatype.named(datatype) if datatype else None, antennas, variable)
    options = _Options(
        sample_rate, centre, bool(swap_iq), not ignore_times, None if join is None else bool(join)
    )
    recording: Opened
    if not isinstance(paths, Pipes) and (address := radio_address(names)):
        recording = _from_radio(address, options, gain_db, notify)
        if antennas in (None, recording.antennas):
            return recording
        recording.close()
        count = 0
    elif gain_db is not None:
        raise InputError(f"Only a radio has a gain to set, and {_name_of(names)} is none.")
    elif pipes := paths if isinstance(paths, Pipes) else open_pipes(names, notify):
        recording, count = _from_pipes(pipes, hints, options), len(names)
    else:
        files = _main_files(list(map(Path, names)), bool(datatype))
        recording, count = _from_files(files, hints, options), len(files)
    if antennas not in (None, recording.antennas):
        raise ChannelCountError(recording.name, recording.antennas, antennas or 0, files=count)
    if centre is not None:
        recording.tunings = centred_on(recording.tunings, centre)
    return recording
