#!/usr/bin/env python3
"""Measures `blindmimo separate heimdall://… --serve` against a stand-in with five antennas.

delay: from a burst's start at the antennas to its arrival at a client, at the radio's real pace.
memory: the command's resident size while a long stream is run as fast as it goes.
"""

import argparse
import itertools
import re
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import numpy as np
import scipy.signal
from gnuradio.blindmimo.benchmark.bands import heard, moved, with_noise
from gnuradio.blindmimo.benchmark.signals import KINDS
from gnuradio.blindmimo.benchmark.stand_ins import CENTRE, RATE, Listener, StandIn, heimdall_frame

OFFSET, OUT_RATE = 400_000, 250_000
LOOP, PERIOD, BURST = 2**23, 2**23 // 3, 96_000  # snapshots: three bursts, each of 40 ms
SKIPPED, MEASURED = 3, 12  # bursts


def traffic() -> np.ndarray:
    rng = np.random.default_rng(0)
    snapshots = with_noise(rng, np.zeros((LOOP, 5), np.complex64))
    for first in range(0, LOOP - BURST, PERIOD):
        wave = scipy.signal.resample(KINDS["fm"](rng, BURST // 24), BURST)
        snapshots[first : first + BURST] += heard(rng, moved(wave, OFFSET / RATE), 5, 15)
    return 0.01 * snapshots


@contextmanager
def served(frames: Iterator[bytes], mode: str) -> Iterator[tuple[Listener, int]]:
    """A client, and the command's process ID."""
    with closing(StandIn("heimdall", frames)) as radio:
        line = f"-m gnuradio.blindmimo separate {radio.address} --mode {mode} --serve 0"
        with subprocess.Popen([sys.executable, *line.split()], stderr=subprocess.PIPE) as process:
            assert process.stderr
            try:
                port = int(re.findall(rb":(\d+)\.", process.stderr.readline())[0])
                with closing(Listener(port, CENTRE + OFFSET, OUT_RATE)) as client:
                    yield client, process.pid
            finally:
                process.terminate()
                print("   ", process.communicate()[1].decode().splitlines()[-2])


def looped(snapshots: np.ndarray, size: int) -> Iterator[bytes]:
    parts = snapshots.reshape(-1, size, 5)
    payloads = [heimdall_frame(part, 0)[1024:] for part in parts]
    for index, payload in enumerate(itertools.cycle(payloads)):
        yield heimdall_frame(parts[0, :0], index, claimed=size) + payload


def delay(snapshots: np.ndarray, mode: str, size: int) -> None:
    began = [0.0]

    def frames() -> Iterator[bytes]:
        for index, frame in enumerate(looped(snapshots, size)):
            began[0] = began[0] or time.monotonic()
            time.sleep(max(began[0] + (index + 1) * size / RATE - time.monotonic(), 0))
            yield frame

    arrivals, was_on = [], True
    with served(frames(), mode) as (client, _):
        while len(arrivals) < SKIPPED + MEASURED:
            is_on = bool(abs(client.read(500)).mean() > 0.3)
            arrivals += [time.monotonic() - began[0]] * (is_on and not was_on)
            was_on = is_on
        late = np.array(arrivals[SKIPPED:]) % (PERIOD / RATE)
        print(f"{mode}, frames of {size}: {late.min():.2f} to {late.max():.2f} s")


def drain(client: Listener) -> None:
    with suppress(ValueError):  # it was closed
        while len(client.read(2**16)):
            pass


def memory(snapshots: np.ndarray, mode: str, seconds: float) -> None:
    size, sent, sizes = 2**18, [0], []

    def frames() -> Iterator[bytes]:
        for frame in looped(snapshots, size):
            sent[0] += 1
            yield frame

    with served(frames(), mode) as (client, process):
        threading.Thread(target=drain, args=[client], daemon=True).start()
        began = time.monotonic()
        for tenth in range(1, 11):
            while sent[0] * size < tenth * seconds * RATE / 10:
                time.sleep(0.1)
            status = Path(f"/proc/{process}/status").read_text()
            sizes.append(int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) // 1024)
        pace = seconds / (time.monotonic() - began)
        print(f"{mode}, at {pace:.1f} times the radio's pace. Peak MiB at each tenth: {sizes}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("delay", "memory"))
    parser.add_argument("--modes", nargs="+", default=["bursts", "sources"])
    parser.add_argument("--seconds", type=float, default=3600, help="of the stream, for memory")
    args, snapshots = parser.parse_args(), traffic()
    for mode in args.modes:
        if args.what == "memory":
            memory(snapshots, mode, args.seconds)
        for size in (2**18, 2**20) * (args.what == "delay"):
            delay(snapshots, mode, size)


if __name__ == "__main__":
    main()
