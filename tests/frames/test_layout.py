"""The constellations and the header, against values worked out from their definitions."""

import numpy as np
import pytest
from gnuradio.blindmimo.dsp.linalg import complex_normal
from gnuradio.blindmimo.frames.constellations import MODULATIONS, constellation
from gnuradio.blindmimo.frames.layout import FrameLayout
from scipy.special import logsumexp


@pytest.mark.parametrize(
    ("modulation", "bits", "point"),
    [
        ("bpsk", "1", -1),
        ("qpsk", "01", (1 - 1j) / np.sqrt(2)),
        ("8psk", "011", 1j),
        ("8psk", "100", (1 - 1j) / np.sqrt(2)),
        ("16qam", "1001", (-1 + 3j) / np.sqrt(10)),
        ("64qam", "000000", (3 + 3j) / np.sqrt(42)),
        ("64qam", "101101", (-5 + 7j) / np.sqrt(42)),
        ("64qam", "010010", (1 - 3j) / np.sqrt(42)),
    ],
)
def test_points(modulation, bits, point):
    assert constellation(modulation).modulate(np.array(list(bits), int)) == pytest.approx([point])


@pytest.mark.parametrize("modulation", MODULATIONS)
def test_decisions_and_llrs_match_a_search_over_all_points(modulation):
    points = constellation(modulation)
    assert np.mean(abs(points.points) ** 2) == pytest.approx(1)
    seen = complex_normal(np.random.default_rng(0), (500,))
    exponents = -(abs(seen[:, None] - points.points) ** 2) / 0.2
    assert np.array_equal(points.decide(seen), exponents.argmax(axis=1))
    table = points.bits(np.arange(len(points.points))[:, None]).T.astype(bool)
    ratios = [logsumexp(exponents[:, ~one], 1) - logsumexp(exponents[:, one], 1) for one in table]
    assert points.llrs(seen, 0.2) == pytest.approx(np.ravel(ratios, "F"), abs=1e-3)


@pytest.mark.parametrize(
    ("users", "modulation", "labels"),
    [
        (1, "qpsk", [0]),
        (4, "qpsk", [0, 3]),
        (7, "qpsk", [0, 1, 2]),
        (5, "bpsk", [0, 1, 0, 0]),
        (17, "16qam", [3, 1, 0]),
        (64, "64qam", [15, 63]),
    ],
)
def test_the_last_users_header(users, modulation, labels):
    layout = FrameLayout(users, 100, modulation)
    frame = layout.random(np.random.default_rng(0))
    assert layout.header_len == len(labels) and frame.shape == (users, 100)
    assert list(layout.constellation.decide(frame[-1, : len(labels)])) == labels
