"""Makes new tracks from stretches of the residual, and has the loop confirm them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...detection import quality
from ...dsp.linalg import squared, unit_rows
from ...link import Link
from ...tracking import state as at
from ...tracking.track import Track, copied
from ...tracking.tracker import Tracker
from .blind import distinct, seeds_in
from .seeds import LAGS, Seeder, repeats
from .senders import LIKE, SPARE, Senders
from .states import fit_seeds
from .warm import warm_starts

WARM_SYMBOLS, LEAST_WARM = 128, 16  # that a warm start looks at
LEAST_SYMBOLS = 24  # fewer are no sender
SHOWN_SYMBOLS = 200  # and fewer than these must show their points, or begin from silence
COMPARED_SYMBOLS = 96
FIRST_BLOCK = 200  # symbols, at most


@dataclass(frozen=True, eq=False)
class Started:
    tracks: list[Track]
    noise: np.ndarray  # a shared state with them in it


class Starter:
    def __init__(
        self, link: Link, tracker: Tracker, backend: str, checkpoint: Callable[[], None]
    ) -> None:
        self._link, self._tracker, self._checkpoint = link, tracker, checkpoint
        self._points = link.layout.constellation
        self.seeder, self.senders = Seeder(link, backend), Senders(link.users)
        self.warm_symbols = min(WARM_SYMBOLS, max(link.frame_len * 3 // 4, LEAST_WARM))

    def warm(self, first: int, stop: int, quiet: np.ndarray, floor: int) -> Started | None:
        """A silent sender who is on between those times. `quiet` is a shared state without it."""
        silent = self.senders.silent_by(stop - LEAST_WARM)
        if not silent or stop - first < LEAST_WARM:
            return None
        self._tracker.work["warm starts"] += 1
        shared = copied(quiet)
        shared["length"] = stop - first + LEAST_SYMBOLS
        for track in warm_starts(self._tracker, silent, first, stop, quiet, self._points):
            if started := self._confirmed([track], first, stop, floor, shared):
                self.senders.identify([track], stop - LEAST_WARM)  # one's filter may pass another
                return started
        return None

    def blind(self, stretches: list[tuple[int, int]], floor: int, echoes: bool) -> Started | None:
        """The senders of the first window in those stretches that shows any.

        The windows for `echoes` take three quarters of the time.
        """
        tracker = self._tracker
        tracker.work["blind starts"] += 1
        origin = min(first for first, _ in stretches) - tracker.basis.reach
        places = [(first - origin, stop - origin) for first, stop in stretches]
        left = tracker.left(origin, tracker.now)
        for seeds in filter(None, seeds_in(self.seeder, left, origin, places, echoes)):
            self._checkpoint()
            first, count = round(seeds[0].time), len(seeds[0].outputs)
            near = [
                each for each in tracker.tracks if each.enter < first + count and each.leave > first
            ]
            if not (seeds := distinct(seeds, near)[: self._link.users + SPARE]):
                continue
            states, noise = fit_seeds(seeds, tracker, self._points)
            shared, length = tracker.log.copy(tracker.log.number(first)), min(count, FIRST_BLOCK)
            noise.store(shared[0])
            shared["length"] = length
            stop = min(round(states["time"][0] + length / 2), tracker.now)
            tracks = [Track(copied(states[n : n + 1])) for n in range(len(seeds))]
            if started := self._confirmed(tracks, stop - length, stop, floor, shared):
                self.senders.identify(started.tracks, stop - length / 2)
                return started
        return None

    def _confirmed(
        self, tracks: list[Track], first: int, stop: int, floor: int, shared: np.ndarray
    ) -> Started | None:
        """Those that the loop holds among the others, from time `stop` back to where they begin."""
        stubs = [x for x in self._tracker.tracks if x.enter >= floor and self._is_stub(x)]
        without = [*stubs]
        for track in tracks:
            track.span[at.LEAVE] = stop + 1
            if (earlier := track.earlier) and earlier not in stubs:
                track.span[at.ENTER] = min(math.ceil(earlier.time_of(earlier.end) - 0.5), stop - 1)
                without.append(earlier)
        noise = self._tracker.run_back(tracks, stop, min(floor, first), first, shared, without)
        kept = []
        for track in tracks:
            track.span[at.LEAVE] = math.inf
            track.begin_at(min(floor, first))
            original = self._original_of(track, stubs)
            if original and not _parts_from(track, original, first, stop):
                if (end := original.time_of(original.end)) > stop - LEAST_WARM:
                    continue
                track.begin_at(math.ceil(end - 0.5))
            variance = track.read(track.outputs.first, track.outputs.end)[:, 1].real
            count, most = np.count_nonzero(variance), max(stop - first - 4, LEAST_WARM // 2)
            if count >= min(LEAST_SYMBOLS, most) and (
                quality.is_resolved(variance.sum() / count, self._points)
                or count >= SHOWN_SYMBOLS
                or not track.span[at.FAILED_BEGIN]
            ):
                kept.append(track)
                for stub in stubs:
                    if _holds(track, stub):
                        track.retries = stub.time_of(stub.end)
                        stub.drop(floor)
        return Started(kept, noise) if kept else None

    def _is_stub(self, track: Track) -> bool:
        """Whether it has ended short of a frame, so that a new start may take its place.

        One that ends where the try before it did has met a real step, such as a fall in level.
        """
        is_short = 0 < track.end - track.begin < self._link.frame_len - LAGS
        return is_short and abs(track.time_of(track.end) - track.retries) > LAGS

    def _original_of(self, track: Track, stubs: list[Track]) -> Track | None:
        """An older track that holds its first symbols: it has been followed back too far.

        That is not so if it began from silence within the other, which has then strayed onto it.
        """
        time = track.time_of(track.begin)
        for other in self._tracker.tracks:
            begins_too = abs(other.time_of(other.begin) - time) < LAGS
            if (
                other not in stubs
                and (begins_too or track.span[at.FAILED_BEGIN])
                and _holds(other, track)
            ):
                return other
        return None


def _parts_from(track: Track, other: Track, first: int, stop: int) -> bool:
    """Whether both send between those times, but other symbols from another direction.

    What they began with was then a common preamble.
    """
    if other.time_of(other.end) < stop or stop - first < LEAST_SYMBOLS:
        return False
    ours, theirs = unit_rows(np.array([x.state["channel"][0, 0, 0] for x in (track, other)]))
    if squared(np.vdot(ours, theirs)) > LIKE:
        return False
    own, seen = track.symbol_at(first), other.symbol_at(first) - LAGS
    count = stop - first
    return not repeats(
        track.read(own, own + count)[:, 0], other.read(seen, seen + count + 2 * LAGS)[:, 0]
    )


def _holds(track: Track, other: Track) -> bool:
    """Whether it has the other's first symbols too."""
    time, begin = other.time_of(other.begin), int(other.begin)
    count = int(min(COMPARED_SYMBOLS, other.outputs.end - begin, other.end - begin))
    if count < LEAST_SYMBOLS or not track.enter < time + LAGS < track.leave:
        return False
    first = track.symbol_at(time) - LAGS
    return repeats(
        other.read(begin, begin + count)[:, 0], track.read(first, first + count + 2 * LAGS)[:, 0]
    )
