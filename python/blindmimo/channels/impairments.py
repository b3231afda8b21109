"""The ways in which a radio's recording falls short of Y = H X + Z."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import InputError, real_number, whole_number

MAX_TIMING = 4096.0  # in OFDM's samples, more than a prefix: the receiver's limit can be tried
MAX_CLOCK_PPM = 10_000.0
MAX_STAGGER = 1e6
BY_USER = {  # the settings that may have a value for each user, and their ranges
    "timing": (-MAX_TIMING, MAX_TIMING),
    "cfo": (-0.5, 0.5),
    "stagger": (0, MAX_STAGGER),
    "user_ppm": (-MAX_CLOCK_PPM, MAX_CLOCK_PPM),
}
FREE_FRAMES, FREE_PPM = 2, 30.0  # the stagger and the clocks of senders that share nothing


def with_own_clocks(settings: dict[str, Any], frame_len: int) -> dict[str, Any]:
    """Those of a channel, with a stagger and clocks' errors if they have neither."""
    if any(np.any(settings.get(name, 0)) for name in ("stagger", "user_ppm")):
        return settings
    return settings | {"stagger": min(FREE_FRAMES * frame_len, MAX_STAGGER), "user_ppm": FREE_PPM}


def _setting(default: Any, text: str) -> Any:
    return field(default=default, metadata={"help": text})


@dataclass(frozen=True)
class Impairments:
    """What `Channel` adds. Every default means none."""

    timing: float | tuple[float, ...] = _setting(
        0.0,
        "each user's delay in symbols, or in the FFT's samples with OFDM: drawn within ± one "
        "value, or one value a user",
    )
    cfo: float | tuple[float, ...] = _setting(
        0.0,
        "each user's carrier offset as a share of the symbol rate or subcarrier spacing: drawn "
        "within ± one value, or one value a user",
    )
    clock_ppm: float = _setting(0.0, "how fast the receiver's sample clock runs, in ppm")
    phase_drift: float = _setting(0.0, "how far each user's phase wanders in a frame, degrees rms")
    dc: float = _setting(0.0, "DC on each antenna, rms, relative to one user's amplitude")
    antenna_gain_db: float = _setting(0.0, "each antenna's gain is drawn within ± this many dB")
    antenna_phase: float = _setting(0.0, "each antenna's phase is drawn within ± this many degrees")
    dead_antennas: tuple[int, ...] = _setting((), "antennas that give only zeros, from 0")
    activity: float = _setting(1.0, "the chance that a user sends in a frame")
    start: int = _setting(0, "samples that pass before the recording starts")
    stagger: float | tuple[float, ...] = _setting(
        0.0,
        "how much later each user starts, in the unit of timing: drawn up to one value, "
        "or one value a user",
    )
    user_ppm: float | tuple[float, ...] = _setting(
        0.0,
        "how fast each user's own clock runs, in ppm: drawn within ± one value, "
        "or one value a user",
    )
    cables: float = _setting(0.0, "each antenna is late by up to this much, in the unit of timing")

    def __post_init__(self) -> None:
        for name, (least, most) in BY_USER.items():
            value = getattr(self, name)
            if isinstance(value, tuple | list | np.ndarray):
                values = tuple(real_number(name, each, least, most) for each in value)
                object.__setattr__(self, name, values)
            else:
                real_number(name, value, 0, most)
        real_number("clock_ppm", self.clock_ppm, -MAX_CLOCK_PPM, MAX_CLOCK_PPM)
        real_number("cables", self.cables, 0, MAX_TIMING)
        real_number("phase_drift", self.phase_drift, 0, 360)
        real_number("dc", self.dc, 0, 1000)
        real_number("antenna_gain_db", self.antenna_gain_db, 0, 60)
        real_number("antenna_phase", self.antenna_phase, 0, 180)
        real_number("activity", self.activity, 0, 1)
        object.__setattr__(self, "start", whole_number("start", self.start, 0))
        if not isinstance(self.dead_antennas, tuple | list | np.ndarray):
            raise InputError(
                f"dead_antennas must be a list such as (3,), not {self.dead_antennas!r}."
            )
        dead = tuple(whole_number("dead antenna", each, 0) for each in self.dead_antennas)
        object.__setattr__(self, "dead_antennas", dead)

    def for_users(self, name: str, users: int, rng: np.random.Generator) -> np.ndarray:
        """One of BY_USER for each user."""
        value, drawn = getattr(self, name), rng.uniform(-1, 1, users)
        if not isinstance(value, tuple):
            return value * (drawn if BY_USER[name][0] else abs(drawn))
        if len(value) != users:
            raise InputError(
                f"{name} has {len(value)} values, but there are {users} users. "
                "Give one for each user, or a single limit."
            )
        return np.array(value)

    def antenna_gains(self, antennas: int, rng: np.random.Generator) -> np.ndarray:
        """Each antenna's complex gain, which acts on its noise too."""
        level, phase = rng.uniform(-1, 1, (2, antennas))
        gains = 10 ** (self.antenna_gain_db * level / 20)
        gains = gains * np.exp(1j * np.radians(self.antenna_phase) * phase)
        for antenna in self.dead_antennas:
            gains[whole_number("dead antenna", antenna, 0, antennas - 1)] = 0
        return gains.astype(np.complex64)
