#!/usr/bin/env python3
"""Prints the table of docs/asynchronous.md or docs/tracking.md, for the installed package."""

import argparse

import numpy as np
from gnuradio.blindmimo.benchmark.links import Transfer, deliveries
from gnuradio.blindmimo.sync.results import Frames

FRAMES = 60
SHARED = {"asynchronous": False, "timing": 0.2}
ECHOES, MOVING = {"delay_spread": 4}, {"doppler": 0.25 / 240}
ROWS = {
    "shared clock, flat and still": SHARED,
    "own clocks": {},
    "own clocks, 1000 frames": {"frames": 1000},
    "own clocks, 8.192 samples a symbol, 5 antennas, 25 dB": {
        "sps": 8.192,
        "array": 5,
        "snr_db": 25,
    },
    "own clocks, each frame sent with a chance of 0.3": {"activity": 0.3},
    "shared clock, LDPC at 3 dB": SHARED | {"code": "ldpc", "snr_db": 3},
    "own clocks, LDPC at 3 dB": {"code": "ldpc", "snr_db": 3},
    "own clocks, 64-QAM at 35 dB": {"modulation": "64qam", "snr_db": 35},
    "shared clock, echoes": SHARED | ECHOES,
    "shared clock, moving": SHARED | MOVING,
    "own clocks, echoes and moving": ECHOES | MOVING,
}
ALIGNED = {"asynchronous": False, "sps": 1, "cfo": 0, "max_cfo": 0, "dc": 0, "packets": False}
TRACKED = ((8, 3, 240, 20), (16, 3, 240, 0), (256, 8, 240, -6), (32, 8, 24, 20), (64, 8, 16, 15))


def tracking(seeds: int) -> None:
    print("| M, K, T | SNR, dB | median EVM, dB: blind, tracked | symbols wrong: blind, tracked |")
    print("| --- " * 4 + "|")
    for array, users, frame_len, snr_db in TRACKED:
        sizes = {"array": array, "users": users, "frame_len": frame_len, "snr_db": snr_db}
        figures = []
        for seed in range(seeds):
            transfer = Transfer.of(200, seed, **ALIGNED | sizes)
            for track in (False, True):
                batches = [
                    each for each in transfer.receive(track=track) if isinstance(each, Frames)
                ]
                symbols = np.concatenate([each.detection.symbols for each in batches])
                wrong = transfer.link.layout.constellation.nearest(symbols) != transfer.sent
                figures.append((np.mean(abs(symbols - transfer.sent) ** 2), wrong.mean()))
        errors, wrong = np.reshape(figures, (seeds, 2, 2)).T
        evm = ", ".join(f"{each:.1f}" for each in 10 * np.log10(np.median(errors, axis=1)))
        shares = ", ".join(f"{each:.2%}" for each in wrong.mean(axis=1))
        line = f"| {array}, {users}, {frame_len} | {snr_db} | {evm} | {shares} |"
        print(line.replace("-", "−"), flush=True)


def links(seeds: int) -> None:
    print("| link | packets lost | median SINR, dB |")
    print("| --- " * 3 + "|")
    for label, options in ROWS.items():
        lost, sent, sinrs = 0, 0, []
        for seed in range(seeds):
            transfer = Transfer.of(seed=seed, **{"frames": FRAMES} | options)
            results = transfer.receive()
            lost, sent = lost + transfer.lost(results), sent + transfer.sent.any(axis=2).sum()
            sinrs += [each.sinr_db for each in deliveries(results)]
        print(f"| {label} | {lost} of {sent} | {np.median(sinrs):.1f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--tracking", action="store_true", help="print tracking's table")
    args = parser.parse_args()
    (tracking if args.tracking else links)(args.seeds)
