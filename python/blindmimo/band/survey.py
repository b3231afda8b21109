"""What a stretch of a band holds: its stations, and the channel width that suits them."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..dsp.linalg import TINY, squared
from ..dsp.spectra import blocks_of, centred
from .stations import stations_in

MAX_BINS, LEAST_FRAMES = 2048, 16
ROOM = 1.1  # a channel's width over its station's
USUAL_WIDTHS = 1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10  # in each decade


class Heard(NamedTuple):
    """In cycles a sample."""

    frequency: float
    width: float
    channel: np.ndarray  # (M,) of unit norm: its strongest direction
    size: float  # the rms value along that
    snr: float  # at an antenna, over the whole band's noise


def survey(snapshots: np.ndarray) -> list[Heard]:
    """The stations, strongest first."""
    bins = min(MAX_BINS, len(snapshots) // LEAST_FRAMES)
    if bins < LEAST_FRAMES:
        return []
    signals, taper = centred(snapshots), np.blackman(bins).astype(np.float32)
    frames = blocks_of(signals, bins) * (taper / np.linalg.norm(taper))
    spectra = scipy.fft.fftshift(scipy.fft.fft(frames, overwrite_x=True), axes=2)
    found = []
    powers = squared(spectra).sum(axis=(0, 1), dtype=float)
    some = snapshots[:: LEAST_FRAMES + 1].astype(complex)
    scale = np.var(some, axis=0).sum() / (powers.sum() + TINY)  # what `centred` has taken away
    for middle, width, power in stations_in(powers):
        own = spectra[..., int(middle - width / 2) : math.ceil(middle + width / 2)]
        own = own.reshape(len(own), -1)
        energies, axes = np.linalg.eigh(own @ own.conj().T)
        size, snr = (
            math.sqrt(scale * energies[-1]),
            power / bins / (np.quantile(powers, 0.25) + TINY),
        )
        found.append(Heard((middle - 0.5 - bins // 2) / bins, width / bins, axes[:, -1], size, snr))
    return found


def width_for(stations: list[Heard], tuned: np.ndarray, sample_rate: float) -> float | None:
    """In hertz, for the stations at the `tuned` offsets, or with none for all."""
    widths = [
        each.width + 2 * apart
        for each in stations
        if (apart := float(abs(tuned - each.frequency).min()) if len(tuned) else 0) < each.width
    ]
    return usual_width(widths, sample_rate) if widths else None


def usual_width(widths: list[float], sample_rate: float) -> float:
    """A round bandwidth in hertz for stations of those widths, in cycles a sample."""
    width = ROOM * float(np.quantile(widths, 0.75)) * sample_rate
    decade = 10.0 ** math.floor(math.log10(width))
    return min(next(decade * each for each in USUAL_WIDTHS if decade * each >= width), sample_rate)
