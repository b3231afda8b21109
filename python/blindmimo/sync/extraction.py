"""Detects the frames at given places in a stream, each on its own."""

from dataclasses import dataclass, replace

import numpy as np

from ..detection import quality
from ..detection.detector import Detector
from ..detection.header import resolve_jointly
from ..detection.result import INACTIVE_SINR_DB, Detection
from .algebra import TINY, hermitian, phasor, power, ridge_inverse
from .calibration import Calibration, relative_noise
from .equaliser import equalise
from .history import History, Windows, cut
from .timing import MatchedFilter, Shaped, Unshaped

GROUP_VALUES = 2**22  # users are equalised in groups whose inputs have about this many values
# A user fills a frame if each piece of it has this share of the mean power. Pieces of 16
# 64-QAM symbols fall below it less than once in 10⁷.
FILL_POWER = 0.25
FILL_SYMBOLS = 16
FILL_PIECES = 16
# A stream that is not there for this share of the pieces is only the pulse tails of a neighbour.
TAIL_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Extraction:
    """N detected frames, with what the synchroniser learns from them."""

    detection: Detection
    starts: np.ndarray  # (N,)
    delays: np.ndarray  # (N, K) symbols after `starts`
    partial: np.ndarray  # (N,) bool: its users start or stop in the middle
    calibration: Calibration


