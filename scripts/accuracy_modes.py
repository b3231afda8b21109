#!/usr/bin/env python3
"""Prints the tables of docs/modes.md and, with --speed, that of docs/separation.md."""

import argparse
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from gnuradio.blindmimo import Separator
from gnuradio.blindmimo.benchmark import yardsticks
from gnuradio.blindmimo.benchmark.bands import (
    Station,
    band_of,
    collisions,
    heard,
    sinr_db,
    with_noise,
)
from gnuradio.blindmimo.benchmark.signals import KINDS, mixture, waveforms
from gnuradio.blindmimo.separation.results import joined

ANTENNAS, COUNT, RATE = 5, 2**18, 2.4e6
DECODED_DB = 10.0
# The kind, its SNR at an antenna, the channel, and how its SINR is measured
SENDERS: dict[str, tuple[str, float, dict[str, Any], dict[str, int]]] = {
    "chirps below the noise": ("chirps", -12, {}, {}),
    "FM that fades": ("fm", 3, {"doppler": 2e-4}, {"block": 128}),
    "OFDM with long echoes": ("gaussian", 5, {"echoes": (40, 75)}, {"reach": 160}),
    "QPSK that fades, with echoes": (
        "qpsk",
        15,
        {"echoes": (5, 11), "doppler": 1e-5},
        {"reach": 24, "block": 1024},
    ),
}
JAMMERS: dict[str, tuple[str, dict[str, Any]]] = {
    "noise": ("gaussian", {}),
    "noise and FM": ("gaussian fm", {}),
    "noise with five echoes": ("gaussian", {"echoes": (1.5, 4, 9, 13, 20)}),
    "noise that fades": ("gaussian", {"doppler": 3e-5}),
}


def separated(snapshots: np.ndarray, mode: str) -> tuple[np.ndarray, list[Any]]:
    separator = Separator(snapshots.shape[1], mode=mode)
    pieces = [separator.push(snapshots), separator.flush()]
    return joined([x.samples for x in pieces], 1)[:, 0], [e for x in pieces for e in x.events]


def traffic(rng: np.random.Generator, load: float, count: int, longest: int = 4000) -> Any:
    """Bursts of FSK and QPSK, 200 samples or longer, so that `load` of them are on on average."""
    lengths: list[int] = []
    while sum(lengths) < load * count:
        lengths.append(int(200 * (longest / 200) ** rng.random()))
    waves = [KINDS[("fsk", "qpsk")[n % 2]](rng, length) for n, length in enumerate(lengths)]
    firsts = rng.integers(count - longest, size=len(waves))
    return collisions(rng, waves, firsts.tolist(), ANTENNAS, count, (10, 30))


def bursts(rng: np.random.Generator, load: float) -> tuple[float, float]:
    snapshots, sent = traffic(rng, load, COUNT)
    output, events = separated(snapshots, "bursts")
    starts = [each for each in events if each.kind == "start"]
    one, ours = [], []
    for burst in sent:
        count = len(burst.wave)
        places = [
            burst.first + x.snapshot - x.heard_at for x in starts if x.heard_at <= burst.first
        ]
        one.append(sinr_db(snapshots[burst.first :, 0][:count], burst.wave))
        near = [output[n : n + count] for n in places[-12:] if n + count <= len(output)]
        ours.append(max((sinr_db(each, burst.wave) for each in near), default=-99))
    return np.mean(np.array(one) > DECODED_DB), np.mean(np.array(ours) > DECODED_DB)


