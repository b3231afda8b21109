"""Mends an OFDM slot in which something has happened, one user at a time.

The loop runs again without those who fell silent, with the noise measured afresh, and with the
decoder's word on each symbol. Whoever is still missing gets a blind start in what the others leave.
"""

import math

import numpy as np

from ..acquisition.blind_slots import BlindSlots
from ..decoding.crc import PacketReader
from ..decoding.decoder import Decoded
from ..detection.soft import posterior
from ..detection.streams import Streams
from ..dsp.backoff import BackOff, Budget
from ..link import Link
from ..tracking.ofdm.checks import replaced
from ..tracking.ofdm.loop import ALWAYS
from ..tracking.ofdm.records import MOST_GIVEN, Given
from ..tracking.ofdm.tracker import SlotTracker
from .slot_trial import Trial

MOST_RISE = 1e10  # of the noise: float32 cannot square much more
NOISE_ROUNDS = 2  # decisions improve with the noise's covariance, and that with them
MOST_PASSES = 6
PROGRESS = 0.9  # another pass follows if some user's variance has fallen to this share
# While something is left unexplained, the missing users are sought after so many slots, and then at
# a wait that grows. It grows slowly: a fade seldom lasts much longer than it already has. A change
# is searched at once, but in vain only so many times, and once more in so many slots.
FIRST_WAIT, LONGEST_WAIT, GROWTH = 1, 256, 1.25
VAIN_SEARCHES, SLOTS_A_SEARCH = 4, 16
ROUTINE_SLOTS = 64  # after which the noise is measured, if an interferer or a user may come or go


