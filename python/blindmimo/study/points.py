"""A point of an experiment, which is one row of its table, and the kind that scores a method."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError, one_of
from . import metrics
from .baselines.interface import Observation
from .flops import Work
from .methods import METHODS, Receiver
from .scenario import Scenario, Stream, draw, generator

Row = dict[str, Any]

# Trials in one task: about a tenth of a second of work, against a millisecond to hand it over.
BATCH = 20


class Point(ABC):
    """A setting whose trials are independent, and fixed by the seed and their number."""

    @abstractmethod
    def columns(self) -> Row:
        """The setting. It names the point in tables and checkpoints."""

    @abstractmethod
    def measure(self, seed: int, trial: int) -> Row:
        """One trial's values."""

    @abstractmethod
    def summary(self, trials: dict[str, np.ndarray]) -> list[Row]:
        """The point's rows of the table, from each value in the order of the trials."""

    @property
    def batch(self) -> int:
        return BATCH

    def task(self, seed: int, trials: list[int]) -> Callable[[], list[Row]]:
        """A picklable call that measures those trials."""
        return partial(_measure_each, self, seed, trials)


def _measure_each(point: Point, seed: int, trials: list[int]) -> list[Row]:
    return [point.measure(seed, trial) for trial in trials]


def with_interval(name: str, values: np.ndarray, ends: tuple[float, float] | None = None) -> Row:
    """The columns NAME, NAME_low and NAME_high: a mean over trials and its interval."""
    low, high = ends or metrics.mean_interval(values)
    return {name: float(values.mean()), f"{name}_low": low, f"{name}_high": high}


@dataclass(frozen=True)
class Comparison(Point):
    """One method in one scenario. `matrices`, (N, M, K), are the channels of a file."""

    scenario: Scenario
    method: str
    matrices: np.ndarray | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        one_of("method", self.method, METHODS)
        if self.overhead >= self.scenario.frame_len:
            raise InputError(
                f"{self.overhead} pilots leave no room for data in frames of "
                f"{self.scenario.frame_len} symbols. Use fewer pilots, or longer frames."
            )

    @property
    def overhead(self) -> int:
        return METHODS[self.method].overhead(self.scenario)

    @property
    def batch(self) -> int:
        return 1 if METHODS[self.method].slow else BATCH

    def columns(self) -> Row:
        return {"method": self.method, **self.scenario.columns()}

    def measure(self, seed: int, trial: int) -> Row:
        return self.task(seed, [trial])()[0]

    def task(self, seed: int, trials: list[int]) -> Callable[[], list[Row]]:
        """The task carries its own trials' matrices, so that workers need not see the file."""
        matrices: list[np.ndarray | None] = [None] * len(trials)
        if self.matrices is not None:
            order = np.random.default_rng(seed).permutation(len(self.matrices))
            matrices = [self.matrices[order[trial % len(order)]] for trial in trials]
        bare = Comparison(self.scenario, self.method)
        return partial(bare._score_each, seed, dict(zip(trials, matrices, strict=True)))

    def _score_each(self, seed: int, trials: dict[int, np.ndarray | None]) -> list[Row]:
        receiver = METHODS[self.method].build(self.scenario)
        return [self._score(receiver, seed, *trial) for trial in trials.items()]

    def _score(self, receiver: Receiver, seed: int, trial: int, matrix: np.ndarray | None) -> Row:
        scenario, method, overhead = self.scenario, METHODS[self.method], self.overhead
        layout, drawn = scenario.layout, draw(scenario, seed, trial, matrix)
        rng = generator(seed, trial, Stream.METHOD)
        preamble, data = method.known_symbols(scenario, rng), drawn.data[:, overhead:]
        frame = drawn.channel @ np.hstack([preamble, data]) + drawn.noise
        told = {name: getattr(drawn, name) for name in method.told}
        # Stored snapshot by snapshot, as a stream delivers it.
        seen = Observation(np.asfortranarray(frame), scenario.array, layout, preamble, **told)

        began = time.perf_counter()
        estimate = receiver(seen, rng)
        seconds = time.perf_counter() - began

        symbols = estimate.symbols[:, overhead:]
        evms = metrics.evm(symbols, data)
        ser, ber = metrics.error_rates(estimate.unbiased[:, overhead:], data, layout.constellation)
        if method.preamble == "header":
            rate = metrics.blind_rate(evms, layout.frame_len)
        else:
            rate = metrics.training_rate(evms, layout.frame_len, overhead)
        steps = estimate.iterations, estimate.inner_iterations
        work = Work(scenario.antennas, layout.users, layout.frame_len, overhead, *steps)
        return {
            "evm": float(evms.mean()),
            "evm_aligned": float(metrics.evm(metrics.aligned(symbols, data), data).mean()),
            "ser": ser,
            "ber": ber,
            "rate": rate,
            "iterations": estimate.iterations,
            "inner_iterations": estimate.inner_iterations,
            "flops": method.flops(work),
            "seconds": seconds,
        }

    def summary(self, trials: dict[str, np.ndarray]) -> list[Row]:
        layout = self.scenario.layout
        symbols = layout.users * (layout.frame_len - self.overhead)
        events = {"ser": symbols, "ber": symbols * layout.constellation.bits_per_symbol}
        row: Row = {"overhead_symbols": self.overhead}
        row |= with_interval("evm", trials["evm"])
        row["evm_median"] = float(np.median(trials["evm"]))
        row |= with_interval("evm_aligned", trials["evm_aligned"])
        for name, count in events.items():
            ends = metrics.error_rate_interval(trials[name], count)
            row |= with_interval(name, trials[name], ends)
        for name in ("rate", "iterations"):
            row |= with_interval(name, trials[name])
        for name in ("inner_iterations", "flops"):
            row[name] = float(trials[name].mean())
        return [row | {"seconds": float(np.median(trials["seconds"]))}]
