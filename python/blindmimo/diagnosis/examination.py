"""Puts the tests in order, so that one fault is not also reported as another."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..antennas.delays import measure_delays
from ..dsp.spectra import LEVEL_SNAPSHOTS, in_band, levelled, levels, spread
from ..link import Link
from . import hardware, ofdm, sample_rate, sources, symbol_rate, trials
from .blind_start import BlindStart
from .finding import Finding, out_of_step
from .outcome import Outcome

MAX_SYMBOLS = 4096  # for all but the trials, which need whole frames
MIN_SYMBOLS = 100
BUSY = 0.25  # of the loudest level: a burst is examined without the silence after it
TONE_SHARE = 0.1  # of the power, from which a tone misleads the tests for a rate and a carrier
MIN_ANTENNAS = 8  # that the tests for sources look at; two for each user and one more source


@dataclass(frozen=True, eq=False)
class Window:
    snapshots: np.ndarray  # (n, M)
    start: int
    skip: int  # to the first whole frame, if the stream is aligned
    step: float = 1.0  # the recording's snapshots for each of these

    @property
    def level(self) -> float:
        return float(levels(self.snapshots[None])[0])


@dataclass(frozen=True, eq=False)
class _Heard:
    """A window whose antennas are sound."""

    snapshots: np.ndarray  # (n, M), in step, and from a frame's start if the stream is aligned
    antennas: np.ndarray  # a few that the users reach
    unfiltered: np.ndarray  # (A, n) their signals, levelled
    signals: np.ndarray  # the same, within the link's band
    step: float


def examine(window: Window, link: Link, outcome: Outcome, trial: BlindStart) -> list[Finding]:
    """The faults in a window. The receiver had that `outcome`."""
    return [each for each in _tests(window, link, outcome, trial) if each]


def _tests(
    window: Window, link: Link, outcome: Outcome, trial: BlindStart
) -> Iterator[Finding | None]:
    busy = _busy(window.snapshots[: MAX_SYMBOLS * link.sps], link.sps)
    yield (clipping := hardware.clipping(busy))
    delays = np.zeros(link.antennas, int)
    if not link.sync:  # otherwise the antenna stage has taken them out
        delays = measure_delays(busy, link.users, link.sps, link.bandwidth)
        if delays.any():
            yield Finding("antenna-delays", f"{out_of_step(delays)} --sync corrects this.")
    if len(busy) - delays.max() < MIN_SYMBOLS * link.sps:
        return
    unfiltered, live = levelled(_in_step(busy, delays))
    if not len(live):
        return
    signals = in_band(unfiltered, link.bandwidth)
    if len(mirrored := hardware.mirrored_rows(signals, link)):
        yield hardware.mirrored_antennas(live[mirrored])
    # The users do not seem to reach an antenna that is mirrored or out of step either.
    astray = len(mirrored) or delays.any()
    dead = hardware.are_dead(live, link, Outcome(link) if astray else outcome)
    yield hardware.dead_antennas(dead, busy)
    if len(mirrored):
        return

    reached = np.flatnonzero(~dead[live])
    if not len(reached):
        return
    some = reached[spread(len(reached), max(2 * link.users + 2, MIN_ANTENNAS))]
    snapshots = _in_step(window.snapshots[window.skip :], delays)
    heard = _Heard(snapshots, live[some], unfiltered[some], signals[some], window.step)
    if link.waveform == "ofdm":
        yield from _ofdm_tests(heard, link, outcome, trial)
    else:
        yield from _carrier_tests(heard, link, outcome, trial, bool(clipping))


def _ofdm_tests(
    heard: _Heard, link: Link, outcome: Outcome, trial: BlindStart
) -> Iterator[Finding | None]:
    """Every user fills several directions, and echoes are the rule."""
    is_poor, some = not outcome.is_good, heard.snapshots[:, heard.antennas]
    is_dull, is_proven = sources.has_dull_data(outcome, link), link.packets and not is_poor
    if not is_proven and (rate := sample_rate.wrong_rate(some, link, is_poor and not is_dull)):
        yield rate
        return
    if is_dull:
        yield ofdm.band(heard.unfiltered, link, is_proven)
    else:
        yield (
            ofdm.interferer(heard.unfiltered, link)
            or ofdm.band(heard.unfiltered, link, is_proven)
            or ofdm.late_echoes(heard.signals, link)
            or ofdm.scattered_echoes(some, link)
        )
    if is_poor and ofdm.shows_prefix(heard.unfiltered, link):
        yield trials.mirrored(heard.snapshots, link, trial)


def _carrier_tests(
    heard: _Heard, link: Link, outcome: Outcome, trial: BlindStart, is_clipped: bool
) -> Iterator[Finding | None]:
    snapshots, signals = heard.snapshots, heard.signals
    is_dull = sources.has_dull_data(outcome, link)
    tone = None if is_dull else sources.tone(signals, link)
    is_narrow = is_dull or tone and tone.share > TONE_SHARE
    if not (outcome.is_plain or is_narrow) and (
        rate := symbol_rate.wrong_rate(heard.unfiltered, link, heard.step)
    ):
        yield rate
        return
    count = outcome.users or link.users
    crowded = not is_clipped and sources.has_more_sources(signals, link, count)
    missing = crowded and count < link.users
    if missing:  # the outcome may be of frames before a user joined
        count = max(count, trial.outcome(snapshots, link).users)
        crowded = sources.has_more_sources(signals, link, count)
    has_all = outcome.users == link.users and (crowded or link.packets)
    if not (has_all or is_narrow) and (far := trials.far_carrier(heard.unfiltered, link)):
        yield far
        yield tone.finding if tone else None
        return
    interferer = None if is_dull else tone or sources.station(signals, link, outcome)
    suspected = crowded or not outcome.is_good
    echoes = None if interferer or is_dull else sources.echoes(signals, link, suspected)
    carrier = None
    if not outcome.is_good or missing:  # a mirror turns some users' headers into nobody's
        yield (swapped := trials.mirrored(snapshots, link, trial))
        unexplained = not outcome.is_good or crowded and count < link.users
        if unexplained and not (swapped or echoes or is_narrow):
            yield (carrier := trials.carrier(snapshots, heard.unfiltered, link, trial))
    yield interferer.finding if interferer else echoes
    if crowded and not (interferer or echoes or carrier):
        yield sources.another_source(count, link)


def _busy(snapshots: np.ndarray, sps: int) -> np.ndarray:
    """From the first loud stretch to the last."""
    size = min(LEVEL_SNAPSHOTS * sps, len(snapshots))
    found = levels(snapshots[: len(snapshots) // size * size].reshape(-1, size, snapshots.shape[1]))
    loud = np.flatnonzero(found >= BUSY * np.sort(found)[-min(3, len(found))])
    return snapshots[loud[0] * size : (loud[-1] + 1) * size]


def _in_step(snapshots: np.ndarray, delays: np.ndarray) -> np.ndarray:
    if not delays.any():
        return snapshots
    rows = np.arange(max(len(snapshots) - delays.max(), 0))[:, None] + delays
    return np.take_along_axis(snapshots, rows, axis=0)
