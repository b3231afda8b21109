"""Decides which failed frames get turbo reception, and which other frames help them."""

import math

from ..decoding.decoder import Decoder
from ..decoding.listener import Listener
from ..dsp.backoff import BackOff
from ..tracking.track import Track
from ..tracking.tracker import Tracker
from ..tracking.turbo import Attempt, iterate
from .user_frames import UserFrames

OVERLAP = 2  # symbols: frames that share no more are no help to each other
FREE_FAILURES = 8  # of one track in a row, before its further tries back off
FIRST_WAIT_FRAMES, LONGEST_WAIT_FRAMES = 2, 16


class Rescue:
    """For a coded link. On another, a packet that passes tells the loop nothing new."""

    def __init__(self, tracker: Tracker, decoder: Decoder) -> None:
        self._tracker, self._decoder, self._listener = (
            tracker,
            decoder,
            Listener(decoder.own_format(0)),
        )
        self._length = decoder.allocation.size
        self._failures: dict[Track, tuple[int, BackOff]] = {}

    def run(self, frames: UserFrames, horizon: float, settled: float) -> float:
        """On the failed `frames`, in order. Gives the time of the first that must wait for others.

        All frames that start before `horizon` are among them, and the loop is `settled` up to then.
        """
        for index in (~frames.settled).nonzero()[0].tolist():
            time = float(frames.times[index])
            end = time + self._length
            if frames.settled[index]:
                continue
            if end - OVERLAP > horizon or end + 2 * self._tracker.basis.reach > settled + 0.5:
                return time
            self._rescue(frames, index)
        return math.inf

    def forget(self, tracks: set[Track]) -> None:
        self._failures = {x: each for x, each in self._failures.items() if x not in tracks}

    def _rescue(self, frames: UserFrames, index: int) -> None:
        length, listener, time = self._length, self._listener, float(frames.times[index])
        frames.settled[index], track = True, frames.tracks[index]
        waits = FIRST_WAIT_FRAMES * length, LONGEST_WAIT_FRAMES * length
        count, back_off = self._failures.get(track) or (0, BackOff(*waits))
        if not back_off.allows(time):
            return
        near = (abs(frames.times - time) < length - OVERLAP).nonzero()[0].tolist()
        attempts = [self._attempt(frames, n) for n in near]
        first = round(time)
        iterate(self._tracker, first, min(first + length, self._tracker.now), attempts, listener)
        for n, attempt in zip(near, attempts, strict=True):
            frames.settled[n] |= abs(frames.times[n] - time) < OVERLAP
            heard = attempt.heard
            if heard and heard.user == frames.users[n] and not frames.decoded[n]:
                attempt.rows[:, 0] *= heard.rotation
                frames.rows[n], frames.settled[n] = attempt.rows, True
                frames.decoded[n] = self._decoder.of_bytes(int(frames.users[n]), heard.data)
        count = 0 if frames.decoded[index] else count + 1
        back_off.note(time, won=count < FREE_FAILURES)
        self._failures[track] = count, back_off

    def _attempt(self, frames: UserFrames, n: int) -> Attempt:
        decoded, rows = frames.decoded[n], frames.rows[n].copy()
        heard = self._listener.known(int(frames.users[n]), decoded.data) if decoded else None
        place = int(frames.firsts[n]), complex(frames.rotations[n])
        return Attempt(frames.tracks[n], *place, rows, heard)
