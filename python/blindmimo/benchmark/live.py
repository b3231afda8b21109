"""The whole receiver on a link that goes on: its rate, latency, growth and memory."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ..separation.separator import Separator
from . import yardsticks
from .loops import Air, Loop
from .receivers import pilot_timer
from .scaling import GROWTH, resident_bytes
from .workload import PAPER_SIZE, SNR_DB, Workload, seconds_of, side_by_side

_CARRIER = {"array": 5, "users": 3, "frame_len": 240, "sps": 4, "packets": True, "max_cfo": 0.02}
_OFDM = {"waveform": "ofdm", "modulation": "16qam", "packets": True}
LINKS: dict[str, dict[str, Any]] = {
    "carrier": _CARRIER,
    "asynchronous": _CARRIER | {"asynchronous": True},
    "ofdm": _OFDM | {"array": 32, "users": 4},
    "aligned": {
        "array": PAPER_SIZE[0],
        "users": PAPER_SIZE[1],
        "frame_len": PAPER_SIZE[2],
        "air": Air(SNR_DB),
    },
}
# At 915 MHz and 250,000 symbols a second, a Doppler shift of 2e-5 is a walk, and 4e-4 is 120 km/h.
_WALK = Air(25, doppler=2e-5)
MOVING: dict[str, dict[str, Any]] = {
    "walk": {"air": _WALK},
    "drive": {"air": Air(25, doppler=4e-4)},
    "echoes": {"air": Air(25, doppler=1e-4, spread=0.7)},
    "weak": {"air": Air(10, doppler=5e-5), "code": "ldpc"},
    "half-empty": {"air": replace(_WALK, idle_users=2), "users": 4},
    "bursts": {"air": replace(_WALK, duty=0.2), "users": 4},
}
LINKS |= {name: LINKS["asynchronous"] | each for name, each in MOVING.items()}
# At 3.5 GHz and a spacing of 30 kHz: 1.5 and 30 m/s, with a delay spread of 130 ns.
_CODED = _OFDM | {"code": "ldpc", "rate": "2/3"}
_STREET, _HIGHWAY = (Air(20, doppler, spread=1) for doppler in (6e-4, 0.0117))
MOVING_OFDM: dict[str, dict[str, Any]] = {
    f"ofdm-{antennas}-{name}": _CODED | {"array": antennas, "users": users, "air": air}
    for antennas, users in ((4, 2), (32, 4))
    for name, air in (("walk", _STREET), ("drive", _HIGHWAY))
}
LINKS |= MOVING_OFDM
INTERFERERS = {
    "station": ("fm", "still"),
    "moving_station": ("fm", "moving"),
    "bursty_station": ("fm", "bursts"),
    "qpsk": ("qpsk", "still"),
}
# A base station's size. Its OFDM is 5G's 20 MHz at a spacing of 30 kHz.
LARGE: dict[str, dict[str, Any]] = {
    "carrier": _CARRIER | {"array": 64, "users": 16, "frame_len": 960, "sps": 2, "rolloff": 0.25},
    "ofdm": _OFDM | {"array": 64, "users": 16, "fft": 1024, "prefix": 72, "subcarriers": 612},
}
LARGE["ofdm-drive"] = LARGE["ofdm"] | _CODED | {"air": replace(_HIGHWAY, spread=4)}
LARGE_RATES = {"carrier": 32e6, "ofdm": 30.72e6}  # the snapshots a second that fill 20 MHz
_NARROW = _OFDM | {"array": 8, "users": 2, "fft": 128, "prefix": 9, "subcarriers": 96}
GROWN: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "frame_len": (_CARRIER, {"frame_len": 240 * GROWTH}),
    "antennas": (_CARRIER, {"array": 5 * GROWTH}),
    "ofdm_antennas": (_NARROW, {"array": 8 * GROWTH}),
    "subcarriers": (
        _NARROW,
        {"fft": 128 * GROWTH, "prefix": 9 * GROWTH, "subcarriers": 96 * GROWTH},
    ),
}
PUSHES_A_FRAME = 4  # for the latency
WAIT_SECONDS = 0.002
ALIGNED_LOOPS = 32  # to take in the blind frames with which its tracking starts anew

Timers = dict[str, Callable[[], float]]


@lru_cache(maxsize=2)
def loop(name: str) -> Loop:
    return Loop.of(**LINKS[name])


def pace(name: str, seconds: float) -> dict[str, float]:
    """Seconds a frame, tracked and with a blind start in each, and of the yardstick."""
    own = loop(name)
    timers: Timers = {"seconds": own.timer(ALIGNED_LOOPS if name == "aligned" else 1)}
    if name == "aligned":
        timers["yardstick_seconds"] = pilot_timer(Workload.draw(PAPER_SIZE))
    else:
        is_ofdm = own.link.waveform == "ofdm"
        stick = yardsticks.ofdm_with_pilots if is_ofdm else yardsticks.stock_receivers
        with suppress(ImportError):
            stick(own.snapshots, own.link)
            timers["yardstick_seconds"] = lambda: stick(own.snapshots, own.link) / own.frames
    taken = side_by_side(timers, seconds)
    return taken | {"snapshots_per_second": own.link.frame_snapshots / taken["seconds"]}


def separating(seconds: float) -> dict[str, float]:
    """Seconds a snapshot of the carrier's link, in the separator and in whitening alone."""
    snapshots, sources = loop("carrier").snapshots, LINKS["carrier"]["users"]
    separator = Separator(snapshots.shape[1], sources)
    timers: Timers = {
        "seconds": partial(seconds_of, partial(separator.push, snapshots)),
        "yardstick_seconds": partial(yardsticks.whitening, snapshots, sources),
    }
    taken = {name: each / len(snapshots) for name, each in side_by_side(timers, seconds).items()}
    return taken | {"snapshots_per_second": 1 / taken["seconds"]}


