"""The paper's experiments. Its text gives the settings; the values along each axis are ours."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

from matplotlib.figure import Figure

from ..errors import one_of
from . import figures, plots, uplink
from .goodput import RECEIVERS, Goodput, Scene
from .points import Comparison, Point, Row
from .runner import Experiment
from .scenario import Scenario
from .theory import CONSTANTS, Concentration, Convergence, Sparsity

Value = TypeVar("Value")
Plan = tuple[list[Point], Callable[[list[Row]], Figure]]

COHERENT = ("pilot-lasso", "pilot-lmmse", "pilot-dd", "known")
MAIN = ("refined", "l3", "l3-bare", "bigamp", "l1", "l4", "gradient", "fastica", *COHERENT)
SHORT = ("refined", "l3", "l3-pre", "bigamp", "l1", "l4-pre", "gradient-pre", "fastica", *COHERENT)
PAPER_ITERATIONS = {"l3": 26, "l4": 19, "gradient": 87, "pilot-lasso": 39, "l1": 4000, "bigamp": 21}
QUICK_TRIALS = 3  # the fewest that give an interval some width


@dataclass(frozen=True)
class Options:
    """How a run departs from the paper's: `quick` thins each axis, `methods` replaces the list."""

    trials: int | None = None
    seed: int = 0
    quick: bool = False
    methods: Sequence[str] | None = None

    def axis(self, *values: Value) -> Sequence[Value]:
        """All the values, or in a quick run the first, the middle and the last."""
        return (values[0], values[len(values) // 2], values[-1]) if self.quick else values

    def compare(self, scenarios: Iterable[Scenario], methods: Sequence[str]) -> list[Point]:
        return [Comparison(each, name) for each in scenarios for name in self.methods or methods]


def _sparsity(options: Options) -> Plan:
    planar = Sparsity((16, 16))
    return [planar, Sparsity((1, 256))], partial(figures.sparsity, point=planar, seed=options.seed)


def _concentration(options: Options) -> Plan:
    lengths = range(10, 125, 5)
    return [Concentration(k, t) for k in CONSTANTS for t in lengths], figures.concentration


def _convergence(options: Options) -> Plan:
    varied: dict[str, Sequence[Any]] = {
        "antennas": (128, 256, 1024),
        "users": (4, 8, 16),
        "sparsity": (0.05, 0.1, 0.3),
        "noise_variance": (0.001, 0.01, 0.05),
    }
    points: list[Point] = [
        Convergence(**{name: value}) for name, values in varied.items() for value in values
    ]
    return points, partial(figures.convergence, varied=varied)


def _snr(options: Options) -> Plan:
    scenarios = [Scenario(snr_db=snr) for snr in options.axis(-10, -5, 0, 10, 20, 30)]
    title = "256 antennas in a line, 8 users, 240 QPSK symbols"
    plot = partial(plots.comparison, title=title, x="snr_db", metrics=("evm", "evm_aligned", "ber"))
    return options.compare(scenarios, MAIN), plot


def _short_frames(options: Options) -> Plan:
    scenarios = [Scenario(frame_len=t, snr_db=30) for t in options.axis(16, 24, 40, 64, 120)]
    title = "256 antennas in a line, 8 users, QPSK, 30 dB"
    metrics = ("evm", "evm_aligned", "ber")
    plot = partial(plots.comparison, title=title, x="frame_len", metrics=metrics)
    return options.compare(scenarios, SHORT), plot


def _complexity(options: Options) -> Plan:
    title = "256 antennas in a line, 8 users, 240 QPSK symbols, 30 dB"
    plot = partial(figures.complexity, title=title, paper_iterations=PAPER_ITERATIONS)
    return options.compare([Scenario(snr_db=30)], MAIN), plot


def _rate(options: Options) -> Plan:
    base = Scenario((1, 784), users=30, frame_len=120, pilots=20)
    scenarios = [replace(base, snr_db=snr) for snr in options.axis(0, 10, 20, 30)]
    title = "784 antennas in a line, 30 users, 120 QPSK symbols"
    plot = partial(plots.comparison, title=title, x="snr_db", metrics=("rate", "evm"))
    return options.compare(scenarios, SHORT), plot


def _antennas(options: Options) -> Plan:
    base: Row = {"users": 8, "frame_len": 400, "snr_db": 20}
    varied: dict[str, Sequence[Any]] = {
        "frame_len": options.axis(50, 100, 400, 800),
        "snr_db": options.axis(-10, 0, 10, 20, 30),
        "users": options.axis(2, 4, 8, 16),
    }
    scenarios = [
        Scenario((1, antennas), **base | {name: value})
        for antennas in (64, 256, 512)
        for name, values in varied.items()
        for value in values
    ]
    held = {x: {name: value for name, value in base.items() if name != x} for x in varied}
    plot = partial(figures.by_array, title="Line arrays, QPSK", axes_held=held)
    return options.compare(scenarios, ("refined", "l3", "known")), plot


def _path_loss(options: Options) -> Plan:
    scenarios = [
        Scenario((side, side), snr_db=snr, path_loss=True)
        for side in (8, 16, 32)
        for snr in options.axis(-10, 0, 10, 20, 30)
    ]
    held = {"snr_db": {"users": 8, "frame_len": 240}}
    title = "Planar arrays, QPSK, 28 GHz path loss and shadowing"
    plot = partial(figures.by_array, title=title, axes_held=held)
    return options.compare(scenarios, ("refined", "l3", "l3-gains", "pilot-dd", "known")), plot


def _goodput(options: Options) -> Plan:
    """Ours, not the paper's. At 30 kHz, the spread is 260 ns; at 3.5 GHz, 0.012 is 30 m/s."""
    scenes = {
        Scene((4, 8), 4, "qpsk", "1/2", 0.008, 0.0004): (-10, -8, -7, -6, -5, -4, -2),
        Scene((4, 8), 4, "16qam", "2/3", 0.008, 0.012): (-3, -1, 0, 1, 2, 4, 8),
        Scene((4, 4), 10, "qpsk", "3/4", 0.008, 0.0004): (4, 6, 8, 10, 12, 16, 20),
    }
    points: list[Point] = [
        Goodput(scene, receiver, snr)
        for scene in list(scenes)[: 1 if options.quick else None]
        for snr in options.axis(*scenes[scene])
        for receiver in RECEIVERS
    ]
    return points, figures.goodput


def _uplink(options: Options) -> Plan:
    """Ours too. At 30 kHz and 3.5 GHz, a Doppler shift of 0.0004 is 3 km/h, and 0.014 is 120."""
    scenes = {
        uplink.Uplink("4 x 2, two DMRS", (1, 4), (0, 2), 13, 1, 0.0004): range(0, 7),
        uplink.Uplink("32 x 4, one DMRS", (4, 8), (0, 1, 2, 3), 7, 0, 0.0004): range(-14, -7),
        uplink.Uplink("120 km/h, three DMRS", (1, 8), (0, 2), 22, 2, 0.014): range(5, 12),
        uplink.Uplink("120 km/h, one DMRS", (1, 8), (0, 2), 22, 0, 0.014): range(5, 18, 2),
        uplink.Uplink("one port for both", (1, 8), (0, 0), 13, 0, 0.0004): range(-3, 11, 2),
        uplink.Uplink("another cell's user", (1, 8), (0, 2), 13, 1, 0.0004, True): range(-3, 11, 2),
    }
    points: list[Point] = [
        uplink.BlockErrors(scene, receiver, snr)
        for scene in list(scenes)[: 1 if options.quick else None]
        for snr in options.axis(*scenes[scene])
        for receiver in uplink.RECEIVERS
    ]
    return points, figures.block_errors


# Each experiment's plan, the paper's number of trials, and the number in a quick run.
EXPERIMENTS: dict[str, tuple[Callable[[Options], Plan], int, int]] = {
    "sparsity": (_sparsity, 100, 20),
    "concentration": (_concentration, 1000, 200),
    "convergence": (_convergence, 100, QUICK_TRIALS),
    "snr": (_snr, 100, QUICK_TRIALS),
    "short-frames": (_short_frames, 100, QUICK_TRIALS),
    "complexity": (_complexity, 100, QUICK_TRIALS),
    "rate": (_rate, 100, QUICK_TRIALS),
    "antennas": (_antennas, 2000, 10),
    "path-loss": (_path_loss, 100, 10),
    "goodput": (_goodput, 50, QUICK_TRIALS),
    "uplink": (_uplink, 50, QUICK_TRIALS),
}


def experiment(name: str, options: Options) -> Experiment:
    """One of EXPERIMENTS. Panels that share a point measure it once."""
    plan, full, quick = EXPERIMENTS[one_of("experiment", name, EXPERIMENTS)]
    points, plot = plan(options)
    trials = options.trials or (quick if options.quick else full)
    return Experiment(name, list(dict.fromkeys(points)), plot, trials, options.seed)
