"""One slot through the loop, block by block: predict, equalise, decide and update.

Each output comes from a channel that has not seen its block, so no decision confirms itself.
lib/kernel/ofdm/loop.cc is the twin.
"""

from collections.abc import Sequence

import numpy as np

from ...detection.soft import posterior
from ...dsp.linalg import TINY, phasor, squared
from ...dsp.lines import advanced
from ...frames.constellations import Constellation
from . import kalman
from .band import PART, Band
from .records import Given, Noise, Outputs, Users

# A block is so short that the channels' curvature adds at most this share to the noise, taken as no
# less than this share of the squared gap. But it has so many elements for each coefficient.
LONGEST_BLOCK, CURVATURE_LOSS, FINEST_ERROR, ELEMENTS_A_SHAPE = 14, 0.004, 0.002, 1.0
ALWAYS, NEVER = 0.0, 1e30  # as `smoothing`
STEP_LOSS = 0.01  # within a block the channel moves in steps, which add at most this share
LEAST_NOISE = 1e-5  # of the users' power: float32 resolves no less beside them
LEAST_DOUBT = 0.01  # of a symbol that is cancelled, since its channel has errors too
LEAST_ERROR, MOST_ERROR = 1e-9, 0.9999  # of a symbol's prior variance, which keep float32 finite
HIT_SPREADS = 4.0  # an element whose noise is further above the usual has an interferer of its own
NOISE_SAMPLES = 512.0  # that each subcarrier's noise is the mean of
FALLEN, FALLING = 0.3, 0.5  # a noise below that share of the usual is followed by this
# The excess is the mean over so many elements, within limits. Beyond that variance the points are
# blurred, and it cannot be measured.
EXCESS_ELEMENTS, LEAST_EXCESS, MOST_EXCESS, MOST_VARIANCE = 400.0, 0.9, 1e4, 0.5
MOST_MISFIT = 8.0  # times the excess: one impulse must not condemn its neighbours
WANDER_LEARNING, LEAST_WANDER = 0.1, 1e-8
CARRIER_MOTION = 1e-3  # the variance that the carrier's rate gains, over that of its phase
TURNED = 0.02  # of the error: after a larger correction of the phase, a symbol is decided again
EVEN_WEIGHT = 0.6  # of the best part's, that a piece counts as having, so that none overshoots
# The share of a channel's variance that is noise, which makes the channel seem longer than it is,
# and the most by which that shrinks an output.
NOISY_SHARE, MOST_SHRINKING = 0.35, 0.4
# A common preamble shows in so many elements. Their number times the squared correlation of random
# data passes the second figure once in 16,000 times at most.
PROBED_ELEMENTS, SHARED_CHANCE = 192, 16.0
ALIKE = 0.7  # the correlation of two subcarriers' channels, below which they have no phase between