def latency(name: str) -> dict[str, float]:
    """From a frame's last sample to its packet: the snapshots waited for, and then the work."""
    waited, seconds = loop(name).latencies(PUSHES_A_FRAME)
    median, tail = np.percentile(seconds, [50, 99])
    return {"most_snapshots": float(waited.max()), "median_seconds": median, "p99_seconds": tail}


def waiting() -> float:
    """The processor time of a second thread while a receiver waits for samples, over the wait."""
    own = loop("carrier")
    receiver, spent = own.settled(threads=2), 0.0
    pieces = np.array_split(own.snapshots, own.frames // 4)
    for piece in pieces:
        receiver.push(piece)
        began = time.process_time()
        time.sleep(WAIT_SECONDS)
        spent += time.process_time() - began
    return spent / (len(pieces) * WAIT_SECONDS)


def large(name: str, seconds: float) -> dict[str, float]:
    """The cores that 20 MHz would take at a base station's size, and what a second thread gives."""
    own = Loop.of(**LARGE[name])
    taken = side_by_side({str(n): own.timer(loops=4, threads=n) for n in (1, 2)}, seconds)
    cores = taken["1"] * LARGE_RATES[own.link.waveform] / own.link.frame_snapshots
    return {"seconds": taken["1"], "cores": cores, "two_threads": taken["1"] / taken["2"]}


def growth(seconds: float) -> dict[str, float]:
    """What a frame costs at ten times each size."""
    costs = {}
    for name, (usual, change) in GROWN.items():
        timers = {"usual": Loop.of(**usual).timer(), "grown": Loop.of(**usual | change).timer()}
        taken = side_by_side(timers, seconds)
        costs[name] = taken["grown"] / taken["usual"]
    return costs


def idle(name: str, frames: int) -> dict[str, float]:
    """What so many frames of noise cost, and of signals that are no user's, over good ones.

    The second half is timed, as in a receiver that has run for a while.
    """
    own = loop(name)
    others = {kind: own.with_interferer(*each) for kind, each in INTERFERERS.items()}
    if own.link.waveform == "ofdm":  # whose search rests on still ones only
        others = {kind: others[kind] for kind in ("station", "qpsk")}
    loops = {"good": own, "noise": own.with_noise(), **others}
    timers = {kind: each.timer(-(-frames // (2 * own.frames))) for kind, each in loops.items()}
    taken = {kind: [timer(), timer()][1] for kind, timer in timers.items()}
    return {kind: taken[kind] / taken["good"] for kind in ("noise", *others)}


def soak(name: str, frames: int) -> dict[str, int]:
    """The packets lost in so many frames, and the resident bytes gained in their second half."""
    own = loop(name)
    receiver, loops = own.settled(), max(frames // (2 * own.frames), 1)
    packets = sum(own.once(receiver) for _ in range(loops))
    before = resident_bytes()
    packets += sum(own.once(receiver) for _ in range(loops))
    sent = 2 * loops * own.frames
    lost = 2 * loops * own.packets - packets
    return {"frames": sent, "packets_lost": lost, "bytes_gained": resident_bytes() - before}
