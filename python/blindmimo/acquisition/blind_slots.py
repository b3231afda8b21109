"""Detects OFDM slots blindly, from a known one on: their clock, carrier and users."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..decoding.listener import Listener
from ..detection.continuity import Continuity
from ..detection.known_symbols import stream_nats
from ..detection.streams import Streams
from ..dsp.linalg import TINY, squared
from ..dsp.spectra import spread
from ..grid.coded import decode_slot
from ..grid.detector import GridDetector, named
from ..grid.merging import SAME, likeness
from ..grid.result import GridChannel
from ..grid.strips import Separated, separate
from ..limits import MAX_CLOCK
from ..link import Link
from ..tracking.ofdm.tracker import SlotTracker
from ..waveforms.ofdm.front_end import OfdmFrontEnd
from ..waveforms.ofdm.prefix import USUAL_START, Timing
from .aliases import may_alias, unaliasing
from .slot_search import WORST_SLOT

# The clock is a straight line through the last starts. It begins as if it had seen the first number
# of them at the nominal rate, and remembers the second.
FIRST_SLOTS, CLOCK_SLOTS = 6, 48
MAX_STEP = 1.0  # samples: a larger error comes from users who come and go, not from the clock
OPENING = 0.5  # of a usual symbol's energy: less is the tail of the slot before
KNOWN_BY = 8  # subcarriers, on which a sender without a header is recognised
DELAYS = np.linspace(-0.3, 0.3, 31)  # in cycles from one of those to the next


@dataclass(frozen=True)
class SlotClock:
    start: float  # of the next slot
    period: float
    slots: int = 0  # that have been measured

    def corrected(self, error: float, nominal: int) -> "SlotClock":
        """By a fading least-squares line, for a slot that is `error` snapshots late."""
        count, seen = min(self.slots + FIRST_SLOTS, CLOCK_SLOTS), min(self.slots + 1, CLOCK_SLOTS)
        step = np.clip(error, -MAX_STEP, MAX_STEP) if self.slots else 0
        period = self.period + 6 / (count * (count + 1)) * step
        period = np.clip(period, nominal * (1 - MAX_CLOCK), nominal * (1 + MAX_CLOCK))
        start = self.start + error * 2 * (2 * seen - 1) / (seen * (seen + 1))
        return SlotClock(start, float(period), self.slots + 1)


@dataclass(frozen=True, eq=False)
class Slot:
    """One slot, cut but not yet detected."""

    start: float
    grid: np.ndarray  # (M, S, N)
    cfo: float  # that has been taken out, in subcarrier spacings
    window: float  # samples from a prefix's start to its FFT's
    heard: bool  # its prefixes show
    opens: bool  # somebody sends in its first symbol
    stop: float | None  # where a signal without a header ends within it
    following: SlotClock


class BlindSlots:
    def __init__(
        self, link: Link, front_end: OfdmFrontEnd, detector: GridDetector, listener: Listener | None
    ) -> None:
        self._link, self._front_end, self._detector = link, front_end, detector
        self._solve: Callable[..., Separated] = (
            partial(decode_slot, listener, link.ofdm.used) if listener else separate
        )
        self._continuity = Continuity(link.users)
        self._known_by = spread(link.frame_len // link.symbols, KNOWN_BY)
        self.lost = 0  # snapshots, in all gaps so far

    def gap(self, lost: int) -> None:
        self.lost += lost
        self._continuity.gap()

    def cut(self, clock: SlotClock, cfo: float) -> Slot | None:
        """The next slot, or None if its symbols are elsewhere. `cfo` is the one before's."""
        link, step = self._link, self._link.ofdm.step
        first = round(clock.start - step / 2)
        measured = self._front_end.timing(first, link.symbols)
        timing = Timing(0, USUAL_START * link.prefix, cfo)
        if measured:
            if abs(error := first + measured.start - clock.start) > link.prefix + 1:
                return None
            clock = clock.corrected(error, link.frame_snapshots)
            window = first + measured.start + measured.window - clock.start
            timing = Timing(0, window, measured.cfo)
        stretch = clock.period / link.frame_snapshots
        symbols = self._front_end.cut(clock.start, link.symbols, timing, stretch)
        grid, stop, sent = symbols.grid, None, symbols.occupied
        if not link.header and measured and sent.any() and not sent.all():
            end = int(sent.argmax() + np.append(sent[sent.argmax() :], False).argmin())
            stop = float(symbols.starts[end]) if end < len(sent) else None
            grid = grid * (sent & (np.arange(len(sent)) < end))[:, None]
        energy = squared(symbols.grid).sum(axis=(0, 2))
        opens = bool(sent[0] and energy[0] > OPENING * np.median(energy))
        following = replace(clock, start=clock.start + clock.period)
        given = timing.cfo, timing.window, bool(measured)
        return Slot(clock.start, grid, *given, opens, stop, following)

    def detect(self, slots: list[Slot]) -> list[tuple[Streams, GridChannel]]:
        grids = np.array([slot.grid for slot in slots])
        streams, channels = self._detector.streams(grids, self._solve)
        return [(streams[n : n + 1], channel) for n, channel in enumerate(channels)]

    def name(
        self, slot: Slot, streams: Streams, channel: GridChannel, taken: np.ndarray | None = None
    ) -> tuple[Streams, float]:
        """One slot's streams in their users' rows, and the nats that it is a slot.

        Without a header, none gets a row that is `taken`.
        """
        link, nats = self._link, 0.0
        # From cycles an element after the common carrier, to cycles a slot.
        turned = streams.cfo.astype(float) * link.frame_len
        total = (turned + slot.cfo * link.frame_snapshots / link.fft) * streams.active
        if link.header:
            nats = max(float(stream_nats(streams, link.layout).sum()), WORST_SLOT)
        streams = replace(streams, cfo=(total * link.fft / link.frame_snapshots).astype(np.float32))
        if link.header:
            return named(streams, [channel], link.layout)[0], nats
        sent = np.flatnonzero(slot.grid.any(axis=(0, 2)))
        middle = int(np.median(sent)) if len(sent) else 0
        columns = np.flatnonzero(link.ofdm.used)[self._known_by]
        known = channel.at(columns)[:, :, middle]
        if may_alias(link) and streams.active.any():
            streams, turns = self._without_aliases(slot, streams, channel)
            known = known * turns[:, self._known_by].conj()
        known = self._in_step(known.swapaxes(1, 2), columns).reshape(1, -1, link.users)
        known = known * np.exp(-2j * np.pi * turned * middle / link.symbols)[:, None]
        seen = replace(
            streams, channel=known, filters=np.linalg.pinv(known), cfo=total / link.frame_len
        )
        time = np.array([slot.start + self.lost]) / link.symbol_snapshots
        return streams.renamed(*self._continuity.names(seen, time, taken)), nats

    def _in_step(self, known: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """(M, n, K) channels without the common delay by which the slots' timing has moved."""
        if not (before := self._continuity.channels).size or len(columns) < 2:
            return known
        places = (columns - columns.mean()) / np.diff(columns).max()
        ramps = np.exp(2j * np.pi * np.outer(DELAYS, places))
        now, before = (
            each / (np.linalg.norm(each, axis=(0, 1)) + TINY)
            for each in (known.astype(complex), before.reshape(*known.shape[:2], -1))
        )
        alike = squared(np.tensordot(ramps, np.einsum("mnk,mnu->nku", now, before.conj()), 1))
        return known * ramps[alike.max(axis=2).sum(axis=1).argmax(), :, None]

    def _without_aliases(
        self, slot: Slot, streams: Streams, channel: GridChannel
    ) -> tuple[Streams, np.ndarray]:
        """Also the (K, N) factors that this has taken."""
        link, used = self._link, np.flatnonzero(self._link.ofdm.used)
        stretch = slot.following.period / link.frame_snapshots
        values = channel.at(used).astype(complex)
        level = abs(values).max() or 1

        def grid_at(window: float) -> np.ndarray:
            cut = self._front_end.cut(
                slot.start, link.symbols, Timing(0, window, slot.cfo), stretch
            )
            return cut.grid[..., used] / level

        symbols, held = streams.symbols, streams.left_out()[0]
        on_grid = symbols.reshape(link.users, link.symbols, -1)
        turns = unaliasing(grid_at, values / level, on_grid, link)
        factors = np.tile(turns, link.symbols)
        return replace(streams, symbols=symbols * factors, held_out=held * factors), turns

    def remember(self, tracker: SlotTracker) -> None:
        """Without a header: where its users are at its next slot, so that they keep their rows."""
        link, users, tuning = self._link, tracker.users, tracker.tuning
        if link.header:
            return
        channels = tracker.band.expanded(users.shapes, users.channel)[:, self._known_by, 0]
        phases = users.carrier[:, 0] + tracker.front_phase
        turned = tuning.cfo * tuning.period + users.carrier[:, 1] * link.symbols / (2 * np.pi)
        time = (tracker.start + self.lost) / link.symbol_snapshots
        for row, channel, phase, cycles in zip(users.rows, channels, phases, turned, strict=True):
            known = channel.T.ravel().astype(complex) * np.exp(1j * phase) / tuning.gain
            self._continuity.remember(row, known, time, cycles, link.frame_len)

    def search(self, rest: np.ndarray, tracker: SlotTracker, theirs: np.ndarray) -> Streams:
        """The other users in the (S, N, M) that a tracker's leave of their next slot.

        `theirs` are those users' (K, S, N) symbols, of which a little is always left.
        """
        link, tuning, taken = self._link, tracker.tuning, tracker.users.rows
        grid = np.zeros((link.antennas, link.symbols, len(link.ofdm.used)), complex)
        grid[..., link.ofdm.used] = rest.transpose(2, 0, 1)
        grid *= np.exp(1j * tracker.front_phase) / tuning.gain
        sought = np.setdiff1d(np.arange(link.users), taken).tolist()
        solve = partial(self._solve, sought=sought) if self._solve is not separate else separate
        streams, (channel,) = self._detector.streams(grid[None], solve)
        if len(taken):
            found = streams.symbols[0].T.reshape(link.symbols, -1, link.users)
            alike = likeness(found, theirs.transpose(1, 2, 0)).max(axis=1)
            streams = streams.without(alike[None] > SAME)
        clock = SlotClock(tracker.start + tuning.period, tuning.period)
        slot = Slot(
            tracker.start, grid, tuning.cfo * link.fft, tuning.window, True, True, None, clock
        )
        streams, _ = self.name(slot, streams, channel, taken)
        return streams.without(np.isin(np.arange(link.users), taken)[None])