class Turn:
    """Takes each ID's points and a whitened (S, N, M) grid. It moves `users` and `noise` on."""

    def __init__(
        self,
        band: Band,
        points: Sequence[Constellation],
        users: Users,
        noise: Noise,
        grid: np.ndarray,
        given: Given | None,
    ) -> None:
        self._band, self._users, self._noise = band, users, noise
        self._points = [points[row] for row in users.rows]
        self._grid = grid
        shape = len(users), *grid.shape[:2]
        self._given = given or Given.nothing(shape)
        self._channels: list[np.ndarray] = []
        self._phases = np.zeros(shape[:2])
        self.symbols, self._sent, self._estimates = np.zeros((3, *shape), np.complex64)
        self.variance, self._doubt, self._error, self._predicted = np.zeros((4, *shape), np.float32)
        self._misfit = np.zeros(shape, np.float32)
        self._outside, self._freedom, self._hit = np.zeros((3, *shape[1:]), np.float32)

    def run(self, smoothing: float, out: Outputs) -> None:
        """Fills the first of `out`.

        If the predictions' errors add more than the share `smoothing` to the noise, the slot is
        equalised again, with the later blocks' help. With ALWAYS, it is cut short enough for that.
        """
        users, band, count = self._users, self._band, len(self._grid)
        powers = users.power.sum(axis=2).mean(axis=1)
        self._noise.power[:] = np.maximum(self._noise.power, LEAST_NOISE * powers.sum() + TINY)
        snrs = powers * self._grid.shape[2] * np.mean(1 / self._noise.power)
        self._snrs = np.minimum(snrs, [1 / (FINEST_ERROR * each.gap) for each in self._points])
        # An error of the lag lies along the channel, and harms more than noise in all directions.
        boldness = np.sqrt(np.clip(snrs, 1, self._grid.shape[2]))
        blocks, moments, time = self._blocks(smoothing == ALWAYS), [], 0.0
        first = users.channel[:, :, :, 0].copy()
        for block in blocks:
            middle = (block.start + block.stop - 1) / 2
            kalman.predict(users, middle - time, boldness)
            channel, time = self._channel(users.channel, block), middle
            self._equalise(block, channel, follows=True)
            measured = self._measure(block, channel)
            moments.append(kalman.update(users, *measured, time, block.stop - block.start))
        seams, rise = self._seams(channel[-1]), self._rise()
        weights = 1 / (1 + self._predicted) ** 2
        level = ((squared(self.symbols) - self._predicted) * weights).sum(axis=2)
        out.level[0, users.rows] = (
            np.dstack([level, np.ones_like(level)]) / weights.sum(2)[..., None]
        )
        loss = moments[-1].covariance[..., 0].sum() / len(band.pieces) / self._noise.power.mean()
        if len(blocks) > 1 and loss > smoothing:
            self._channels.clear()
            for block, coefficients in zip(blocks, kalman.held_out(moments), strict=True):
                self._equalise(block, self._channel(coefficients, block), follows=False)
        kalman.learn(users, band)
        kalman.predict(users, count - time, boldness)
        self._noise.power[:] *= rise[1]

        rows, middle = users.rows, len(band.numbers) // 2
        out.symbols[0, rows], out.variance[0, rows] = self.symbols, self.variance
        out.error[0, rows], out.misfit[0, rows] = self._error.mean(1), self._misfit.mean(1)
        out.seam[0, rows], out.turning[0, rows] = seams, users.carrier[:, 1]
        turns = phasor(self._phases[:, :1])
        out.channel[0, rows] = band.expanded(users.shapes, first)[:, middle] * turns
        out.rise[0], out.noise[0] = rise[0], self._noise.power.mean()

    def residuals(self) -> list[np.ndarray]:
        """What the users leave of the grid: by their decisions, and by their LMMSE estimates.

        The second lacks the errors that lie along their channels.
        """
        channel, both = np.concatenate(self._channels), (self._sent, self._estimates)
        return [self._grid - np.einsum("ksn,snkm->snm", each, channel) for each in both]

    def _pace(self, exponent: int) -> float:
        """The largest of the users' SNRs times that power of their motion. A NaN counts as none."""
        return float(np.fmax.reduce(self._snrs * self._users.motion**exponent, initial=TINY))

    def _blocks(self, smooths: bool) -> list[slice]:
        users, count = self._users, len(self._grid)
        length = (CURVATURE_LOSS / self._pace(2)) ** 0.25
        length = min(length, LONGEST_BLOCK, count / 4 if smooths else count)
        least = ELEMENTS_A_SHAPE * (users.order.sum(axis=0) / self._band.widths).max()
        return _split(count, int(np.ceil(count / min(max(length, least, 1), LONGEST_BLOCK))))

    def _channel(self, coefficients: np.ndarray, block: slice) -> np.ndarray:
        """(L, N, K, M), whitened and without the carriers."""
        length, users = block.stop - block.start, self._users
        planes = np.moveaxis(self._band.expanded(users.shapes, coefficients), 2, 0)
        values, rates = self._noise.whitened(planes, self._band).swapaxes(1, 2)
        longest = np.sqrt(1 + 12 * STEP_LOSS / self._pace(1))
        runs = _split(length, int(np.ceil(length / np.floor(longest))))
        times = [(x.start + x.stop - length) / 2 for x in runs for _ in range(x.start, x.stop)]
        return values + np.array(times, np.float32)[:, None, None, None] * rates

    def _equalise(self, block: slice, channel: np.ndarray, follows: bool) -> None:
        """By unbiased LMMSE, with what is given cancelled. Each symbol is then decided."""
        self._channels.append(channel)
        users, spare = self._users, channel.shape[3] - channel.shape[2]
        variances = np.repeat(users.covariance[..., 0], self._band.widths, axis=1)
        blur = np.einsum("knd,kdn->nk", variances, squared(users.shapes))
        blur *= NOISY_SHARE * spare * follows
        for symbol, own in enumerate(channel, block.start):
            ahead = users.carrier[:, 0] + users.carrier[:, 1] * (symbol - block.start)
            carriers = phasor(ahead if follows else self._phases[:, symbol])[:, None]
            doubt = np.minimum(self._given.variance[:, symbol] + np.float32(LEAST_DOUBT), 1).T
            mean, root = (self._given.mean[:, symbol] * carriers).T, np.sqrt(doubt)
            seen, power = self._grid[symbol], self._noise.power[:, None]
            gram = own.conj() @ own.swapaxes(1, 2) / power[..., None]
            matched = (own.conj() @ seen[..., None])[..., 0] / power
            unit = np.eye(len(carriers), dtype=np.float32)
            inverse = np.linalg.inv(gram * root[:, None] * root[..., None] + unit)
            error = np.clip(np.einsum("nkk->nk", inverse).real, LEAST_ERROR, MOST_ERROR)
            rest = root * (matched - (gram @ mean[..., None])[..., 0])
            change = (inverse @ rest[..., None])[..., 0]
            estimates = mean + root * change
            self._estimates[:, symbol] = estimates.T
            outputs = (mean + root * change / (1 - error)).T
            shrinking = np.minimum(blur / power * doubt * error, MOST_SHRINKING)
            self.symbols[:, symbol] = outputs / (1 - shrinking.T)

            explained = (estimates.conj() * (matched + change / root)).real.sum(axis=1)
            outside = np.maximum(squared(seen).sum(axis=1) / power[:, 0] - explained, 0)
            freedom = spare + error.sum(axis=1)
            usual = np.maximum(freedom, 1) + HIT_SPREADS * np.sqrt(np.maximum(freedom, 1))
            self._outside[symbol], self._freedom[symbol] = outside, freedom
            self._hit[symbol] = hit = np.where(outside > usual, outside / np.maximum(freedom, 1), 1)
            self._predicted[:, symbol] = (doubt * error / (1 - error)).T * hit
        for symbol in range(block.start, block.stop):
            self._decide(symbol, follows)

    def _decide(self, symbol: int, follows: bool) -> None:
        users, outputs, predicted = self._users, self.symbols[:, symbol], self._predicted[:, symbol]
        if follows:
            self._phases[:, symbol] = users.carrier[:, 0]
        outputs *= phasor(-self._phases[:, symbol])[:, None]
        variance = predicted * users.excess[:, None]
        variance = np.minimum(variance, np.maximum(predicted, MOST_VARIANCE))
        mean, doubt = self._posterior(symbol, variance)
        if follows:
            change, is_large = self._follow_phase(outputs, mean, variance)
            self._phases[:, symbol] += change
            outputs *= phasor(-change)[:, None]
            if is_large.any():
                mean[is_large], doubt[is_large] = (
                    x[is_large] for x in self._posterior(symbol, variance)
                )
        error = squared(outputs - mean) + doubt
        ratios = np.minimum(error / variance, MOST_MISFIT)
        share = min(outputs.shape[1] / EXCESS_ELEMENTS, 1)
        excess = users.excess * (1 + share * (ratios.mean(axis=1) - 1))
        users.excess[:] = np.clip(excess, LEAST_EXCESS, MOST_EXCESS)
        self.variance[:, symbol], self._error[:, symbol] = variance, error
        self._misfit[:, symbol], self._doubt[:, symbol] = ratios * variance / predicted, doubt
        self._sent[:, symbol] = mean * phasor(self._phases[:, symbol])[:, None]

    def _posterior(self, symbol: int, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, doubt = np.empty(variance.shape, np.complex64), np.empty_like(variance)
        for points in dict.fromkeys(self._points):
            own = np.array([each is points for each in self._points])
            mean[own], doubt[own], _ = posterior(self.symbols[own, symbol], points, variance[own])
        known, spread = self._given.mean[:, symbol], self._given.variance[:, symbol]
        return np.where(spread < 1, known, mean), np.where(spread < 1, spread, doubt)

    def _follow_phase(
        self, outputs: np.ndarray, mean: np.ndarray, variance: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Corrects each carrier by one symbol, and moves it on to the next."""
        users, line = self._users, self._users.carrier
        scores = 2 * (outputs * mean.conj()).imag / variance
        # Unsure decisions tell less than their power suggests. Their scores' scatter shows that.
        most = (2 * squared(mean) / variance).sum(axis=1)
        information = np.minimum((scores**2).sum(axis=1), most) + TINY
        total = line[:, 2] + 1 / information
        gains = line[:, 2:4] / total[:, None]
        change = gains * (scores.sum(axis=1) / information)[:, None]
        surprise = change[:, 0] ** 2 - gains[:, 0] * line[:, 2]
        wander = np.maximum(users.wander + WANDER_LEARNING * surprise, users.wander / 2)
        users.wander[:] = np.maximum(wander, LEAST_WANDER)
        line[:, :2] += change
        line[:, 4] -= gains[:, 1] * line[:, 3]
        line[:, 2:4] = gains / information[:, None]
        line[:] = advanced(line, np.ones(1), users.wander, CARRIER_MOTION * users.wander)
        return change[:, 0], change[:, 0] ** 2 * most > 2 * TURNED * outputs.shape[1]

    def _measure(self, block: slice, channel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The errors of the values, by a step of expectation-maximisation, and their variances."""
        band, users, sent = self._band, self._users, self._sent[:, block]
        # Interference counts by its amplitude, as it does once whitened. That narrows the filter
        # there about as is best, and a channel that has gone stale still recovers.
        precision = 1 / self._noise.power
        weights = np.sqrt(precision * precision.mean()) / self._hit[block]
        left = self._grid[block] - np.einsum("ksn,snkm->snm", sent, channel)
        energy = ((squared(sent) + self._doubt[:, block]) * weights).sum(axis=1)
        widths = band.widths
        best = np.maximum.reduceat(band.part_means(energy), band.edges[:-1] // PART, axis=1)
        scale = np.maximum(band.sums(energy) / widths, EVEN_WEIGHT * best) + TINY
        # What the other coefficients are wrong by acts as noise on each.
        before = users.covariance[..., 0]
        blur = 1 + before.sum(axis=(0, 2)) * band.sums(weights.mean(axis=0)) / widths
        variance = (blur / (band.sums((squared(sent) * weights).sum(axis=1)) + TINY))[..., None]

        sums = np.einsum("ksn,snm->knm", sent.conj() * weights, left)
        sums -= np.einsum("ksn,snkm->knm", self._doubt[:, block] * weights, channel)
        innovation = band.projected(users.shapes, sums)
        scale *= self._sharing(sent)[:, None]
        return innovation / scale.astype(np.float32)[..., None, None], variance.astype(np.float32)

    def _sharing(self, sent: np.ndarray) -> np.ndarray:
        """(K,) how many users send each one's symbols. All would correct the same error at once."""
        parts = -(-PROBED_ELEMENTS // (PART * sent.shape[1]))
        some = sent[..., : parts * PART].reshape(len(sent), -1)
        overlaps = some.conj() @ some.T
        energies = overlaps.diagonal().real
        alike = squared(overlaps) / (np.outer(energies, energies) + TINY)
        np.fill_diagonal(alike, 0)
        return 1 + np.sqrt(alike, where=alike * some.shape[1] > SHARED_CHANCE, out=0 * alike).sum(1)

    def _rise(self) -> tuple[np.ndarray, np.ndarray]:
        """(N,) the noise over what was expected, and the factor by which to follow that."""
        outside, freedom = self._outside, self._freedom
        usual = outside / self._hit
        if len(self._users) == self._grid.shape[2]:  # no antenna is spare, so the decisions tell
            freedom, usual = freedom + len(self._users), usual + self._misfit.sum(axis=0)
            outside = usual * self._hit
        samples = freedom.sum(axis=0)
        ratio = usual.sum(axis=0) / samples
        share = np.clip(samples / NOISE_SAMPLES, FALLING * (ratio < FALLEN), 1)
        return outside.sum(axis=0) / samples, 1 + share * (ratio - 1)

    def _seams(self, channel: np.ndarray) -> np.ndarray:
        """In a fade, one piece could slip to another rotation. The channel is (N, K, M)."""
        steps = np.zeros(len(self._users), np.float32)
        for edge in self._band.edges[1:-1]:
            before, last, first = channel[edge - 2 : edge + 1]
            across, within = (
                (b * a.conj()).sum(axis=1) for a, b in ((last, first), (before, last))
            )
            alike = 2 * abs(across) > ALIKE * (squared(last) + squared(first)).sum(axis=1)
            steps = np.maximum(steps, abs(np.angle(across * within.conj())) * alike)
        return steps


def _split(length: int, count: int) -> list[slice]:
    return [slice(n * length // count, (n + 1) * length // count) for n in range(count)]
