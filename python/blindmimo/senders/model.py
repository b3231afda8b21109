"""The senders' channels in one window, fitted to soft decisions.

Sender k's symbols, on its carrier and in each of its shapes j, are a stream sₖⱼ of the grid's fit:

    y(t) = Σₖⱼ sₖⱼ(t) Σ_b φ_b(t) cₖⱼ_b + DC + noise.

The prior of cₖⱼ_b is the shape's power, times the share of polynomial b at the sender's Doppler
spread. Both are learnt, and what has no power is left out. The noise may come from any direction,
and includes whoever is not followed.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from numpy.lib.stride_tricks import sliding_window_view

from ..dsp.linalg import Matrix, adjoint, phasor, squared, unit_rows
from ..grid.fitting import Fit, features
from ..separation.space import filtered_edge
from .sender import Sender
from .shapes import SHAPES, Shapes
from .stages import Stages

MAX_ORDERS = 4
MIN_DOPPLER, MAX_DOPPLER = 2e-5, 4e-3
LEAST_FALL = 0.03  # from one order's share to the next: a carrier's phase noise is not smooth
WORTH = 0.5  # a term is fitted if its energy over the window is this many times the noise's power
SYMBOLS_A_SHAPE = 12  # of a sender, that its fit needs
SIGMAS = 5.0  # by which a new shape must stand above chance in what the fit leaves
SLOPE_SHARE, CLOCK = (
    1e-3,
    5e-5,
)  # the least that timing errors, and a clock's error, are taken to be
RANGE = 1e-6  # of the signals' power: float32 resolves no less noise
# A newcomer has this many times the power that chance gives its direction, beyond a share of the
# senders' that their prediction may miss. And its channel is less like theirs than this cos².
NEWCOMER, MISPREDICTED, LIKE = 2.0, 0.02, 0.8
NEAR = 3  # symbols on each side of an undecided one, whose samples hold much of it


@dataclass
class Part:
    """One sender in a window. Column c of its symbols is number `first` + c."""

    sender: Sender
    first: int
    late: float
    cfo: float
    shapes: Matrix  # (times, SHAPES), on the carrier
    carrier: Matrix  # at each column
    used: np.ndarray  # the shapes that are fitted

    @classmethod
    def of(cls, sender: Sender, origin: int, focus: float, columns: int, shapes: Shapes) -> "Part":
        """For columns from time `origin` on, with the timing and the carrier near time `focus`."""
        near = sender.near(focus)
        shift, cfo = round(near["late"]), float(near["cfo"])
        table, late = shapes.at(near["late"] - shift)
        table = table * phasor(2 * np.pi * cfo * shapes.times)[:, None]
        carrier = phasor(2 * np.pi * cfo * np.arange(columns))
        return cls(sender, origin - shift, shift + late, cfo, table, carrier, np.arange(2))

    @property
    def span(self) -> tuple[int, int]:
        """The columns of the sender's first symbol, and of the one after its last."""
        return self.sender.begin - self.first, self.sender.end - self.first


