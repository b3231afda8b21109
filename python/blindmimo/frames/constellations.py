"""The modulations: their points, hard decisions and bit likelihoods."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ..errors import InputError, as_array, one_of

BITS_PER_SYMBOL = {"bpsk": 1, "qpsk": 2, "8psk": 3, "16qam": 4, "64qam": 6, "256qam": 8}
MODULATIONS = tuple(BITS_PER_SYMBOL)
CUSTOM, MAX_POINTS = "custom", 1024
NEGLIGIBLE_NATS = -40.0  # behind the likeliest point: smaller weights would be slow denormals


@dataclass(frozen=True, eq=False)
class Constellation:
    """Points of unit mean power, indexed by bit label with the first bit most significant."""

    name: str
    points: np.ndarray
    reference: int  # the label that opens every frame
    symmetry: int  # how many rotations map the points onto themselves

    @property
    def bits_per_symbol(self) -> int:
        return len(self.points).bit_length() - 1

    @property
    def is_square(self) -> bool:
        """Whether the points form a square grid, each axis carrying every other bit."""
        return self.symmetry == 4 and self.name != CUSTOM

    @property
    def is_round(self) -> bool:
        """Whether all points have the same modulus."""
        return len(self.points) == self.symmetry

    @property
    def max_cfo(self) -> float:
        """The carrier offset, in cycles a symbol, that steps half-way to the next rotation."""
        return 0.5 / self.symmetry

    @cached_property
    def gap(self) -> float:
        """The squared distance between neighbouring points."""
        apart = abs(self.points[:, None] - self.points)
        return float((apart[apart > 0] if self.name == CUSTOM else apart[0, 1:]).min() ** 2)

    @cached_property
    def neighbours(self) -> float:
        """How many points lie at that distance from a point, on average."""
        distances = abs(self.points[:, None] - self.points) ** 2
        return float(np.isclose(distances, self.gap, rtol=1e-3).sum() / len(self.points))

    @cached_property
    def kurtosis(self) -> float:
        """E |x|⁴: one for PSK, against two for Gaussian noise."""
        return float(np.mean(abs(self.points) ** 4))

    @property
    def nearest_standard(self) -> str:
        """Of MODULATIONS, that a blind start can seek in its place."""
        if self.name != CUSTOM:
            return self.name
        if self.kurtosis > 1.1:
            return "16qam"
        return {2: "bpsk", 4: "qpsk"}.get(len(self.points), "8psk")

    @cached_property
    def levels(self) -> np.ndarray:
        """The values that one axis of a square grid (or BPSK) takes, ascending."""
        return np.unique(self.points.real)

    @cached_property
    def rotations(self) -> np.ndarray:
        """The unit factors that map the points onto themselves, starting with one."""
        return np.exp(2j * np.pi * np.arange(self.symmetry) / self.symmetry).astype(np.complex64)

    def bits(self, labels: np.ndarray) -> np.ndarray:
        """(..., n) labels as (..., n · bits_per_symbol) uint8 bits."""
        table = _bit_table(self.bits_per_symbol)
        return table.take(labels, axis=0).reshape(
            *labels.shape[:-1], labels.shape[-1] * self.bits_per_symbol
        )

    def modulate(self, bits: np.ndarray) -> np.ndarray:
        """(..., n · bits_per_symbol) bits as (..., n) complex64 symbols."""
        width = self.bits_per_symbol
        groups = bits.reshape(*bits.shape[:-1], bits.shape[-1] // width, width)
        return self.points[groups @ (1 << np.arange(width)[::-1])]

    def decide(self, symbols: np.ndarray) -> np.ndarray:
        """The label of the point nearest to each symbol."""
        if self.name == CUSTOM:
            return abs(symbols[..., None] - self.points).argmin(axis=-1)
        if self.name == "bpsk":
            return (symbols.real < 0).astype(np.intp)
        if self.name == "8psk":
            sector = np.rint(np.angle(symbols) * (4 / np.pi)).astype(np.intp) % 8
            return sector ^ (sector >> 1)
        side = len(self.levels)
        parts = np.ascontiguousarray(symbols, np.complex64).view(np.float32)
        if side == 2:
            cells = (parts >= 0).view(np.uint8)
        else:
            places = parts * np.float32(self.gap**-0.5) + np.float32(side / 2)
            cells = np.fmax(np.fmin(places, np.float32(side - 1)), np.float32(0)).astype(np.uint8)
        return self._labels.take(cells.view("<u2")).reshape(np.shape(symbols))

    @cached_property
    def grid_labels(self) -> np.ndarray:
        """Of a square grid, by the index of the imaginary level and then of the real one."""
        return np.lexsort((self.points.real, self.points.imag)).reshape(len(self.levels), -1)

    @cached_property
    def _labels(self) -> np.ndarray:
        """The same, by two bytes."""
        return np.pad(self.grid_labels, (0, 256 - len(self.levels))).ravel()

    def nearest(self, symbols: np.ndarray) -> np.ndarray:
        """The point nearest to each symbol."""
        return self.points.take(self.decide(symbols))

    @cached_property
    def sides(self) -> np.ndarray:
        """(bits, 2, n) the points on which each bit is zero, and those on which it is one.

        Of a square grid they are the levels of one axis: the other says nothing about that bit.
        """
        sides = []
        for bit, ones in enumerate(_bit_table(self.bits_per_symbol).T.astype(bool)):
            points = self.points
            if self.is_square:
                points = 1j * points.imag if bit % 2 else points.real
            sides.append([np.unique(points[~ones]), np.unique(points[ones])])
        return np.array(sides, np.complex64)

    def llrs(self, symbols: np.ndarray, variance: np.ndarray | float) -> np.ndarray:
        """Exact log P(bit = 0) / P(bit = 1) for symbols in circular Gaussian noise.

        symbols is (..., n) and variance broadcasts against it. The result is float32,
        (..., n · bits_per_symbol). lib/kernel/coding/demapping.cc is the twin.
        """
        width = self.bits_per_symbol
        precision = (1 / np.asarray(variance)).astype(np.float32)
        ratios = np.empty((*symbols.shape, width), np.float32)
        for bit, sides in enumerate(self.sides):
            zero, one = (_log_likelihood(symbols, points, precision) for points in sides)
            ratios[..., bit] = zero - one
        return ratios.reshape(*symbols.shape[:-1], symbols.shape[-1] * width)

    def soft(self, llrs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (n,) means and variances of symbols whose bits have those LLRs, each on its own."""
        by_bit = llrs.reshape(-1, self.bits_per_symbol).T.astype(np.float32)
        mean, power = np.zeros(by_bit.shape[1], np.complex64), np.float32(0)
        for bits, ones, values in self._factors:
            nats = -ones @ by_bit[bits]
            weights = np.exp(np.maximum(nats - nats.max(axis=0), NEGLIGIBLE_NATS))
            real, imag, energy, total = values @ weights
            mean, power = mean + (real + 1j * imag) / total, power + energy / total
        return mean, np.maximum(power - mean.real**2 - mean.imag**2, 0)

    @cached_property
    def _factors(self) -> list[tuple[slice, np.ndarray, np.ndarray]]:
        """A symbol's independent parts: their bits, their labels, and those labels' moments."""
        table, parts = _bit_table(self.bits_per_symbol), [(slice(None), self.points)]
        if self.is_square:
            parts = [
                (slice(0, None, 2), self.points.real),
                (slice(1, None, 2), 1j * self.points.imag),
            ]
        factors = []
        for bits, values in parts:
            labels, firsts = np.unique(table[:, bits], axis=0, return_index=True)
            own = values[firsts]
            moments = np.array([own.real, own.imag, abs(own) ** 2, np.ones(len(own))], np.float32)
            factors.append((bits, labels.astype(np.float32), moments))
        return factors