def combine(rng: np.random.Generator, label: str) -> tuple[float, float, float]:
    kind, snr_db, channel, measure = SENDERS[label]
    wave, part = waveforms(rng, [kind], COUNT)[:, 0], slice(COUNT // 2, COUNT // 2 + 2**15)
    clean = heard(rng, wave, ANTENNAS, snr_db, **channel)
    snapshots = with_noise(rng, clean)
    best = max(sinr_db(each, wave[part], **measure) for each in snapshots[part].T)
    ours = sinr_db(separated(snapshots, "combine")[0][part], wave[part], **measure)
    return best, ours, 10 * np.log10(ANTENNAS * np.mean(abs(clean[part]) ** 2))


def cancel(rng: np.random.Generator, label: str) -> float:
    kinds, channel = JAMMERS[label]
    jammers = waveforms(rng, kinds.split(), COUNT).T
    snapshots = with_noise(rng, sum(heard(rng, x, ANTENNAS, 30, **channel) for x in jammers))
    return 10 * np.log10(np.mean(abs(separated(snapshots, "cancel")[0][4096:-4096]) ** 2))


def accuracy(seeds: int) -> None:
    def median(trial: Any, case: Any) -> np.ndarray:
        return np.median([trial(np.random.default_rng(n), case) for n in range(seeds)], axis=0)

    print("| bursts on at once, on average | one antenna | `bursts` |\n" + "| --- " * 3 + "|")
    for load in (0.25, 0.8, 1.5):
        print("| {} | {:.0%} | {:.0%} |".format(load, *median(bursts, load)), flush=True)
    print("\n| sender | best antenna, dB | `combine` | known channel |\n" + "| --- " * 4 + "|")
    for label in SENDERS:
        print(
            "| {} | {:.1f} | {:.1f} | {:.1f} |".format(label, *median(combine, label)), flush=True
        )
    print("\n| jammers, each 30 dB above the noise | output over the noise, dB |\n| --- | --- |")
    for label in JAMMERS:
        print(f"| {label} | {median(cancel, label):.1f} |", flush=True)


def workloads(rng: np.random.Generator) -> Iterator[tuple[str, np.ndarray, dict[str, Any]]]:
    count = 2**21
    for label, kinds, doppler in (("bursts", "bursts " * 3, 0), ("moving", "fsk qpsk fm", 5e-6)):
        air = mixture(rng, waveforms(rng, kinds.split(), count), ANTENNAS, 25, doppler=doppler)
        yield f"`sources`, 3 of them, {label}", air.snapshots, {}
    for name, narrow, number in (("200 kHz", 240e3, 7), ("12.5 kHz", 15e3, 10)):
        stations = [Station(2e6 * (n / (number - 1) - 0.5)) for n in range(number)]
        band = band_of(rng, stations, ANTENNAS, RATE, narrow, 2)[0]
        channel = {"sample_rate": RATE, "bandwidth": narrow / 1.2}
        yield f"one channel of {name}", band, channel | {"tune": 1e6}
        yield f"a scan of {number} such channels", band, channel | {"scan": True}
    yield "`bursts`, 1000 a million snapshots", traffic(rng, 0.3, count, 400)[0], {"mode": "bursts"}
    for label in ("FM that fades", "OFDM with long echoes"):
        kind, snr_db, channel, _ = SENDERS[label]
        clean = heard(rng, waveforms(rng, [kind], count)[:, 0], ANTENNAS, snr_db, **channel)
        yield f"`combine`, {label}", with_noise(rng, clean), {"mode": "combine"}
    jammer = heard(rng, waveforms(rng, ["gaussian"], count)[:, 0], ANTENNAS, 30)
    yield "`cancel`", with_noise(rng, jammer), {"mode": "cancel"}


def speed() -> None:
    print("| 5 antennas | million snapshots a second | time over that of whitening in numpy |")
    print("| --- " * 3 + "|")
    for label, snapshots, options in workloads(np.random.default_rng(0)):
        ours = theirs = np.inf
        for _ in range(3):
            began, separator = time.perf_counter(), Separator(ANTENNAS, **options)
            for first in range(0, len(snapshots), 2**16):
                separator.push(snapshots[first : first + 2**16])
            separator.flush()
            ours = min(ours, time.perf_counter() - began)
            theirs = min(theirs, yardsticks.whitening(snapshots, 3))
        print(f"| {label} | {len(snapshots) / ours / 1e6:.2g} | {ours / theirs:.1f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--speed", action="store_true", help="print the speeds instead")
    args = parser.parse_args()
    speed() if args.speed else accuracy(args.seeds)
