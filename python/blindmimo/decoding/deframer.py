"""Cuts one sender's symbols into frames, and has their packets decoded.

Every step reads a number of symbols that the stream alone fixes, so the results do not depend on
how many have come.
"""

from collections.abc import Collection

import numpy as np

from .cuts import Cut, Read, Symbols, read_together
from .decoder import Decoded, Decoder
from .frame_start import FrameStart, Headers, StartSearch

SURE = 8.0  # the LLR by which a start must lead, with no CRC
LIKELY = 4.0  # and when no more evidence will come
SEARCH_FRAMES = 16  # after which a sender is no user, or its start is a guess
AT_EDGE = np.array([0.04, 0.72, 0.04])  # the chances that a burst's edge is a frame's, or one off
IN_STEP = 1.0  # and where the other users show the frames' places
# So many of the best starts are tried by CRC with each frame, and at the sender's end.
TRIALS, LAST_TRIALS, TRIAL_LLR = 4, 512, 12.0
# LLRs of headers that do not fit: frames are held back below the first, and below the second the
# start is sought again. A CRC that fails counts too.
TOLERANCE, LOST, NO_PACKET = 0.5, -10.0, 1.0
BENEFIT = 3.0  # added to the LLR of each frame before the one that showed the start
FOREIGN_FRAMES = 2  # of a sender that is no user, that wait in case it becomes one
SLIP = 4.0  # the LLR by which a header must prefer another rotation
# So many symbols of a frame may lie beyond a burst's edge, or with a code this share of it.
MISSING, MISSING_SHARE = 2, 1 / 16


