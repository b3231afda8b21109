"""Makes the antennas' noise even and independent, which all later stages take it to be."""

import numpy as np
import scipy.fft

from ..dsp.linalg import TINY, adjoint, squared
from ..dsp.spectra import centred, kurtosis_sigmas, levelled

SNAPSHOTS = 4096
GROUP = 16  # antennas that explain each other's signals, and so leave the noise
BANDS, BAND_SNAPSHOTS = 16, 8  # at most; and the least in one, for each antenna of a group
QUIET = 0.5  # of each antenna's power must be its own, in a band that holds only noise
QUIETEST = 1.5  # and such bands count up to so many times the power of the weakest
# Gains are evened out from this ratio of the noise's powers on. Where signals fill the band, only
# from the second, since the estimate is then rough.
UNEVEN, SURELY_UNEVEN = 4.0, 16.0
FEW = 5  # on fewer antennas, a fade looks ever more like a gain
WIDEST = 1e6  # an antenna that is further from the median holds nothing but rounding
NOISELESS = 1e-4  # of an antenna's power

MAX_ANTENNAS = 256
# The data lack a direction if it is this far below the noise, and holds only rounding: of floats,
# as a share of the strongest; or of integers, in squared steps. Noise may be as weak as the second,
# so it must then show in several directions that are within a ratio.
LACKING, FLOAT_ROUNDING, STEP_ROUNDING, ALIKE = 15.0, 1e-11, 0.4, 2.0
FINE = 256  # steps: the noise of signals that are larger lies well above the rounding
KURTOSIS_SIGMAS = 5.0
REAL = 1e-3
# Where senders fill all that is left, the noise is at most this share of the weakest direction. A
# receiver measures its own errors, and more noise would only mislead it.
HIDDEN_NOISE, KNOWN_NOISE = 0.05, 1e-4
INVOLVED = 0.02  # of a lacking direction's power, on an antenna that is part of it


