"""`--plot`: an antenna's spectrogram, and under it each source's, with its beam pattern."""

from collections import defaultdict
from pathlib import Path

import numpy as np
import scipy.fft

from ...antennas.arrays import Shape
from ...antennas.geometry import Geometry
from ...band.selection import in_hertz
from ...separation.branches import Key
from ...separation.results import widened
from ...separation.separator import Separations
from ..drawing import BEAM_RANGE_DB, Axes, below_peak, picture, polar_beams
from ..terminal import count
from .folders import Folders
from .tally import Document, Tally

BINS = 256
MAX_COLUMNS = 1024  # at this many, each two become one
RANGE_DB = 50
MAX_PLOTS = 64  # of channels, each of which takes some megabytes
ROW_HEIGHT = 1.7  # inches
_TAPER = np.hanning(BINS + 2)[1:-1].astype(np.float32)


class Spectrogram:
    """Of several streams, in bounded memory."""

    def __init__(self) -> None:
        self._sums = np.zeros((MAX_COLUMNS, BINS, 0))
        self._rest = np.zeros((0, 0), np.complex64)
        self._spectra, self._per_column, self._count = 0, 1, 0

    def add(self, samples: np.ndarray) -> None:
        width, self._count = max(samples.shape[1], self._sums.shape[2]), self._count + len(samples)
        samples = widened(samples, width, axis=1)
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

    def skip_to(self, sample: int) -> None:
        """As if zeros had come up to there."""
        if (spectra := sample // BINS) > self._spectra and sample > self._count:
            self._rest = np.zeros((sample % BINS, 0), np.complex64)
            self._spectra, self._count = spectra, sample
            self.add(np.zeros((0, self._sums.shape[2]), np.complex64))

    def decibels(self) -> np.ndarray:
        """(streams, frequencies, times)."""
        whole = self._sums[: max(self._spectra // self._per_column, 1)] / self._per_column
        return 10 * np.log10(scipy.fft.fftshift(whole, axes=1).T + 1e-300)


class Plots:
    """One picture for each channel, with the whole band at an antenna above its sources."""

    def __init__(self) -> None:
        self._band = Spectrogram()
        self._outputs: dict[Key, Spectrogram] = defaultdict(Spectrogram)

    def add(self, snapshots: np.ndarray, separations: Separations) -> None:
        self._band.add(snapshots[:, :1])
        for key, separation in separations.items():
            if key in self._outputs or len(self._outputs) < MAX_PLOTS:
                self._outputs[key].skip_to(separation.first)
                self._outputs[key].add(separation.samples)

    def draw(
        self, folders: Folders, report: Document, tallies: dict[Key, Tally], array: Shape | None
    ) -> None:
        """Beams are drawn if the array is known."""
        for key, outputs in self._outputs.items():
            if folders.has(key):
                outputs.skip_to(report["samples"])
                path = folders.path_of(key) / "plot.png"
                _draw(path, report, key, (self._band, outputs), tallies[key], array)


def _draw(
    path: Path,
    report: Document,
    key: Key,
    spectrograms: tuple[Spectrogram, Spectrogram],
    tally: Tally,
    array: Shape | None,
) -> None:
    images = [image for each in spectrograms for image in each.decibels()]
    sources, rates = tally.sources(), (report["recording"]["sample_rate"], report["out_rate"])
    titles = ["antenna 0", *(_title(each, report["settings"]["mode"]) for each in sources)]
    lengths, top = (report["snapshots"], report["samples"]), max(image.max() for image in images)
    name, summary = report["recording"]["name"], count(len(sources), "source")
    summary += "" if key is None else f" at {in_hertz(key)}"
    with picture(path, 0.8 + ROW_HEIGHT * len(images), name, summary) as figure:
        ratios = {"width_ratios": [4, 1] if array else [1]}
        rows = figure.subplots(len(images), 2 if array else 1, squeeze=False, gridspec_kw=ratios)
        for number, (row, image, title) in enumerate(zip(rows, images, titles, strict=True), -1):
            rate, length = rates[number >= 0], lengths[number >= 0]
            band = rate / 2e3 if rate else 0.5
            shown = {"vmin": top - RANGE_DB, "vmax": top}
            extent = (0, length / (rate or 1), -band, band)
            row[0].imshow(image, origin="lower", aspect="auto", extent=extent, **shown)
            row[0].set(title=title, ylabel="kHz" if rate else "cycles a sample")
            if isinstance(array, Geometry) and number in tally.filters:
                frequency, bearing = (
                    key or report["recording"]["frequency"],
                    sources[number]["bearing_deg"],
                )
                polar_beams(row[1], tally.filters[number][None], array, frequency, [bearing])
            elif array and number in tally.filters:
                _beam(row[1], tally.filters[number], array)
            elif array:
                row[1].set_axis_off()
        rows[-1, 0].set_xlabel("seconds" if rates[0] else "snapshots")


def _title(source: Document, mode: str) -> str:
    if mode == "cancel":
        return f"without {count(source['cancelled'], 'strong signal')}"
    quality = "never on" if source["sinr_db"] is None else f"SINR {source['sinr_db']:.1f} dB"
    name = count(source["bursts"], "burst") if mode == "bursts" else f"source {source['source']}"
    bearing = source["bearing_deg"]
    return f"{name}: {quality}" + ("" if bearing is None else f", from {bearing:.0f}°")


def _beam(axes: Axes, weights: np.ndarray, array: Shape) -> None:
    """The gain for a plane wave, if the antennas are calibrated and half a wavelength apart."""
    if min(array) == 1:
        angles = np.linspace(-90, 90, 721)
        phases = np.pi * np.outer(np.sin(np.radians(angles)), np.arange(len(weights)))
        axes.plot(angles, below_peak(np.exp(1j * phases) @ weights))
        axes.set(xlim=(-90, 90), ylim=(-BEAM_RANGE_DB, 2), xticks=range(-90, 91, 45), ylabel="dB")
        axes.set_title("beam, degrees from broadside")
        return
    sides = [max(8 * side, 64) for side in array]
    gains = scipy.fft.fftshift(scipy.fft.ifft2(weights.reshape(array), sides))
    axes.imshow(below_peak(gains), origin="lower", extent=(-1, 1, -1, 1), vmin=-BEAM_RANGE_DB)
    axes.set_title("beam, by direction cosines")
