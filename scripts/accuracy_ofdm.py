#!/usr/bin/env python3
"""Prints the accuracy table or the sweep of docs/ofdm.md, for the installed package.

The yardstick is unbiased LMMSE that is told the noise, and the channel of every element.
"""

import argparse
from dataclasses import dataclass, replace

import numpy as np
from accuracy import HEADING, table_row
from gnuradio.blindmimo import GridDetector
from gnuradio.blindmimo.channels import models
from gnuradio.blindmimo.frames.constellations import constellation
from scipy.optimize import brentq
from scipy.special import erfc

SUBCARRIERS, PATHS = 96, 5
# In the sweep, the yardstick would get this share of its weakest user's symbols wrong with so much
# more noise. A user's slot is lost if the detector gets that share wrong.
DECODED, SPARE_DB, LOST = 0.01, 3, 0.05


@dataclass(frozen=True)
class Row:
    modulation: str
    snr_db: float | None  # none for the sweep's, which depends on the slot
    spread: float  # rms, as a share of the FFT's length
    doppler: float = 0.002  # cycles a symbol
    array: tuple[int, int] = (4, 8)
    users: int = 4
    symbols: int = 14

    @property
    def label(self) -> str:
        parts = [self.modulation.upper().replace("QAM", "-QAM"), f"spread {self.spread:.1%}"]
        if self.doppler != Row.doppler:
            parts.append(f"Doppler {self.doppler:.0%}")
        if self.array != Row.array:
            parts.append(f"{self.array[0] * self.array[1]} antennas, {self.users} users")
        return ", ".join([*parts, f"{self.snr_db:g} dB"])


ROWS = [
    *(Row("qpsk", 5, spread) for spread in (0.005, 0.03, 0.06)),
    Row("qpsk", 5, 0.015, doppler=0.02),
    Row("qpsk", 20, 0.015, array=(2, 2), users=2),
    Row("qpsk", 15, 0.015, array=(8, 8), users=12),
    *(Row("16qam", 15, spread) for spread in (0.005, 0.03, 0.06)),
    *(Row("64qam", 25, spread) for spread in (0.005, 0.015, 0.03)),
]
SWEEP_SPREADS = (0.005, 0.015, 0.03, 0.06)
SWEEP = [
    Row(modulation, None, 0, array=array, users=users, symbols=symbols)
    for modulation in ("qpsk", "8psk", "16qam", "64qam")
    for array, users, symbols in (
        ((4, 8), 4, 14),
        ((4, 4), 4, 28),
        ((4, 4), 4, 12),
        ((4, 4), 4, 7),
        ((2, 2), 2, 14),
    )
]


def spare_noise(channel: np.ndarray, modulation: str) -> float:
    """The noise power that leaves the weakest user of an (n, M, K) channel SPARE_DB."""
    powers, axes = np.linalg.eigh(channel.conj().swapaxes(1, 2) @ channel)
    points = constellation(modulation)

    def surplus(noise_db: float) -> float:
        left = (abs(axes) ** 2 / (1 + powers[:, None] / 10 ** (noise_db / 10))).sum(axis=2)
        wrong = points.neighbours / 2 * erfc(np.sqrt(points.gap / 4 * (1 / left - 1)))
        return wrong.mean(axis=0).max() - DECODED

    return 10 ** ((brentq(surplus, -80, 30, xtol=0.01) - SPARE_DB) / 10)


def one_slot(row: Row, detector: GridDetector, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """The detector's symbols, those sent, and the yardstick's: each (K, S N)."""
    layout = detector.layout_of(row.symbols, SUBCARRIERS)[0]
    sent = layout.build(rng.integers(0, 2, (row.users, layout.data_bits), dtype=np.uint8))
    delays = row.spread * models.path_delays(rng, row.users, PATHS)
    shifts = row.doppler * np.cos(np.pi * rng.random(delays.shape))
    along = np.exp(2j * np.pi * shifts[..., None] * np.arange(row.symbols))
    across = np.exp(-2j * np.pi * (delays - np.median(delays))[..., None] * np.arange(SUBCARRIERS))
    gains = models.clustered_paths(rng, row.array, row.users, PATHS, 0.5)
    channel = np.einsum("mkp,kps,kpn->snmk", gains, along, across).reshape(-1, *gains.shape[:2])
    if row.snr_db is None:
        noise = spare_noise(channel[::5], row.modulation)
    else:
        noise = models.noise_power(row.users, row.snr_db)
    seen = channel @ sent.T[..., None]
    seen += np.sqrt(noise) * models.complex_normal(rng, seen.shape)
    back = channel.conj().swapaxes(1, 2)
    filters = np.linalg.solve(back @ channel + noise * np.eye(row.users), back)
    yardstick = (filters @ seen)[..., 0] / np.einsum("nkm,nmk->nk", filters, channel)
    found = detector.detect(seen.T.reshape(-1, row.symbols, SUBCARRIERS))
    return found.symbols.reshape(sent.shape), sent, yardstick.T


def slots_of(row: Row, count: int, seed: int) -> list[tuple[np.ndarray, ...]]:
    detector, rng = GridDetector(row.array, row.users, row.modulation), np.random.default_rng(seed)
    return [one_slot(row, detector, rng) for _ in range(count)]


def print_sweep(count: int, seed: int) -> None:
    spreads = "".join(f" {spread:.1%} |" for spread in SWEEP_SPREADS)
    print(
        f"| modulation | antennas × users | symbols |{spreads}\n|"
        + " --- |" * (3 + len(SWEEP_SPREADS))
    )
    for row in SWEEP:
        points, cells = constellation(row.modulation), ""
        for spread in SWEEP_SPREADS:
            found, sent, _ = map(
                np.concatenate,
                zip(*slots_of(replace(row, spread=spread), count, seed), strict=True),
            )
            wrong = np.mean(points.nearest(found) != sent, axis=1)
            cells += f" {np.mean(wrong > LOST):.1%} |"
        name = row.modulation.upper().replace("QAM", "-QAM").replace("8P", "8-P")
        print(f"| {name} | {np.prod(row.array)} × {row.users} | {row.symbols} |{cells}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, default=40, help="for each row")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--sweep", action="store_true", help="print the share of user slots lost")
    args = parser.parse_args()
    if args.slots < 1:
        parser.error("--slots must be at least 1")
    if args.sweep:
        print_sweep(args.slots, args.seed)
        return
    print(HEADING.replace("frames", "slots"))
    for row in ROWS:
        slots = slots_of(row, args.slots, args.seed)
        print(table_row(row.label, row.modulation, slots), flush=True)


if __name__ == "__main__":
    main()
