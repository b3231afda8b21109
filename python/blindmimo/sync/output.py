"""Hands groups of the users' frames to the outbox, with the pauses between them and the lock."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from ..acquisition.located import Located
from ..acquisition.lock import MAX_SILENT
from ..decoding.decoder import Decoder
from ..detection.streams import Streams
from ..diagnosis.finding import same_id
from ..dsp.backoff import BackOff
from ..link import Link
from .outbox import Outbox
from .rows import Batch
from .user_frames import Groups

SILENT_SYMBOLS = 2048  # without a frame, after which own clocks have lost the lock
# Symbols, and a share of a pause: beyond them, frames have a new rhythm.
OFF_GRID, SLIPPING = 4, 2e-4
SUSPECT_FRAMES = 2  # after a user was lost, that get a blind start too
FREE_OPINIONS, LONGEST_WAIT_FRAMES = 2, 64  # the blind start backs off where it mends nothing


class Output:
    """Times count symbols. `blind` starts the frame at a snapshot blindly, if frames are common."""

    def __init__(
        self,
        link: Link,
        outbox: Outbox,
        decoder: Decoder | None,
        tracked: bool,
        origin: int,
        blind: Callable[[float], Streams] | None,
    ) -> None:
        self._link, self._outbox, self._decoder, self._tracked = link, outbox, decoder, tracked
        self._blind = blind if link.header else None
        self._opinions = BackOff(link.frame_len, LONGEST_WAIT_FRAMES * link.frame_len)
        self.next = origin  # of an aligned stream's frames
        self.frames = self.blind_frames = 0
        self._suspect: list[tuple[float, float]] = []  # the frames that start between these times
        self.mended = 0  # frames
        self.last_seen: dict[int, Located] = {}  # each row's last frame, with no header
        self.out_until = np.full(link.users, -np.inf)  # each user's frames before this are out

    def put(self, groups: Groups | None, reached: float) -> None:
        """No other frame starts before the time `reached`."""
        if self._link.sync:
            self._put_with_pauses(groups, reached)
        else:
            self._put_aligned(groups, reached)
        self._suspect = [each for each in self._suspect if each[1] > reached - self._link.frame_len]

    def suspect(self, first: float, stop: float | None = None) -> None:
        """The loop may have missed something between those times, or soon after the one."""
        length = self._link.frame_len
        self._suspect.append((first - length + 0.5, stop or first + SUSPECT_FRAMES * length))

    def _put_aligned(self, groups: Groups | None, reached: float) -> None:
        """Every frame comes out, whether or not anybody sends in it."""
        length, times = self._link.frame_len, groups.times if groups else np.zeros(0)
        places = np.rint((times - self.next) / length).astype(int)
        if count := max(int(reached - self.next) // length, places.max(initial=-1) + 1):
            self._emit(groups, places, self.next + length * np.arange(count, dtype=float))
            self.next += count * length

    def _put_with_pauses(self, groups: Groups | None, reached: float) -> None:
        """A short pause on a common clock comes out as empty frames. A long one ends the lock."""
        link, outbox, length = self._link, self._outbox, self._link.frame_len
        longest = SILENT_SYMBOLS if link.asynchronous else (MAX_SILENT + 0.5) * length
        if groups:
            times = groups.times
            following = -math.inf if outbox.following is None else outbox.following / link.sps
            pauses = times - np.append(following, times[:-1] + length)
            breaks, empty = pauses > longest, np.zeros(len(times), int)
            if not link.asynchronous:
                empty = np.rint(np.clip(pauses, 0, longest) / length).astype(int)
                breaks |= abs(pauses - empty * length) > OFF_GRID + SLIPPING * length * (empty + 1)
                empty[breaks] = 0
                for n in np.flatnonzero(breaks & (pauses > 0) & (pauses <= longest)).tolist():
                    empty[n] = self._has_missed(times[n] - length)
            for first, stop in itertools.pairwise([0, *np.flatnonzero(breaks[1:]) + 1, len(times)]):
                if breaks[first] and outbox.following is not None:
                    outbox.report_loss(round(outbox.following), "in silence")
                places = np.full(len(times), -1)
                own = places[first:stop] = np.cumsum(empty[first:stop] + 1) - 1
                later = own.searchsorted(np.arange(own[-1] + 1))
                early = (own[later] - np.arange(len(later))) * length
                self._emit(groups, places, times[first + later] - early)
        if outbox.following is not None and reached - outbox.following / link.sps > longest:
            outbox.report_loss(round(outbox.following), "in silence")

    def _emit(self, groups: Groups | None, places: np.ndarray, times: np.ndarray) -> None:
        """Frames at those times. `places` has each group's number among them, or −1."""
        link, outbox = self._link, self._outbox
        batch = Batch(link, times, self._decoder)
        if groups:
            numbers = places[groups.numbers]
            inside = numbers >= 0
            batch.fill(groups.frames if inside.all() else groups.frames[inside], numbers[inside])
        self._mend(batch)
        located = batch.located(self._tracked)
        active, starts = located.streams.active, np.maximum(np.rint(located.starts), 0).astype(int)
        busy = np.flatnonzero(active.any(axis=1))
        changes = busy[np.diff(batch.unsure[busy].astype(int), prepend=-1) != 0].tolist()
        for number in changes[:1]:
            outbox.report_lock(int(starts[number]), not batch.unsure[number], once=True)
        period = link.frame_snapshots * (1 + batch.drift[busy[-1]]) if len(busy) else outbox.period
        outbox.add_batch(located, period)
        for number in changes[1:]:
            outbox.report_lock(int(starts[number]), not batch.unsure[number], once=True)
        if batch.shared_id:
            outbox.report_finding(
                int(starts[batch.shared_id[0]]), same_id(batch.shared_id[1]), once=True
            )
        self.frames += len(times)
        if link.asynchronous:
            own = np.where(active, times[:, None] + located.streams.delays, -np.inf).max(axis=0)
            self.out_until = np.maximum(self.out_until, own + link.frame_len / 2)
        elif not link.header:
            for row in np.flatnonzero(active.any(axis=0)).tolist():
                self.last_seen[row] = located[np.flatnonzero(active[:, row])[-1:]]

    def _is_suspect(self, time: float) -> bool:
        return any(first < time < stop for first, stop in self._suspect)

    def _has_missed(self, time: float) -> bool:
        """Whether the blind start finds a packet in a frame that the loop has none of."""
        if not (self._blind and self._decoder and self._is_suspect(time)):
            return False
        self.blind_frames += 1
        return bool(self._outbox.read(self._blind(time * self._link.sps)))

    def _mend(self, batch: Batch) -> None:
        """A frame that the loop may have failed in gets a blind start too."""
        if not self._blind:
            return
        length, times = self._link.frame_len, batch.times
        for number in range(len(times)) if self._suspect or batch.failed.any() else ():
            time = float(times[number])
            if not (batch.failed[number] or self._is_suspect(time)):
                continue
            if self._opinions.allows(time + FREE_OPINIONS * length):
                self.blind_frames += 1
                blind = self._blind(time * self._link.sps)
                won = batch.mend(number, blind, self._outbox.read(blind))
                self._opinions.note(time, won)
                if won:
                    self.mended += 1
                    self.suspect(time + length)
