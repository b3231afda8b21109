"""Gives each channel of a band its own separator."""

import math
from dataclasses import replace

import numpy as np

from ..band.channeliser import Channeliser, FilterBank, Spectra, Tuner
from ..band.scanner import LOOKAHEAD, MEASURED, Scanner
from ..band.selection import MAX_CHANNELS, Selection, in_hertz
from ..errors import InputError
from ..limits import SAMPLE_BYTES
from .branch import Branch
from .interface import Setup
from .modes import separator_for
from .results import Event, Separation
from .sliding import MIN_SPAN

# A step of the channeliser has at most so many snapshots, bytes and seconds, if its blocks allow.
STEP, STEP_BYTES, STEP_SECONDS = 2**16, 2**22, 0.03
STEPS_IN_DELAY = 16

Key = float | None  # a channel's frequency, or none for the band as it is


class Branches:
    """From the band's snapshot `origin` on. Outputs and events are counted at the output's rate.

    With `max_delay`, in seconds, the window is made short enough for that.
    """

    def __init__(
        self, chosen: Selection | None, setup: Setup, max_delay: float | None, origin: int = 0
    ) -> None:
        self.chosen, self._position, self._given = chosen, origin, (setup, max_delay)
        self.events: list[Event] = []  # about the band, for the caller to take away
        self._bank = FilterBank.of(chosen, setup.antennas) if chosen else None
        self._blocks = self._blocks_in_a_step(setup, max_delay)
        self.setup = self._fitted(setup, max_delay)
        self.delay = self._delay_with(self.setup)
        self.most = separator_for(self.setup).most
        self._scanner = None
        if chosen and self._bank and chosen.scans:
            self._scanner = Scanner(chosen, self._bank)
        self.all = {key: self._branch(key) for key in (chosen.tune if chosen else [None])}
        for branch in self.all.values():
            branch.skip_to(self._bank.samples_in(origin) if self._bank else origin)
        self._closed: set[Key] = set()  # that have given all
        self._told: set[Key] = set()
        self._begin()

    def renewed(self, origin: int) -> "Branches":
        """With the same settings, and nothing known."""
        return Branches(self.chosen, *self._given, origin)

    def outputs_in(self, snapshots: int) -> int:
        """How many of an output's samples lie before that snapshot of the band."""
        return self._bank.outputs_in(snapshots) if self._bank else snapshots

    def add(self, snapshots: np.ndarray, last: bool = False) -> None:
        first, self._position = self._position, self._position + len(snapshots)
        if not self._channeliser:
            self.all[None].add(first, snapshots)
            return
        for spectra in self._channeliser.push(snapshots, last):
            self.setup.checkpoint()
            if not self._scanner:
                self._feed(spectra, list(self.all))
                continue
            for due, frequencies in self._scanner.push(spectra):
                self._feed(due, list(frequencies))

    def break_off(self, slipped: bool = False) -> None:
        self.add(np.empty((0, self.setup.antennas), np.complex64), last=True)
        for due, frequencies in self._scanner.flush() if self._scanner else ():
            self._feed(due, list(frequencies))
        for branch in self.all.values():
            branch.break_off(slipped)
        self._begin()

    def move_centre(self, centre: float) -> None:
        """After a break. A tuned channel that is no longer in the band gets zeros."""
        if not self.chosen:
            return
        self.chosen = replace(self.chosen, centre=centre)
        if self._scanner:
            self._scanner.chosen = self.chosen
        for frequency in self.chosen.tune:
            if not self.chosen.holds(frequency):
                message = (
                    f"The radio was retuned to {in_hertz(centre)}, so the channel at "
                    f"{in_hertz(frequency)} is no longer wholly in its band. What lies outside "
                    "gives zeros."
                )
                self._tell(frequency, "out-of-band", self.outputs_in(self._position), message)

    def take(self) -> dict[Key, Separation]:
        """From each channel that is open, or has closed since the last call."""
        self._closed = {key for key in self._closed if not self.all[key].is_open}
        taken = {key: each.take() for key, each in self.all.items() if key not in self._closed}
        if self._scanner:
            for key in taken:
                if not self.all[key].is_open:
                    self._closed.add(key)
        return taken

    def forget(self) -> None:
        """Drops the channels that the scan has forgotten."""
        for key in list(self._closed):
            if self._scanner and key is not None and not self._scanner.knows(key):
                self._closed.remove(key)
                del self.all[key]

    def _begin(self) -> None:
        self._tuners: dict[Key, Tuner] = {}
        self._channeliser = self._bank and Channeliser(
            self._bank, self.setup.antennas, self._blocks, self._position
        )

    def _branch(self, key: Key) -> Branch:
        setup = self.setup if key is None else replace(self.setup, centre=key)
        return Branch(separator_for(setup), self._bank)

    def _feed(self, spectra: Spectra, frequencies: list[Key]) -> None:
        assert self.chosen and self._bank
        for key in [key for key in self._tuners if key not in frequencies]:
            del self._tuners[key]
            self.all[key].break_off()
        for key in frequencies:
            if key not in self._tuners:
                offset = ((key or 0) - self.chosen.centre) / self.chosen.sample_rate
                self._tuners[key] = Tuner(self._bank, self.setup.antennas, offset)
                self.all[key] = self.all.get(key) or self._branch(key)
                self._closed.discard(key)
            self.all[key].add(spectra.first, self._tuners[key](spectra))
        if self._scanner and self._scanner.left_out:
            message = (
                f"More than {MAX_CHANNELS} channels are on the air at once, and the latest or "
                "weakest are left out. Give a wider bandwidth, or tune to those that matter."
            )
            self._tell(None, "too-many", math.ceil(spectra.first / self._bank.step), message)

    def _tell(self, key: Key, cause: str, sample: int, message: str) -> None:
        if key not in self._told:
            self._told.add(key)
            self.events.append(Event("finding", sample, cause=cause, message=message))

    def _blocks_in_a_step(self, setup: Setup, max_delay: float | None) -> int:
        if not (self.chosen and self._bank):
            return 0
        seconds = min(STEP_SECONDS, (max_delay or np.inf) / STEPS_IN_DELAY)
        most = min(STEP, STEP_BYTES / (SAMPLE_BYTES * setup.antennas), seconds * setup.sample_rate)
        least = self.chosen.scans * MEASURED * self.chosen.sample_rate / self.chosen.bandwidth
        return max(int(most / self._bank.hop), math.ceil(least / self._bank.size), 1)

    def _fitted(self, setup: Setup, max_delay: float | None) -> Setup:
        """For one channel."""
        rate = setup.sample_rate
        if self._bank:
            setup = replace(setup, sample_rate=rate * float(self._bank.ratio))
        while max_delay and (seconds := self._delay_with(setup) / rate) > max_delay:
            if setup.window == MIN_SPAN:
                raise InputError(
                    f"A delay of {max_delay:g} s is too short for a channel at this rate. Allow "
                    f"{1.06 * seconds:.2g} s, or more."
                )
            setup = replace(setup, window=setup.window // 2)
        return setup

    def _delay_with(self, setup: Setup) -> int:
        own, bank = separator_for(setup).delay, self._bank
        if not (bank and self.chosen):
            return own
        own += bank.resampler(1).delay if bank.step != 1 else 0
        steps = 1 + LOOKAHEAD * self.chosen.scans
        return math.ceil(own / bank.ratio) + steps * self._blocks * bank.hop + 2 * bank.guard
