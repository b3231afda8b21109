"""The pass over one carrier's frames: a beam, a matched filter and a carrier for each user.

Users need not start together. All are decided on one window, from the earliest frame's start to the
latest one's end, so that their waveforms can be fitted to the snapshots together.
"""

import math

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from ..detection.carrier import centred_time
from ..detection.drift import smooth_phase
from ..dsp.linalg import Matrix, adjoint, phasor, ridge_inverse, squared
from ..link import Link
from ..waveforms.carrier.pulses import pulse
from ..waveforms.carrier.timing import MatchedFilter
from .interface import Prediction
from .learning import COLOURED_ANTENNAS
from .settling import Settled, is_in_range, settle

PULSE_STEPS = 64  # in a symbol: straight lines between them are right to −70 dB
EDGE_SHARE = 8  # the window's ends hold unknown symbols' pulses, but no more than 1 / this is cut
PROBES = 32
RIDGE = 1e-6
ROUNDING = 1e-5  # of the frame's energy: a smaller residual is lost in float32
# Noise gives so many slow cosines this many times a reading's variance in one frame of 30.
SLOW_TERMS = 8
WANDERING = 15.0
# The beams are mixed anew if the frame's own channel shows more crosstalk than so many times what
# noise would, and than this share of the error.
CHANCE_CROSSTALK = 3.0
LEAST_CROSSTALK = 0.03


