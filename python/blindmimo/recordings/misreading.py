"""Finds samples that are read with the wrong datatype or in the wrong layout, and says so."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from .byte_patterns import fitting_datatype
from .datatypes import Datatype
from .interleaving import MIN_SNAPSHOTS, block_length, interleaved_antennas
from .source import Authority, Interleaved, Source

Item = TypeVar("Item")

PIECE_VALUES = 8192  # of I and Q: enough to measure the share of a kind of value to a hundredth
MAX_PIECE_VALUES = 2**19  # a large array's pieces are longer, for the layout's sake
# Pieces lie at 0, 1, 2, 4, … times their length, since a recording may open with silence.
PIECES = 12
MAX_FILES = 16  # of a recording with one file an antenna


@dataclass(frozen=True)
class Misreading:
    cause: str  # "signedness", "byte-order", "datatype" or "layout"; or a radio's "clipping"
    snapshot: int  # the first of the piece that showed it
    message: str


def _differences(read: Datatype, fitting: Datatype) -> dict[str, str]:
    """Each cause, with what it says of the samples."""
    if not fitting.has_form_of(read):
        kind = "integers" if fitting.is_integer else "floats"
        bits = 8 * fitting.part.itemsize
        return {"datatype": f"look like {bits}-bit {kind}, but are read with another datatype"}
    causes = {}
    if fitting.part.kind != read.part.kind:
        signs = ("unsigned", "signed")[:: 1 if fitting.part.kind == "u" else -1]
        causes["signedness"] = "look {}, but are read as {}".format(*signs)
    if fitting.part.str[0] != read.part.str[0]:
        causes["byte-order"] = "look to be read in the wrong byte order"
    return causes


def _remedy(read: Datatype, fitting: Datatype, authority: Authority) -> str:
    if authority is Authority.METADATA:
        return f"Set core:datatype to {fitting.name}."
    if authority is Authority.USER or fitting.has_form_of(read):
        return f"Try --format {fitting.name}."
    return f"Its header should give {fitting.name}. Correct the program that wrote it."


class Probe:
    """Judges a few pieces of one file's samples as they pass, up to the first that is misread."""

    def __init__(
        self, name: str, datatype: Datatype, channels: int, authority: Authority = Authority.USER
    ) -> None:
        self.found: list[Misreading] = []
        self.interleaved: int | None = None  # the antennas, once a piece has shown them
        self.piece_len = -(-PIECE_VALUES // (2 * channels))
        if 2 * channels * MIN_SNAPSHOTS <= MAX_PIECE_VALUES:
            self.piece_len = max(self.piece_len, MIN_SNAPSHOTS)
        self.starts = [self.piece_len * (2**n // 2) for n in range(PIECES)]  # still to come
        self._name, self._datatype, self._authority = name, datatype, authority
        self._channels, self._width = channels, channels * datatype.sample_bytes
        self._piece = b""

    def add(self, start: int, stored: np.ndarray) -> None:
        """Takes the bytes of whole snapshots from `start`. Those between pieces may be left out."""
        while self.starts:
            first = (self.starts[0] - start) * self._width
            last = first + self.piece_len * self._width
            self._piece += stored[max(first, 0) : max(last, 0)].tobytes()
            if last > len(stored):
                return
            self.judge()

    def judge(self) -> None:
        """Judges the piece so far. Call it at the end of the file, which may cut one short."""
        if not self.starts:
            return
        start, piece, self._piece = self.starts.pop(0), self._piece, b""
        read = self._datatype
        fitting = fitting_datatype(piece[: PIECE_VALUES * read.part.itemsize], read)
        if fitting is None:
            self._tell(
                "datatype",
                start,
                f"do not have the datatype {read.name}, and no other clearly fits. Check what "
                "the recorder writes, and whether the file has a header or is compressed.",
            )
        elif causes := _differences(read, fitting):
            remedy = _remedy(read, fitting, self._authority)
            for cause, text in causes.items():
                self._tell(cause, start, f"{text} ({read.name}). {remedy}")
        elif self.interleaved is None:
            self._judge_layout(start, piece)

    def _tell(self, cause: str, start: int, text: str) -> None:
        self.found.append(Misreading(cause, start, f"The samples of {self._name} {text}"))
        self.starts = []

    def _judge_layout(self, start: int, piece: bytes) -> None:
        snapshots = np.empty((len(piece) // self._width, self._channels), np.complex128)
        self._datatype.decode(np.frombuffer(piece, np.uint8), snapshots)
        self.interleaved = shown = interleaved_antennas(snapshots)
        if shown == 1:
            self._tell(
                "layout",
                start,
                f"are read as {self._channels} interleaved antennas, but successive ones look to "
                "be of one antenna. Check the number of antennas, and that the file does not hold "
                "each in long blocks: they must alternate sample by sample.",
            )
        elif shown not in (None, self._channels):
            remedies = {
                Authority.USER: f"Try --array {shown}.",
                Authority.METADATA: f"Set core:num_channels to {shown}.",
            }
            remedy = remedies.get(self._authority, "Correct the program that wrote its header.")
            text = f"look to interleave {shown} antennas, but are read as {self._channels}."
            self._tell("layout", start, f"{text} {remedy}")

    def judge_blocks(self, stream: Interleaved) -> None:
        """Looks through the whole file, as one channel, unless the pieces have settled it."""
        antennas, is_misread = self._channels, self.found and self.found[0].cause != "layout"
        if antennas == 1 or is_misread or self.interleaved == antennas:
            return
        if length := block_length(stream, antennas):
            self.found.clear()
            self._tell(
                "layout",
                0,
                f"lie in blocks of {length} of one antenna after another, but are read as "
                f"interleaved. Save them as a .npy file of the shape (frames, {antennas}, "
                f"{length}), which is read that way.",
            )


def probed(files: Sequence[Item]) -> Sequence[Item]:
    """Those of a recording's files that are looked at."""
    return files[:: -(-len(files) // MAX_FILES)]


def first_of_each_cause(probes: Iterable[Probe]) -> list[Misreading]:
    firsts: dict[str, Misreading] = {}
    for probe in probes:
        for misreading in probe.found:
            firsts.setdefault(misreading.cause, misreading)
    return list(firsts.values())


def misreadings_of(sources: Sequence[Source]) -> list[Misreading]:
    """Matrices are left out: whatever saved them stated their type and their shape."""
    probes: list[Probe] = []
    for source in probed(sources):
        samples = source.samples
        if isinstance(samples, Interleaved) and source.authority is not Authority.FORMAT:
            probe = Probe(source.name, samples.datatype, samples.channels, source.authority)
            while probe.starts and (start := probe.starts[0]) < samples.snapshots:
                count = min(probe.piece_len, samples.snapshots - start)
                probe.add(start, np.concatenate(list(samples.stored(start, count))))
                if count < probe.piece_len:
                    probe.judge()
            if not probes:  # the files of one recording are laid out alike
                probe.judge_blocks(samples.as_one_channel())
            probes.append(probe)
    return first_of_each_cause(probes)
