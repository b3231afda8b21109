"""OFDM with another sample rate, FFT or prefix than the receiver was told.

At r times the rate, the prefix returns after L = r · fft samples, so the product

    p(t) = Σ over antennas of x(t + L) x(t)*

is a train of pulses, one every r · (fft + prefix) samples. A tone or an echo also correlates at
some lag, but evenly in time. The lag gives r to a sample, and the pulses' rate far more closely:
this is the cyclic autocorrelation. Pulses at any other rate show a wrong FFT or prefix.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.special
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ..dsp.linalg import TINY, squared
from ..dsp.spectra import MAX_BIN_POWER, blocks_of, levelled
from ..limits import MAX_CLOCK
from ..link import Link
from ..waveforms.ofdm.resampled import least_oversampling
from .finding import Finding

MAX_SNAPSHOTS = 2**18  # which bounds the cost, and holds 30 symbols of an FFT of 8000 samples
BANDS = 32  # of the spectrum. What fills less than half of one is a tone or a station.
LEAST_RATIO, MIN_SYMBOLS = 0.25, 6  # the range of lags: the window must hold so many symbols
LAGS = 6  # that are tried, since echoes and repeated frames correlate more than a prefix
PERIODIC = 0.25  # of the prefix's squared correlation, which noise a symbol later stays below
HARMONICS = 8  # of the pulses' rate, at most: a short prefix has more, but they add little
STEPS = 32  # trial rates within the window's resolution
FALSE_ALARM = 1e-9  # at one lag and one trial rate, of which a window has a few thousand
# The first harmonic's power over the mean's. A prefix gives 0.4 to 1. The edges of a burst that
# correlates evenly give far less, and pulses of noise have no mean.
PULSED = 0.2, 2.0
# Shares of the pulses' rate, between which a line shows that they are a harmonic of something else,
# and its power over the mean's. Noise stays below it where the mean passes MEAN_POWER.
LOWER, LOWER_POWER = (0.25, 0.8), 0.5
MEAN_POWER = 16.0  # over that of the noise in the mean, which passes this once in ten million
SAME_LAG = 0.75  # samples: a lag so near the FFT's length is the FFT's length
ERROR = 0.3  # of a prefix, by which the last symbol of a window may be misplaced
MAX_DENOMINATOR, DIGITS = 25, 2  # of a ratio and of a spacing that look chosen


@dataclass(frozen=True)
class Pulses:
    lag: int
    ratio: float  # of the sample rate to the OFDM's own
    error: float  # of that, as a share
    clearness: float  # their power over that which noise passes at FALSE_ALARM


def wrong_rate(snapshots: np.ndarray, link: Link, is_poor: bool = True) -> Finding | None:
    """None if no prefix shows, or if one lies where it should.

    Unless reception `is_poor`, the FFT's length is taken to be right.
    """
    signals = levelled(snapshots[:MAX_SNAPSHOTS])[0]
    if not len(signals) or signals.shape[1] < BANDS:
        return None
    signals = _without_tones(signals)
    correlation = _correlation(signals)
    lags = _lags(correlation, link) if is_poor else []

    def clear(found: Iterable[Pulses | None]) -> list[Pulses]:
        kept = (each for each in found if each and not _is_periodic(each, correlation, link))
        return sorted(kept, key=lambda each: -each.clearness)

    found = clear(_pulses(signals, lag, link) for lag in lags)
    found = [each for each in found if each.lag == link.fft or _is_in_proportion(each, link)]
    # Two bursts that are out of step move the pulses' rate, but not the lag.
    is_right = any(p.lag == link.fft or abs(p.ratio - 1) * link.fft < SAME_LAG for p in found)
    if found and not is_right:
        return Finding("sample-rate", _message(found[0], link))
    lags = [link.fft] if is_right or not is_poor else sorted({link.fft, *lags})
    for each in clear(_any_pulses(signals, lag, link) for lag in lags)[:1]:
        if _is_steadily_off(each, signals, link):
            return _wrong_symbols(each, link)
    return None


def _is_in_proportion(pulses: Pulses, link: Link) -> bool:
    """Whether another sample rate explains both the lag and the pulses."""
    return abs(pulses.ratio * link.fft - pulses.lag) < 1 + pulses.error * pulses.lag


def _products(signals: np.ndarray, lag: int) -> np.ndarray:
    return np.einsum("at,at->t", signals[:, lag:], signals[:, :-lag].conj())


def _any_pulses(signals: np.ndarray, lag: int, link: Link) -> Pulses | None:
    """Of symbols with an FFT of `lag` samples, and any prefix."""
    if signals.shape[1] < 2 * MIN_SYMBOLS * lag:
        return None
    products = _products(signals, lag)
    size = scipy.fft.next_fast_len(2 * len(products))
    power = squared(scipy.fft.fft(products - products.mean(), size))
    rates = np.arange(size // (2 * lag), size // lag + 1)
    rate = rates[(power[rates] + power[-rates]).argmax()]
    return _pulses(signals, lag, link, size / rate, 1 / rate)


def _is_steadily_off(pulses: Pulses, signals: np.ndarray, link: Link) -> bool:
    """Whether each half of the window agrees, as that of two bursts would not."""
    if pulses.lag == link.fft and abs(pulses.ratio - 1) < MAX_CLOCK + pulses.error:
        return False
    period = pulses.ratio * link.ofdm.step
    halves = (
        _pulses(each, pulses.lag, link, period, period / each.shape[1], is_known=True)
        for each in np.array_split(signals, 2, axis=1)
    )
    most = 2 * pulses.error
    if pulses.lag == link.fft:
        most = min(most, abs(pulses.ratio - 1) - MAX_CLOCK)
    return all(each and abs(each.ratio - pulses.ratio) < most for each in halves)


def _wrong_symbols(pulses: Pulses, link: Link) -> Finding:
    period = pulses.ratio * link.ofdm.step
    prefix = period - pulses.lag
    seen = (
        f"The OFDM symbols have an FFT of {pulses.lag} and a prefix of {{}}, not {link.fft} and "
        f"{link.prefix}."
    )
    if abs(prefix - round(prefix)) < (MAX_CLOCK + pulses.error) * period:
        remedy = f"Give --fft {pulses.lag} --prefix {round(prefix)}."
        return Finding("prefix", f"{seen.format(round(prefix))} {remedy}")
    return Finding(
        "prefix",
        f"{seen.format(f'{prefix:.2f} samples on average')} LTE and 5G NR lengthen one prefix in "
        "each half millisecond, and this waveform needs them all alike. For an NR uplink, give "
        "--waveform nr and its --grants. Otherwise check the sample rate.",
    )


def _without_tones(signals: np.ndarray) -> np.ndarray:
    """(A, n) signals, held down to the level of their loudest band, whatever share OFDM fills."""
    spectra = scipy.fft.fft(signals, scipy.fft.next_fast_len(signals.shape[1]))
    power = squared(spectra).mean(axis=0, keepdims=True) + TINY
    level = np.median(blocks_of(power, power.size // BANDS), axis=2).max()
    spectra *= np.sqrt(np.minimum(MAX_BIN_POWER * level / power, 1))
    return scipy.fft.ifft(spectra)[:, : signals.shape[1]]


def _correlation(signals: np.ndarray) -> np.ndarray:
    """Of (A, n) signals, squared, at the lags up to n / 2."""
    count = signals.shape[1]
    spectra = scipy.fft.fft(signals, scipy.fft.next_fast_len(count + count // 2))
    return squared(scipy.fft.ifft(squared(spectra).sum(axis=0, dtype=float))[: count // 2])


def _lags(correlation: np.ndarray, link: Link) -> list[int]:
    """The peaks that rise most above the lags around them."""
    first = math.ceil(LEAST_RATIO * link.fft)
    stop = 2 * len(correlation) * link.fft // (MIN_SYMBOLS * link.ofdm.step)
    rise = correlation - uniform_filter1d(correlation, first | 1)
    lags = np.flatnonzero(correlation == maximum_filter1d(correlation, first // 2 | 1))
    lags = lags[(lags >= first) & (lags < stop)]
    return lags[np.argsort(-rise[lags])[:LAGS]].tolist()


def _is_periodic(pulses: Pulses, correlation: np.ndarray, link: Link) -> bool:
    """A radar or a test signal correlates after its period too. One OFDM symbol is not the next."""
    period = round(pulses.ratio * link.ofdm.step)
    return correlation[period - 1 : period + 2].max() > PERIODIC * correlation[pulses.lag]


def _pulses(
    signals: np.ndarray,
    lag: int,
    link: Link,
    period: float = 0.0,
    slack: float = 0.0,
    is_known: bool = False,
) -> Pulses | None:
    """At the rate of the symbols whose FFT is about `lag` samples long, if they stand out.

    Their `period` is known within the share `slack`, or else is in the link's proportion. If
    it `is_known` that they are a prefix's, their shape is not tested.
    """
    period = period or lag * link.ofdm.step / link.fft
    harmonics = min(max(link.ofdm.step // (2 * link.prefix), 1), HARMONICS)
    products = _products(signals, lag)
    size = max(int(period / (8 * harmonics)), 1)  # samples summed, which the harmonics survive
    products = products[: len(products) // size * size].reshape(-1, size).sum(axis=1, dtype=complex)
    mean = products.mean()
    power = squared(scipy.fft.fft(products - mean, scipy.fft.next_fast_len(STEPS * len(products))))
    usual = len(power) * size / period  # the bin of the symbols' rate
    slack = slack or 1 / lag + 1 / link.fft  # the lag is whole, and echoes move its peak
    rates = np.arange(usual * (1 - slack), usual * (1 + slack), 1 / harmonics)
    total = np.zeros(len(rates))
    for harmonic in (*range(-harmonics, 0), *range(1, harmonics + 1)):
        around = np.arange(round((harmonic - 0.5) * usual), round((harmonic + 0.5) * usual))
        noise = np.median(power.take(around, mode="wrap")) / np.log(2)
        total += power.take(np.rint(harmonic * rates).astype(int), mode="wrap") / (noise + TINY)
    rate = rates[total.argmax()]
    clearness = total.max() / scipy.special.gammainccinv(2 * harmonics, FALSE_ALARM)
    first = power.take([round(rate), -round(rate)], mode="wrap").min()
    steady = abs(mean * len(products)) ** 2
    if clearness < 1 or not is_known and steady < MEAN_POWER * np.median(power) / np.log(2):
        return None
    below = np.arange(round(LOWER[0] * rate), round(LOWER[1] * rate))
    lower = max(power[below].max(), power[-below].max())
    is_prefix = PULSED[0] * steady < first < PULSED[1] * steady and lower <= LOWER_POWER * steady
    if not (is_prefix or is_known):
        return None
    ratio = len(power) * size / rate / link.ofdm.step
    return Pulses(lag, ratio, ERROR * link.prefix * ratio / signals.shape[1], clearness)


def _rounded(pulses: Pulses, link: Link) -> float:
    """The ratio, moved within its error to a round spacing or a simple fraction."""
    ratio, own = pulses.ratio, link.sample_rate / link.fft
    simple = [own / float(f"{own / ratio:.{DIGITS}g}")] if own else []
    simple += [round(ratio * below) / below for below in range(1, MAX_DENOMINATOR + 1)]
    return next((each for each in simple if abs(each / ratio - 1) < pulses.error), ratio)


def _message(pulses: Pulses, link: Link) -> str:
    ratio = _rounded(pulses, link)
    spacing = link.sample_rate / (ratio * link.fft)
    other = "If the rate is right, check --fft and --prefix."
    if link.subcarrier_spacing:
        return (
            f"At this sample rate the prefix shows subcarriers {spacing:.7g} Hz apart, not "
            f"{link.subcarrier_spacing:.7g}. Give --subcarrier-spacing {spacing:.7g}, or check "
            "--sample-rate, --fft and --prefix."
        )
    seen = (
        f"The sample rate is {ratio:.5g} times that which the OFDM was made for: the prefix "
        f"repeats after {ratio * link.fft:.5g} samples, not {link.fft}."
    )
    if ratio < least_oversampling(link.ofdm):
        return f"{seen} The subcarriers do not fit, so record at a higher rate. {other}"
    if not spacing:
        return (
            f"{seen} Give --sample-rate, and that divided by {ratio * link.fft:.7g} as "
            f"--subcarrier-spacing. {other}"
        )
    return f"{seen} Give --subcarrier-spacing {spacing:.7g}. {other}"