def even_gains(snapshots: np.ndarray) -> np.ndarray:
    """(M,) amplitudes that bring each antenna's noise to the median's. Ones if that is no use.

    A fade lowers an antenna's power but not its noise, and an antenna that alone hears some source
    seems noisy but has a usual power. Only a gain moves both.
    """
    gains, signals = np.ones(snapshots.shape[1]), centred(snapshots)
    powers = squared(signals).mean(axis=1, dtype=float)
    live = np.flatnonzero(powers > np.median(powers) / WIDEST + TINY)
    size = min(GROUP, len(live), len(snapshots) // BAND_SNAPSHOTS)
    if size < 2:
        return gains
    own, band_powers = _own_shares(signals[live] / np.sqrt(powers[live, None], dtype="f4"), size)
    quiet = own.min(axis=1) > QUIET
    if quiet.all() and not _is_gaussian(signals[powers.argmax()]):  # nobody else hears that signal
        return gains
    chosen = quiet if quiet.any() else np.log(own).sum(axis=1) >= np.median(np.log(own).sum(axis=1))
    loudness = band_powers.mean(axis=1)
    chosen &= loudness <= QUIETEST * loudness[chosen].min() if quiet.any() else True
    noise = np.log(np.median((own * band_powers)[chosen], axis=0) * powers[live] + TINY)
    noise -= np.sort(noise)[len(noise) // 2]
    if not quiet.any():
        level = np.log(powers[live] / np.sort(powers[live])[len(live) // 2])
        both = np.clip(noise, np.minimum(level, 0), np.maximum(level, 0))
        if (
            np.ptp(both) < np.log(SURELY_UNEVEN) * max(FEW / len(live), 1)
            or np.median(own) < NOISELESS
        ):
            return gains
        noise = np.clip(noise, level - np.log(UNEVEN), level + np.log(UNEVEN))
    if np.ptp(noise) > np.log(UNEVEN) * (1 + (len(live) == 2)):
        gains[live] = np.exp(-noise / 2)
    return gains


def _own_shares(signals: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """(bands, A): the share of each antenna's power that the others leave, and that power."""
    antennas, count = signals.shape
    bands = int(np.clip(count // (BAND_SNAPSHOTS * size), 1, BANDS))
    spectra = scipy.fft.fft(signals * np.hanning(count + 2)[1:-1].astype(np.float32))
    spectra = spectra[:, : count // bands * bands].reshape(antennas, bands, -1).swapaxes(0, 1)
    powers = squared(spectra).mean(axis=2) + TINY
    spectra = spectra / np.sqrt(powers * spectra.shape[2])[..., None]
    own = np.empty(powers.shape)
    for first in range(0, antennas, size):
        rows = slice(min(first, antennas - size), first + size)
        grams = (spectra[:, rows] @ adjoint(spectra[:, rows])).astype(complex)
        inverse = np.linalg.inv(grams + NOISELESS / 10 * np.eye(size))
        own[:, rows] = 1 / abs(np.einsum("bmm->bm", inverse))
    return own, powers


def lacking_directions(snapshots: np.ndarray, sources: int) -> np.ndarray:
    """(M, n) directions without even noise, each with the noise's amplitude.

    Subtracting the antennas' mean leaves one. It would make all others pass for sources. A dead
    antenna and a copy are left to those who name them. There are at least so many `sources`.
    """
    count, antennas = snapshots.shape
    nothing = np.zeros((antennas, 0), np.complex64)
    if antennas > MAX_ANTENNAS or count < BAND_SNAPSHOTS * antennas:
        return nothing
    signals, live = levelled(snapshots[:: count // (BAND_SNAPSHOTS * antennas)])
    if len(live) < 2:
        return nothing
    powers = np.linalg.eigvalsh(signals @ adjoint(signals))
    if not (powers[1:] > LACKING / 2 * powers[:-1])[: len(live) // 2].any():  # the quick way
        return nothing
    signals = np.nan_to_num(snapshots[:, live], posinf=0, neginf=0).T.astype(complex)
    step = np.diff(np.unique(signals[0].real)).min(initial=np.inf)
    signals -= signals.mean(axis=1, keepdims=True)
    powers, axes = np.linalg.eigh(signals @ adjoint(signals) / count)
    is_exact = powers < FLOAT_ROUNDING * powers[-1]
    lacking = int(is_exact.sum() or np.sum(powers < STEP_ROUNDING * step**2))
    if not 0 < lacking <= len(live) // 2:
        return nothing
    lost, rest = axes[:, :lacking], powers[lacking:]
    alike, projector = rest[rest < ALIKE * rest[0]], lost @ adjoint(lost)
    is_floor = is_exact.any() or len(alike) > lacking or powers[-1] > (FINE * step) ** 2
    involved = projector.diagonal().real > INVOLVED
    is_copy = involved.sum() <= 2 and projector.real.min() < -INVOLVED
    if not is_floor or rest[0] < LACKING * powers[lacking - 1] or involved.sum() < 2 or is_copy:
        return nothing
    weakest = axes[:, lacking].conj() @ signals
    if len(rest) > max(lacking, sources) and _is_gaussian(weakest):
        noise = alike.mean()
    elif abs(projector.imag).max() < REAL:  # sums of antennas, and not a channel without noise
        noise = min(_quietest(weakest), rest[0] * (KNOWN_NOISE if sources else HIDDEN_NOISE))
    else:
        return nothing
    fill = np.zeros((antennas, lacking), np.complex64)
    fill[live] = lost * np.sqrt(noise)
    return fill


def _quietest(signal: np.ndarray) -> float:
    """The power that it would have if it were all like its weakest band."""
    powers = squared(scipy.fft.fft(signal * np.hanning(len(signal)))) / (3 / 8 * len(signal))
    return float(min(each.mean() for each in np.array_split(powers, min(BANDS, len(powers)))))


def _is_gaussian(signal: np.ndarray) -> bool:
    return kurtosis_sigmas(signal[signal != 0], oversampling=2) < KURTOSIS_SIGMAS
