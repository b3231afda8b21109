"""A blind start in each frame of a stream: in a flowgraph, with synchronisation, and on OFDM."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..channels.impairments import Impairments
from ..channels.simulator import Channel
from ..detection.detector import BACKENDS
from ..loading import load_gnuradio
from ..sync.receiver import StreamReceiver
from ..transmission import Transmitter
from .workload import PAPER_SIZE, Workload, seconds_of, side_by_side, sustained

SYNC_SIZE = (16, 4, 240)
SYNC_SPS = 4
SYNC_IMPAIRMENTS = Impairments(timing=0.25, cfo=0.01, clock_ppm=40.0, dc=0.5, start=500)
SYNC_MAX_CFO = 0.02
CHUNK = 2**15  # snapshots a push
OFDM_SIZE, OFDM_SPREAD, OFDM_DOPPLER = (32, 4), 2.0, 0.002


def flowgraph(seconds: float) -> dict[str, float] | None:
    """Seconds a frame in `Detector` and through `receiver`. None without GNU Radio.

    The pinned flowgraph has its source on one core and its receiver on another.
    """
    try:
        load_gnuradio()
    except ImportError:
        return None
    from ..blocks.timing import seconds_per_frame

    work = Workload.draw(PAPER_SIZE)

    in_flowgraph = partial(seconds_per_frame, work.frames, *PAPER_SIZE[:2], seconds=seconds / 2)
    timers: dict[str, Callable[[], float]] = {
        "detector_seconds": sustained(work.timer(), seconds / 2),
        "flowgraph_seconds": in_flowgraph,
    }
    cores = sorted(os.sched_getaffinity(0))[:2] if hasattr(os, "sched_getaffinity") else []
    if len(cores) == 2:
        timers["pinned_seconds"] = partial(in_flowgraph, cores=cores)
    return side_by_side(timers, 10 * seconds)


def synchronising(frames: int, seconds: float) -> dict[str, float]:
    """The synchronising receiver's rate over one recording, from the search to the last frame."""
    _, users, frame_len = SYNC_SIZE
    sender = Transmitter(users, frame_len, sps=SYNC_SPS)
    channel = Channel(*SYNC_SIZE, fading_frames=0, sps=SYNC_SPS, impairments=SYNC_IMPAIRMENTS)
    samples = np.concatenate([sender.shape(sender.frames(frames)), sender.flush()])
    snapshots = np.concatenate([channel.push(samples), channel.flush()])
    counts = []

    def receive(threads: int) -> None:
        options: dict[str, Any] = {"sps": SYNC_SPS, "max_cfo": SYNC_MAX_CFO, "threads": threads}
        receiver = StreamReceiver(*SYNC_SIZE, track=False, **options)
        for first in range(0, len(snapshots), CHUNK):
            receiver.push(snapshots[first : first + CHUNK])
        receiver.flush()
        counts.append(receiver.counters()["frames"])

    timers: dict[str, Callable[[], float]] = {
        str(threads): partial(seconds_of, partial(receive, threads)) for threads in (1, 2)
    }
    taken = side_by_side(timers, 5 * seconds)
    return {
        "frames_sent": frames,
        "frames_found": counts[-1],
        "symbols_per_second": counts[-1] * frame_len / taken["1"],
        "two_threads": taken["1"] / taken["2"],
    }


def ofdm(slots: int, seconds: float) -> dict[str, float]:
    """Seconds a slot of the default OFDM link on each back end, from the search to the last."""
    sender = Transmitter(OFDM_SIZE[1], waveform="ofdm")
    channel = Channel(*OFDM_SIZE, waveform="ofdm", delay_spread=OFDM_SPREAD, doppler=OFDM_DOPPLER)
    snapshots = np.concatenate([channel.push(sender.shape(sender.frames(slots))), channel.flush()])

    def timer(**options: Any) -> float:
        receiver = StreamReceiver(*OFDM_SIZE, waveform="ofdm", track=False, **options)
        return seconds_of(lambda: receiver.push(snapshots) + receiver.flush()) / slots

    timers: dict[str, Callable[[], float]] = {
        f"{name}_seconds": partial(timer, backend=name) for name in BACKENDS
    }
    if slots > 1:
        timers["two_threads_seconds"] = partial(timer, threads=2)
    return side_by_side(timers, seconds)
