"""The points that test the paper's premises: sparse beams, concentrated data, and convergence."""

from dataclasses import asdict, dataclass

import numpy as np

from ..antennas.arrays import Shape, beamspace
from ..detection import l3
from ..dsp.linalg import adjoint, complex_normal, random_stiefel
from ..frames.constellations import constellation
from . import metrics
from .points import Point, Row, with_interval
from .scenario import Scenario, Stream, draw_channel, generator

NEGLIGIBLE = 0.01  # the paper counts an entry below this share of the largest as zero

DEVIATION = np.sqrt(0.1)  # the paper's threshold on ‖X Xᴴ − I‖ / √K
CONSTANTS = {4: 0.416, 8: 0.464}  # the paper's C for each K

CONVERGENCE_FRAME_LEN = 200
TRACED_STEPS = 40  # the slowest setting levels off within these
NEARLY = 0.99  # "converged" for a curve: this share of the last objective


@dataclass(frozen=True)
class Sparsity(Point):
    """θ of the clustered channel, with the paper's 1% taken of magnitudes and of powers."""

    array: Shape

    def columns(self) -> Row:
        every = Scenario(self.array).columns()
        return {name: every[name] for name in ("array", "antennas", "users", "paths")}

    def magnitudes(self, seed: int, trial: int) -> np.ndarray:
        """|H̄|, (M, K), as shares of its largest entry."""
        sizes = abs(beamspace(draw_channel(Scenario(self.array), seed, trial), self.array))
        return sizes / sizes.max()

    def measure(self, seed: int, trial: int) -> Row:
        sizes = self.magnitudes(seed, trial)
        return {
            "theta": float(np.mean(sizes >= NEGLIGIBLE)),
            "theta_power": float(np.mean(sizes**2 >= NEGLIGIBLE)),
        }

    def summary(self, trials: dict[str, np.ndarray]) -> list[Row]:
        columns = with_interval("theta", trials["theta"])
        return [columns | with_interval("theta_power", trials["theta_power"])]


def concentration_bound(users: int, frame_len: int) -> float:
    """Proposition 1's bound on P(‖X Xᴴ − I‖ / √K > DEVIATION) for QPSK; 1 where it says nothing."""
    delta = DEVIATION * np.log(2)
    margin = max(delta * np.sqrt(frame_len) / CONSTANTS[users] - np.sqrt(users), 0)
    return float(min(2 * np.exp(-(margin**2)), 1))


@dataclass(frozen=True)
class Concentration(Point):
    """How often QPSK data lie far from the Stiefel manifold."""

    users: int
    frame_len: int

    @property
    def batch(self) -> int:
        return 500  # a trial takes some 50 µs

    def columns(self) -> Row:
        return asdict(self)

    def measure(self, seed: int, trial: int) -> Row:
        rng = generator(seed, trial, Stream.DATA)
        data = rng.choice(constellation("qpsk").points, (self.users, self.frame_len))
        gap = data @ adjoint(data) / self.frame_len - np.eye(self.users)
        return {"deviation": float(np.linalg.norm(gap) / np.sqrt(self.users))}

    def summary(self, trials: dict[str, np.ndarray]) -> list[Row]:
        far = trials["deviation"] > DEVIATION
        row = with_interval("probability", far, metrics.share_interval(far.mean(), len(far)))
        return [row | {"bound": concentration_bound(self.users, self.frame_len)}]


@dataclass(frozen=True)
class Convergence(Point):
    """Algorithm 1 in the model of the theorems: Bernoulli-Gaussian beams and orthonormal data."""

    antennas: int = 256
    users: int = 8
    sparsity: float = 0.1
    noise_variance: float = 0.001

    def columns(self) -> Row:
        return asdict(self) | {"frame_len": CONVERGENCE_FRAME_LEN}

    def expected_peak(self) -> float:
        """The paper's maximum of the objective for large M."""
        theta, noise = self.sparsity, self.noise_variance
        entry = theta * (1 + noise) ** 1.5 + (1 - theta) * noise**1.5
        return 0.75 * np.sqrt(np.pi) * self.antennas * self.users * entry

    def measure(self, seed: int, trial: int) -> Row:
        shape, tall = (self.antennas, self.users), (CONVERGENCE_FRAME_LEN, self.users)
        rng = generator(seed, trial, Stream.CHANNEL)
        channel = complex_normal(rng, shape) * (rng.random(shape) < self.sparsity)
        data = adjoint(random_stiefel(generator(seed, trial, Stream.DATA), *tall))
        noise = complex_normal(generator(seed, trial, Stream.NOISE), (shape[0], tall[0]))
        beams = channel @ data + noise * np.float32(np.sqrt(self.noise_variance))
        start = random_stiefel(generator(seed, trial, Stream.METHOD), *tall)
        curve = l3.ascend(beams, start, max_steps=TRACED_STEPS, tolerance=0).objective
        return {
            "objective": (curve / self.expected_peak()).tolist(),
            "steps": int(np.argmax(curve >= NEARLY * curve[-1])),
        }

    def summary(self, trials: dict[str, np.ndarray]) -> list[Row]:
        steps = with_interval("steps", trials["steps"])
        return [
            steps | {"iteration": iteration} | with_interval("objective", values)
            for iteration, values in enumerate(trials["objective"].T)
        ]
