"""Joins the sightings of a sender into its burst, across the pauses of on-off keying."""

from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from ...antennas.history import History
from ...dsp.linalg import Matrix, adjoint, squared
from .collisions import TICK
from .pieces import Pieces

# Two channels are one sender's if they are so alike, as the piece's own covariance weighs them.
# That forgives an error along another sender's channel, and anywhere one of this share, or of so
# many times what the noise gives.
ALIKE, TOLERANCE, CHANCE = 0.6, 0.01, 16.0
ESTABLISHED, SENIORITY = 10, 0.2  # a burst with so many sightings is preferred by this likeness
AGEING = 0.9  # of the best sighting's worth, at each later one
PAUSE_PULSES, LEAST_PAUSE = 24, 2  # the longest pause in a burst: in its pulses, and ticks
MARGIN = 1  # ticks before and after a burst, for its ramps


@dataclass(frozen=True)
class Look:
    """A sighting at the antennas. The filter has unit gain for the channel."""

    channel: np.ndarray
    metric: Matrix  # |metric · x|² weighs a difference x of channels
    filter: np.ndarray
    level: float


@dataclass
class Burst:
    """Times are in ticks."""

    first: int
    stop: int  # of its latest sighting
    done: int  # of its samples
    best: Look
    opening: int  # the length of its first sighting
    worth: float = 0.0
    pause: int = 0  # after which it is over
    sightings: int = 0
    has_paused: bool = False
    is_over: bool = False
    sums: tuple[float, float] = 0.0, 0.0  # of its output's level and noise, over the ticks
    samples: list[np.ndarray] = field(default_factory=list)  # for the caller to take away
    spans: list[tuple[int, int, np.ndarray]] = field(default_factory=list)  # and their filters
    last_filter: np.ndarray | None = None


