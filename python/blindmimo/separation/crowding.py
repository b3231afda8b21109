"""Notices a wide band whose stations lie side by side, and are too many for the antennas."""

from dataclasses import replace

import numpy as np

from ..band.selection import spelled
from ..band.survey import Heard, survey, usual_width
from ..dsp.backoff import BackOff
from ..dsp.linalg import Matrix, squared
from .fit import Fit
from .interface import Setup

SOONEST, LATEST = 2**20, 2**23  # snapshots between two surveys
SURVEYED = 2**18  # samples of all antennas
SAME = 0.95  # cos² of the channels of two peaks that are one sender's
FAINT = 0.02  # of the whole band's noise: a weaker peak may be the radio's own
LEAST_REST = 0.03  # of an output: a survey cannot vouch for less, since the stations come and go


class Crowding:
    def __init__(self, setup: Setup) -> None:
        self._setup, self._backoff = setup, BackOff(SOONEST, LATEST)
        self._stations: list[Heard] = []

    def look(self, snapshots: Matrix, position: int) -> None:
        if not self._backoff.allows(position):
            return
        self._backoff.note(position, won=False)
        self._stations = []
        for each in survey(snapshots[: SURVEYED // snapshots.shape[1]]):
            others = (squared(np.vdot(each.channel, x.channel)) for x in self._stations)
            if each.snr > FAINT and max(others, default=0) < SAME:
                self._stations.append(each)

    def start_for(self, previous: Fit) -> Fit:
        """With more stations than antennas, no costly try can succeed."""
        if len(self._stations) <= self._setup.antennas:
            return previous
        return replace(previous, restarts=0, wait=SOONEST)

    def judged(self, fit: Fit) -> Fit:
        """If the band is crowded, all but one station in an output counts as its noise."""
        if not self._is_crowded(fit):
            return fit
        channels = np.array([each.channel * each.size for each in self._stations])
        rest = 1 - squared(fit.filters @ channels.T).max(axis=1)
        noise = np.maximum(fit.noise, np.clip(rest, LEAST_REST, 1) * fit.levels)
        fit = replace(fit, dependent=False, echoes=False, strain=0.0, restarts=0)
        return replace(fit, noise=noise, crowded=True, advice=self._advice())

    def _is_crowded(self, fit: Fit) -> bool:
        """Senders that overlap make several peaks too, but all lie among their own directions."""
        count = len(self._stations)
        if fit.space is None or count < 2:
            return False
        live, found = int(fit.space.live.sum()), len(fit.filters)
        if fit.crowded or found == live:
            return count > live or fit.crowded and count > found
        directions = np.array([each.channel for each in self._stations])
        within = squared(directions.conj() @ np.linalg.qr(fit.channels)[0]).sum(axis=1)
        return count >= live and bool(within.min() < SAME)

    def _advice(self) -> str:
        setup, stations = self._setup, self._stations
        text = (
            f"The band holds {len(stations)} stations side by side, too many for {setup.antennas} "
            "antennas at once, so the outputs are mixtures. "
        )
        if not setup.sample_rate:
            return f"{text}Give --sample-rate and --scan, so that each has a channel of its own."
        width = usual_width([each.width for each in stations], setup.sample_rate)
        strongest = setup.centre + stations[0].frequency * setup.sample_rate
        strongest = round(strongest, 2 - int(np.floor(np.log10(width))))
        return (
            f"{text}Give each a channel of its own with --scan --bandwidth {spelled(width)}, or "
            f"take the strongest with --tune {spelled(strongest)} --bandwidth {spelled(width)}."
        )