class PulsedPass:
    """The reference. `lib/kernel/steady/pulsed.cc` is its twin."""

    def __init__(self, link: Link) -> None:
        self.layout, self.sps, self.has_dc = link.layout, link.sps, link.sync
        self.guard = MatchedFilter(link.frame_len, link.sps, link.rolloff, 0).guard
        self.margin = (self.guard + 3) * self.sps * (self.sps > 1)
        self.edge = min(self.guard, link.frame_len // EDGE_SHARE)
        inside = link.frame_len - 2 * self.edge
        self.averaged = inside * self.sps
        self.probes = min(PROBES, inside) * (link.antennas <= COLOURED_ANTENNAS)
        self._times = np.linspace(-self.guard, self.guard, 2 * self.guard * PULSE_STEPS + 1)
        self.shape = pulse(self._times, link.rolloff).astype(np.float32)

    def frame(
        self, snapshots: np.ndarray, origin: int, starts: np.ndarray, fits: bool, known: Prediction
    ) -> dict[str, object]:
        """One frame's fields of `Measured`. None of them if it cannot be measured."""
        sps, frame_len, beams = self.sps, self.layout.frame_len, known.beams[0]
        offsets = ((starts - starts.min()) / sps).astype(int)
        length = frame_len + offsets.max()
        slips = (known.periods / frame_len - sps) * (sps > 1)  # snapshots a symbol
        places = starts - offsets * sps + ((length - 1) / 2 - offsets) * slips
        first = math.floor(places.min()) - self.guard * sps
        places, starts = places - first, starts - first  # from here on, in the window
        width = math.floor(places.max()) + self.guard * sps + 1 + (sps > 1)
        size = (length - 1) * sps + width
        window = snapshots[first - origin :][:size]
        if first < origin or len(window) < size:
            return {}
        with np.errstate(all="ignore"):
            window = window - known.dc
            signals = (window @ beams).T
        if not is_in_range(signals) or not is_in_range(known.channel):
            return {}
        carriers = phasor(2 * np.pi * known.cfo[:, None] * (np.arange(size) - starts[:, None]))

        channel = known.channel[0]
        predicted = channel.T @ beams
        inner = slice((self.guard + self.edge) * sps, (self.guard + length - self.edge) * sps)
        own = offsets[:, None] + np.arange(frame_len)
        for again in (False, True):
            outputs, slopes = self._filtered(signals * carriers.conj(), places, width, slips)
            heads = np.take_along_axis(outputs, own[:, : len(known.headers)], axis=1)
            heard = (heads * known.headers.T.conj()).sum(axis=1)
            fit = settle(outputs, heard, slopes, known.variance, self.layout.constellation, _smooth)
            fits = fits or bool(np.any(fit.error > known.alarm))
            if not fits:
                break
            waves = self._waves(fit, places, size)[:, inner] * carriers[:, inner]
            count = waves.shape[1]
            gram = waves @ adjoint(waves) + np.diag(fit.doubt * count)
            matched = window[inner].T @ adjoint(waves)
            channel = matched @ ridge_inverse(gram, RIDGE)
            seen = channel.T @ beams
            if again or not _has_crosstalk(seen - predicted, fit.error, count / sps):
                break
            mix = ridge_inverse(adjoint(seen) @ seen, RIDGE) @ adjoint(seen) @ predicted
            signals = mix.T @ signals

        phase = np.take_along_axis(fit.phase, own, axis=1)
        slope = np.polyfit(np.arange(length), fit.phase.T, 1)[0]
        found: dict[str, object] = {
            "symbols": np.take_along_axis(fit.symbols, own, axis=1).T,
            "error": fit.error,
            "power": squared(outputs).mean(axis=1),
            "late": fit.late * sps,
            "opening": phase[:, 0],
            "closing": phase[:, -1] + slope,
            "turned": slope * frame_len,
            "channel": channel * fit.gain * phasor(phase[:, 0]),
            "mixed": again,
        }
        if not fits:
            return found
        left = window[inner] - (channel @ waves).T
        energy = squared(window[inner]).sum(dtype=float)
        explained = np.vdot(channel, matched).real
        stride = (length - 2 * self.edge) // max(self.probes, 1) * sps
        return found | {
            "gram": gram,
            "matched": matched,
            "dc": known.dc + left.mean(axis=0) * self.has_dc,
            "residual": max(energy - explained, ROUNDING * energy) / left.size,
            "probes": left[::stride][: self.probes],
        }

    def _pulse(self, snapshots: np.ndarray) -> np.ndarray:
        return np.interp(snapshots / self.sps, self._times, self.shape, 0, 0).astype(np.float32)

    def _filtered(
        self, signals: Matrix, places: np.ndarray, width: int, slips: np.ndarray
    ) -> tuple[Matrix, Matrix | None]:
        """Each signal's matched filter from its own place on, and the slopes of the outputs."""
        if self.sps == 1:
            return signals, None
        around = sliding_window_view(signals, width, axis=1)[:, :: self.sps]
        lags, nudge = np.arange(width) - places[:, None], self.sps / PULSE_STEPS
        slope = (self._pulse(lags - nudge) - self._pulse(lags + nudge)) * PULSE_STEPS / 2
        outputs, slopes = (
            (around @ taps[..., None])[..., 0] / np.float32(self.sps)
            for taps in (self._pulse(lags), slope)
        )
        time = np.arange(outputs.shape[1]) - (outputs.shape[1] - 1) / 2
        return outputs + slopes * np.outer(slips / self.sps, time).astype(np.float32), slopes

    def _waves(self, fit: Settled, places: np.ndarray, size: int) -> Matrix:
        """(K, size) what each user has sent into the window, without its carrier."""
        if self.sps == 1:
            return fit.sent
        waves = np.zeros((len(places), size), np.complex64)
        lags = np.arange((2 * self.guard + 2) * self.sps) - (places + fit.late * self.sps)[:, None]
        waves[:, : fit.sent.shape[1] * self.sps : self.sps] = fit.sent
        pairs = zip(waves, self._pulse(lags), strict=True)
        return np.array([np.convolve(*pair)[:size] for pair in pairs])


def _smooth(readings: np.ndarray) -> np.ndarray:
    """A straight line, unless the slowest cosines around it show that the carrier wanders."""
    length, time = readings.shape[1], centred_time(readings.shape[1])
    lines = readings.mean(axis=1, keepdims=True) + np.outer(readings @ time / (time @ time), time)
    rest = readings - lines
    slow = squared(scipy.fft.dct(rest, norm="ortho")[:, 1 : 1 + SLOW_TERMS]).sum(axis=1)
    for row in np.flatnonzero(slow * length > WANDERING * squared(rest).sum(axis=1)):
        lines[row] = smooth_phase(readings[row])[0]
    return lines


def _has_crosstalk(change: Matrix, error: np.ndarray, symbols: float) -> bool:
    """change[j, k] is how much more of user j than predicted is in beam k."""
    crosstalk = squared(change).sum(axis=0) - squared(change.diagonal())
    share = LEAST_CROSSTALK + CHANCE_CROSSTALK * (len(error) - 1) / symbols
    return bool(np.any(crosstalk > share * error))