def _log_likelihood(seen: np.ndarray, points: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """log Σ exp(−|seen − point|² · precision), without the term in |seen|² that all share."""
    terms = np.array([(2 * (seen * x.conjugate()).real - abs(x) ** 2) * precision for x in points])
    top = terms.max(axis=0)
    return top if len(points) == 1 else top + np.log(np.exp(terms - top).sum(axis=0))


@cache
def _bit_table(width: int) -> np.ndarray:
    """Row n holds the bits of label n."""
    return (np.arange(1 << width)[:, None] >> np.arange(width)[::-1] & 1).astype(np.uint8)


def _square_grid(width: int) -> np.ndarray:
    """3GPP TS 38.211 §5.1: even bits set the real part and odd bits the imaginary part."""
    signs = 1.0 - 2.0 * _bit_table(width)
    axes = signs[:, -2:]
    for depth, first in enumerate(range(width - 4, -1, -2), start=1):
        axes = signs[:, first : first + 2] * (2**depth - axes)
    return (axes[:, 0] + 1j * axes[:, 1]) / np.sqrt(2 * (2**width - 1) / 3)


def constellation(name: str) -> Constellation:
    """The constellation of one of MODULATIONS."""
    return _build(one_of("modulation", name, MODULATIONS))


def custom(points: object) -> Constellation:
    """Of a user's own points, in the order of their labels."""
    given = as_array("A constellation", points)
    is_list = given.ndim == 1 and given.dtype.kind in "cfiu" and np.isfinite(given).all()
    if not is_list or not 2 <= len(given) <= MAX_POINTS or len(given).bit_count() != 1:
        raise InputError(
            f"A constellation of your own is a list of 2, 4, 8 or up to {MAX_POINTS} finite points."
        )
    own = given.astype(np.complex64)
    if len(np.unique(own)) < len(own):
        raise InputError("A constellation has a point twice. Each label needs its own.")
    if not 0.98 < (power := float(np.mean(abs(given) ** 2))) < 1.02:
        raise InputError(
            f"A constellation's mean power is {power:.3g}, and not one. Divide its points, and the "
            f"user's known symbols, by {power**0.5:.6g}."
        )
    turned = {n: own * np.exp(2j * np.pi / n) for n in (1, 2, 4, 8, 16)}
    alike = [n for n, each in turned.items() if abs(each[:, None] - own).min(axis=1).max() < 1e-3]
    own.flags.writeable = False
    return Constellation(CUSTOM, own, 0, alike[-1])


@cache
def _build(name: str) -> Constellation:
    if name == "bpsk":
        points, reference, symmetry = np.array([1, -1]), 0, 2
    elif name == "8psk":
        sectors = np.argsort([n ^ (n >> 1) for n in range(8)])
        points, reference, symmetry = np.exp(0.25j * np.pi * sectors), 0, 8
    else:
        points = _square_grid(BITS_PER_SYMBOL[name])
        reference, symmetry = int(np.argmax(points.real + points.imag)), 4
    points = points.astype(np.complex64)
    points.flags.writeable = False
    return Constellation(name, points, reference, symmetry)