class Deframer:
    """For frames with a header. `start` is known, or else it is sought."""

    def __init__(
        self, symbols: Symbols, headers: Headers, decoder: Decoder | None, holds: bool = True
    ) -> None:
        """Unless it `holds`, frames whose headers do not fit come out at once."""
        self._symbols, self._headers, self._decoder, self._holds = symbols, headers, decoder, holds
        self._length = headers.layout.frame_len
        self._rotations = headers.layout.constellation.rotations
        coded = bool(decoder and decoder.is_coded)
        self._slack = max(MISSING, round(MISSING_SHARE * self._length) * coded)
        self.start: FrameStart | None = None  # of the next frame
        self.is_foreign = self.has_lost = False
        self.gives_up = False  # a proved start that stops fitting: it then `has_lost` it
        self._credit, self._losses = SURE, 0  # the LLR for this start, and starts lost
        self._score, self._held, self._failed = 0.0, list[Cut](), False
        # Of each step in the last `cut`: what was `earliest` before it, and the symbol it needed.
        self.doubts: list[tuple[int, int]] = []
        self._known: dict[FrameStart, Decoded] = {}  # the frame that a trial has decoded
        self._broken: int | None = None  # the last frame out, if samples may have been lost in it
        self._floor = 0  # no frame to come starts before this symbol

    @property
    def is_named(self) -> bool:
        return self.start is not None and self.start.sure

    @property
    def user(self) -> int:
        """If it `is_named`."""
        assert self.start
        return self.start.user

    @property
    def earliest(self) -> int:
        """No frame to come starts before this symbol."""
        if self._broken is not None:
            return self._broken + 1
        if self._held:
            return self._held[0].first
        return self.start.first if self.start else self._floor

    def seek(self, first: int, likely: int | None = None) -> None:
        """For frames anywhere from symbol `first` on. One may be `likely` to begin at a symbol."""
        self._begin(first - self._slack, likely, in_step=False)
        odds = np.ones(self._length)
        if likely is not None:
            odds *= 1 - AT_EDGE.sum()
            places = likely - self._floor + np.arange(-1, 2)
            np.add.at(odds, places % self._length, AT_EDGE * self._length)
        self._search = StartSearch(self._headers, self._floor, np.log(odds))

    def seek_in_step(self, first: int, place: int, reach: int, taken: Collection[int]) -> None:
        """Likewise, within `reach` of a frame at symbol `place`, and of no `taken` user."""
        first -= self._slack
        self._begin(first + (place - first) % self._length - reach, None, in_step=True)
        self._taken, self._reach = taken, reach
        self._search = StartSearch(self._headers, self._floor, -abs(np.arange(-reach, reach + 1.0)))
        self._search.exclude(taken)

    def go_on(self, start: FrameStart, is_proved: bool) -> None:
        """From a known start. If it is not proved and does not fit, another is sought in step."""
        self.seek_in_step(start.first, start.first, 0, ())
        self.start, self._credit = start, SURE * is_proved

    def _begin(self, floor: int, edge: int | None, in_step: bool) -> None:
        self.start, self._floor, self._edge, self._in_step = None, floor, edge, in_step
        self._credit = 0.0

    def coming(self, stop: float, last: bool) -> tuple[np.ndarray, int] | None:
        """The rows and the user of the frames that `cut` will read first, if it has a start."""
        if not self.start or self.has_lost or self.start in self._known:
            return None
        count = self._count(self.start, stop, last)
        return (self._read(self.start, count), self.start.user) if count > 0 else None

    def _count(self, start: FrameStart, stop: float, last: bool) -> int:
        return (int(stop) + last * self._slack - start.first) // self._length

    def cut(self, stop: float, last: bool, reading: Read | None = None) -> list[Cut]:
        """The frames that end by symbol `stop`. With `last`, the sender has no more.

        The caller may have the `reading` of those that are `coming`.
        """
        cuts, self.doubts = list[Cut](), []
        while not self.has_lost and (self.start or self._find_start(int(stop), last)):
            assert (start := self.start)
            if self._count(start, stop, last) < 1:
                break
            if coming := not reading and self.coming(stop, last):
                (reading,) = read_together([coming], self._headers, self._decoder)
            if not reading:  # a trial has decoded it
                llr = np.zeros((1, len(self._rotations)), np.float32)
                reading = Read(self._read(start, 1), [self._known[start]], llr)
            cuts, reading = cuts + self._frames(start, *reading), None
        if last and not self.has_lost:
            cuts, self._held = cuts + self._held, []
        return cuts

    def _read(self, start: FrameStart, count: int) -> np.ndarray:
        rows = self._symbols.read(start.first, start.first + count * self._length)
        if start.turn:
            rows[:, 0] *= self._rotations[start.turn]
        return rows.reshape(count, self._length, 2)

    def _frames(
        self, start: FrameStart, rows: np.ndarray, decoded: list[Decoded | None], llr: np.ndarray
    ) -> list[Cut]:
        """It stops after one that changes the rotation or loses the start."""
        count, rotation, cuts = len(rows), complex(self._rotations[start.turn]), []
        fitting = [True] * count
        whole = Cut(start.first, start.user, rotation, rows, decoded, fitting, start.sure)
        good = [*map(bool, decoded if self._decoder else llr[:, 0] >= 0), False]
        done = 0
        while done < count and self.start and self.start.turn == start.turn:
            run = good.index(False, done) - done
            if run and (self._decoder or not self._score):
                cut, self._score, self._failed = whole[done : done + run], 0.0, False
                cut.sure |= bool(self._decoder)
                self._credit += SURE if self._decoder else float(llr[done : done + run, 0].sum())
                self.start = FrameStart(cut.first + run * self._length, *start[1:3], cut.sure)
            else:
                cut = self._weighed(whole[done : done + 1], llr[done])
            done += len(cut)
            cuts += self._confirmed(cut)
        return cuts

    def _weighed(self, cut: Cut, llr: np.ndarray) -> Cut:
        """A frame in doubt: its carrier may have slipped, or it may be no frame.

        `llr` has its header's, by the further rotation.
        """
        assert self.start
        start, turns = self.start._replace(first=cut.first), np.arange(1, len(llr))
        turns = turns if self._failed else turns[llr[1:] > llr[0] - 1]
        others = [start._replace(turn=(start.turn + each) % len(llr)) for each in turns.tolist()]
        found = self._proved(others)
        self._failed = not found
        if found:
            start, self._score = found, 0.0
        else:
            slip = int(np.argmax(llr + SLIP * (np.arange(len(llr)) == 0)))
            self._score = min(self._score + llr[0] - NO_PACKET * bool(self._decoder), 0)
            start = start._replace(turn=(start.turn + slip) % len(llr))
            cut.fitting = [llr[slip] > -TOLERANCE]
        if start.turn != self.start.turn:
            rotation, decoded = complex(self._rotations[start.turn]), self._known.get(start)
            rows, own = self._read(start, 1), [decoded if found else None]
            cut = Cut(cut.first, cut.user, rotation, rows, own, cut.fitting, start.sure)
        self.start = start._replace(first=start.first + self._length)
        return cut

    def _confirmed(self, cut: Cut) -> list[Cut]:
        """Holds frames back while their headers do not fit, and then seeks the start among them."""
        self.doubts.append((min(self.earliest, cut.first), cut.first + self._length))
        held = self._held = [*self._held, cut]
        if self._score < LOST or len(held) > SEARCH_FRAMES:
            self.has_lost = self.gives_up and self._credit >= SURE
            if self.has_lost:
                self.start = None
                return []
            self.is_foreign = self._credit < SURE and self._losses > 0
            first, broken, self._broken = held[0].first, self._broken, None
            self._score, self._held, self._losses = 0.0, [], self._losses + 1
            if self._in_step:
                self.seek_in_step(first + self._length // 2, first, self._reach, self._taken)
            elif broken is not None:
                self.seek(broken + self._slack + 1)
                return []
            else:
                self.seek(first + 2 * self._slack + 1)
            return held[:1]
        if self._score < -TOLERANCE and self._holds:
            return []
        may_break = self._decoder and self._credit >= SURE and not (self.gives_up or self._in_step)
        self._held, self._broken = [], cut.first if may_break and not cut.decoded[-1] else None
        return held

    def _proved(self, starts: list[FrameStart]) -> FrameStart | None:
        """The first whose frame's CRC holds."""
        if not self._decoder or not starts:
            return None
        first = min(each.first for each in starts)
        symbols = self._symbols.read(first, max(each.first for each in starts) + self._length)
        rows = np.array([symbols[each.first - first :][: self._length] for each in starts])
        rows[..., 0] *= self._rotations[[each.turn for each in starts], None]
        found = self._decoder.decode(rows[..., 0], rows[..., 1].real, [x.user for x in starts])
        for start, decoded in zip(starts, found, strict=True):
            if decoded:
                start = start._replace(sure=True)
                self._known = {start: decoded}
                return start
        return None

    def _find_start(self, stop: int, last: bool) -> bool:
        """Takes every step of the search that the symbols before `stop` allow."""
        search, length = self._search, self._length
        if self._edge is not None and self._decoder:  # a burst's first frame mostly settles it
            if self._edge + length > stop and not last:
                return False
            edge, self._edge = self._edge, None
            head = self._symbols.read(edge, edge + self._headers.layout.header_len)
            user, turn = divmod(int(self._headers.of(head[None]).argmax()), len(self._rotations))
            self.start = self._proved([FrameStart(edge, user, turn)])
        while not self.start and not search.is_over:
            first, end = search.needs
            needed = first + length + (end - first - 1) % length * self._in_step
            if needed > stop and not last:
                break
            search.is_over = (
                first >= stop or first + length > stop + self._slack and search.frames > 0
            )
            if first < stop:
                search.add(self._symbols.read(first, end))
            self._settle(min(needed, stop), search.is_over)
        return self.start is not None

    def _settle(self, stop: int, last: bool) -> None:
        """Sets the start if the headers before symbol `stop`, or a CRC, have settled it."""
        search, length = self._search, self._length
        if last and not self._in_step:
            search.favour(stop, np.log1p(AT_EDGE * length))
        stop += last * self._slack
        lead, found = search.lead, None
        if self._decoder and (not self.is_foreign or lead > LIKELY):
            count = LAST_TRIALS if last and not self.is_foreign else TRIALS
            starts = [
                each._replace(first=first)
                for each in search.best(count, TRIAL_LLR)
                if (first := stop - length - (stop - each.first) % length) >= self._floor
            ]
            found = self._proved(starts[:TRIALS]) or self._proved(starts[TRIALS:])
        bar = SURE * (self.is_foreign + (1 + bool(self._decoder)) * (not self._in_step)) + IN_STEP
        overdue = (last or search.frames == SEARCH_FRAMES) and not self.is_foreign
        if found or lead >= bar or overdue:
            best = found or search.best(1, 1)[0]._replace(sure=lead >= LIKELY or self._in_step)
            first, llr = self._first_frame(best, stop)
            if found or lead >= bar or llr > 0:
                self.doubts.append((self.earliest, stop))
                self.start, self.is_foreign = best._replace(first=first), False
                return
        if overdue or self.is_foreign:
            self.is_foreign = True
            self._floor = max(self._floor, stop - FOREIGN_FRAMES * length * (not last))

    def _first_frame(self, start: FrameStart, stop: int) -> tuple[int, float]:
        """The first symbol from which on the headers fit that start, and the LLR of all of them."""
        length, count = self._length, self._headers.layout.header_len
        first = self._floor + (start.first - self._floor) % length
        frames = max((stop - first) // length, 1)
        heads = self._symbols.read(first, first + frames * length).reshape(frames, length, 2)
        llr = self._headers.of(heads[:, :count])[:, start.user, start.turn]
        return first + length * int(np.cumsum(llr[::-1] + BENEFIT)[::-1].argmax()), llr.sum()