class Extractor:
    """Matched filter, timing, `Detector` and equaliser, on the snapshots in `history`."""

    def __init__(self, scout: Detector, sps: int, rolloff: float) -> None:
        self.scout, self.layout, self.sps = scout, scout.layout, sps
        self.history = History(scout.antennas)
        self.matched = MatchedFilter(scout.frame_len, sps, rolloff, scout.max_cfo)

    def signal(
        self,
        starts: np.ndarray,
        stretch: float = 1.0,
        calibration: Calibration | None = None,
        matched: MatchedFilter | None = None,
    ) -> tuple[Windows, Shaped | Unshaped]:
        """The windows whose first symbols are at `starts`: frames, or as long as `matched`."""
        matched = matched or self.matched
        first = starts - matched.guard * self.sps * stretch
        windows = cut(self.history, first, matched.size, self.sps, stretch, calibration)
        return windows, Shaped(windows, matched) if self.sps > 1 else Unshaped(windows)

    def extract(
        self,
        starts: np.ndarray,
        stretch: float = 1.0,
        calibration: Calibration | None = None,
        detector: Detector | None = None,
    ) -> tuple[Extraction, Detection]:
        """The scout's view of the frames at `starts`, and that of `detector`.

        Another method than the scout's gets the frames with their offsets removed.
        """
        windows, signal = self.signal(starts, stretch, calibration)
        frames = signal.aligned(self.layout.users)
        # A frame may lack half a symbol at either end of the stream.
        first = (self.matched.guard + 1) * self.sps - 1
        inner = slice(first, first + (self.layout.frame_len - 2) * self.sps + 2)
        frames[windows.missing[:, inner].any(axis=1)] = 0
        found = self.scout.detect(frames)
        residue = frames @ np.full(frames.shape[2], 1 / frames.shape[2], np.complex64)
        delays = np.zeros(found.active.shape)
        partial = np.zeros(len(starts), bool)
        if found.active.any():
            delays, sent_mean = self._equalise(signal, found)
            residue -= (found.channel @ sent_mean[..., None])[..., 0]
            partial = _drop_fragments(found)
            self._reread_headers(found, delays)
        result = _doubting_misfits(found)
        if detector is not None and detector.method != self.scout.method:
            result = _detect_without_carriers(detector, frames, found)
        weights = 1 if windows.weights is None else windows.weights
        dc = np.mean(windows.dc + residue * windows.scale[:, None] / weights, axis=0)
        learnt = Calibration(dc, relative_noise(frames, found, windows.weights))
        extraction = Extraction(_in_units(found, windows), starts, delays, partial, learnt)
        return extraction, _in_units(result, windows)

    def _equalise(
        self, signal: Shaped | Unshaped, found: Detection
    ) -> tuple[np.ndarray, np.ndarray]:
        """Improves `found` in place. Returns the users' delays, and the means of their signals."""
        filters = _separating_filters(found)
        delays = signal.delays(filters)
        means = np.zeros(delays.shape, np.complex64)
        users = np.flatnonzero(found.active.any(axis=0))
        groups = min(-(-found.symbols.size * len(users) // GROUP_VALUES), len(users))
        overlap = len(users) / self.layout.frame_len
        for group in np.array_split(users, groups):
            cfo, active = found.cfo[:, group], found.active[:, group]
            own = np.searchsorted(users, group)
            streams = signal.streams(filters[:, users], own, delays[:, group], cfo)
            fit = equalise(streams, found.symbols[:, group], cfo, active, self.layout.constellation)
            found.symbols[:, group] = fit.symbols * active[..., None]
            found.cfo[:, group] = fit.cfo * active
            variance = fit.variance
            if not fit.clean:
                noise = power(filters[:, group]).sum(axis=2) * found.noise_power[:, None]
                rows = fit.symbols.reshape(variance.size, -1), variance.ravel(), noise.ravel()
                variance = quality.honest_variance(*rows, self.layout.constellation, overlap)
                variance = variance.reshape(active.shape)
            found.sinr_db[:, group] = np.where(active, -10 * np.log10(variance), INACTIVE_SINR_DB)
            means[:, group] = fit.mean * phasor(-fit.phase)
            found.channel[:, :, group] *= phasor(fit.phase)[:, None]
        return delays, means

    def _reread_headers(self, found: Detection, delays: np.ndarray) -> None:
        """Settles users and rotations anew where a header is wrong, now that drift is removed."""
        layout = self.layout
        headers = layout.constellation.nearest(found.symbols[..., : layout.header_len])
        wrong = found.active & (headers != layout.headers).any(axis=2)
        for frame in np.flatnonzero(wrong.any(axis=1)):
            rows = np.flatnonzero(found.active[frame])
            variance = 10 ** (-found.sinr_db[frame, rows] / 10)
            users, turns = resolve_jointly(found.symbols[frame, rows], layout, variance)
            found.symbols[frame, rows] *= turns[:, None]
            found.channel[frame][:, rows] *= turns.conj()
            order = np.full(layout.users, -1)
            order[users] = rows
            order[order < 0] = np.flatnonzero(~found.active[frame])
            by_user = found.symbols, found.active, found.sinr_db, found.cfo, delays
            for values in (*by_user, found.channel.swapaxes(1, 2)):
                values[frame] = values[frame, order]


def _separating_filters(found: Detection) -> np.ndarray:
    """(N, K, M) MMSE filters, each scaled to unit gain."""
    adjoint = hermitian(found.channel)
    noise = found.noise_power.astype(np.float32)[:, None, None]
    gram = adjoint @ found.channel + noise * np.eye(adjoint.shape[1], dtype=np.float32)
    filters = ridge_inverse(gram, 1e-7) @ adjoint
    gains = (filters * found.channel.swapaxes(1, 2)).sum(axis=2).real
    return filters / (gains[..., None] + TINY)


def _drop_fragments(found: Detection) -> np.ndarray:
    """Removes streams that are no user's frame. Returns which frames are only partly filled."""
    frame_len = found.layout.frame_len
    pieces = min(frame_len // FILL_SYMBOLS, FILL_PIECES)
    if pieces < 2:
        return np.zeros(len(found.active), bool)
    edges = np.arange(pieces + 1) * frame_len // pieces
    levels = np.add.reduceat(power(found.symbols), edges[:-1], axis=2) / np.diff(edges)
    mean = levels.mean(axis=2)
    share = (levels > FILL_POWER * mean[..., None]).mean(axis=2)
    tone = quality.is_tone(found.symbols.reshape(-1, frame_len)).reshape(share.shape)
    false = found.active & ((share < TAIL_SHARE) | tone)
    found.active[false] = False
    found.sinr_db[false] = INACTIVE_SINR_DB
    for values in (found.symbols, found.cfo, found.channel.swapaxes(1, 2)):
        values[false] = 0
    return found.active.any(axis=1) & ~(found.active & (share == 1)).any(axis=1)


def _doubting_misfits(found: Detection) -> Detection:
    """As in `Detector`, a stream whose header is plainly not its user's has no SINR to claim."""
    layout = found.layout
    error = power(found.symbols[..., : layout.header_len] - layout.headers).sum(axis=2)
    variance = 10 ** (-found.sinr_db / 10)
    misfit = found.active & quality.is_misfit(
        error, variance, layout.header_len, layout.constellation
    )
    sinr_db = np.where(misfit, np.minimum(found.sinr_db, 0), found.sinr_db)
    return replace(found, sinr_db=sinr_db, converged=found.converged & ~misfit.any(axis=1))


def _detect_without_carriers(detector: Detector, frames: np.ndarray, found: Detection) -> Detection:
    time = np.arange(found.layout.frame_len)
    steady = phasor(-2 * np.pi * found.cfo[..., None] * time) - 1
    change = found.channel @ (_separating_filters(found) @ frames * steady)
    result = detector.detect((frames + change) * found.active.any(axis=1)[:, None, None])
    return replace(result, cfo=found.cfo * result.active)


def _in_units(found: Detection, windows: Windows) -> Detection:
    """With the channel and the noise as they are in the stream."""
    gains = np.ones(1) if windows.weights is None else 1 / windows.weights
    channel = found.channel * np.outer(windows.scale, gains).astype(np.float32)[..., None]
    noise_power = found.noise_power * windows.scale**2 * np.mean(gains**2)
    return replace(found, channel=channel, noise_power=noise_power)
