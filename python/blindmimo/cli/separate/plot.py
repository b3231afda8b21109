"""`--plot`: an antenna's spectrogram, and under it each source's, with its beam pattern."""

from pathlib import Path

import numpy as np
import scipy.fft

from ...antennas.arrays import Shape
from ...separation.results import widened
from ..drawing import Axes, picture
from ..terminal import count
from .report import Document

BINS = 256
MAX_COLUMNS = 1024  # at this many, each two become one
RANGE_DB = 50
BEAM_RANGE_DB = 40
ROW_HEIGHT = 1.7  # inches
_TAPER = np.hanning(BINS + 2)[1:-1].astype(np.float32)


class Spectrogram:
    """Of several streams, in bounded memory."""

    def __init__(self) -> None:
        self._sums = np.zeros((MAX_COLUMNS, BINS, 0))
        self._rest = np.zeros((0, 0), np.complex64)
        self._spectra, self._per_column = 0, 1

    def add(self, samples: np.ndarray) -> None:
        width = samples.shape[1]
        samples = np.concatenate([widened(self._rest, width, axis=1), samples])
        count = len(samples) // BINS
        self._sums, self._rest = widened(self._sums, width, axis=2), samples[count * BINS :]
        while self._spectra + count > MAX_COLUMNS * self._per_column:
            self._sums = widened(self._sums[0::2] + self._sums[1::2], MAX_COLUMNS)
            self._per_column *= 2
        pieces = np.nan_to_num(samples[: count * BINS], posinf=0, neginf=0).astype(complex)
        pieces = pieces.reshape(count, BINS, width) * _TAPER[:, None]
        columns = (self._spectra + np.arange(count)) // self._per_column
        np.add.at(self._sums, columns, abs(scipy.fft.fft(pieces, axis=1)) ** 2)
        self._spectra += count

    def decibels(self) -> np.ndarray:
        """(streams, frequencies, times)."""
        whole = self._sums[: max(self._spectra // self._per_column, 1)] / self._per_column
        return 10 * np.log10(scipy.fft.fftshift(whole, axes=1).T + 1e-300)


def draw(
    path: Path,
    report: Document,
    spectrograms: tuple[Spectrogram, Spectrogram],
    filters: dict[int, np.ndarray],
    array: Shape | None,
) -> None:
    """`spectrograms` are an antenna's and the sources'. Beams are drawn if the array is known."""
    images = [image for each in spectrograms for image in each.decibels()]
    titles = ["antenna 0", *map(_title, report["sources"])]
    rate, top = report["recording"]["sample_rate"], max(image.max() for image in images)
    band = rate / 2e3 if rate else 0.5
    extent = (0, report["snapshots"] / (rate or 1), -band, band)
    name, summary = report["recording"]["name"], count(len(report["sources"]), "source")
    with picture(path, 0.8 + ROW_HEIGHT * len(images), name, summary) as figure:
        ratios = {"width_ratios": [4, 1] if array else [1]}
        rows = figure.subplots(len(images), 2 if array else 1, squeeze=False, gridspec_kw=ratios)
        for number, (row, image, title) in enumerate(zip(rows, images, titles, strict=True), -1):
            shown = {"extent": extent, "vmin": top - RANGE_DB, "vmax": top}
            row[0].imshow(image, origin="lower", aspect="auto", **shown)
            row[0].set(title=title, ylabel="kHz" if rate else "cycles a sample")
            if array and number in filters:
                _beam(row[1], filters[number], array)
            elif array:
                row[1].set_axis_off()
        rows[-1, 0].set_xlabel("seconds" if rate else "snapshots")


def _title(source: Document) -> str:
    quality = "never on" if source["sinr_db"] is None else f"SINR {source['sinr_db']:.1f} dB"
    return f"source {source['source']}: {quality}"


def _beam(axes: Axes, weights: np.ndarray, array: Shape) -> None:
    """The gain for a plane wave, if the antennas are calibrated and half a wavelength apart."""
    if min(array) == 1:
        angles = np.linspace(-90, 90, 721)
        phases = np.pi * np.outer(np.sin(np.radians(angles)), np.arange(len(weights)))
        axes.plot(angles, _below_peak(np.exp(1j * phases) @ weights))
        axes.set(xlim=(-90, 90), ylim=(-BEAM_RANGE_DB, 2), xticks=range(-90, 91, 45), ylabel="dB")
        axes.set_title("beam, degrees from broadside")
        return
    sides = [max(8 * side, 64) for side in array]
    gains = scipy.fft.fftshift(scipy.fft.ifft2(weights.reshape(array), sides))
    axes.imshow(_below_peak(gains), origin="lower", extent=(-1, 1, -1, 1), vmin=-BEAM_RANGE_DB)
    axes.set_title("beam, by direction cosines")


def _below_peak(gains: np.ndarray) -> np.ndarray:
    return 20 * np.log10(abs(gains) / (abs(gains).max() or 1) + 1e-9)
