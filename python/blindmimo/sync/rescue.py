"""Decides which failed frames get turbo reception, and which other frames help them."""

import math

from ..decoding.decoder import Decoder
from ..decoding.listener import Listener
from ..dsp.backoff import BackOff
from ..tracking.track import Track
from ..tracking.tracker import Tracker
from ..tracking.turbo import Attempt, iterate
from .rows import UserFrames

OVERLAP = 2  # symbols: frames that share no more are no help to each other
FREE_FAILURES = 8  # of one track in a row, before its further tries back off
FIRST_WAIT_FRAMES, LONGEST_WAIT_FRAMES = 2, 16


class Rescue:
    """For a coded link. On another, a packet that passes tells the loop nothing new."""

    def __init__(self, tracker: Tracker, decoder: Decoder) -> None:
        self._tracker, self._decoder, self._listener = tracker, decoder, Listener(decoder.format(0))
        self._length = decoder.allocation.size
        self._failures: dict[Track, tuple[int, BackOff]] = {}

    def run(self, frames: list[UserFrames], horizon: float, settled: float) -> float:
        """On the failed `frames`, in order. Gives the time of the first that must wait for others.

        All frames that start before `horizon` are among them, and the loop is `settled` up to then.
        """
        failed = sorted(
            (float(each.times[index]), number, index)
            for number, each in enumerate(frames)
            if not each.settled.all()
            for index in (~each.settled).nonzero()[0].tolist()
        )
        for time, number, index in failed:
            end, own = time + self._length, frames[number]
            if end - OVERLAP > horizon or end + 2 * self._tracker.basis.reach > settled + 0.5:
                return time
            if not own.settled[index]:
                self._rescue(frames, own, index)
        return math.inf

    def forget(self, tracks: set[Track]) -> None:
        self._failures = {x: each for x, each in self._failures.items() if x not in tracks}

    def _rescue(self, frames: list[UserFrames], own: UserFrames, index: int) -> None:
        length, listener, time = self._length, self._listener, float(own.times[index])
        own.settled[index] = True
        waits = FIRST_WAIT_FRAMES * length, LONGEST_WAIT_FRAMES * length
        count, back_off = self._failures.get(own.track) or (0, BackOff(*waits))
        if not back_off.allows(time):
            return
        attempts: list[tuple[UserFrames, int, Attempt]] = []
        for each in frames:
            for n in (abs(each.times - time) < length - OVERLAP).nonzero()[0].tolist():
                cut = each.cut
                decoded = cut.decoded[n]
                heard = listener.known(cut.user, decoded.data) if decoded else None
                attempt = Attempt(
                    each.track, cut.first + n * length, cut.rotation, cut.rows[n].copy(), heard
                )
                attempts.append((each, n, attempt))
        first = round(time)
        iterate(
            self._tracker,
            first,
            min(first + length, self._tracker.now),
            [x[2] for x in attempts],
            listener,
        )
        for each, n, attempt in attempts:
            each.settled[n] |= abs(each.times[n] - time) < OVERLAP
            heard = attempt.heard
            if heard and heard.user == each.cut.user and not each.cut.decoded[n]:
                attempt.rows[:, 0] *= heard.rotation
                each.cut.rows[n], each.settled[n] = attempt.rows, True
                each.cut.decoded[n] = self._decoder.of_bytes(heard.user, heard.data)
        count = 0 if own.cut.decoded[index] else count + 1
        back_off.note(time, won=count < FREE_FAILURES)
        self._failures[own.track] = count, back_off
