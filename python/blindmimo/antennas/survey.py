"""Puts the measurements of a window together: which antennas hear the same, and how they differ."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..dsp.linalg import adjoint, squared
from ..dsp.spectra import levelled, spread
from . import gains
from .corrections import Corrections
from .delays import LAG_FFT, MAX_LAG, MIN_SNAPSHOTS, place
from .lines import LINE_SNAPSHOTS, coherent_shares
from .oscillators import grouped, measure_offsets, refine_offsets
from .probe import FIRST_SNAPSHOTS, WHOLE, Band, Probe, hop_levels, loudest
from .prospect import Prospect
from .slopes import fine_delays
from .strays import find_strays

WHOLE_WITHIN = 0.003  # symbols: a delay that is so near a whole sample is that
TIED = 0.9  # the squared correlation of two antennas that surely hear the same
TIED_ANTENNAS = 16
COHERENT = 0.5  # of an antenna's signal, at the frequencies that it fills
FADES = 5  # times as many antennas must be unheard as fading explains
SURE_CYCLES, SURE_SNAPSHOTS = 2.0, 2048  # a sender's movement does not turn two antennas so fast
# In parts of a window that last so many cycles, correcting must raise the correlation this much.
PARTS, CYCLES, LASTING = 16, 3, 4.0

Apart = tuple[tuple[int, ...], bool]  # antennas that are not tied in, and if they are mirrored
Reader = Callable[[Corrections], np.ndarray]  # the same window under any corrections


@dataclass(frozen=True, eq=False)
class Survey:
    corrections: Corrections
    heard: np.ndarray  # (M,) bool: the antenna shares a signal with another
    sought: np.ndarray  # it may lie elsewhere, far from the others
    offsets: np.ndarray  # that the window shows, and `corrections` lack
    level: float
    apart: Apart | None = None
    is_tied: bool = False  # nothing can be measured, but all are in step, as on a tone

    @property
    def is_settled(self) -> bool:
        return self.is_tied or not (self.sought.any() or self.offsets.any())


def survey_near(read: Reader, corrections: Corrections, prospect: Prospect) -> Survey:
    """Corrects the delays that a short window can show."""
    window, antennas = read(corrections), len(corrections.delays)
    nobody, none = np.zeros(antennas, bool), np.zeros(antennas)
    if len(window) < MIN_SNAPSHOTS or antennas < 2:
        return Survey(corrections, nobody, nobody, none, 0.0)
    seen = _in_band(read, window, corrections, prospect, band := Band.of(window, prospect))
    if seen.sought.any() and prospect.is_blind and band != WHOLE:  # a wide signal may hide it
        again = _in_band(read, window, corrections, prospect, WHOLE)
        return again if again.heard.sum() > seen.heard.sum() else seen
    return seen


def _in_band(
    read: Reader, window: np.ndarray, corrections: Corrections, prospect: Prospect, band: Band
) -> Survey:
    antennas = len(corrections.delays)
    nobody, none = np.zeros(antennas, bool), np.zeros(antennas)
    length = band.snapshots_needed(antennas)
    stretch = loudest(window, length)
    level = float(hop_levels(stretch, len(stretch) // 8).mean())
    probe = Probe.of(stretch, band, prospect.prefix)
    live = np.isin(np.arange(antennas), probe.live)
    if len(probe.live) < 2 or probe.signals.shape[1] < MIN_SNAPSHOTS:
        return Survey(corrections, nobody, live & (len(probe.live) > 1), none, level)
    settings = prospect.users, prospect.is_blind, prospect.prefix / 4 / probe.step
    # A part is enough for strong senders that are in step.
    part = probe if prospect.is_blind else probe.middle(LAG_FFT)
    placing = place(part, *settings)
    is_plain = placing.firm.all() and np.ptp(placing.guess) <= settings[2]
    if not is_plain and part.signals.shape != probe.signals.shape:
        placing = place(probe, *settings)
    if not placing.heard.any():
        return Survey(corrections, nobody, live, none, level, None, _is_tied(stretch))
    heard, firm, rows = nobody.copy(), nobody.copy(), probe.live[placing.heard]
    heard[probe.live], firm[probe.live] = placing.heard, placing.firm
    sought = live & ~firm & (np.sum(live & ~firm) > FADES * placing.fades)
    # A signal that repeats itself correlates at false delays too, so far ones are sought again.
    delays = placing.delays - np.sort(placing.delays)[len(probe.live) // 2]
    sought[probe.live] |= abs(delays) > probe.echoes

    def moved(rows: np.ndarray, delays: np.ndarray) -> Corrections:
        if not np.ptp(delays):
            return corrections
        total = corrections.delays + np.sort(delays)[len(delays) // 2]
        total[rows] = corrections.delays[rows] + delays
        return corrections.delayed_by(total, WHOLE_WITHIN * band.sps)

    before, corrections = corrections, moved(probe.live, delays * probe.step)
    guess = (placing.guess - placing.delays)[placing.heard] * probe.step
    # OFDM takes a fraction of a sample as its channel's. A narrow band hides what a wide one shows.
    for each in (
        [] if prospect.prefix else [band, WHOLE][: 1 + (prospect.is_blind and band != WHOLE)]
    ):
        if corrections is not before or each is not band or not heard[probe.live].all():
            count = length if each is band else FIRST_SNAPSHOTS
            probe = Probe.of(loudest(read(corrections), count)[:, rows], each)
        if len(probe.signals) == len(rows):
            is_due = bool(corrections.delays.any())
            fine = fine_delays(probe, guess / probe.step, prospect.is_blind, is_due)
            guess, corrections = 0 * guess, moved(rows, fine * probe.step)
    if corrections is not before:
        window = read(corrections)
    offsets, lengths = none, [len(window)] + [FIRST_SNAPSHOTS] * (len(window) > 2 * FIRST_SNAPSHOTS)
    while lengths and len(window) >= MIN_SNAPSHOTS and not offsets.any():
        offsets = measure_offsets(loudest(window, lengths.pop()))
    return Survey(corrections, heard, sought, offsets, level)


def survey_far(read: Reader, first: Survey, prospect: Prospect, start: int) -> Survey:
    """Seeks what the `first` survey has left, in a long window from the snapshot `start` on."""
    now = replace(first.corrections, dc=_dc(read(Corrections.none(len(first.heard)))))
    if now.latest > MAX_LAG:  # they are wrong, and would shorten the window
        now = now.delayed_by(0 * now.delays)
    best = _with_offsets(read, survey_near(read, now, prospect), first.offsets, prospect, start)
    if (sought := best.sought | first.sought).any():
        now, window = best.corrections, read(best.corrections)
        band, known = Band.of(window, prospect), best.heard & ~sought
        if known.any() and now.delays.any():  # only those in step as they came are surely so
            known &= abs(now.delays - np.sort(now.delays[known])[known.sum() // 2]) < 1
            sought = (sought | best.heard) & ~known
        delays, offsets = find_strays(window, known, sought, band, prospect.prefix)
        if delays.any() or offsets.any():
            # One radio's antennas share a delay, whatever echoes make of it.
            delays = np.rint(grouped(delays, max(prospect.prefix / 4, band.sps)))
            offsets = grouped(now.offsets + offsets, SURE_CYCLES / len(window))
            now = now.delayed_by(now.delays + delays).offset_by(offsets, start)
            seen = _with_offsets(
                read, survey_near(read, now, prospect), 0 * offsets, prospect, start
            )
            best = seen if seen.heard.sum() >= known.sum() else best
    if best.heard.sum() < first.heard.sum() or not best.heard.any() and best.corrections.are_none:
        best = replace(first, offsets=0 * first.offsets)
    now = best.corrections
    if now.offsets.any() and len(window := read(now)) >= MIN_SNAPSHOTS:
        offsets = now.offsets + refine_offsets(window, now.offsets)
        if not prospect.is_blind:
            offsets -= _on_tune(window, offsets)
        now = now.offset_by(offsets * (np.ptp(offsets) * len(window) > 0.1), start)
    return replace(best, corrections=now, apart=_apart(read(now), best.heard, prospect))


def _dc(window: np.ndarray) -> np.ndarray:
    """The taper keeps signals near zero out of it."""
    taper = np.hanning(len(window) + 2)[1:-1].astype(np.float32)
    with np.errstate(all="ignore"):
        return np.nan_to_num(taper @ window / taper.sum(), posinf=0, neginf=0)


def _apart(window: np.ndarray, heard: np.ndarray, prospect: Prospect) -> Apart | None:
    """The other antennas, if they share a signal with each other, or mirror the rest."""
    others = np.flatnonzero(~heard)
    if not heard.any() or not len(others) or len(window) < MIN_SNAPSHOTS:
        return None
    band = Band.of(window[:, others], prospect)
    stretch = loudest(window, band.snapshots_needed(len(heard)))

    def linked(snapshots: np.ndarray, band: Band) -> np.ndarray:
        probe = Probe.of(snapshots, band)
        if len(probe.live) < 2 or probe.signals.shape[1] < MIN_SNAPSHOTS:
            return probe.live[:0]
        return probe.live[place(probe, prospect.users, prospect.is_blind).firm]

    for is_mirrored in False, True:
        some = np.where(heard, stretch, stretch.conj()) if is_mirrored else stretch
        found = linked(some, WHOLE if is_mirrored else band)
        if heard[found].any() and not heard[found].all():
            # A receiver names a mirror itself, since it can also tell which side is right.
            is_told = is_mirrored and prospect.is_blind
            return (tuple(found[~heard[found]].tolist()), True) if is_told else None
    found = others[linked(stretch[:, others], band)]
    if len(found):
        found = found[coherent_shares(loudest(window, LINE_SNAPSHOTS), found, heard) < COHERENT]
    return (tuple(found.tolist()), False) if len(found) else None


def _with_offsets(
    read: Reader, seen: Survey, earlier: np.ndarray, prospect: Prospect, start: int
) -> Survey:
    """Takes the offsets that hold in the long window, or that are too large for movement."""
    now = seen.corrections
    for offsets in filter(np.any, (earlier, seen.offsets)):
        trial = now.offset_by(now.offsets + offsets, start)
        is_large = np.ptp(offsets) * SURE_SNAPSHOTS > SURE_CYCLES
        if is_large or _holds(read(now), read(trial), offsets):
            break
    else:
        return replace(seen, offsets=0 * earlier)
    seen = survey_near(read, trial, prospect)
    if 0 < np.ptp(seen.offsets) < np.ptp(offsets) / 2:  # a third radio, near the second
        return _with_offsets(read, seen, 0 * offsets, prospect, start)
    return seen


def _holds(before: np.ndarray, after: np.ndarray, offsets: np.ndarray) -> bool:
    """Whether those offsets last through a window."""
    across = np.not_equal.outer(offsets, offsets)
    size = min(int(CYCLES / abs(offsets[offsets != 0]).min()), len(before))
    firsts = size * spread(len(before) // size, PARTS)
    old, new = (
        sum(squared(_correlations(each[at : at + size]))[across].sum() for at in firsts)
        for each in (before, after)
    )
    return bool(new > LASTING * old)


def _correlations(window: np.ndarray) -> np.ndarray:
    signals, live = levelled(window[:: -(-len(window) // 4096)])
    found = np.zeros((window.shape[1],) * 2, complex)
    found[np.ix_(live, live)] = signals @ adjoint(signals) / signals.shape[1]
    return found


def _on_tune(window: np.ndarray, offsets: np.ndarray) -> float:
    """The offset of the radio that has the senders nearest to zero."""
    signals = levelled(loudest(window, 2**14))[0]
    centre = np.angle(np.vdot(signals[:, :-1], signals[:, 1:])) / (2 * np.pi)
    return float(offsets[abs(centre + offsets).argmin()])


def levelled_anew(read: Reader, corrections: Corrections, prospect: Prospect) -> Corrections:
    """With the gains and the rank that the window shows. Gains that still do are kept."""
    plain = corrections.levelled_by(corrections.gains)
    window = loudest(read(plain), gains.SNAPSHOTS)
    if len(window) < gains.BAND_SNAPSHOTS:
        return corrections
    change = gains.even_gains(window)
    with np.errstate(all="ignore"):
        window = window * change.astype(np.float32)
    fill = gains.lacking_directions(window, prospect.users)
    if (change != 1).any():
        evened = corrections.gains * change
        is_even = np.ptp(np.log(evened)) < np.log(gains.UNEVEN) / 2
        return corrections.levelled_by(np.ones(len(evened)) if is_even else evened, fill)
    return corrections if fill.shape == corrections.fill.shape else replace(plain, fill=fill)


def _is_tied(stretch: np.ndarray) -> bool:
    """Whether strong correlations link all antennas."""
    correlations = _correlations(stretch[:, spread(stretch.shape[1], TIED_ANTENNAS)])
    live = correlations.diagonal() != 0
    links = squared(correlations[np.ix_(live, live)]) > TIED
    return bool(np.linalg.matrix_power(links, len(links)).all())
