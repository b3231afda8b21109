#!/usr/bin/env python3
"""Prints the accuracy table of docs/ofdm.md, for the installed package.

The yardstick is unbiased LMMSE that is told the noise, and the channel of every element.
"""

import argparse
from dataclasses import dataclass

import numpy as np
from accuracy import HEADING, table_row
from gnuradio.blindmimo import GridDetector
from gnuradio.blindmimo.channels import models

SYMBOLS, SUBCARRIERS, PATHS = 14, 96, 5


@dataclass(frozen=True)
class Row:
    modulation: str
    snr_db: float
    spread: float  # rms, as a share of the FFT's length
    doppler: float = 0.002  # cycles a symbol
    array: tuple[int, int] = (4, 8)
    users: int = 4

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


def one_slot(row: Row, detector: GridDetector, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """The detector's symbols, those sent, and the yardstick's: each (K, S N)."""
    layout = detector.layout_of(SYMBOLS, SUBCARRIERS)[0]
    sent = layout.build(rng.integers(0, 2, (row.users, layout.data_bits), dtype=np.uint8))
    delays = row.spread * models.path_delays(rng, row.users, PATHS)
    shifts = row.doppler * np.cos(np.pi * rng.random(delays.shape))
    along = np.exp(2j * np.pi * shifts[..., None] * np.arange(SYMBOLS))
    across = np.exp(-2j * np.pi * (delays - np.median(delays))[..., None] * np.arange(SUBCARRIERS))
    gains = models.clustered_paths(rng, row.array, row.users, PATHS, 0.5)
    channel = np.einsum("mkp,kps,kpn->snmk", gains, along, across).reshape(-1, *gains.shape[:2])
    noise = models.noise_power(row.users, row.snr_db)
    seen = channel @ sent.T[..., None]
    seen += np.sqrt(noise) * models.complex_normal(rng, seen.shape)
    back = channel.conj().swapaxes(1, 2)
    filters = np.linalg.solve(back @ channel + noise * np.eye(row.users), back)
    yardstick = (filters @ seen)[..., 0] / np.einsum("nkm,nmk->nk", filters, channel)
    found = detector.detect(seen.T.reshape(-1, SYMBOLS, SUBCARRIERS))
    return found.symbols.reshape(sent.shape), sent, yardstick.T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, default=40, help="for each row")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if args.slots < 1:
        parser.error("--slots must be at least 1")
    print(HEADING.replace("frames", "slots"))
    for row in ROWS:
        detector = GridDetector(row.array, row.users, row.modulation)
        rng = np.random.default_rng(args.seed)
        slots = [one_slot(row, detector, rng) for _ in range(args.slots)]
        print(table_row(row.label, row.modulation, slots), flush=True)


if __name__ == "__main__":
    main()
