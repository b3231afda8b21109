"""One channel of a wide recording, as a recording of its own that is read once, in order."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from ..band.channeliser import Channeliser, FilterBank, Tuner
from ..band.selection import Selection, in_hertz
from .misreading import Misreading
from .piped import PipedRecording
from .radios.live import LiveRecording
from .recording import Chunk, Recording
from .source import Tuning
from .timeline import Segment

STEP = 2**16  # snapshots of the band that are read at once


class TunedRecording:
    """It has the attributes of a `Recording`, at the output's rate. Its gaps are the band's."""

    def __init__(self, band: Recording | PipedRecording | LiveRecording, chosen: Selection) -> None:
        self.band, self.chosen, self._bank = band, chosen, FilterBank.of(chosen, band.antennas)
        self.name, self.antennas, self.swap_iq = band.name, band.antennas, band.swap_iq
        self.files, self.warnings = band.files, band.warnings
        self.sample_rate: float | None = chosen.out_rate
        self.tunings = [Tuning(0, chosen.tune[0])]
        self.settings: dict[str, Any] = {}
        self._chunks, self._ready = self._converted(), deque[Chunk]()
        centres = {x for _, x in band.tunings if x is not None}
        if lost := [x for x in centres if not replace(chosen, centre=x).holds(chosen.tune[0])]:
            self.warnings.append(
                f"While the radio is tuned to {in_hertz(lost[0])}, the channel is not wholly in "
                "its band. What lies outside is taken as zeros."
            )

    @property
    def snapshots(self) -> int:
        return self._samples_in(self.band.snapshots)

    @property
    def leftover_bytes(self) -> int:
        return self.band.leftover_bytes

    @property
    def misreadings(self) -> list[Misreading]:
        return self.band.misreadings

    @property
    def findings(self) -> list[Misreading]:
        return self.band.findings

    @property
    def segments(self) -> list[Segment]:
        return list(map(self._segment, self.band.segments))

    def locate(self, start: int) -> tuple[int, Fraction | None]:
        position, time = self.band.locate(math.floor(start * self._ratio))
        return round(position / self._ratio), time

    def longest_stretch(self, enough: int) -> int:
        longest = self.band.longest_stretch(math.ceil(enough * self._ratio))
        return min(self._samples_in(longest), enough)

    def chunk(self, start: int, most: int) -> Chunk | None:
        """Up to `most` of the next snapshots. None at the end."""
        if not self._ready and (chunk := next(self._chunks, None)):
            self._ready.append(chunk)
        if not self._ready:
            return None
        chunk = self._ready.popleft()
        assert start == chunk.start, "a channel is read in order"
        if chunk.count > most:
            rest = vars(chunk.cut(most, chunk.count, self.sample_rate))
            self._ready.append(
                Chunk(**rest, frequency=chunk.frequency, samples=chunk.samples[most:])
            )
        return replace(chunk, count=min(chunk.count, most), samples=chunk.samples[:most])

    @property
    def _ratio(self) -> float:
        return self.chosen.sample_rate / self.chosen.out_rate

    def _samples_in(self, snapshots: int) -> int:
        return self._bank.outputs_in(snapshots)

    def _segment(self, own: Segment) -> Segment:
        start, stop = self._samples_in(own.start), self._samples_in(own.start + own.count)
        lost = own.lost and max(round(own.lost / self._ratio), 1)
        return Segment(start, stop - start, round(own.position / self._ratio), lost, own.time)

    def _converted(self) -> Iterator[Chunk]:
        made = 0
        for samples, lost in self._pieces():
            position, time = self.locate(made)
            yield Chunk(made, len(samples), position, lost, time, self.chosen.tune[0], samples)
            made += len(samples)

    def _pieces(self) -> Iterator[tuple[np.ndarray, int | None]]:
        """The channel's snapshots, and how many were lost before them. A retune loses none."""
        bank, antennas, chosen = self._bank, self.antennas, self.chosen
        resampler = bank.resampler(antennas) if bank.step != 1 else None
        lost: int | None = 0
        chunk = self.band.chunk(0, STEP)
        while chunk:
            centre = chunk.frequency
            offset = chosen.tune[0] - (chosen.centre if centre is None else centre)
            tuner = Tuner(bank, antennas, offset / chosen.sample_rate)
            channeliser = Channeliser(bank, antennas, max(STEP // 4 // bank.hop, 1), chunk.start)
            lost, last = self._segment(chunk).lost if lost == 0 else None, False
            while chunk and not last:
                snapshots = np.nan_to_num(chunk.samples, copy=False, posinf=0, neginf=0)
                pieces = list(map(tuner, channeliser.push(snapshots)))
                chunk = self.band.chunk(chunk.start + chunk.count, STEP)
                if last := not chunk or chunk.lost != 0 or chunk.frequency != centre:
                    pieces += map(tuner, channeliser.push(snapshots[:0], last=True))
                if resampler:
                    pieces = [*map(resampler.push, pieces), *([resampler.flush()] if last else [])]
                if any(map(len, pieces)):
                    yield np.concatenate(pieces), lost
                    lost = 0
