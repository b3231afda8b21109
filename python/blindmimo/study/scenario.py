"""The setting of a trial, and the channel, data and noise drawn for it."""

from dataclasses import asdict, dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from ..antennas.arrays import Shape, array_shape
from ..channels import models
from ..channels.fading import MAX_PATHS, MODELS
from ..dsp.linalg import complex_normal
from ..errors import one_of, real_number, whole_number
from ..frames.layout import FrameLayout
from ..limits import check_frame_bytes, check_separable

FROM_FILE = "file"
SNR_RANGE_DB = (-50.0, 100.0)  # above it, the noise is lost in the rounding of complex64
MAX_SPACING = 100.0  # wavelengths
MIN_SPARSITY = 1e-3


class Stream(IntEnum):
    """What a trial draws. Each has its own generator, so one never shifts another."""

    CHANNEL = 0
    GAINS = 1
    DATA = 2
    NOISE = 3
    METHOD = 4


def generator(seed: int, trial: int, stream: Stream) -> np.random.Generator:
    """The random numbers of one trial. They depend on nothing else, not even the setting."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(trial, int(stream))))


@dataclass(frozen=True)
class Scenario:
    """One setting. The defaults are those of the paper's main comparison."""

    array: Shape = (1, 256)
    users: int = 8
    frame_len: int = 240
    modulation: str = "qpsk"
    snr_db: float = 20.0
    model: str = "clustered"  # one of MODELS, or FROM_FILE
    paths: int = 5
    spacing: float = 0.5
    sparsity: float = 0.1
    path_loss: bool = False
    pilots: int = 6  # of "pilot-lasso"; the other pilot methods send K

    def __post_init__(self) -> None:
        layout = self.layout
        checked = {
            "array": array_shape(self.array),
            "users": layout.users,
            "frame_len": layout.frame_len,
            "paths": whole_number("paths", self.paths, 1, MAX_PATHS),
            "pilots": whole_number("pilots", self.pilots, 1),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        check_separable(self.users, self.antennas)
        check_frame_bytes(self.antennas, self.frame_len)
        real_number("snr_db", self.snr_db, *SNR_RANGE_DB)
        one_of("model", self.model, (*MODELS, FROM_FILE))
        real_number("spacing", self.spacing, 0, MAX_SPACING)
        real_number("sparsity", self.sparsity, MIN_SPARSITY, 1)

    @property
    def antennas(self) -> int:
        return self.array[0] * self.array[1]

    @property
    def layout(self) -> FrameLayout:
        return FrameLayout(self.users, self.frame_len, self.modulation)

    def columns(self) -> dict[str, Any]:
        """The setting as columns of a table."""
        values: dict[str, Any] = asdict(self) | {"snr_db": float(self.snr_db)}
        rows, cols = values.pop("array")
        return {"array": f"{rows}x{cols}", "antennas": self.antennas, **values}


@dataclass(frozen=True)
class Draw:
    """What one trial holds for every method alike."""

    channel: np.ndarray  # (M, K), the gains included
    gains: np.ndarray  # (K,), of mean one
    data: np.ndarray  # (K, T); a method's header or pilots replace its first symbols
    noise: np.ndarray  # (M, T)
    noise_power: float


def draw_channel(scenario: Scenario, seed: int, trial: int) -> np.ndarray:
    """The (M, K) small-scale channel of one trial, from the scenario's model."""
    rng = generator(seed, trial, Stream.CHANNEL)
    sizes = scenario.array, scenario.users
    if scenario.model == "bernoulli-gaussian":
        return models.bernoulli_gaussian(rng, *sizes, scenario.sparsity)
    return models.clustered(rng, *sizes, scenario.paths, scenario.spacing)


def draw(scenario: Scenario, seed: int, trial: int, matrix: np.ndarray | None = None) -> Draw:
    """One trial. A `matrix` from a file takes the model's place, scaled to unit mean power."""
    users, frame_len = scenario.users, scenario.frame_len
    if matrix is None:
        channel = draw_channel(scenario, seed, trial)
    else:
        power = np.mean(abs(matrix.astype(np.complex128)) ** 2)
        channel = matrix.astype(np.complex128) / np.sqrt(power or 1.0)
    gains = np.ones(users)
    if scenario.path_loss:
        gains = models.large_scale_gains(generator(seed, trial, Stream.GAINS), users)
        gains /= gains.mean()
    points = scenario.layout.constellation.points
    data = generator(seed, trial, Stream.DATA).choice(points, (users, frame_len))
    noise_power = models.noise_power(users, scenario.snr_db)
    noise = complex_normal(generator(seed, trial, Stream.NOISE), (len(channel), frame_len))
    noise *= np.float32(np.sqrt(noise_power))
    return Draw((channel * np.sqrt(gains)).astype(np.complex64), gains, data, noise, noise_power)
