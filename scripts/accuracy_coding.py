#!/usr/bin/env python3
"""Prints the tables of docs/coding.md, for the installed package."""

import argparse

import numpy as np
from gnuradio.blindmimo import StreamReceiver, Transmitter
from gnuradio.blindmimo.channels.models import noise_power
from gnuradio.blindmimo.coding import layered
from gnuradio.blindmimo.coding.ldpc import base_graph_for, graph_of
from gnuradio.blindmimo.dsp.linalg import complex_normal
from gnuradio.blindmimo.study.baselines.dmrs import equalise

# Data bits, coded bits, and the values of QPSK's Es/N0.
BLOCKS = (1000, 2000, (1.0, 1.29, 1.59)), (6000, 8000, (3.9, 4.1, 4.3))
# Antennas, users, symbols a frame, modulation, rate and SNR.
LINKS = (
    (16, 12, 2000, "16qam", "2/3", 13),
    (8, 6, 1000, "qpsk", "3/4", 6),
    (8, 6, 1000, "qpsk", "1/2", 3),
    (16, 4, 1000, "qpsk", "1/2", -3),
    (16, 4, 240, "qpsk", "1/2", -3),
)
FRAME_LEN = 240


def blocks_lost(rng: np.random.Generator, size: tuple[int, int], snr_db: float) -> float:
    graph = graph_of(base_graph_for(size[0], size[0] / size[1]), *size)
    data, variance = rng.integers(0, 2, (2000, size[0]), np.uint8), 10 ** (-snr_db / 10)
    signs = 1 - 2.0 * np.array([graph.encode(row) for row in data])
    llrs = 2 / variance * (signs + variance**0.5 * rng.standard_normal(signs.shape))
    return (layered.decode(graph, llrs, True)[0] != data).any(axis=1).mean()


def packets_lost(
    rng: np.random.Generator, channels: np.ndarray, noise: float, **link: object
) -> tuple[float, float]:
    """Blind, and behind LMMSE that is told the (frames, M, K) channels and the noise."""
    frames, antennas, users = channels.shape
    sender = Transmitter(users, packets=True, **link)
    for user in range(users):
        sender.write(rng.bytes(frames * sender.capacity), user)
    seen = sender.frames(frames).reshape(frames, -1, users) @ channels.swapaxes(1, 2)
    seen += noise**0.5 * complex_normal(rng, seen.shape)
    receiver = StreamReceiver(antennas, users, packets=True, **link)
    receiver.push(seen.reshape(-1, antennas))

    form, layout = sender.link.packet_format(), sender.layout
    symbols, variance = equalise(seen, channels[:, None], noise * np.eye(antennas)[None])
    symbols = symbols.reshape(users, frames, -1)[..., layout.data_at]
    llrs = layout.constellation.llrs(symbols, variance[..., None])
    linear = sum(bool(form.decode(user, row)) for user in range(users) for row in llrs[user])
    return 1 - sum(receiver.counters()["packets"]) / (frames * users), 1 - linear / (frames * users)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    rng = np.random.default_rng(parser.parse_args().seed)

    sinrs = 1, 2, 3, 4, 5, 11, 12, 13
    beams = np.tile(np.fft.fft(np.eye(16))[:, ::4] / 4, (500, 1, 1))
    print("| SINR, dB |", " | ".join(map(str, sinrs)), "|")
    for code in "none", "conv", "ldpc":
        link = {"frame_len": FRAME_LEN, "code": code}
        lost = (packets_lost(rng, beams, 10 ** (-sinr / 10), **link)[0] for sinr in sinrs)
        print(f"| `{code}` |", " | ".join(f"{share:.1%}" for share in lost), "|", flush=True)

    print("\n| block | blocks lost |")
    for *size, snrs in BLOCKS:
        lost = ", ".join(f"{blocks_lost(rng, size, snr):.2%} at {snr} dB" for snr in snrs)
        print("| {} bits in {} |".format(*size), lost, "|", flush=True)

    print("\n| M, K, T | link | blind | known channel |")
    for antennas, users, frame_len, modulation, rate, snr_db in LINKS:
        link = {"frame_len": frame_len, "modulation": modulation, "code": "ldpc", "rate": rate}
        channels = complex_normal(rng, (100, antennas, users))
        lost = packets_lost(rng, channels, noise_power(users, snr_db), **link)
        label = f"{antennas}, {users}, {frame_len} | {modulation}, rate {rate}, {snr_db} dB"
        print("| {} | {:.1%} | {:.1%} |".format(label, *lost), flush=True)


if __name__ == "__main__":
    main()
