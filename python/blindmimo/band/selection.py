"""Which channels of a band are wanted, and at which width and rate."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from ..errors import InputError, real_number
from ..limits import MAX_SAMPLE_RATE, checked_frequency

MAX_CHANNELS = 64  # at one time
ROOM = 1.2  # the output rate over the bandwidth, where only one of them is given
MAX_UPSAMPLING = 256  # the output rate over the bandwidth
_PREFIXES = (1e9, "G"), (1e6, "M"), (1e3, "k")


def spelled(hertz: float) -> str:
    """As a flag takes it, such as 433.92M."""
    unit, prefix = next((each for each in _PREFIXES if abs(hertz) >= each[0]), (1, ""))
    return f"{hertz / unit:.10g}{prefix}"


def in_hertz(hertz: float) -> str:
    """As a sentence has it, such as 433.92 MHz."""
    text = spelled(hertz)
    return f"{text} Hz" if text[-1].isdigit() else f"{text[:-1]} {text[-1]}Hz"


@dataclass(frozen=True)
class Selection:
    """All in hertz. `tune` holds radio frequencies, and is empty for a scan."""

    sample_rate: float
    centre: float
    tune: tuple[float, ...]
    bandwidth: float
    out_rate: float

    @classmethod
    def of(
        cls,
        sample_rate: float | None,
        centre: float = 0.0,
        tune: float | Iterable[float] | None = None,
        scan: bool = False,
        bandwidth: float | None = None,
        out_rate: float | None = None,
    ) -> "Selection | None":
        """From what a user gave. None if the band is to be taken as it is.

        A width or a rate with no frequency selects the channel at the centre.
        """
        centre = checked_frequency("centre", centre)
        tuned = _frequencies(tune)
        if not (tuned or scan or bandwidth or out_rate):
            return None
        if tuned and scan:
            raise InputError("A scan finds the frequencies itself. Give tune or scan, not both.")
        if not sample_rate:
            raise InputError("A channel in hertz needs the sample rate. Give that too.")
        rate = real_number("The sample rate", sample_rate, 1e-9, MAX_SAMPLE_RATE)
        tuned = () if scan else tuned or (centre,)
        chosen = cls(rate, centre, tuned, *_width_and_rate(rate, bandwidth, out_rate))
        for frequency in tuned:
            chosen._check_inside(frequency)
        return chosen

    @property
    def scans(self) -> bool:
        return not self.tune

    def holds(self, frequency: float) -> bool:
        """Whether the band holds the whole of a channel there."""
        return abs(frequency - self.centre) <= self._reach * (1 + 1e-9)

    @property
    def _reach(self) -> float:
        return (self.sample_rate - self.bandwidth) / 2

    def _check_inside(self, frequency: float) -> None:
        if self.holds(frequency):
            return
        low, high = (in_hertz(self.centre + side * self._reach) for side in (-1, 1))
        remedy = f"Tune from {low} to {high}"
        if abs(frequency - self.centre) < self.sample_rate / 2:
            remedy += ", or give a narrower bandwidth"
        elif not self.centre:
            remedy += ", or give the recording's centre frequency, which is taken as 0"
        elif self.holds(self.centre + frequency):
            remedy += ": a radio frequency, not an offset from the centre"
        raise InputError(
            f"A channel {in_hertz(self.bandwidth)} wide at {in_hertz(frequency)} does not lie in "
            f"the band, which is {in_hertz(self.sample_rate)} wide around "
            f"{in_hertz(self.centre)}. {remedy}."
        )


def is_several(tune: object) -> bool:
    """Whether `tune` is a list of frequencies, and not one."""
    return isinstance(tune, Iterable) and not isinstance(tune, str)


def _frequencies(tune: Any) -> tuple[float, ...]:
    given = [] if tune is None else list(tune) if is_several(tune) else [tune]
    if len(given) > MAX_CHANNELS:
        raise InputError(
            f"{len(given)} channels are tuned, but the limit is {MAX_CHANNELS}. Take them in "
            "several runs, or scan for those that are on the air."
        )
    tuned = tuple(checked_frequency("tune", each) for each in given)
    if twice := [each for each, count in Counter(tuned).items() if count > 1]:
        raise InputError(f"{in_hertz(twice[0])} is tuned twice. Give each frequency once.")
    return tuned


def _width_and_rate(rate: float, width: float | None, out: float | None) -> tuple[float, float]:
    width = real_number("The bandwidth", width, 0, MAX_SAMPLE_RATE) if width else 0.0
    out = real_number("The output rate", out, 0, MAX_SAMPLE_RATE) if out else 0.0
    if not (width or out):
        raise InputError(
            "A channel needs its bandwidth, or the output rate. Speech on FM and ships take "
            "12.5k, sensors and broadcast FM 200k, and aircraft 2M."
        )
    if width > rate:
        raise InputError(
            f"The bandwidth is {in_hertz(width)}, but the band is only {in_hertz(rate)} wide. "
            "Give a narrower one."
        )
    width = width or min(out / ROOM, rate)
    out = out or rate / max(math.floor(rate / (ROOM * width) + 1e-9), 1)
    if width > out:
        raise InputError(
            f"A bandwidth of {in_hertz(width)} does not fit into an output rate of "
            f"{in_hertz(out)}. Raise the rate to {spelled(ROOM * width)}, or lower the bandwidth."
        )
    if out > MAX_UPSAMPLING * width:
        raise InputError(
            f"An output rate of {in_hertz(out)} is over {MAX_UPSAMPLING} times the bandwidth of "
            f"{in_hertz(width)}. Lower the rate, and check that both are in hertz."
        )
    return width, out