class Senders:
    """`hang` is the longest pause in a burst, and `longest` the longest burst, in ticks."""

    def __init__(self, history: History, hang: int, longest: int) -> None:
        self._history, self._hang, self._longest = history, hang, longest
        self.open: list[Burst] = []
        self._bounds = np.empty((0, 2), int)  # of the recent pieces
        self._inverses = np.empty((0, history.antennas, history.antennas), complex)
        self._quiet = np.zeros(self._inverses.shape[1:], complex)

    def add(self, origin: int, pieces: Pieces, whitener: Matrix, frontier: float) -> list[Burst]:
        """Takes the pieces of the ticks from `origin` to `frontier`, and gives the new bursts."""
        self._quiet, new = adjoint(whitener) @ whitener, []
        if pieces.sightings:
            identity = np.eye(len(whitener))
            inverses = np.linalg.inv(pieces.covariances + identity)
            self._bounds = np.concatenate([self._bounds, origin + pieces.bounds])
            self._inverses = np.concatenate(
                [self._inverses, adjoint(whitener) @ inverses @ whitener]
            )
            new = self._link(origin, pieces, whitener)
        for burst in self.open:
            burst.is_over = burst.is_over or burst.stop + burst.pause < frontier
            self._filter(burst)
        self.open = [burst for burst in self.open if not burst.is_over]
        recent = self._bounds[:, 1] > frontier - self._hang - MARGIN
        self._bounds, self._inverses = self._bounds[recent], self._inverses[recent]
        return new

    def _link(self, origin: int, pieces: Pieces, whitener: Matrix) -> list[Burst]:
        sightings, size = pieces.sightings, len(whitener)
        covariances = pieces.covariances[[each.piece for each in sightings]]
        filters = np.array([each.filter for each in sightings], complex)
        whitened = (covariances @ filters.conj()[..., None])[..., 0]
        strengths = squared(whitened).sum(axis=1)
        numbers = np.array([each.piece for each in sightings])
        senders = np.zeros_like(pieces.covariances)
        np.add.at(senders, numbers, whitened[:, :, None] * whitened[:, None].conj())
        chance = CHANCE * size / (TICK * np.array([each.stop - each.first for each in sightings]))
        loaded = senders[numbers] + (chance + TOLERANCE * strengths)[:, None, None] * np.eye(size)
        metrics = np.linalg.inv(np.linalg.cholesky(loaded)) @ whitener
        channels = whitened @ np.linalg.pinv(whitener).T
        sizes = np.sqrt(squared(channels).mean(axis=1))
        channels, filters = channels / sizes[:, None], filters @ whitener * sizes[:, None]
        others = np.einsum("cmm->c", covariances).real - strengths

        known = [burst.best for burst in self.open]
        every = np.vstack([channels, *(look.channel for look in known)])
        alike = _likeness(np.concatenate([metrics, *([look.metric] for look in known)]), every)
        responses = filters @ every.T
        # Each open burst's best sighting: its place in those, and the phase that it was given
        places = {id(burst): (len(channels) + n, 1 + 0j) for n, burst in enumerate(self.open)}
        candidates, new = list(self.open), []
        for _, members in groupby(range(len(sightings)), lambda n: sightings[n].piece):
            group = sorted(members, key=lambda n: sightings[n].first)
            start = origin + sightings[group[0]].first
            candidates = [each for each in candidates if each.stop + each.pause >= start]
            scores = [
                (-score - SENIORITY * min(burst.sightings / ESTABLISHED, 1), number, place)
                for place, burst in enumerate(candidates)
                for number in group
                if (score := alike[number, places[id(burst)][0]]) > ALIKE
                and origin + sightings[number].first <= burst.stop + burst.pause
                and start - burst.first < self._longest
            ]
            matches: dict[int, int] = {}
            for _, number, place in sorted(scores):
                if number not in matches and place not in matches.values():
                    matches[number] = place
            for number in group:
                _, first, stop, _, level, noise = sightings[number]
                first, stop, power = origin + first, origin + stop, sizes[number] ** 2
                worth = (stop - first) * strengths[number] / others[number]
                if number in matches:
                    burst = candidates[matches[number]]
                    place, phase = places[id(burst)]
                    response = responses[number, place] * phase
                    burst.worth *= AGEING
                    is_better = worth > burst.worth or not 0.5 < abs(response) < 2
                    gain = abs(response) ** is_better / response
                else:
                    look = Look(channels[number], metrics[number], filters[number], 0)
                    burst, gain = (
                        Burst(first - MARGIN, first, first - MARGIN, look, stop - first),
                        1,
                    )
                    new.append(burst)
                    candidates.append(burst)
                weights = gain * filters[number]
                if worth > burst.worth:
                    phase = abs(gain) / gain
                    burst.best = Look(
                        channels[number] * phase, metrics[number], weights, level * power
                    )
                    burst.worth, places[id(burst)] = worth, (number, phase)
                power *= abs(gain) ** 2 * (stop - first)
                burst.sums = burst.sums[0] + power * level, burst.sums[1] + power * noise
                burst.has_paused = burst.has_paused or first > burst.stop + LEAST_PAUSE
                burst.pause = max(burst.pause, min(PAUSE_PULSES * (stop - first), self._hang))
                burst.stop, burst.sightings = stop, burst.sightings + 1
                burst.spans.append((first, stop, weights))
        self.open += new
        return new

    def _filter(self, burst: Burst) -> None:
        """Adds the samples up to its latest sighting, and the margin after that if it is over."""
        first, stop, spans = burst.done, burst.stop + MARGIN * burst.is_over, burst.spans
        if first >= stop:
            return
        snapshots, held = self._history.held(TICK * first, TICK * stop)
        if (held, len(snapshots)) != (TICK * first, TICK * (stop - first)):
            snapshots = self._history.padded(TICK * first, TICK * stop)
        burst.last_filter = spans[-1][2] if spans else burst.last_filter
        assert burst.last_filter is not None
        if not spans or len(spans) == 1 and spans[0][0] - first <= MARGIN:
            samples = snapshots @ burst.last_filter.astype(np.complex64)
        else:
            weights = self._between(burst.best, first, stop)
            for start, end, own in spans:
                weights[max(start - first - MARGIN, 0) : end - first + MARGIN] = own
            for start, end, own in spans:
                weights[start - first : end - first] = own
            samples = (snapshots.reshape(len(weights), TICK, -1) @ weights[..., None]).ravel()
        burst.samples.append(samples)
        burst.done, burst.spans = stop, []

    def _between(self, look: Look, first: int, stop: int) -> np.ndarray:
        """For each tick, the MVDR filter that listens to the sender and nulls who else is on."""
        near = slice(
            *(np.searchsorted(self._bounds[:, 1 - n], x) for n, x in enumerate((first, stop)))
        )
        filters = look.channel.conj() @ np.concatenate([self._quiet[None], self._inverses[near]])
        gains = (filters @ look.channel).real
        # Where that would leave more than the sender's own level, it had better be silent.
        filters *= (np.minimum(gains * look.level * 2, 1) / gains)[:, None]
        edges = np.clip([first, *self._bounds[near].ravel().tolist(), stop], first, stop)
        which = np.zeros(len(edges) - 1, int)
        which[1::2] = np.arange(1, len(filters))
        return filters.astype(np.complex64)[np.repeat(which, np.diff(edges))]


def _likeness(metrics: np.ndarray, channels: Matrix) -> np.ndarray:
    """The cos² of each two channels, under the one of their two metrics that is more lenient."""
    weighed = (metrics.reshape(-1, channels.shape[1]) @ channels.T).reshape(
        len(metrics), -1, len(channels)
    )
    own = np.einsum("cmc->cm", weighed)
    norms = squared(weighed).sum(axis=1)
    alike = squared((own.conj()[:, None] @ weighed)[:, 0]) / (norms * norms.diagonal()[:, None])
    return np.maximum(alike, alike.T)
