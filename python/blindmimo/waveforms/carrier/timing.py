"""The matched filter and each user's symbol timing, in the frequency domain.

A pulse train repeats its spectrum every symbol rate, so the two roll-off edges of a user who
is τ symbols late hold the same data, turned by exp(2πjτ). Across the array, the lower edge is
then the upper one times a matrix whose eigenvalues give the delays and whose eigenvectors give
the users' directions (as in ESPRIT). This needs no decisions, so it works for any modulation.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from ...dsp.linalg import TINY, adjoint, phasor, ridge_inverse
from .directions import Directions
from .pulses import pulse_spectrum
from .windows import Windows

# Symbols read on each side of a frame, times the roll-off: the pulse beyond is 50 dB down.
GUARD_ROLLOFFS = 4.0
MAX_GUARD = 48
# The edges of a stream agree this well at an SINR near 0 dB. Below, its delay is mostly noise.
MIN_COHERENCE = 0.25
MIN_SLIP = 0.003  # symbols in a window; the interference from less is 57 dB down
# A narrowband interferer has nothing in the roll-off bands. Without this ridge, the noise there
# would mix it into the users' modes. They all have the same power there, and lose nothing by it.
RIDGE = 0.03
# The pulses of the frames on either side reach this far in. A short frame cannot spare so much.
MARGIN_SYMBOLS, MARGIN_SHARE = 8, 1 / 16


class MatchedFilter:
    """The sizes and responses for windows that hold `symbols` symbols between two guards."""

    def __init__(self, symbols: int, sps: int, rolloff: float, max_cfo: float) -> None:
        self.symbols, self.sps, self.rolloff, self.max_cfo = symbols, sps, rolloff, max_cfo
        self.guard = min(math.ceil(GUARD_ROLLOFFS / rolloff), MAX_GUARD) if sps > 1 else 0
        self.size = scipy.fft.next_fast_len(symbols + 2 * self.guard) if sps > 1 else symbols
        self.reach = min(math.ceil(self.size * ((1 + rolloff) / 2 + max_cfo)), self.size - 1)
        # Bins -reach to reach, in cycles a symbol. The first and last `edge` lie one cycle apart.
        self.frequency = np.arange(-self.reach, self.reach + 1, dtype=np.float32) / self.size
        self.edge = max(2 * self.reach + 1 - self.size, 1)
        self.edge_size = scipy.fft.next_fast_len(self.edge)
        self.margin = min(MARGIN_SYMBOLS, round(MARGIN_SHARE * symbols))
        self.response = self.shifted(np.zeros(1))[0]

    def shifted(self, cfo: np.ndarray) -> np.ndarray:
        """The responses matched to carrier offsets: (*cfo.shape, bins)."""
        return pulse_spectrum(self.frequency - cfo.astype(np.float32)[..., None], self.rolloff)

    def advance(self, delays: np.ndarray) -> np.ndarray:
        """The responses that undo delays in symbols: (*delays.shape, bins)."""
        return phasor(2 * np.pi * delays.astype(np.float32)[..., None] * self.frequency)

    def sample(self, spectra: np.ndarray) -> np.ndarray:
        """(..., bins) filtered spectra to (..., symbols), one sample a symbol."""
        folded = np.zeros((*spectra.shape[:-1], self.size), np.complex64)
        folded[..., : self.reach + 1] = spectra[..., self.reach :]
        folded[..., self.size - self.reach :] += spectra[..., : self.reach]
        return scipy.fft.ifft(folded, overwrite_x=True)[..., : self.symbols]


@dataclass(frozen=True, eq=False)
class Unshaped:
    """Windows at one sample a symbol, which have no timing. `Shaped` explains the methods."""

    plain: np.ndarray
    clock: float = 0.0

    @property
    def spectra(self) -> np.ndarray:
        """What the kernel's stages take in place of spectra."""
        return self.plain

    def aligned(self, users: int) -> tuple[np.ndarray, np.ndarray]:
        return Directions.of(self.plain, users, 0).clear(self.plain)

    def delays(self, filters: np.ndarray) -> np.ndarray:
        return np.zeros(filters.shape[:2], np.float32)

    def streams(
        self, filters: np.ndarray, own: int, delays: np.ndarray, cfo: np.ndarray
    ) -> np.ndarray:
        return filters @ self.plain

    def own_streams(self, filters: np.ndarray, delays: np.ndarray, cfo: np.ndarray) -> np.ndarray:
        return filters @ self.plain

    def __getitem__(self, rows: np.ndarray) -> "Unshaped":
        return Unshaped(self.plain[rows])


