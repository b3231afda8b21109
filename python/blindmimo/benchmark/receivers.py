"""Each back end and method beside a pilot-based receiver, on the same frames."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..detection.detector import BACKENDS, METHODS, Detector
from ..detection.native import kernel
from ..dsp.linalg import adjoint
from ..frames.constellations import constellation
from .workload import Workload, seconds_of, side_by_side

SIZES = ((8, 3, 240), (64, 8, 240), (64, 16, 480), (256, 8, 240), (784, 30, 120), (256, 8, 2400))
L3_ITERATIONS = 26  # the count in the paper's complexity table, for both back ends
PILOTS = "pilot LMMSE"
SLOW_FRAMES = 8  # the numpy back end is timed on these alone

Receiver = Callable[[slice], Any]  # some frames of the workload to their symbols


def _pilot_lmmse(work: Workload, frames: slice) -> list[np.ndarray]:
    users = len(work.pilots)
    inverse = adjoint(work.pilots) / users
    ridge = work.noise * np.eye(users, dtype=np.complex64)
    symbols = []
    for frame, training in zip(work.frames[frames], work.training[frames], strict=True):
        channel = training @ inverse
        matched = adjoint(channel)
        symbols.append(np.linalg.solve(matched @ channel + ridge, matched) @ frame)
    return symbols


def pilot_timer(work: Workload) -> Callable[[], float]:
    """A function that gives the pilot receiver's seconds a frame."""
    return lambda: seconds_of(partial(_pilot_lmmse, work, slice(None))) / len(work.frames)


def _blind(detector: Detector, work: Workload, frames: slice) -> np.ndarray:
    return detector.detect(work.frames[frames]).symbols


def _latencies(receiver: Receiver, count: int, seconds: float) -> list[float]:
    """The time of each call with one frame, going round the frames."""
    taken: list[float] = []
    end = time.perf_counter() + seconds
    while len(taken) < count or time.perf_counter() < end:
        index = len(taken) % count
        taken.append(seconds_of(partial(receiver, slice(index, index + 1))))
    return taken


def compare(work: Workload, seconds: float) -> list[dict[str, Any]]:
    """A row of figures for each receiver, taking about `seconds` for each."""
    everything = len(work.frames)
    receivers: dict[str, tuple[Receiver, int]] = {}
    for method in METHODS:
        for backend in BACKENDS:
            detector = Detector(
                *work.size, method=method, backend=backend, iterations=L3_ITERATIONS
            )
            count = everything if backend == "native" else min(everything, SLOW_FRAMES)
            receivers[f"{method} {backend}"] = partial(_blind, detector, work), count
    receivers[PILOTS] = partial(_pilot_lmmse, work), everything

    timers: dict[str, Callable[[], float]] = {
        name: partial(seconds_of, partial(receiver, slice(count)))
        for name, (receiver, count) in receivers.items()
    }
    batches = side_by_side(timers, seconds * len(timers) / 2)
    points, rows = constellation("qpsk"), []
    for name, (receiver, count) in receivers.items():
        median, tail = np.percentile(_latencies(receiver, count, seconds / 2), [50, 99])
        kernel().take_stage_seconds()
        symbols = np.array(receiver(slice(everything)))
        stages = kernel().take_stage_seconds()
        rows.append(
            {
                "receiver": name,
                "batch_seconds": batches[name] / count,
                "median_seconds": median,
                "p99_seconds": tail,
                "symbols_per_second": work.size[2] * count / batches[name],
                "symbol_error_rate": np.mean(points.nearest(symbols) != work.sent),
                "stage_shares": {
                    stage: taken / sum(stages.values()) for stage, taken in stages.items() if taken
                },
            }
        )
    return rows
