"""Frames from senders that are followed one by one, where no common frame can be tracked."""

import math
from collections.abc import Callable

import numpy as np

from ..acquisition.located import Located
from ..acquisition.lock import MAX_SILENT
from ..acquisition.starts import Start
from ..antennas.history import History
from ..blas import one_blas_thread
from ..diagnosis.finding import same_id
from ..link import Link
from ..senders import grouping
from ..senders.cutting import Cutter, Frame, PlainCutter
from ..senders.decoding import rescue
from ..senders.follower import BLOCK, Follower
from ..senders.growth import MAX_WINDOW
from ..senders.hop import GUARD
from ..senders.rows import Rows
from ..senders.sender import Sender
from ..senders.starts import from_senders
from .outbox import Outbox

EDGE = 3  # symbols: a sender that begins this close to the stream's start may have been cut


class SenderTracker:
    """Gives the frames that start from snapshot `origin` on. Times count symbols from there.

    `nexts` has the snapshot of each user's next frame, if earlier ones from there on are out.
    """

    def __init__(
        self,
        link: Link,
        history: History,
        origin: int,
        backend: str,
        checkpoint: Callable[[], None],
        nexts: dict[int, float] | None = None,
    ) -> None:
        self._link, self._origin, self._packets = link, origin, link.packet_format(backend)
        self._sps, self._length = link.sps, link.frame_len
        self.follower = Follower(link, history, origin, backend, checkpoint)
        self._cutters: dict[Sender, Cutter | PlainCutter] = {}
        self._frames: list[Frame] = []  # cut, but not yet out
        self._rows = Rows(link.users)
        self._following: float | None = None  # where a frame would follow the last one
        self._shares_an_id = False
        self.nexts, self._skipped = nexts, np.full(link.users, -EDGE / 2)  # no frame starts earlier
        if nexts:
            times = (np.array(list(nexts.values())) - origin) / link.sps
            self._skipped[:] = times.min() - self._length + 1
            self._skipped[list(nexts)] = times - self._length / 2
            self._skipped = np.maximum(self._skipped, -EDGE / 2)

    @property
    def reached(self) -> int:
        return self._snapshot(self.follower.reached)

    @property
    def wanted(self) -> int:
        """The end of the snapshots that the next block needs."""
        return self._snapshot(self.follower.reached + BLOCK + 2 * GUARD) + self.follower.margin

    @property
    def resume(self) -> float:
        """No frame to come starts before this snapshot."""
        earliest = min([self._horizon(), *(frame.time for frame in self._frames)])
        return self._origin + max(earliest, 0) * self._sps

    @property
    def is_idle(self) -> bool:
        return not (self.follower.senders or self._frames)

    @property
    def has_only_strangers(self) -> bool:
        """Whether somebody is followed, but no frame is waiting that would prove a user."""
        proofs = (frame.data or not self._packets for frame in self._frames)
        return not self.is_idle and not any(proofs)

    def _snapshot(self, time: int) -> int:
        return self._origin + time * self._sps

    def advance(self, end: int, ended: bool = False) -> bool:
        """Takes in up to a block of the snapshots before `end`. False if there were none."""
        follower = self.follower
        limit = (end - self._origin) // self._sps + GUARD
        if not ended:
            limit = (end - self._origin - follower.margin) // self._sps - 2 * GUARD
        if limit <= follower.reached:
            return False
        with one_blas_thread():
            follower.advance(min(limit, follower.reached + BLOCK))
        return True

    def finds_frames(self) -> bool:
        """Whether most symbols lie in frames whose start is sure already. Nothing is cut."""
        if not self._link.header:
            return True
        lead = 0
        for sender in self.follower.senders:
            cutter = Cutter(sender, self._link.layout, self._packets, EDGE)
            cutter.frames(sender.end, not sender.open[1])
            lead += len(sender.symbols) * (1 if cutter.start and cutter.start.sure else -1)
        return lead > 0

    def steady_start(self) -> Start | None:
        """From the next frames, if each sender is a user who goes on sending."""
        firsts = {}
        for sender, cutter in self._cutters.items():
            if isinstance(cutter, Cutter) and cutter.start and cutter.start.sure and sender.open[1]:
                user = cutter.start.user
                waiting = (frame.first for frame in self._frames if frame.sender is sender)
                first = min([cutter.earliest, *waiting])
                if sender.time_of(first) > self._skipped[user]:
                    firsts[user] = sender, first
        if not firsts or len(firsts) < len(self.follower.senders):
            return None
        return from_senders(dict(sorted(firsts.items())), self.follower, self._link)

    def release(self, outbox: Outbox, ended: bool = False) -> None:
        """Puts out the frames that can change no more."""
        follower = self.follower
        settled = math.inf if ended else follower.settled
        for sender in follower.senders:
            if sender not in self._cutters and sender.times[0] < settled:
                self._cutters[sender] = self._cutter(sender)
        for sender, cutter in list(self._cutters.items()):
            if sender not in follower.senders:  # it has proved to be none
                del self._cutters[sender]
            else:
                self._cut(cutter, ended)
        if self._packets:
            with one_blas_thread():
                rescue(self._frames, follower.growth, self._packets, follower.reached)

        reach = self._length * (grouping.REACH if self._link.asynchronous else 0.5) - 1
        horizon = math.inf if ended else self._horizon()
        self._put_out(list(grouping.groups(self._frames, reach, horizon)), outbox)
        self._forget()
        if self.is_idle:
            outbox.report_loss(max(round(outbox.following or 0), self._origin), "in silence")

    def _cutter(self, sender: Sender) -> Cutter | PlainCutter:
        if self._link.header:
            return Cutter(sender, self._link.layout, self._packets, EDGE)
        return PlainCutter(sender, self._length, self._rows.take(sender, self.follower.senders))

    def _cut(self, cutter: Cutter | PlainCutter, over: bool) -> None:
        sender, follower = cutter.sender, self.follower
        ended = over or not sender.open[1] and sender.times[1] < follower.settled
        frames = cutter.frames(sender.end - (0 if ended else GUARD), ended)
        if over and not self._link.header and sender.times[1] >= follower.reached - GUARD - EDGE:
            # As in any stream, a frame that its end cuts is left out.
            frames = [each for each in frames if each.first + self._length <= sender.end + 1]
        self._frames += [each for each in frames if each.time > self._skipped[each.user]]

    def _horizon(self) -> float:
        """No frame that is still to be cut starts before this time, and none before it changes."""
        settled = self.follower.settled - self._length
        waiting = (
            sender.time_of(cutter.earliest)
            for sender, cutter in self._cutters.items()
            if cutter.earliest < sender.end or sender.times[1] >= self.follower.settled
        )
        return min([settled, *waiting])

    def _put_out(self, batch: list[list[Frame]], outbox: Outbox) -> None:
        groups: list[list[Frame]] = []
        times: list[float] = []
        for group in batch:
            for frame in group:
                frame.read(self._length)
            group, shared = grouping.one_a_user(group)
            starts = [frame.time for frame in group]
            time = min(starts) if self._link.asynchronous else (min(starts) + max(starts)) / 2
            where = round(self._origin + max(time, 0) * self._sps)
            outbox.report_lock(where, all(frame.sure for frame in group), once=True)
            if shared is not None and not self._shares_an_id:
                self._shares_an_id = True
                outbox.report_finding(where, same_id(shared))
            if self._following is not None and not self._link.asynchronous:
                pause = round((time - self._following) / self._length)
                for number in range(pause * (pause <= MAX_SILENT)):
                    groups.append([])
                    times.append(self._following + number * self._length)
            groups.append(group)
            times.append(time)
            self._following = time + self._length
        if groups:
            size = self._packets.code.size if self._packets else 0
            noise = self.follower.growth.noise_power
            streams = grouping.as_streams(groups, np.array(times), self._link, noise, size)
            located = Located(streams, self._origin + np.array(times) * self._sps, named=True)
            outbox.add_batch(located, self._length * self._sps * self.follower.stretch)

    def _forget(self) -> None:
        follower = self.follower
        old = follower.settled - 3 * MAX_WINDOW
        for sender, cutter in list(self._cutters.items()):
            waiting = [frame.first for frame in self._frames if frame.sender is sender]
            if sender.times[1] < follower.settled - MAX_WINDOW and not waiting:
                del self._cutters[sender]
                follower.drop(sender)
            else:
                sender.forget(min(cutter.earliest, old - sender.near(old)["late"], *waiting))
