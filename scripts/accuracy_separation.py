#!/usr/bin/env python3
"""Prints the table of docs/separation.md, for the installed package.

The yardstick is the Wiener filter that is told the channel and the noise. The separator is not told
the number of sources.
"""

import argparse

import numpy as np
from gnuradio.blindmimo import Separator
from gnuradio.blindmimo.benchmark.signals import mixture, sinrs_db, waveforms
from gnuradio.blindmimo.separation.results import joined

SNAPSHOTS, MOVING_BLOCK = 2**18, 4096
# Sources, antennas, SNR in dB, and further keywords of `mixture`.
ROWS = {
    "QPSK and FSK, 2 antennas": ("qpsk fsk", 2, 25, {}),
    "QPSK, BPSK, FSK, FM and 64-QAM, 5 antennas": ("qpsk bpsk fsk fm 64qam", 5, 30, {}),
    "AM, SSB and FM": ("am ssb fm", 5, 25, {}),
    "on-off keying and two of chirps": ("ook chirps chirps", 5, 25, {}),
    "four of FSK bursts": ("bursts " * 4, 5, 25, {}),
    "three of QPSK, 20 dB from first to last": ("qpsk " * 3, 5, 35, {"spread_db": 20}),
    "QPSK and FSK at 5 dB": ("qpsk fsk", 5, 5, {}),
    "three Gaussian bands that overlap": ("band " * 3, 5, 25, {}),
    "ten of QPSK and FSK, 16 antennas": ("qpsk fsk " * 5, 16, 25, {}),
    "FSK, QPSK and FM, moving": ("fsk qpsk fm", 5, 25, {"doppler": 5e-6}),
    "four of white noise, 64 calibrated antennas": ("gaussian " * 4, 64, 10, {"calibrated": True}),
}


def separate(snapshots: np.ndarray) -> np.ndarray:
    separator = Separator(snapshots.shape[1])
    first, rest = separator.push(snapshots).samples, separator.flush().samples
    return joined([first, rest], rest.shape[1])


def accuracy(seeds: int) -> None:
    print(
        "| sources | counted right | median SINR, dB | worst source's gap, dB: median | largest |"
    )
    print("| --- " * 5 + "|")
    for label, (kinds, antennas, snr_db, options) in ROWS.items():
        counted, sinrs, gaps = 0, [], []
        for rng in map(np.random.default_rng, range(seeds)):
            sources = waveforms(rng, kinds.split(), SNAPSHOTS)
            air = mixture(rng, sources, antennas, snr_db, **options)
            block = MOVING_BLOCK if "doppler" in options else None
            outputs = separate(air.snapshots)
            counted += outputs.shape[1] == sources.shape[1]
            sinrs.append(sinrs_db(outputs, sources, block))
            gaps.append(np.max(sinrs_db(air.best, sources, block) - sinrs[-1]))
        figures = f"{np.median(sinrs):.1f} | {np.median(gaps):.1f} | {max(gaps):.1f}"
        print(f"| {label} | {counted} of {seeds} | {figures} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    accuracy(parser.parse_args().seeds)
