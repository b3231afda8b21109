"""One carrier at another symbol rate than the receiver was told.

The pulses' power peaks once a symbol, so the spectrum of |x|² has a line at the symbol rate. Frames
and pairs of tones make lines too, but a symbol rate is also about the signal's width.
"""

import numpy as np
import scipy.fft

from ..dsp.linalg import TINY, squared
from ..dsp.spectra import blocks_of, running_median
from ..limits import MAX_CLOCK
from ..link import Link
from .finding import Finding

BANDS = 64  # of the spectrum that gives the width
LEAST_RISE = 2.0  # of its highest band over its lowest: less is noise, or one sample a symbol
WIDTHS = 0.7, 1.7  # symbol rates. Pulses fill 1 to 1.33 of them, by their equivalent width.
PADDING = 4
AROUND = 65  # bins, whose median is the usual power
LINE, OWN_LINE = 30.0, 12.0  # times that. Chance passes the first in one bin of a billion.
ERROR = 0.5  # bins
MAX_DENOMINATOR = 4  # of samples a symbol that look chosen


def wrong_rate(signals: np.ndarray, link: Link, step: float) -> Finding | None:
    """Of (A, n) signals of unit power. The recording has `step` samples for each of these."""
    count = signals.shape[1]
    if count < 4 * AROUND or not (width := _width(signals)):
        return None
    power = squared(signals)
    power -= power.mean(axis=1, keepdims=True)
    size = 2 * scipy.fft.next_fast_len(PADDING * count // 2)
    lines = squared(scipy.fft.rfft(power, size)).sum(axis=0, dtype=float)
    usual = running_median(lines[::PADDING], AROUND).repeat(PADDING)[: len(lines)]
    lines, rates = lines / (usual + TINY), scipy.fft.rfftfreq(size)
    own = abs(rates - 1 / link.sps) <= 2 * MAX_CLOCK / link.sps + 1 / count
    lines_that_fit = lines * (width > WIDTHS[0] * rates) * (width < WIDTHS[1] * rates)
    if lines[own].max(initial=0) > OWN_LINE or lines_that_fit.max() < LINE:
        return None
    found = step / rates[lines_that_fit.argmax()]
    error = ERROR * found**2 / (count * step)
    simple = (round(found * below) / below for below in range(1, MAX_DENOMINATOR + 1))
    sps = next((each for each in simple if abs(each - found) < error), found)
    return Finding(
        "symbol-rate",
        f"The signal has {sps:.5g} samples a symbol, not {link.sps * step:.5g}, so its symbol rate "
        f"is not the one given. Give --sps {sps:.5g}, or check --symbol-rate and --sample-rate.",
    )


def _width(signals: np.ndarray) -> float:
    """Of what stands above the noise, in cycles a sample. Zero if nothing does."""
    blocks = blocks_of(signals, BANDS) * np.hanning(BANDS).astype(np.float32)
    power = squared(scipy.fft.fft(blocks)).sum(axis=(0, 1), dtype=float)
    floor = np.quantile(power, 0.1)
    if power.max() <= LEAST_RISE * floor:
        return 0.0
    excess = np.maximum(power - floor, 0)
    return float(excess.sum() ** 2 / (excess @ excess) / BANDS)
