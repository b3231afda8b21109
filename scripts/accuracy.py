#!/usr/bin/env python3
"""Prints the accuracy table of docs/performance.md, for the installed package.

The yardstick is unbiased LMMSE that is told the channel, the carriers and the noise's covariance.
"""

import argparse
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
from gnuradio.blindmimo import Channel, Detector, InputError, Transmitter
from gnuradio.blindmimo.channels.models import clustered, noise_power
from gnuradio.blindmimo.cli.options import array_argument
from gnuradio.blindmimo.dsp.linalg import complex_normal
from gnuradio.blindmimo.frames.constellations import constellation
from gnuradio.blindmimo.recordings.channel_files import load_channels
from gnuradio.blindmimo.study.metrics import evm
from threadpoolctl import threadpool_limits

DECODABLE, LOST = 0.01, 0.05  # shares of wrong symbols
HEADING = "| case | gap, dB | user frames lost |\n| --- | --- | --- |"


@dataclass(frozen=True)
class Row:
    label: str
    snr_db: float
    array: tuple[int, int] = (1, 256)
    users: int = 8
    frame_len: int = 240
    modulation: str = "qpsk"
    path_loss: bool = False
    calibrated: bool = True
    sending: int | None = None  # all, unless given
    cfo: float = 0.0
    interferer: tuple[str, float] | None = None  # its kind, and dB over one user
    matrices: np.ndarray | None = field(default=None, repr=False)


SMALL = {"array": (1, 8), "users": 3}
ROWS = [
    *(Row("", snr_db) for snr_db in (-3, 0, 10, 30)),
    Row("BPSK", 10, modulation="bpsk"),
    Row("8-PSK", 15, modulation="8psk"),
    Row("16-QAM", 20, modulation="16qam"),
    Row("64-QAM", 25, modulation="64qam"),
    Row("16 × 16 array with path loss", 20, (16, 16), path_loss=True),
    Row("8 × 8 array, not calibrated", 20, (8, 8), calibrated=False),
    Row("the same with 80 symbols", 20, (8, 8), frame_len=80, calibrated=False),
    Row("8 × 8 array, 16 users, 480 16-QAM symbols", 25, (8, 8), 16, 480, "16qam"),
    Row("40 symbols", 30, frame_len=40),
    Row("784 antennas, 30 users, 120 symbols", 20, (1, 784), 30, 120),
    Row("3 of 8 users silent", 10, sending=5),
    Row("carrier offsets to ±2%", 10, cfo=0.02),
    Row("8 antennas, 3 users", 20, **SMALL),
    Row("the same with a tone 30 dB above a user", 20, **SMALL, interferer=("tone", 30)),
    Row("the same with an FM station 10 dB above", 20, **SMALL, interferer=("FM", 10)),
    Row("the same with a noise jammer 10 dB above", 20, **SMALL, interferer=("jammer", 10)),
]


def foreign_signal(kind: str, rng: np.random.Generator, length: int) -> np.ndarray:
    if kind == "jammer":
        return complex_normal(rng, (length,))
    steps = rng.normal(size=length) if kind == "FM" else np.full(length, rng.uniform(-3, 3))
    return np.exp(1j * steps.cumsum())


def scenes(row: Row, seed: int) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Each frame, what its users sent, and the yardstick's estimate of that."""
    sizes, rng = (row.users, row.frame_len), np.random.default_rng(seed)
    sender = Transmitter(*sizes, row.modulation, seed=seed)
    air = Channel(row.array, *sizes, matrices=row.matrices, path_loss=row.path_loss, seed=seed)
    user_power = 1.0 if row.matrices is None else float(np.mean(abs(row.matrices) ** 2))
    noise = noise_power(row.users * user_power, row.snr_db)
    for number in itertools.count():
        sent, mixing = sender.frames(1).T[: row.sending], air.matrix(number)[:, : row.sending]
        offsets = rng.uniform(-row.cfo, row.cfo, len(sent))
        carriers = np.exp(2j * np.pi * np.outer(offsets, np.arange(row.frame_len)))
        signals = sent * carriers
        if row.interferer:
            kind, power_db = row.interferer
            mixing = np.hstack([mixing, clustered(rng, row.array, 1) * 10 ** (power_db / 20)])
            signals = np.vstack([signals, foreign_signal(kind, rng, row.frame_len)])
        if not row.calibrated:
            mixing = mixing * np.exp(2j * np.pi * rng.random((len(mixing), 1)))
        mixing = mixing.astype(complex)
        frame = mixing @ signals + np.sqrt(noise) * complex_normal(rng, (len(mixing), sizes[1]))
        gram = mixing.conj().T @ mixing
        inverse = np.linalg.inv(gram + noise * np.eye(len(gram)))
        estimate = inverse @ (mixing.conj().T @ frame) / (inverse @ gram).diagonal()[:, None]
        yield frame.astype(np.complex64), sent, estimate[: len(sent)] / carriers


def table_row(case: str, modulation: str, frames: Iterable[tuple[np.ndarray, ...]]) -> str:
    """From each frame's detected symbols, those sent, and the yardstick's."""
    decide = constellation(modulation).decide
    gaps, decodable, lost = [], 0, 0
    for symbols, sent, yardstick in frames:
        gaps += (10 * np.log10(evm(symbols, sent) / evm(yardstick, sent))).tolist()
        easy = np.mean(decide(yardstick) != decide(sent), axis=1) <= DECODABLE
        decodable += easy.sum()
        lost += (np.mean(decide(symbols) != decide(sent), axis=1)[easy] > LOST).sum()
    return f"| {case} | {np.median(gaps):.2f} | {lost} of {decodable:,} |".replace(" -", " −")


def measure(row: Row, frames: int, seed: int) -> str:
    detector = Detector(row.array, row.users, row.frame_len, row.modulation, max_cfo=row.cfo)
    results = (
        (detector.detect(frame).symbols[: len(sent)], sent, yardstick)
        for frame, sent, yardstick in itertools.islice(scenes(row, seed), frames)
    )
    case = ", ".join(filter(None, [row.label, f"{row.snr_db:g} dB"]))
    return table_row(case, row.modulation, results)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=1000, help="for each row")
    parser.add_argument("--seed", type=int, default=0)
    own = parser.add_argument_group("one row on your own channels, in place of the table")
    own.add_argument("--channel-file", help=".npy, .npz or .mat")
    own.add_argument("--array", type=array_argument, default="1x16", metavar="RxC")
    own.add_argument("--users", type=int, default=4)
    own.add_argument("--snr-db", type=float, default=20)
    args = parser.parse_args()
    if args.frames < 1:
        parser.error("--frames must be at least 1")
    rows = ROWS
    try:
        if args.channel_file:
            array = args.array
            found = load_channels(args.channel_file, np.prod(array), args.users, seed=args.seed)
            rows = [Row("your channels", args.snr_db, array, args.users, matrices=found)]
        print(HEADING)
        with threadpool_limits(1):
            for row in rows:
                print(measure(row, args.frames, args.seed), flush=True)
    except InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
