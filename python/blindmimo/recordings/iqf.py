"""Heimdall's .iqf files: one frame in each, as its recorder writes them, or any number."""

from collections.abc import Iterator, Sequence
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .heimdall import HEADER_BYTES, STAMP_STEP, SYNC_WORD, FrameHeader
from .source import Concatenated, Mark, Source, Tuning
from .storage import Blob, FileError, reading

MAX_FRAMES = 2**17  # 16 hours of the usual frames
MAX_PADDING = 2**18  # Heimdall's recorder writes its receive buffer's spare zeros after a frame


class _Frame(NamedTuple):
    header: FrameHeader
    blob: Blob  # the whole file
    offset: int  # of the samples

    @property
    def channels(self) -> int:
        return self.header.antennas

    @property
    def snapshots(self) -> int:
        return self.header.snapshots

    def read(self, start: int, out: np.ndarray) -> None:
        self.header.decode(self.blob.part(self.offset, self.header.payload_bytes).map, start, out)


def is_iqf(opening: bytes) -> bool:
    return opening.startswith(SYNC_WORD)


def _frames(blob: Blob, warnings: list[str]) -> Iterator[_Frame]:
    """The whole frames of a file, up to the first damage."""
    at = 0
    while at < blob.size:
        stored = blob.read(at, HEADER_BYTES)
        if at and not any(stored[:1]):
            padding = blob.read(at, MAX_PADDING)
            at += len(padding) - len(padding.lstrip(b"\0"))
            if not (stored := blob.read(at, HEADER_BYTES)):
                return
        header = None
        if len(stored) == HEADER_BYTES and is_iqf(stored):
            with reading(blob.name):
                header = FrameHeader.parse(stored)
        if header is None or at + HEADER_BYTES + header.payload_bytes > blob.size:
            cause = "ends inside a frame" if is_iqf(stored) else "has no frame where one is due"
            warnings.append(f"{blob.name} {cause}: its last {blob.size - at} bytes are not read.")
            return
        yield _Frame(header, blob, at + HEADER_BYTES)
        at += HEADER_BYTES + header.payload_bytes


def _in_order(blobs: Sequence[Blob], warnings: list[str]) -> list[_Frame]:
    """The files' frames, with the files in the order in which they were recorded."""
    every = (frame for blob in blobs for frame in _frames(blob, warnings))
    frames = list(islice(every, MAX_FRAMES + 1))
    if len(frames) > MAX_FRAMES:
        raise InputError(f"It has more frames than the limit, {MAX_FRAMES}. Read it in parts.")
    files = [list(own) for _, own in groupby(frames, lambda frame: frame.blob)]
    files.sort(key=lambda own: (own[0].header.stamp, own[0].header.count_of_frames))
    return [frame for own in files for frame in own]


def _usable(name: str, frames: list[_Frame], warnings: list[str]) -> list[int]:
    """The places of the frames that hold the antennas' signals, in step if any are."""
    heard = [n for n, frame in enumerate(frames) if frame.header.is_from_antennas]
    if not heard:
        raise InputError(
            "It holds no whole data frame, only calibration, dummy or cut ones. Record again "
            "once Heimdall has calibrated."
        )
    kept = [n for n in heard if frames[n].header.in_step]
    if not kept:
        warnings.append(f"Heimdall had not brought the antennas of {name} into step.")
    elif len(kept) < len(heard):
        warnings.append(
            f"{len(heard) - len(kept)} of the {len(heard)} data frames of {name} are left out: "
            "Heimdall had not brought their antennas into step."
        )
    if overdriven := sum(bool(frames[n].header.overdriven) for n in kept or heard):
        warnings.append(f"Heimdall marks {overdriven} frames of {name} as clipped. Lower the gain.")
    return kept or heard


def open_iqf(name: str, blobs: Sequence[Blob], times: bool) -> Source:
    """The data frames of all these files, as one recording. `times`: whether stamps are used."""
    warnings = list[str]()
    frames = _in_order(blobs, warnings)
    places = _usable(name, frames, warnings)
    samples, first = Concatenated([frames[n] for n in places]), frames[places[0]].header
    source = Source(name, samples, [Mark(0, 0, first.time)], float(STAMP_STEP), warnings=warnings)
    source.sample_rate, source.files = float(first.sample_rate), list(blobs)
    source.tunings, missing = [Tuning(0, float(first.frequency))], 0
    for before, place, start in zip(places, places[1:], samples.starts[1:], strict=False):
        header = frames[place].header
        if (header.antennas, header.sample_rate) != (first.antennas, first.sample_rate):
            raise FileError(
                f"{frames[place].blob.name} changes the sample rate or the number of antennas "
                f"after {start} samples. Record each setting to files of its own."
            )
        lost = header.lost_since(frames[before].header, times) if place == before + 1 else None
        if lost != 0:
            missing += lost or 0
            source.marks.append(Mark(start, start + missing, header.time, breaks=lost is None))
        if header.frequency != source.tunings[-1].frequency:
            source.tunings.append(Tuning(start, float(header.frequency)))
    return source
