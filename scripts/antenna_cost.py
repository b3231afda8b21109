"""Prints what the antenna stage costs: on a clean stream, and with one click in 500 snapshots."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from gnuradio.blindmimo import Separator, StreamReceiver
from gnuradio.blindmimo.antennas.prospect import Prospect
from gnuradio.blindmimo.antennas.stage import AntennaStage
from gnuradio.blindmimo.benchmark.links import Transfer
from gnuradio.blindmimo.benchmark.signals import mixture, waveforms
from gnuradio.blindmimo.blas import one_blas_thread
from gnuradio.blindmimo.recordings.storage import WINDOW_BYTES
from gnuradio.blindmimo.sync.antennas import prospect_of

Maker = Callable[[], Separator | StreamReceiver | AntennaStage]

PUSH, ROUNDS, CLICKS = 2**16, 5, 1 / 500
OFDM = {"waveform": "ofdm", "sps": 1, "frame_len": None, "asynchronous": False}
LINKS = {
    "one carrier, 5 antennas": (1500, {"array": 5}),
    "OFDM, 4 antennas": (800, OFDM | {"array": 4, "users": 2}),
    "OFDM, 32 antennas": (300, OFDM | {"array": 32, "users": 4}),
}


def seconds(make: Maker, snapshots: np.ndarray) -> float:
    times, size = [], min(PUSH, WINDOW_BYTES // snapshots[0].nbytes)  # as the commands read
    for _ in range(ROUNDS):
        spent, consumer = 0.0, make()
        for first in range(0, len(snapshots), size):
            some = snapshots[first : first + size].copy()  # in the cache, as after reading
            began = time.process_time()
            if isinstance(consumer, AntennaStage):
                list(consumer.push(some))
            else:
                consumer.push(some)
            spent += time.process_time() - began
        times.append(spent)
    return min(times)


def show(name: str, make: Maker, prospect: Prospect, snapshots: np.ndarray) -> None:
    whole = seconds(make, snapshots)
    stage = seconds(partial(AntennaStage, snapshots.shape[1], prospect, "native"), snapshots)
    clicks = np.random.default_rng(0).random(len(snapshots)) < CLICKS
    spoilt = snapshots + (30 * snapshots.std() * clicks).astype(np.float32)[:, None]
    print(f"| {name} | {stage / (whole - stage):.0%} | {seconds(make, spoilt) / whole:.1f} |")


def main() -> None:
    print("| | more time when clean | times as long with clicks |\n| --- | --- | --- |")
    for name, (frames, options) in LINKS.items():
        transfer = Transfer.of(frames, **options)
        make = partial(StreamReceiver, **transfer.link.settings())
        show(name, make, prospect_of(transfer.link), transfer.snapshots)
    rng = np.random.default_rng(0)
    air = mixture(rng, waveforms(rng, ["qpsk", "fsk", "fm"], 2**18), 5, 25).snapshots
    show("the separator, 5 antennas", partial(Separator, 5), Prospect(PUSH), np.tile(air, (24, 1)))


if __name__ == "__main__":
    with one_blas_thread():
        main()