class Rescue:
    def __init__(self, link: Link, reader: PacketReader | None, blind: BlindSlots) -> None:
        self._link, self._blind, slot = link, blind, link.frame_snapshots
        self._decoder = reader.decoder if reader else None
        self._listener = reader.listener if reader else None
        self._retry = BackOff(FIRST_WAIT * slot, LONGEST_WAIT * slot, GROWTH)
        self._budget = Budget(VAIN_SEARCHES, SLOTS_A_SEARCH * slot)
        self._measured = 0.0  # the start of the slot on which the noise last was
        self._wants = False  # somebody may be missing
        # Of the slot in hand: its grid, and by row the packets and the soft symbols.
        self._grid = np.empty(0)
        self._doubted: tuple[int, ...] = ()
        self._known: dict[int, Decoded] = {}
        self._stops: dict[int, int] = {}  # the symbols at which bursts end
        self._soft: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def idle_slots(self, tracker: SlotTracker) -> int:
        """Before the next that is to be mended, whatever it shows."""
        due = self._retry.due if self._wants and len(tracker.users) < tracker.ids else math.inf
        if tracker.noise.rank or len(tracker.users) < tracker.ids:
            due = min(due, self._measured + ROUTINE_SLOTS * self._link.frame_snapshots)
        waits = (due - tracker.start) / tracker.tuning.period
        return int(np.clip(np.ceil(waits - 0.5), 0, LONGEST_WAIT))

    def first(self, tracker: SlotTracker, grid: np.ndarray, streams: Streams) -> Trial | None:
        """Takes in the users that a blind start has found in a slot, and runs through it."""
        self._grid, self._known, self._soft, self._stops = grid, {}, {}, {}
        self._doubted = ()
        if not (trial := self._with(tracker, streams)):
            return None
        trial.after.drop(trial.rows[~trial.holding()[0]])
        self._measured, self._wants = tracker.start, bool(trial.after.noise.rank)
        self._wants |= len(trial.after.users) < streams.active.sum()
        self._retry.note(tracker.start, won=True)
        return trial if len(trial.after.users) else None

    def mended(
        self, tracker: SlotTracker, grid: np.ndarray, trial: Trial
    ) -> tuple[Trial, np.ndarray, np.ndarray] | None:
        """The next slot, which is that trial's first, each user's `spoilt` share, and who leaves.

        None if the loop follows nobody there.
        """
        self._blind.remember(tracker)
        if not trial.out.rise[0].max() < MOST_RISE:
            return None
        tracker, is_due, had_none = (
            tracker.copy(),
            not self.idle_slots(tracker),
            not tracker.noise.rank,
        )
        seen = tracker.noise.power * tracker.band.smoothed(trial.out.rise[0])
        rose, rows = self._take_in(tracker, grid, trial), trial.rows
        if len(tracker.users) == len(self._stops):
            return None
        trial = self._decoded(tracker, measures=rose or is_due)
        holding = trial.holding()[0]
        sound = trial.passed()[0] if self._decoder else trial.whole()[0]
        if not (sound if rose and self._decoder else holding).any():
            return None

        is_vacant, is_loud = len(holding) < tracker.ids, bool(trial.after.noise.rank)
        is_new = not holding.all() or is_vacant and is_loud and (rose or had_none)
        is_old = not sound.all() or is_vacant and (is_loud or self._wants)
        middle = tracker.start + tracker.tuning.period / 2
        if is_new and self._budget.allows(middle) or is_old and self._retry.allows(middle):
            trial = self._with_the_missing(tracker, trial, sound)
            holding, self._wants = trial.holding()[0], False
        if rose and not is_loud and np.array_equal(rows, trial.rows) and trial.whole().all():
            # It was the predictions' errors, which the next slot will have too.
            np.maximum(trial.after.noise.power, seen, out=trial.after.noise.power)
        self._wants |= bool(trial.after.noise.rank) or not holding.all()
        if np.isin(trial.rows[~holding], rows).any():
            self._retry.note(tracker.start, won=True)  # the waits begin anew

        for row, stop in self._stops.items():
            trial.out.symbols[0, row, stop:] = trial.out.variance[0, row, stop:] = 0
        leaving = ~holding | np.isin(trial.rows, list(self._stops))
        if leaving.all() or not np.isfinite(trial.out.error).all():
            return None
        spoilt = np.where(holding, trial.verdicts.strayed[0] * ~trial.passed()[0], 1)
        return trial, spoilt, trial.rows[leaving]

    def _take_in(self, tracker: SlotTracker, grid: np.ndarray, trial: Trial) -> bool:
        """Begins with a trial's first slot, and drops who is silent. Whether the noise rose."""
        verdicts, rows = trial.verdicts, trial.rows
        self._grid, self._soft = grid, {}
        self._known = {row: each for (slot, row), each in trial.decoded.items() if not slot}
        self._doubted = tuple(rows[verdicts.astray[0] | verdicts.rose[0]].tolist())
        # Without a header a burst may end anywhere. With one, that is a fade or a fault.
        ends = range(1, 0 if self._link.header else self._link.symbols)
        stops = zip(rows.tolist(), verdicts.stops[0].tolist(), strict=True)
        self._stops = {row: stop for row, stop in stops if stop in ends}
        tracker.drop(rows[verdicts.silent[0]])
        if not len(tracker.users):
            return False
        if self._stops or verdicts.silent[0].any():
            trial = self._run(tracker)
        rose = bool(trial.verdicts.rose[0])
        if rose and (trial.verdicts.astray & ~trial.passed())[0].any():
            tracker.null_intruders(grid)
        return rose

    def _run(self, tracker: SlotTracker) -> Trial:
        """With all that is known of the symbols. It decodes those who are not known."""
        after = tracker.copy()
        out = after.run(self._grid[None], ALWAYS, self._given(tracker))
        trial = Trial.of(self._link, after, out)
        trial.doubted = self._doubted
        if self._doubted and not self._link.header:
            trial.replaced = tuple(replaced(tracker.users, trial.after.users, tracker.band))
        if self._decoder:
            unknown = np.array([row not in self._known for row in trial.rows.tolist()])
            trial.decode(self._decoder, unknown & ~trial.verdicts.silent)
            self._known |= {row: each for (_, row), each in trial.decoded.items()}
            trial.decoded = {
                (0, x): self._known[x] for x in trial.rows.tolist() if x in self._known
            }
        return trial

    def _decoded(self, tracker: SlotTracker, measures: bool) -> Trial:
        """Turbo reception: runs the loop again for as long as that helps the users who failed."""
        for _ in range(NOISE_ROUNDS * measures):
            rank, self._measured = tracker.noise.rank, tracker.start
            tracker.measure_noise(self._grid, self._given(tracker))
            if not tracker.noise.rank and not rank:
                break
        doubts: dict[int, float] = {}
        for _ in range(MOST_PASSES):
            count, trial = len(self._known), self._run(tracker)
            failed = trial.rows[~trial.passed()[0]].tolist() if self._decoder else []
            before, doubts = doubts, {row: self._listen(trial, row) for row in failed}
            gained = any(each < PROGRESS * before.get(row, 1) for row, each in doubts.items())
            if not gained and not (
                len(self._known) > count and (failed or trial.verdicts.astray.any())
            ):
                break
        return trial

    def _listen(self, trial: Trial, row: int) -> float:
        """Takes the decoder's word on a user who failed. Gives its symbols' mean variance."""
        self._soft.pop(row, None)
        symbols, variance = trial.out.symbols[0, row].ravel(), trial.out.variance[0, row].ravel()
        heard = self._listener.hear(symbols, variance) if self._listener else None
        if not heard or heard.rotation != 1 or heard.user not in (None, row):
            return 1.0
        self._soft[row] = heard.mean, heard.doubt
        return float(heard.doubt.mean())

    def _given(self, tracker: SlotTracker) -> Given | None:
        rows, layout = tracker.users.rows.tolist(), self._link.layout
        given = Given.nothing((len(rows), self._link.symbols, len(tracker.band.numbers)))
        for row, mean, variance in zip(rows, given.mean, given.variance, strict=True):
            if row in self._known and (row not in self._soft or self._soft[row][1].any()):
                assert self._decoder
                sent = layout.build(
                    self._decoder.own_format(row).bits_of(self._known[row].data), row
                )
                self._soft[row] = sent, np.zeros(len(sent), np.float32)
            if row in self._soft:
                mean.flat, variance.flat = (
                    self._soft[row][0],
                    np.minimum(self._soft[row][1], MOST_GIVEN),
                )
            variance[self._stops.get(row, len(variance)) :] = 0
            mean[self._stops.get(row, len(mean)) :] = 0
        return given if self._soft or self._stops else None

    def _with_the_missing(self, tracker: SlotTracker, trial: Trial, sound: np.ndarray) -> Trial:
        """Seeks all IDs but the `sound` users'. It keeps what it finds only if more then are."""
        others, now = tracker.copy(), tracker.start
        others.drop(trial.rows[~sound])
        rest = others.residuals(self._grid, self._given(others))[0]
        streams = self._blind.search(rest, others, trial.out.symbols[0, trial.rows[sound]])
        unfound = trial.rows[trial.holding()[0] & ~streams.active[0, trial.rows]]
        others.users = tracker.users[np.isin(trial.rows, [*others.users.rows, *unfound])]
        better = self._with(others, streams)
        # A packet that is saved by chance, of a user who was held anyway, is no reason to go on.
        won = bool(better and _held(better) > _held(trial))
        self._retry.note(now, won)
        self._budget.spend(now, not won)
        return better if better and (won or len(better.decoded) > len(trial.decoded)) else trial

    def _with(self, tracker: SlotTracker, streams: Streams) -> Trial | None:
        """Adds the users in one slot's streams."""
        link, tuning = self._link, tracker.tuning
        rows = np.flatnonzero(streams.active[0] & (streams.sinr_db[0] != 0))
        if not len(rows):
            return None
        symbols, variance = (each[0, rows] for each in streams.left_out())
        mean, doubt, _ = posterior(symbols, streams.points, np.where(variance > 0, variance, 1e6))
        for row, *soft in zip(rows.tolist(), mean, doubt, strict=True):
            self._soft[row] = soft[0], soft[1]
            data = b"" if streams.data is None else streams.data[0, row].tobytes()
            if self._decoder and any(data) and (found := self._decoder.of_bytes(row, data)):
                self._known[row] = found
        self._doubted += tuple(rows.tolist())
        turning = 2 * np.pi * link.ofdm.step * (streams.cfo[0, rows] / link.fft - tuning.cfo)
        if not tracker.admit(self._grid, rows, turning, self._given):
            return None
        for row in rows.tolist():  # the loop is to mend the blind start's errors, not to keep them
            del self._soft[row]
        trial = self._decoded(tracker, False)
        if len(false := np.setdiff1d(rows, trial.rows[trial.holding()[0]])):
            tracker.drop(false)
            return self._decoded(tracker, True) if len(false) < len(rows) else None
        return trial


def _held(trial: Trial) -> int:
    return int(trial.holding().sum() + trial.whole().sum())