class Model:
    """Of the (2 L, D) samples from time `start` on. A column is at time start − after + c."""

    def __init__(
        self,
        samples: Matrix,
        start: int,
        senders: Sequence[Sender],
        focus: float,
        shapes: Shapes,
        stages: Stages,
        noise: Matrix | None,
    ) -> None:
        self._mean, self.length = samples.mean(axis=0), len(samples) // 2
        self.samples = samples - self._mean
        self.shapes, self.stages, self.origin = shapes, stages, start - shapes.after
        columns = self.length + shapes.before + shapes.after
        self.parts = [Part.of(sender, self.origin, focus, columns, shapes) for sender in senders]
        self.symbols = np.array([p.sender.read(p.first, p.first + columns) for p in self.parts])
        self.undecided = np.zeros(self.symbols.shape, bool)
        numbers = np.arange(columns)
        for part, row in zip(self.parts, self.undecided, strict=True):
            row |= (part.sender.open[0] or part.sender.cut) & (numbers < part.span[0])
            row |= part.sender.open[1] & (numbers >= part.span[1])
        self.symbols["doubt"][self.undecided] = 1
        self._floor = RANGE * np.mean(squared(self.samples)) + 1e-290
        if noise is None:  # all may be noise, until a first fit has measured it
            self.set_noise(self.samples.T @ self.samples.conj() / len(samples))
            self.fit(learn=False)
        else:
            self.set_noise(noise)

    @property
    def dc(self) -> Matrix:
        return self._mean + self.coefficients[-1, 0]

    def set_noise(self, covariance: Matrix) -> None:
        self.noise = covariance
        floor = max(self._floor, RANGE * covariance.diagonal().real.max())
        self._colouring = np.linalg.cholesky(covariance + floor * np.eye(len(covariance))).T
        self.whitening = np.linalg.inv(self._colouring)

    def polynomials(self, rows: np.ndarray) -> np.ndarray:
        """(n, orders) Legendre polynomials of unit power, at these samples of the window."""
        places = np.clip((rows + 0.5) / self.length - 1, -1, 1)
        values = np.polynomial.legendre.legvander(places, self.orders - 1)
        return (values * np.sqrt(2 * np.arange(self.orders) + 1)).astype(np.float32)

    def _shares(self, sender: Sender) -> np.ndarray:
        """Each order's, for a channel that turns by x radians from the middle to an end."""
        x = np.pi * sender.doppler * self.length
        orders = np.arange(1, MAX_ORDERS)
        falls = np.maximum(x**2 / (4 * orders**2 - 1), LEAST_FALL * (orders > 1))
        return np.append(1, np.cumprod(np.minimum(falls, 1)))

    def _around(self) -> np.ndarray:
        """(K, L, taps): the symbols that reach each time, on their carriers."""
        carried = self.symbols["mean"] * [part.carrier for part in self.parts]
        around = sliding_window_view(carried, len(self.shapes.times) // 2, axis=1)
        return np.ascontiguousarray(around[..., ::-1])

    def _streams(self, around: np.ndarray) -> Matrix:
        """(2 L, streams), of which the last is DC."""
        own = [
            (each @ part.shapes[:, part.used].reshape(each.shape[1], -1)).reshape(
                -1, len(part.used)
            )
            for part, each in zip(self.parts, around, strict=True)
        ]
        return np.concatenate([*own, np.ones((2 * self.length, 1), np.complex64)], axis=1)

    def _by_row(self, values: np.ndarray) -> np.ndarray:
        """(..., 2 L), from a value for each column."""
        return np.repeat(values[..., self.shapes.after :][..., : self.length], 2, axis=-1)

    def fit(self, learn: bool = True) -> None:
        """Fits the channels, and then measures the noise."""
        white = (self.samples @ self.whitening).astype(np.complex64)
        unknown = np.convolve(self.undecided.any(axis=0), np.ones(2 * NEAR + 1), "same") > 0
        unknown, power = self._by_row(unknown), squared(white).mean(axis=1)
        self._rows = rows = ~unknown if not unknown.all() else unknown
        weights = np.where(rows, 1, 1 / max(power[unknown].mean() if unknown.any() else 1, 1))
        root = np.sqrt(weights).astype(np.float32)[:, None]

        priors = [self._prior(part, power.mean()) for part in self.parts]
        self.orders = max(2, *(int(np.sum(p.sum(0) * rows.sum() > WORTH)) for p in priors))
        variances = np.concatenate([*priors, np.eye(1, MAX_ORDERS) * (1 + power.mean()) + 1e-9])
        variances = variances[:, : self.orders]
        self._basis = self.polynomials(np.arange(len(white)))
        around, sizes = self._around(), [len(part.used) for part in self.parts]
        doubt = self._by_row(self.symbols["doubt"] * ~self.undecided)
        doubts = np.repeat(np.vstack([doubt, 0 * doubt[0]]), [*sizes, 1], axis=0).T * root**2
        streams = self._streams(around)
        given = white * root, streams * root, doubts, self._basis
        fit = self.stages.fit_channel(*given, variances[..., None] * np.eye(self.orders))
        self.coefficients = fit.coefficients @ self._colouring  # (streams, orders, D)
        self.channels = np.split(self.coefficients[:-1], np.cumsum(sizes)[:-1])
        self.residual = self._residual(streams)
        if learn:
            self._learn(fit, variances, around, (self.residual * rows[:, None]) @ self.whitening)

        left, paths = self.residual[rows], self.coefficients[:-1, 0]
        doubted = paths.T * np.repeat(doubt[:, rows].mean(axis=1), sizes) @ paths.conj()
        self.set_noise(left.T @ left.conj() / max(len(left) - fit.taps, len(left) / 2) + doubted)

    def allow_for_newcomers(self, columns: slice) -> None:
        """Adds to the noise what those columns hold beyond it and the undecided symbols.

        The fit has not seen them, and whoever starts there would spoil the decisions.
        """
        rows = np.arange(2 * self.length)[2 * (columns.start - self.shapes.after) :]
        rows = rows[: 2 * (columns.stop - columns.start)]
        left, basis = self.residual[rows] @ self.whitening, self.polynomials(rows[::8])
        expected, known = np.zeros((left.shape[1], left.shape[1]), complex), []
        for channel, undecided in zip(self.channels, self.undecided[:, columns], strict=True):
            paths = basis @ (channel @ self.whitening)
            known.append(paths[0].mean(axis=0) * undecided.any())
            paths = paths.reshape(-1, left.shape[1])
            expected += undecided.mean() * paths.T @ paths.conj() / len(basis)
        expected += (1 + MISPREDICTED * expected.trace().real / len(expected)) * np.eye(
            len(expected)
        )
        ratios, axes = scipy.linalg.eigh(left.T @ left.conj() / len(left), expected)
        channels = (expected @ axes * np.sqrt(np.maximum(ratios - 1, 0))).T
        new = ratios > NEWCOMER * filtered_edge(len(ratios), 2 * len(left))
        new &= squared(unit_rows(channels) @ adjoint(unit_rows(np.array(known)))).max(axis=1) < LIKE
        if new.any():
            channels = channels[new] @ self._colouring
            self.set_noise(self.noise + channels.T @ channels.conj())

    def _prior(self, part: Part, power: float) -> np.ndarray:
        """(shapes in use, MAX_ORDERS) variances."""
        powers = part.sender.powers
        if not powers[0]:
            powers[:2] = power + 1
        powers[1] = max(powers[1], SLOPE_SHARE * powers[0])
        part.used = np.flatnonzero(powers)
        prior = np.outer(powers[part.used], self._shares(part.sender))
        prior[1, 1] += powers[0] * (CLOCK * self.length * self.shapes.slope) ** 2 / 12
        return prior

    def _residual(self, streams: Matrix) -> Matrix:
        coefficients = self.coefficients.reshape(-1, self.samples.shape[1])
        return self.samples - features(streams, self._basis) @ coefficients

    def cancel(self) -> None:
        """Brings the residual up to date with the decisions."""
        self.residual = self._residual(self._streams(self._around()))

    def _learn(self, fit: Fit, variances: np.ndarray, around: np.ndarray, left: Matrix) -> None:
        """MacKay's rule for the priors, and a search of what is left for further shapes."""
        size, first = left.shape[1], 0
        seen = squared(fit.coefficients).mean(axis=2) / variances
        settled = np.maximum(1 - fit.covariance.diagonal().real.reshape(seen.shape) / variances, 0)
        back = adjoint(left.astype(np.complex64).reshape(self.length, -1))
        for part, symbols in zip(self.parts, around, strict=True):
            own, sender = slice(first, first + len(part.used)), part.sender
            first, energy = (
                own.stop,
                2 * squared(symbols[self._rows[::2], self.shapes.before]).sum() + 1,
            )
            # What the data have not set counts as one more observation that agrees.
            ratios = (seen[own].sum(axis=1) + 0.1) / (settled[own].sum(axis=1) + 0.1)
            moved = (np.sum(seen[own, 1:] / ratios[:, None]) + 0.1) / (settled[own, 1:].sum() + 0.1)
            change = np.clip(moved, 0.6, 4) ** 0.5
            sender.doppler = float(np.clip(sender.doppler * change, MIN_DOPPLER, MAX_DOPPLER))
            lagged = (back @ symbols).T.reshape(-1, size)
            more = squared(part.shapes.T @ lagged).mean(axis=1) / energy
            more = (more - 1) / energy * (more > 1 + SIGMAS / np.sqrt(size))
            more[part.used] = sender.powers[part.used] * np.maximum(ratios, 0.1)
            more[2:] *= more[2:] * energy > WORTH
            most = max(round(energy / 2 / SYMBOLS_A_SHAPE) - 2, 1)
            more[2 + np.argsort(-more[2:])[most:]] = 0
            sender.powers = np.maximum(more, 1e-3 * (np.arange(SHAPES) < 2))

    def errors(self, index: int, column: int) -> tuple[float, float, np.ndarray]:
        """By how much a sender is later and higher than it was taken to be, and its channel."""
        row = np.clip(2 * (column - self.shapes.after), 1, 2 * self.length - 2)
        before, here, after = np.einsum(
            "tb,jbd->tjd", self.polynomials(row + np.arange(-1, 2)), self.channels[index]
        )
        white, change = here @ self.whitening, (after - before) @ self.whitening
        energy = squared(white).sum() + 1e-30
        late = np.vdot(white[0], white[1]).real / energy / self.shapes.slope
        higher = np.vdot(white, change).imag / energy / (2 * np.pi)
        return float(late), float(higher), here[0] * self.parts[index].carrier[column]
