"""The pass over OFDM slots: a beam for each user and subcarrier, and a phase for each symbol."""

import numpy as np
import scipy.fft

from ..dsp.linalg import adjoint, phasor, squared
from ..link import Link
from .interface import Prediction
from .settling import is_in_range, settle

LEAST_PROBES = 128


class SlottedPass:
    """The reference. `lib/kernel/steady/slotted.cc` is its twin.

    Each FFT starts `window` samples after its symbol's prefix does.
    """

    def __init__(self, link: Link, window: float) -> None:
        self.layout, self.ofdm, self.window = link.layout, link.ofdm, window
        self.numbers = link.ofdm.numbers[link.ofdm.used]
        self.margin = link.prefix + 2
        rounds = min(-(-LEAST_PROBES // len(self.numbers)), link.symbols)
        self.probes = self.averaged = rounds * len(self.numbers)

    def frame(
        self, snapshots: np.ndarray, origin: int, starts: np.ndarray, fits: bool, known: Prediction
    ) -> dict[str, object]:
        """One frame's fields of `Measured`. None of them if it cannot be measured."""
        ofdm, numbers, users = self.ofdm, self.numbers, len(starts)
        start, cfo = starts.mean(), known.cfo.mean()
        times = known.periods.mean() / ofdm.symbols * np.arange(ofdm.symbols)
        windows = np.floor(start + times + self.window + 0.5).astype(np.int64)
        rows = windows[:, None] + np.arange(ofdm.fft)
        if rows[0, 0] < origin or rows[-1, -1] - origin >= len(snapshots):
            return {}
        if not is_in_range(parts := snapshots[rows - origin]):
            return {}
        turned = (parts - known.dc) * phasor(-2 * np.pi * cfo * (rows - start))[..., None]
        grid = scipy.fft.fft(turned, axis=1, norm="ortho")[:, numbers].swapaxes(0, 1)  # N, S, M

        # What is predicted of each user's delay and carrier, beyond the common ones: (K, S, N)
        delays = starts[:, None] + times + ofdm.prefix - windows
        cycles = (known.cfo - cfo)[:, None] * times + cfo * (start - starts)[:, None]
        carriers = phasor(2 * np.pi * (cycles[..., None] - delays[..., None] * numbers / ofdm.fft))
        outputs = ((grid @ known.beams).T * carriers.conj()).reshape(users, -1)
        heard = (outputs[:, self.layout.header_at] * known.headers.T.conj()).sum(axis=1)
        fit = settle(outputs, heard, known.variance, self.layout.constellation, self._smooth)

        sent = (fit.sent.reshape(carriers.shape) * carriers).transpose(2, 0, 1)  # N, K, S
        phase = fit.phase.reshape(carriers.shape)
        tilt = (phase[:, 0, -1] - phase[:, 0, 0]) / max(numbers[-1] - numbers[0], 1)
        common = phase[..., 0] - tilt[:, None] * numbers[0]
        step = np.zeros(users)
        if ofdm.symbols > 1:
            step = np.polyfit(np.arange(ofdm.symbols), common.T, 1)[0]
        found: dict[str, object] = {
            "symbols": fit.symbols.T,
            "error": fit.error,
            "power": squared(outputs).mean(axis=1),
            "late": -tilt * ofdm.fft / (2 * np.pi),
            "opening": common[:, 0],
            "closing": common[:, -1] + step,
            "turned": step * ofdm.symbols,
            "channel": known.channel[len(numbers) // 2] * fit.gain * phasor(common[:, 0]),
        }
        if not fits:
            return found
        columns = np.arange(self.probes) % len(numbers)
        symbols = (columns + np.arange(self.probes) // len(numbers)) % ofdm.symbols
        left = (
            grid[columns, symbols]
            - (known.channel[columns] @ sent[columns, :, symbols, None])[..., 0]
        )
        return found | {
            "gram": sent @ adjoint(sent) + np.diag(fit.doubt * ofdm.symbols),
            "matched": grid.swapaxes(1, 2) @ adjoint(sent),
            "dc": parts.mean(axis=(0, 1)),
            "residual": squared(left).mean(),
            "probes": left,
        }

    def _smooth(self, readings: np.ndarray) -> np.ndarray:
        """A phase for each OFDM symbol, and one delay for all."""
        seen = readings.reshape(len(readings), -1, len(self.numbers))
        across = (self.numbers - self.numbers.mean()).astype(np.float32)
        tilt = seen.mean(axis=1) @ across / max(across @ across, 1)
        return (seen.mean(axis=2, keepdims=True) + tilt[:, None, None] * across).reshape(
            len(seen), -1
        )
