"""Keeps a deframer for each track, and the frames that they have cut until those are out."""

import math

import numpy as np

from ..decoding.cuts import Cut, PlainDeframer, Read, read_together
from ..decoding.decoder import Decoder
from ..decoding.deframer import Deframer
from ..decoding.frame_start import FrameStart, Headers
from ..link import Link
from ..tracking import state as at
from ..tracking.track import Track
from ..tracking.tracker import Tracker
from .user_frames import UserFrames

EDGE = 3  # symbols, by which a frame may start before its burst seems to, or a stream cut it short
ECHO_REACH = 3  # symbols, by which a user's strongest path may be off the common frame start
# The grid is moved if it will be so many symbols off within so many. Each move stops a lookahead.
GRID_SLACK, GRID_SYMBOLS = 0.1, 16384


class Cutting:
    """`grid` has the time of a frame and the period, where the users have those in common."""

    def __init__(self, link: Link, tracker: Tracker, decoder: Decoder | None) -> None:
        self._link, self._tracker, self._decoder = link, tracker, decoder
        self._headers = Headers(link.layout) if link.header else None
        self._deframers: dict[Track, Deframer | PlainDeframer] = {}
        self._origin = tracker.now
        self.grid: tuple[float, float] | None = None
        self._pieces: dict[int | None, tuple[Track, int]] = {}  # with no header: each row's start
        self._new: list[tuple[Track, Cut]] = []
        self._frames: UserFrames | None = None
        self.out_until: np.ndarray | None = None  # (K,) each user's frames before this are out
        self.broken: list[float] = []  # the times at which a user has stopped within a common frame
        self._lost_from = math.inf  # common frames have stopped fitting their headers

    @property
    def has_lost(self) -> bool:
        return self._lost_from < math.inf

    def go_on(self, track: Track, user: int) -> None:
        """With a track whose next frame is the grid's. A foreign one is tried as that user."""
        assert self.grid
        first = track.symbol_at(self.grid[0])
        if self._headers:
            is_proved, track.is_foreign = not track.is_foreign, False
            self._deframers[track] = deframer = self._deframer(track, self._headers)
            deframer.go_on(FrameStart(first, user, 0), is_proved)
        else:
            self._deframers[track] = PlainDeframer(track, self._link.frame_len, first, user)
            track.is_foreign = False

    def add(self, track: Track, row: int | None) -> None:
        """A track whose frames are still to be found. With no header, they go into that row."""
        link, time = self._link, track.time_of(track.begin)
        start, period = self.grid or (self._last_piece(row), link.frame_len)
        place = track.symbol_at(start + math.floor((time + 0.5 - start) / period) * period)
        if not self._headers:
            assert row is not None
            self._deframers[track] = PlainDeframer(track, link.frame_len, place, row)
            self._pieces[row] = track, place
            return
        taken = self.users_at(time + link.frame_len / 2)
        self._deframers[track] = deframer = self._deframer(track, self._headers)
        reach = ECHO_REACH * (np.count_nonzero(track.state["covariance"][0, :, 0]) > 2)
        begin, edge = int(track.begin), _edge_of(track)
        following = begin - EDGE + (place - begin + EDGE) % link.frame_len
        # A burst that does not begin with a frame may show that samples were lost.
        off = math.inf if edge is None else min(abs(edge - place), abs(edge - following))
        if self.grid and (off <= reach or not link.sync):
            deframer.seek_in_step(begin, place, reach, taken)
        else:
            deframer.seek(begin, following if self.grid and (edge is None or off <= EDGE) else edge)

    def _last_piece(self, row: int | None) -> float:
        """When it began. The next burst's follow on, or two of them could overlap."""
        if row not in self._pieces or self._pieces[row][0].end == math.inf:
            return self._origin
        track, first = self._pieces[row]
        symbol, state = track.end - (track.end - first) % self._link.frame_len, track.state[0]
        return float(symbol + state["clock"][0])

    def _deframer(self, track: Track, headers: Headers) -> Deframer:
        deframer = Deframer(track, headers, self._decoder, holds=self._link.sync)
        deframer.is_foreign, deframer.gives_up = track.is_foreign, self.grid is not None
        return deframer

    def users_at(self, time: float, lasting: bool = False) -> set[int]:
        """Those whose frames are known to be on then. Of the `lasting` ones, no end is known."""
        return {
            deframer.user
            for track, deframer in self._deframers.items()
            if deframer.is_named and track.enter <= time < track.time_of(track.end)
            if not lasting or track.end == math.inf
        }

    def holds(self, track: Track) -> bool:
        return track in self._deframers

    def follow_grid(self, now: int) -> None:
        """Moves it to where the named tracks have their frames."""
        link, times, drifts = self._link, [], []
        if link.asynchronous or not link.sync:
            return
        for track, deframer in self._deframers.items():
            if deframer.is_named and track.enter <= now < track.leave:
                symbol = track.symbol_at(now)
                times.append(track.time_of(symbol - (symbol - deframer.earliest) % link.frame_len))
                drifts.append(float(track.state["clock"][0, 1]))
        if times:
            half = link.frame_len / 2
            near = (np.array(times) - times[0] + half) % link.frame_len - half
            start, drift = times[0] + (near.min() + near.max()) / 2, sum(drifts) / len(drifts)
            period = link.frame_len * (1 + drift)
            if not (self.grid and _is_near(self.grid, start, period)):
                self.grid = start, period

    def cut(self, settled: float, last: bool = False) -> None:
        """Cuts and decodes the frames that end by that time. With `last`, the stream ends there."""
        ends = {x: self._end(x, settled, last) for x in self._deframers if x.enter < settled}
        readings, stepped = self._readings(ends), dict[Track, Deframer]()
        for track, end in ends.items():
            deframer, ended = self._deframers[track], _is_over(track, settled)
            if isinstance(deframer, Deframer):
                cuts = deframer.cut(*end, readings.get(track))
                stepped[track] = deframer
            else:
                cuts = deframer.cut(*end)
            self._new += [(track, each) for each in cuts]
            track.is_foreign = deframer.is_foreign
            if (ended or last) and not deframer.has_lost:
                track.is_foreign |= bool(self._decoder and cuts and not deframer.is_named)
                if ended and self.grid and track.end > deframer.earliest + EDGE:
                    self.broken.append(track.time_of(track.end))
                del self._deframers[track]
        if not self.has_lost and any(each.has_lost for each in stepped.values()):
            self._lost_from = _in_doubt_at_loss(stepped)

    def _end(self, track: Track, settled: float, last: bool) -> tuple[float, bool]:
        """The symbol to cut up to, and whether it is the sender's last."""
        stop = track.symbol_at(settled)
        if last and not self._headers and track.end > stop - EDGE:
            return stop + 1, False  # a frame that the stream's end cuts is left out
        return min(stop, track.end), last or _is_over(track, settled)

    def _readings(self, ends: dict[Track, tuple[float, bool]]) -> dict[Track, Read]:
        runs = {}
        for track, end in ends.items():
            deframer = self._deframers[track]
            if isinstance(deframer, Deframer) and (coming := deframer.coming(*end)):
                runs[track] = coming
        if not runs or not self._headers:
            return {}
        readings = read_together([*runs.values()], self._headers, self._decoder)
        return dict(zip(runs, readings, strict=True))

    def frames(self) -> UserFrames | None:
        """Those that are cut and not forgotten, in order of time."""
        if self._new:
            rescued = bool(self._decoder and self._decoder.is_coded)
            new, self._new = UserFrames.of(self._new, self._tracker, settled=not rescued), []
            if self.out_until is not None:
                new = new[new.times >= self.out_until[new.users]]
            self._frames = new.merged(self._frames)
        return self._frames

    def forget(self, before: float) -> None:
        """The frames that are out, and start before that time."""
        if frames := self.frames():
            self._frames = frames[~frames.is_out | (frames.times > before)]

    def earliest(self, horizon: float) -> float:
        """Of that time and the frames that are not out."""
        frames = self.frames()
        return float(frames.times[~frames.is_out].min(initial=horizon)) if frames else horizon

    def horizon(self, settled: float, may_begin: bool) -> float:
        """No frame that is still to be cut starts before this time."""
        link = self._link
        if may_begin and link.sync:
            settled -= EDGE if link.header else link.frame_len
        waiting = (track.time_of(each.earliest) for track, each in self._deframers.items())
        return min(settled, self._lost_from, *waiting)

    def shows_frames(self) -> bool:
        """Whether most symbols so far are in frames whose start is sure. Nothing is cut."""
        if not self._headers:
            return True
        lead = 0.0
        for track in self._tracker.tracks:
            stop = min(track.end, track.symbol_at(self._tracker.now))
            deframer = self._deframer(track, self._headers)
            deframer.seek(int(track.begin), _edge_of(track))
            deframer.cut(stop, track.end < math.inf)
            lead += (stop - track.begin) * (1 if deframer.is_named else -1)
        return lead > 0


def _in_doubt_at_loss(deframers: dict[Track, Deframer]) -> float:
    """From when any frames were, however far beyond that loss the others have been cut."""
    lost = min(x.time_of(each.doubts[-1][1]) for x, each in deframers.items() if each.has_lost)
    return min(
        track.time_of(first)
        for track, deframer in deframers.items()
        for first, stop in deframer.doubts
        if track.time_of(stop) >= lost
    )


def _is_over(track: Track, settled: float) -> bool:
    """One that was lost just then may yet be taken up again, when a newcomer is admitted."""
    return track.leave < settled or track.leave == settled and not track.span[at.FAILED_END]


def _is_near(grid: tuple[float, float], start: float, period: float) -> bool:
    """Whether it has a frame at that start, and stays with that period's for a while."""
    own, step = grid
    off = (start - own + step / 2) % step - step / 2
    return max(abs(off), abs(off + (period / step - 1) * GRID_SYMBOLS)) < GRID_SLACK


def _edge_of(track: Track) -> int | None:
    """Its first symbol, if it began from silence."""
    return None if track.span[at.FAILED_BEGIN] else int(track.begin)