@dataclass(frozen=True, eq=False)
class Shaped:
    """Windows of pulses. Signals are (N, channels, time), and time 0 ends the first guard."""

    matched: MatchedFilter
    clock: float  # the error of the windows' clock
    spectra: np.ndarray  # (N, M, bins), not yet filtered
    plain: np.ndarray  # (N, M, T), with all users sampled at time 0

    @classmethod
    def of(cls, windows: Windows, matched: MatchedFilter) -> "Shaped":
        full = scipy.fft.fft(windows.samples, axis=1).swapaxes(1, 2)
        spectra = np.concatenate([full[..., -matched.reach :], full[..., : matched.reach + 1]], 2)
        start = matched.advance(matched.guard + windows.lag / matched.sps)
        spectra *= (start / np.float32(matched.sps))[:, None]
        return cls(matched, windows.clock, spectra, matched.sample(spectra * matched.response))

    def modes(self, users: int) -> np.ndarray:
        """(N, K) coherence · exp(2πjτ) of streams that each have one delay τ."""
        return self._modes(Directions.of(self.plain, users, self.matched.margin))[0]

    def aligned(self, users: int) -> tuple[np.ndarray, np.ndarray]:
        """The (N, M, T) frames that would have come had no user been early or late.

        They are cleared of what is not the users', and the (N, M) DC in that comes second.
        """
        found = Directions.of(self.plain, users, self.matched.margin)
        values, filters, directions = self._modes(found)
        delays = np.angle(values) / (2 * np.pi) * (abs(values) > MIN_COHERENCE)
        change = (self.matched.advance(delays) - 1) * self.matched.response
        return found.clear(
            self.plain + directions @ self.matched.sample(filters @ self.spectra * change)
        )

    def _modes(self, found: Directions) -> tuple[np.ndarray, ...]:
        """The modes within the users' directions, and their streams' filters and directions."""
        root = np.sqrt(found.powers)[:, None]
        whiten = adjoint(found.basis / root)
        upper, lower = self._edges(whiten)
        back = adjoint(upper)
        used = np.maximum(found.basis.any(axis=1).mean(axis=1, dtype=np.float32), TINY)
        values, vectors = np.linalg.eig(lower @ back @ ridge_inverse(upper @ back, RIDGE / used))
        return values, np.linalg.pinv(vectors) @ whiten, (found.basis * root) @ vectors

    def delays(self, filters: np.ndarray) -> np.ndarray:
        """The delay in symbols, within ±½, of the stream from each of (N, K, M) filters."""
        upper, lower = self._edges(filters)
        return np.angle((lower * upper.conj()).sum(axis=2)) / (2 * np.pi)

    def streams(
        self, filters: np.ndarray, own: int, delays: np.ndarray, cfo: np.ndarray
    ) -> np.ndarray:
        """All (N, K, T) streams, as sampled for the delay and offset of the `own` one."""
        matched = self.matched
        response = matched.advance(delays[:, own]) * matched.shifted(cfo[:, own])
        filtered = filters @ self.spectra * response[:, None]
        streams = matched.sample(filtered)
        if abs(self.clock) * matched.size > MIN_SLIP:
            slopes = matched.sample(filtered[:, own] * (2j * np.pi * matched.frequency))
            time = np.arange(matched.symbols, dtype=np.float32) + (matched.guard - matched.size / 2)
            streams[:, own] += slopes * (self.clock * time)
        return streams

    def own_streams(self, filters: np.ndarray, delays: np.ndarray, cfo: np.ndarray) -> np.ndarray:
        """Each stream as sampled for its own delay and offset: (N, K, T)."""
        responses = self.matched.advance(delays) * self.matched.shifted(cfo)
        return self.matched.sample(filters @ self.spectra * responses)

    def __getitem__(self, rows: np.ndarray) -> "Shaped":
        """Some of the windows."""
        return replace(self, spectra=self.spectra[rows], plain=self.plain[rows])

    def _edges(self, filters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The upper and lower edge of each stream in time, weighted alike.

        The guards are left out, since other frames may have other channels.
        """
        matched, edge = self.matched, self.matched.edge
        upper = filters @ self.spectra[..., -edge:] * matched.response[:edge]
        lower = filters @ self.spectra[..., :edge] * matched.response[-edge:]
        size = matched.edge_size
        inside = slice(1, max(size * matched.symbols // matched.size - 1, 2))
        return scipy.fft.ifft(upper, size)[..., inside], scipy.fft.ifft(lower, size)[..., inside]


Signal = Shaped | Unshaped
