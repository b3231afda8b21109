#!/usr/bin/env python3
"""Prints how `blindmimo inspect` names a sender from GNU Radio's modulators, at each SINR.

The SINR is in the signal's own bandwidth. A cell has the share named rightly, and any wrong names.
"""

import argparse
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.signal
from gnuradio import analog, blocks, digital, fft, gr
from gnuradio.blindmimo.benchmark.bands import moved, with_noise
from gnuradio.blindmimo.inspection.sender import measured

Rng = np.random.Generator


def through(source: Any, *chain: Any) -> np.ndarray:
    flowgraph, sink = gr.top_block(), blocks.vector_sink_c()
    flowgraph.connect(source, *chain, sink)
    flowgraph.run()
    return np.array(sink.data())[2000:]


def data(rng: Rng, count: int) -> Any:
    return blocks.vector_source_b(rng.integers(256, size=count).tolist())


def linear(points: np.ndarray, rng: Rng, count: int) -> np.ndarray:
    chosen = digital.constellation_calcdist(list(points), [], 1, 1).base()
    rolloff = rng.choice([0.2, 0.25, 0.35, 0.5])
    modulator = digital.generic_mod(chosen, False, 4, False, rolloff, False, False)
    return through(data(rng, count * chosen.bits_per_symbol() // 32), modulator)


def square(side: int) -> np.ndarray:
    axis = np.arange(side) - (side - 1) / 2
    return np.add.outer(axis, 1j * axis).ravel()


def circle(count: int, radius: float = 1.0) -> np.ndarray:
    return radius * np.exp(2j * np.pi * (np.arange(count) + 0.5) / count)


def gfsk(rng: Rng, count: int) -> np.ndarray:
    index, bt = rng.choice([0.35, 0.7, 1, 2]), rng.choice([0.5, 1])
    return through(data(rng, count // 64), digital.gfsk_mod(8, np.pi * index / 8, bt))


def gmsk(rng: Rng, count: int) -> np.ndarray:
    return through(data(rng, count // 32), digital.gmsk_mod(4, rng.choice([0.3, 0.4, 0.5])))


def ook(rng: Rng, count: int) -> np.ndarray:
    bits = blocks.vector_source_c(rng.integers(2, size=count // 16).tolist())
    return through(
        bits, blocks.repeat(8, 16), blocks.moving_average_cc(int(rng.integers(3, 12)), 1)
    )


def sound(rng: Rng, count: int) -> Any:
    wave = scipy.signal.lfilter(
        *scipy.signal.butter(4, [0.0125, 0.125], "band"), rng.normal(size=count)
    )
    return blocks.vector_source_f((0.3 * wave / wave.std()).clip(-1, 1).tolist())


def fm(rng: Rng, count: int) -> np.ndarray:
    return through(sound(rng, count), analog.frequency_modulator_fc(rng.uniform(0.5, 1.5)))


def am(rng: Rng, count: int) -> np.ndarray:
    return through(sound(rng, count), blocks.add_const_ff(1), blocks.float_to_complex())


def ofdm(rng: Rng, count: int) -> np.ndarray:
    size = int(rng.choice([64, 128, 512]))
    grid = rng.choice(square(4), (count // size, size)) * (
        abs(np.arange(size) - size / 2) < 0.38 * size
    )
    prefixer = digital.ofdm_cyclic_prefixer(size, size + size // int(rng.choice([4, 8, 16])), 0, "")
    source = blocks.vector_source_c(grid.ravel().tolist(), False, size)
    return through(source, fft.fft_vcc(size, False, [], True), prefixer)


def hiss(rng: Rng, count: int) -> np.ndarray:
    source = analog.noise_source_c(analog.GR_GAUSSIAN, 1, int(rng.integers(1, 2**30)))
    return through(source, blocks.head(8, count), blocks.moving_average_cc(8, 1))


def chirps(rng: Rng, count: int) -> np.ndarray:
    ramps = (np.arange(512) + 4 * rng.integers(128, size=(count // 512, 1))) % 512 / 512 - 0.5
    return through(
        blocks.vector_source_f(ramps.ravel().tolist()), analog.frequency_modulator_fc(np.pi / 2)
    )


CROSS = np.array([x for x in square(6) if abs(x) < 3.5])
# Each signal's right name, and its maker.
SIGNALS: dict[str, tuple[str, Callable[[Rng, int], np.ndarray]]] = {
    **{
        name: (name, partial(linear, circle(n)))
        for name, n in (("bpsk", 2), ("qpsk", 4), ("8psk", 8))
    },
    **{f"{n * n}qam": (f"{n * n}qam", partial(linear, square(n))) for n in (4, 8, 16)},
    "ofdm": ("ofdm", ofdm),
    "gfsk": ("fsk", gfsk),
    "gmsk": ("fsk", gmsk),
    "ook": ("ook", ook),
    "fm": ("fm", fm),
    "am": ("am", am),
    "32qam": ("unknown", partial(linear, CROSS)),
    "16apsk": ("unknown", partial(linear, np.append(circle(4), circle(12, 2.7)))),
    "chirps": ("unknown", chirps),
    "noise": ("unknown", hiss),
}


def name_of(wave: np.ndarray, rng: Rng, sinr_db: float) -> str:
    powers = np.cumsum(np.fft.fftshift(abs(np.fft.fft(wave - wave.mean())) ** 2))
    width = np.ptp(np.searchsorted(powers / powers[-1], [0.005, 0.995])) / len(wave)
    wave = wave * np.sqrt(10 ** (sinr_db / 10) * width / np.mean(abs(wave) ** 2))
    return measured(with_noise(rng, moved(wave, rng.uniform(-0.05, 0.05))))[1].modulation


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("signals", nargs="*", default=list(SIGNALS))
    parser.add_argument("--sinr-db", type=float, nargs="+", default=[0, 5, 10, 15, 20, 30])
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--samples", type=int, default=2**16)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    print("| sent |", " | ".join(f"{each:g} dB" for each in args.sinr_db), "|")
    for signal in args.signals:
        rng, (right, make), cells = np.random.default_rng(args.seed), SIGNALS[signal], []
        waves = [make(rng, args.samples) for _ in range(args.trials)]
        for sinr_db in args.sinr_db:
            names = Counter(name_of(wave, rng, sinr_db) for wave in waves)
            wrong = [
                f"{n / len(waves):.0%} {x}" for x, n in names.items() if x not in (right, "unknown")
            ]
            cells.append(", ".join([f"{names[right] / len(waves):.0%}", *wrong]))
        print(f"| {signal} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
