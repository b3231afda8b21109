"""Detects the frames at given places in a stream, each on its own."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..detection.detector import Detector
from ..detection.result import Detection
from .algebra import phasor
from .calibration import Calibration, relative_noise
from .history import History, Windows, cut
from .refit import separating_filters
from .repair import repair
from .screening import doubting_misfits, drop_fragments
from .stages import NativeStages, NumpyStages
from .timing import MatchedFilter, Shaped, Unshaped


@dataclass(frozen=True, eq=False)
class Extraction:
    """N detected frames, with what the synchroniser learns from them."""

    detection: Detection
    starts: np.ndarray  # (N,)
    delays: np.ndarray  # (N, K) symbols after `starts`
    partial: np.ndarray  # (N,) bool: its users start or stop in the middle
    dc: np.ndarray  # (M,)
    noise: Callable[[], np.ndarray]  # measures each antenna's relative noise, which takes time


class Extractor:
    """Matched filter, timing, `Detector` and equaliser, on the snapshots in `history`."""

    def __init__(
        self, scout: Detector, sps: int, rolloff: float, checkpoint: Callable[[], None]
    ) -> None:
        self._checkpoint = checkpoint
        self.scout, self.layout, self.sps = scout, scout.layout, sps
        self.history = History(scout.antennas)
        self.matched = MatchedFilter(scout.frame_len, sps, rolloff, scout.max_cfo)
        self._stages: NativeStages | NumpyStages = (
            NativeStages(self.matched, scout)
            if scout.backend == "native"
            else NumpyStages(self.matched)
        )

    def signal(
        self,
        starts: np.ndarray,
        stretch: float = 1.0,
        calibration: Calibration | None = None,
        matched: MatchedFilter | None = None,
    ) -> tuple[Windows, Shaped | Unshaped]:
        """The windows whose first symbols are at `starts`: frames, or as long as `matched`."""
        self._checkpoint()
        matched = matched or self.matched
        first = starts - matched.guard * self.sps * stretch
        windows = cut(self.history, first, matched.size, self.sps, stretch, calibration)
        if self.sps == 1:
            return windows, Unshaped(windows.samples.swapaxes(1, 2))
        stages = self._stages if matched is self.matched else NumpyStages(matched)
        return windows, stages.shape(windows)

    def extract(
        self,
        starts: np.ndarray,
        stretch: float = 1.0,
        calibration: Calibration | None = None,
        detector: Detector | None = None,
        framed: bool = True,
    ) -> tuple[Extraction, Detection]:
        """The scout's view of the frames at `starts`, and that of `detector`.

        Another method than the scout's gets the frames with their offsets removed. Windows
        that are not `framed` have no headers to go by.
        """
        windows, signal = self.signal(starts, stretch, calibration)
        frames, residue = self._stages.align(signal, self.layout.users)
        # A frame may lack half a symbol at either end of the stream.
        first = (self.matched.guard + 1) * self.sps - 1
        inner = slice(first, first + (self.layout.frame_len - 2) * self.sps + 2)
        spoilt = windows.missing[:, inner].any(axis=1)
        frames[spoilt], residue[spoilt] = 0, 0
        found = self.scout.detect(frames)
        residue += frames @ np.full(frames.shape[2], 1 / frames.shape[2], np.complex64)
        delays = np.zeros(found.active.shape)
        partial = np.zeros(len(starts), bool)
        if found.active.any():
            self._checkpoint()
            fits = self._stages.fit_users(signal, found)
            residue -= (found.channel @ fits.mean[..., None])[..., 0]
            fits.improve(found)
            delays, partial = fits.delays, drop_fragments(found)
            if framed:
                repair(self._stages.fit_users, signal, found, delays, windows.scale)
        weights = 1 if windows.weights is None else windows.weights
        dc = np.mean(windows.dc + residue * windows.scale[:, None] / weights, axis=0)
        noise = functools.partial(relative_noise, frames, found, windows.weights)
        extraction = Extraction(_in_units(found, windows), starts, delays, partial, dc, noise)
        if detector is None or detector.method == self.scout.method:
            return extraction, doubting_misfits(extraction.detection)
        return extraction, _in_units(_detect_without_carriers(detector, frames, found), windows)


def _detect_without_carriers(detector: Detector, frames: np.ndarray, found: Detection) -> Detection:
    time = np.arange(found.layout.frame_len)
    steady = phasor(-2 * np.pi * found.cfo[..., None] * time) - 1
    change = found.channel @ (separating_filters(found) @ frames * steady)
    result = detector.detect((frames + change) * found.active.any(axis=1)[:, None, None])
    return replace(result, cfo=found.cfo * result.active)


def _in_units(found: Detection, windows: Windows) -> Detection:
    """With the channel and the noise as they are in the stream."""
    gains = np.ones(1) if windows.weights is None else 1 / windows.weights
    channel = found.channel * np.outer(windows.scale, gains).astype(np.float32)[..., None]
    noise_power = found.noise_power * windows.scale**2 * np.mean(gains**2)
    return replace(found, channel=channel, noise_power=noise_power)
