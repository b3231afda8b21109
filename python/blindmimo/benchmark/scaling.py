"""How the default detector's cost changes with the processor, the size and the frame."""

import os
from functools import partial
from pathlib import Path

from ..detection.detector import Detector
from ..detection.native import kernel
from .workload import PAPER_SIZE, Size, Workload, side_by_side, sustained

GROWTH = 10
JAMMER = 10**0.5  # 10 dB above a user
MEMORY_SIZE = (16, 4, 60)
WARM_SHARE = 0.1  # of the frames, before which the allocators are still filling their pools


def by_simd_target(seconds: float) -> dict[str, float]:
    """Seconds a frame at the paper's size on each target that this processor runs."""
    timer, chosen = Workload.draw(PAPER_SIZE).timer(), kernel().simd_target()

    def on(target: str) -> float:
        kernel().use_simd_target(target)
        return timer()

    try:
        return side_by_side({name: partial(on, name) for name in kernel().simd_targets()}, seconds)
    finally:
        kernel().use_simd_target(chosen)


def two_threads(seconds: float) -> float:
    """The rate on two threads over the rate on one, at the paper's size."""
    work = Workload.draw(PAPER_SIZE)
    timers = {str(count): sustained(work.timer(count), seconds / 4) for count in (1, 2)}
    taken = side_by_side(timers, 5 * seconds)
    return taken["1"] / taken["2"]


def growth(seconds: float) -> dict[str, float]:
    """The cost of ten times the paper's symbols, and of ten times its antennas."""
    antennas, users, frame_len = PAPER_SIZE
    sizes = {
        "usual": PAPER_SIZE,
        "frame_len": (antennas, users, GROWTH * frame_len),
        "antennas": (GROWTH * antennas, users, frame_len),
    }
    return _over_usual({name: Workload.draw(size) for name, size in sizes.items()}, seconds)


def bad_frames(size: Size, seconds: float) -> dict[str, float]:
    """The cost of pure noise, of users who send noise and so never converge, and of a jammer."""
    loads = {
        "usual": Workload.draw(size),
        "noise": Workload.draw(size, signal=0.0),
        "unconverged": Workload.draw(size, gaussian=True),
        "jammed": Workload.draw(size, jammer=JAMMER),
    }
    return _over_usual(loads, seconds)


def _over_usual(loads: dict[str, Workload], seconds: float) -> dict[str, float]:
    taken = side_by_side({name: load.timer() for name, load in loads.items()}, seconds)
    return {name: time / taken["usual"] for name, time in taken.items() if name != "usual"}


def resident_bytes() -> int:
    """Zero where the system does not tell them."""
    status = Path("/proc/self/statm")
    return int(status.read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") if status.exists() else 0


def memory(frames: int) -> dict[str, int] | None:
    """Resident bytes early and late in a run of small frames, where the system tells them."""
    if not resident_bytes():
        return None
    batch, detector = Workload.draw(MEMORY_SIZE).frames, Detector(*MEMORY_SIZE)
    resident = []
    for share in (WARM_SHARE, 1.0):
        for _ in range(-(-int(share * frames) // len(batch))):
            detector.detect(batch)
        resident.append(resident_bytes())
    return {"frames": frames, "bytes_before": resident[0], "bytes_after": resident[1]}
