"""Cuts one sender's symbols into frames: finds where they start, whose they are, and their packets.

Each start, user and rotation has the evidence of the headers that it implies, and of the sender's
first and last symbol if a burst begins or ends there. With packets, the CRC then decides.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..coding.codes import Uncoded
from ..coding.packets import PacketFormat
from ..detection.known_symbols import known_symbol_terms
from ..dsp.linalg import Matrix
from ..frames.layout import FrameLayout
from .sender import Sender

SURE = 8.0  # nats by which a start must lead, with no CRC
LIKELY = 4.0  # and when no more evidence will come
SEARCH_FRAMES, SEARCH_TERMS = 16, 2**22  # the most that is weighed
AT_EDGE = np.array([0.04, 0.72, 0.04])  # the chances that a burst's edge is a frame's, or one off
TRIAL_NATS, MAX_TRIALS = 12.0, 512  # the starts this close to the best are tried by CRC
# Nats of headers that do not fit: frames are held back below the first, and below the second the
# start is sought again. A CRC that fails counts too.
TOLERANCE, LOST, NO_PACKET = 0.5, -10.0, 1.0
SLIP = 6.0  # nats by which a header must prefer another rotation
# So many symbols of a frame may lie beyond a burst's edge, or with a code this share of it.
MISSING, MISSING_SHARE = 2, 1 / 16


@dataclass(eq=False)
class Frame:
    """One frame of one sender."""

    sender: Sender
    first: int
    time: float
    user: int
    rotation: complex
    data: bytes | None = None  # what the code carries, if the CRC holds
    sure: bool = True  # of its start
    symbols: np.ndarray = field(init=False)

    @property
    def channel(self) -> Matrix:
        return self.sender.channel_near(self.first)

    def read(self, length: int) -> tuple[Matrix, np.ndarray]:
        """Its latest outputs as they were sent, and their variances: zero where there is none."""
        self.symbols = self.sender.read(self.first, self.first + length)
        return self.symbols["output"] * np.complex64(self.rotation), self.symbols["variance"]


@dataclass(frozen=True)
class Start:
    first: int
    user: int
    turn: int
    sure: bool


def packets_in(
    outputs: Matrix, variance: np.ndarray, users: list[int], packets: PacketFormat
) -> dict[int, bytes]:
    """What the code carries in each of (n, T) frames whose CRC holds."""
    layout, points = packets.layout, packets.layout.constellation
    if isinstance(packets.code, Uncoded):  # which needs no LLRs
        rows, ok = (
            packets.code.of_symbols(outputs[:, None], layout)[:, 0],
            np.ones(len(outputs), bool),
        )
    else:
        outputs, variance = outputs[:, layout.data_at], variance[:, layout.data_at]
        decoded = packets.code.decode(
            points.llrs(outputs, np.where(variance > 0, variance, np.inf))
        )
        rows, ok = decoded.data, decoded.ok
    sound = ok & packets.bodies(users, rows)[1]
    return {index: rows[index].tobytes() for index in np.flatnonzero(sound).tolist()}


class Cutter:
    """For frames with a header. The sender was not heard before time `horizon`, if at all."""

    def __init__(
        self, sender: Sender, layout: FrameLayout, packets: PacketFormat | None, horizon: float
    ) -> None:
        self.sender, self._layout, self._packets = sender, layout, packets
        coded = packets is not None and not isinstance(packets.code, Uncoded)
        self._slack = max(MISSING, round(MISSING_SHARE * layout.frame_len) * coded)
        self._onset = sender.times[0] > horizon and not sender.cut
        self.next = sender.begin - self._slack
        self.start: Start | None = None
        self._doubt, self._doubtful = 0.0, list[Frame]()

    @property
    def earliest(self) -> int:
        """No frame to come starts before this symbol."""
        return self._doubtful[0].first if self._doubtful else self.next

    def frames(self, stop: int, ended: bool) -> list[Frame]:
        """Those that end by symbol `stop`. With `ended`, the sender has no more."""
        length, limit, frames = self._layout.frame_len, stop + ended * self._slack, []
        while self.next + length <= limit:
            self.start = start = self.start or self._search(stop, ended)
            if not start:
                break
            self.next += (start.first - self.next) % length
            firsts = range(self.next, limit - length + 1, length)
            readings = [replace(start, first=first) for first in firsts]
            found = self._decoded(readings)
            for index, reading in enumerate(readings):
                frames += self._confirmed(self._frame(reading, found.get(index)))
                if not self.start or self.start.turn != start.turn:
                    break
        if ended:
            frames, self._doubtful = frames + self._doubtful, []
        return frames

    def _frame(self, start: Start, data: bytes | None) -> Frame:
        """The next. Without `data`, its carrier may have slipped, or it may be no frame."""
        layout, first, sender = self._layout, self.next, self.sender
        rotations = layout.constellation.rotations
        found = (replace(start, sure=True), data) if data else None
        if not found:
            turns = (turn for turn in range(len(rotations)) if turn != start.turn)
            found = self._checked([replace(start, turn=turn) for turn in turns])
        if found:
            (self.start, data), turn, self._doubt = found, found[0].turn, 0.0
        else:
            head = sender.read(first, first + layout.header_len)
            nats = known_symbol_terms(head["output"], head["variance"], layout)[start.user].sum(1)
            turn = int(np.argmax(nats + SLIP * (np.arange(len(nats)) == start.turn)))
            self._doubt = min(self._doubt + nats[start.turn] - NO_PACKET * bool(self._packets), 0)
            self.start = replace(start, turn=turn)
        self.next += layout.frame_len
        sender.named |= self.start.sure
        place = sender, first, sender.time_of(first)
        return Frame(*place, start.user, rotations[turn], data, self.start.sure)

    def _confirmed(self, frame: Frame) -> list[Frame]:
        """Holds frames back while their headers do not fit, and then seeks the start among them."""
        frames = self._doubtful = [*self._doubtful, frame]
        if self._doubt < LOST or len(frames) > SEARCH_FRAMES:
            self.start, self._doubt, self._onset = None, 0.0, False
            self.next, frames = frames[0].first + self._slack + 1, frames[:1]
        elif self._doubt < -TOLERANCE:
            return []
        self._doubtful = []
        return frames

    def _checked(self, readings: list[Start]) -> tuple[Start, bytes] | None:
        """The first whose CRC holds."""
        found = self._decoded(readings)
        return (replace(readings[min(found)], sure=True), found[min(found)]) if found else None

    def _decoded(self, readings: list[Start]) -> dict[int, bytes]:
        if not self._packets or not readings:
            return {}
        length, rotations = self._layout.frame_len, self._layout.constellation.rotations
        firsts = np.array([each.first for each in readings])
        symbols = self.sender.read(firsts.min(), firsts.max() + length)
        places = (firsts - firsts.min())[:, None] + np.arange(length)
        outputs = symbols["output"][places] * rotations[[each.turn for each in readings], None]
        users = [each.user for each in readings]
        return packets_in(outputs, symbols["variance"][places], users, self._packets)

    def _search(self, stop: int, ended: bool) -> Start | None:
        """None if it is too early to say, or there is none."""
        layout, length = self._layout, self._layout.frame_len
        terms = length * layout.headers.size * layout.constellation.symmetry
        most = min(max(SEARCH_TERMS // terms, 1), SEARCH_FRAMES) * length
        last = ended or stop - self.next >= most
        onward = self._evidence(min(stop, self.next + most), stop if ended else None)
        nats, best = onward[0], onward.max(axis=(1, 2, 3))
        if best[0] < 0 and best.max() > np.log(nats.size) + LIKELY:  # the start has jumped
            jump = self.next + int(best.argmax()) * length
            if found := self._proved(nats - onward[best.argmax()], jump):
                return found
            self.next, self._onset = jump, False
            return self._search(stop, ended)
        if found := self._proved(nats, stop):
            return found
        lead = nats.max() - max(np.partition(nats, -2, axis=None)[-2], np.log(length))
        if lead < SURE and not last:
            return None
        if nats.max() < 0:  # no start fits, so these are a stranger's symbols
            self.next, self._onset = max(min(stop - length, self.next + most), self.next), False
            return None
        offset, user, turn = map(int, np.unravel_index(nats.argmax(), nats.shape))
        return Start(self.next + offset, user, turn, lead >= LIKELY)

    def _proved(self, nats: np.ndarray, stop: int) -> Start | None:
        """One of the likeliest starts, if a CRC holds for it before symbol `stop`."""
        order = np.argsort(-nats, axis=None, kind="stable")[:MAX_TRIALS]
        order = order[nats.flat[order] > nats.max() - TRIAL_NATS]
        places = np.transpose(np.unravel_index(order, nats.shape)).tolist()
        for shift in self._clearest(stop) if self._packets else ():
            starts = [Start(self.next + shift + at, user, turn, True) for at, user, turn in places]
            for some in (starts[:4], starts[4:]):
                if found := self._checked(some):
                    return found[0]
        return None

    def _clearest(self, stop: int) -> list[int]:
        """Where, from the next symbol, the two stretches begin in which a frame may best decode."""
        length = self._layout.frame_len
        count = min((stop - self.next) // length, SEARCH_FRAMES)
        variance = self.sender.read(self.next, self.next + (count + 1) * length)["variance"]
        errors = np.where(variance > 0, variance, 1).reshape(-1, length).mean(axis=1)
        return (np.argsort(errors[:-1] + errors[1:], kind="stable")[:2] * length).tolist()

    def _evidence(self, stop: int, end: int | None) -> np.ndarray:
        """(frames, T, users, rotations) nats, for a start so many symbols after the next.

        Each is of the headers from that frame on.
        """
        layout, length = self._layout, self._layout.frame_len
        count = -(-(stop - self.next) // length) * length
        symbols = self.sender.read(self.next, self.next + count + layout.header_len - 1)
        heads = sliding_window_view(symbols, layout.header_len)
        nats = known_symbol_terms(heads["output"], heads["variance"], layout).sum(axis=-1)
        nats = nats.reshape(-1, length, *nats.shape[1:])[::-1].cumsum(axis=0)[::-1]
        for edge, told in ((self.sender.begin if self._onset else None, nats[:1]), (end, nats)):
            if edge is not None:
                odds = np.full(length, 1 - AT_EDGE.sum())
                odds[(edge - self.next + np.arange(-1, 2)) % length] += AT_EDGE * length
                told += np.log(odds)[:, None, None]
        return nats


class PlainCutter:
    """With no header, a frame is any T symbols. They start near the times n T."""

    def __init__(self, sender: Sender, length: int, row: int) -> None:
        self.sender, self._length = sender, length
        self.next = sender.begin - round(sender.times[0] + 1) % length + 1
        self._row = row

    @property
    def earliest(self) -> int:
        return self.next

    def frames(self, stop: int, ended: bool) -> list[Frame]:
        """The first and the last may be only partly filled."""
        firsts = range(self.next, stop - (1 if ended else self._length - 1), self._length)
        self.next += len(firsts) * self._length
        return [Frame(self.sender, n, self.sender.time_of(n), self._row, 1) for n in firsts]
