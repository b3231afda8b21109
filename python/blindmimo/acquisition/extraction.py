"""Detects the frames at given places in a stream, each on its own."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..antennas.calibration import Calibration, relative_noise
from ..detection.detector import Detector
from ..detection.header import with_misfits_marked
from ..detection.streams import Streams
from ..dsp.linalg import phasor
from ..link import Link
from .front_end.carrier import CarrierFrontEnd
from .front_end.interface import Excerpt
from .misfit import has_misfit
from .preambles import Preambles
from .screening import is_partial, without_fragments


@dataclass(frozen=True, eq=False)
class Extraction:
    """N detected frames, with what the synchroniser learns from them."""

    streams: Streams  # in the stream's units
    starts: np.ndarray  # (N,)
    partial: np.ndarray  # (N,) bool: its users start or stop in the middle
    dc: np.ndarray  # (M,)
    noise: Callable[[], np.ndarray]  # measures each antenna's relative noise, which takes time
    output: Callable[[Detector], Streams]  # the frames as that detector's method gives them
    has_misfit: Callable[[], bool]  # whether they look like more than a flat, still channel


class Extractor:
    """The waveform's front end, a "refined" `Detector`, the refit, screening and `finish`."""

    def __init__(
        self,
        link: Link,
        detector: Detector,
        finish: Callable[[Streams, np.ndarray, Excerpt], Streams],
        checkpoint: Callable[[], None],
    ) -> None:
        self.link, self.layout, self.detector = link, link.layout, detector
        self.front_end = CarrierFrontEnd(link, detector.backend, detector.threads)
        self._finish, self._checkpoint = finish, checkpoint
        self._preambles = None if link.header else Preambles(link)

    def cut(
        self, starts: np.ndarray, stretch: float = 1.0, calibration: Calibration | None = None
    ) -> Excerpt:
        self._checkpoint()
        return self.front_end.cut(starts, stretch, calibration)

    def extract(
        self,
        starts: np.ndarray,
        stretch: float = 1.0,
        calibration: Calibration | None = None,
        framed: bool = True,
    ) -> Extraction:
        """The frames at `starts`. Windows that are not `framed` have no headers to go by."""
        excerpt = self.cut(starts, stretch, calibration)
        frames, means = excerpt.aligned()
        spoilt = excerpt.spoilt
        frames[spoilt], means[spoilt] = 0, 0
        found = self.detector.streams(frames, filters=True)
        if self._preambles:
            found = self._preambles.mend(found, frames, ahead=True)
        if found.active.any():
            self._checkpoint()
            found, sent_means = excerpt.refit(found)
            means = means - (found.channel @ sent_means[..., None])[..., 0]
            found = without_fragments(found)
        if framed:
            found = self._finish(found, frames, excerpt)
        streams = _in_units(found, excerpt)

        def output(detector: Detector) -> Streams:
            if detector.method == self.detector.method:
                return with_misfits_marked(streams, self.layout, pulses=True)
            return _in_units(_detect_without_carriers(detector, frames, found), excerpt)

        def noise() -> np.ndarray:
            return relative_noise(frames, found.channel, found.sinr_db, excerpt.weights)

        dc, misfit = excerpt.dc(means), partial(has_misfit, frames, found)
        return Extraction(streams, starts, is_partial(found), dc, noise, output, misfit)


def _detect_without_carriers(detector: Detector, frames: np.ndarray, found: Streams) -> Streams:
    """For a method that follows no carrier: the frames with the offsets in `found` removed."""
    steady = phasor(-2 * np.pi * found.cfo[..., None] * np.arange(frames.shape[2])) - 1
    change = found.channel @ (found.beamformers @ frames * steady)
    occupied = found.active.any(axis=1)[:, None, None]
    result = detector.streams((frames + change) * occupied, filters=True)
    return replace(result, cfo=found.cfo * result.active)


def _in_units(found: Streams, excerpt: Excerpt) -> Streams:
    """With the channel and the noise as they are in the stream."""
    gains = np.ones(1) if excerpt.weights is None else 1 / excerpt.weights
    return found.in_units(np.outer(excerpt.scale, gains))
