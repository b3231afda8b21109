"""OFDM slots are what docs/formats.md says."""

import hashlib
import math

import numpy as np
import pytest
from gnuradio.blindmimo import Transmitter
from gnuradio.blindmimo.frames.constellations import MODULATIONS, constellation
from gnuradio.blindmimo.frames.slots import SlotLayout


def documented(user, users, symbols, width, modulation):
    """The known symbols by their places, from the manual alone."""
    points = constellation(modulation)
    turns, digits = {"bpsk": 2, "8psk": 8}.get(modulation, 4), [0]
    while turns ** (len(digits) - 1) < users:
        digits.insert(1, user // turns ** (len(digits) - 1) % turns)
    count = max(min((symbols * width - 1) // 100, 24, width), len(digits) + 1)
    stride = 3 * count // 8
    while math.gcd(stride, count) > 1:
        stride += 1
    known = {}
    for i, byte in enumerate(hashlib.shake_128(b"blindmimo slot 1").digest(count)):
        row = (2 * i + 1) * symbols // (2 * count)
        column = (2 * (stride * i % count) + 1) * width // (2 * count)
        turn = np.exp(2j * np.pi * (digits[i % len(digits)] + byte) / turns)
        known[row * width + column] = points.points[points.reference] * turn
    return known


@pytest.mark.parametrize("modulation", MODULATIONS)
@pytest.mark.parametrize("size", [(1, 14, 192), (4, 14, 48), (16, 56, 192), (5, 8, 12)], ids=str)
def test_known_symbols_are_as_documented(modulation, size):
    layout = SlotLayout(*size, modulation)
    for user, header in enumerate(layout.headers):
        known = documented(user, *size, modulation)
        assert layout.header_at.tolist() == list(known)
        np.testing.assert_allclose(header, list(known.values()), atol=1e-6)
    assert len(set(layout.header_at % size[2])) == layout.header_len
    assert layout.header_len < 0.01 * layout.frame_len or layout.frame_len < 500


@pytest.mark.parametrize(
    ("user", "size", "places", "labels"),
    [
        (1, (4, 14, 48, "qpsk"), [52, 188, 276, 412, 500, 588], [3, 1, 2, 0, 3, 1]),
        (5, (8, 14, 192, "16qam"), [4, 92, 372, 460, 548, 636], [15, 7, 15, 7, 7, 7]),
    ],
)
def test_the_manuals_vectors(user, size, places, labels):
    layout = SlotLayout(*size)
    frame = layout.build(np.zeros(layout.data_bits, np.uint8), user)
    assert layout.header_at[:6].tolist() == places
    assert layout.constellation.decide(frame[places]).tolist() == labels


def test_the_samples_are_as_documented():
    sender = Transmitter(1, waveform="ofdm", fft=16, prefix=3, subcarriers=10, skip=[2], symbols=4)
    symbols = sender.frames(1)
    numbers = np.array([-5, -4, -3, -2, -1, 1, 3, 4, 5])
    waves = np.exp(2j * np.pi * np.outer(numbers, np.arange(-3, 16)) / 16) / 3
    expected = symbols.reshape(4, 9) @ waves
    np.testing.assert_allclose(sender.shape(symbols)[:, 0], expected.ravel(), atol=1e-5)
