"""Each SIMD primitive against its plain numpy twin."""

import itertools

import numpy as np
import pytest
from gnuradio.blindmimo.detection.carrier import centred_time
from gnuradio.blindmimo.detection.native import kernel
from gnuradio.blindmimo.detection.soft import soft_decisions
from gnuradio.blindmimo.frames.constellations import MODULATIONS, constellation
from numpy.testing import assert_allclose

# Either side of every vector width, tile height and summing chunk.
SHAPES = [(1, 1), (5, 3), (8, 8), (17, 9), (257, 30), (600, 4)]


def test_multiply_at_every_tile_remainder(parts, normal):
    for rows, depth, cols in itertools.product(range(1, 18), (1, 7, 300), (1, 3, 8, 13)):
        a, b = normal(rows, depth), normal(depth, cols)
        assert_allclose(parts.multiply(a, b, False, False), a @ b, atol=1e-4)


@pytest.mark.parametrize("conjugate_a", [False, True])
@pytest.mark.parametrize("conjugate_b", [False, True])
def test_multiply_reads_any_strides_and_conjugates(parts, normal, conjugate_a, conjugate_b):
    whole, b = normal(40, 40), normal(20, 5)
    for a in (whole[:9, :20], whole.T[:9, :20], whole[::-3, ::2], whole[::4, ::-2]):
        expected = (a.conj() if conjugate_a else a) @ (b.conj() if conjugate_b else b)
        assert_allclose(parts.multiply(a, b, conjugate_a, conjugate_b), expected, atol=1e-4)


def test_energy(parts, normal):
    whole = normal(300, 211)
    for view in (whole, whole.T, whole[:1, :3], whole[::2], whole[::-2, ::3], whole[:, 5:70]):
        assert parts.energy(view) == pytest.approx(np.sum(abs(view.astype(complex)) ** 2), 1e-6)


def test_long_sums_keep_their_precision(parts):
    column = np.full((1_000_000, 1), 0.1 + 0.3j, np.complex64)
    assert parts.energy(column) == pytest.approx(1e5, rel=1e-5)
    assert parts.column_dots(column, column, 0)[0] == pytest.approx(1e5, rel=1e-4)
    assert parts.multiply(column.T, column, True, False)[0, 0] == pytest.approx(1e5, rel=1e-4)


def test_column_operations(parts, normal):
    for shape in SHAPES:
        a, b, alpha, beta = normal(*shape), normal(*shape), normal(shape[1]), normal(shape[1])
        assert_allclose(parts.column_sums(a), a.sum(axis=0), atol=1e-3)
        assert_allclose(parts.column_dots(a, b, 0), (a.conj() * b).sum(axis=0), atol=1e-3)
        assert_allclose(parts.column_dots(a, b, 1), (a[:-1].conj() * b[1:]).sum(axis=0), atol=1e-3)
        assert_allclose(parts.combine_columns(a, alpha, b, beta), a * alpha + b * beta, atol=1e-5)
        assert_allclose(parts.entry_product(a, b, False), a * b, atol=1e-5)
        assert_allclose(parts.entry_product(a, b, True), a * b.conj(), atol=1e-5)


CURVES = {
    "conjugate": np.conj,
    "cubic": lambda y: abs(y) * y,
    "phase": lambda y: np.exp(1j * np.angle(y)) * (y != 0),
    "kurtosis": lambda y: (2 - abs(y) ** 2) * y,
    "square": lambda y: y**2,
    "fourth": lambda y: y**4,
    "eighth": lambda y: abs(y) ** 2 * np.exp(8j * np.angle(y)),
    "phasor": lambda y: np.exp(2j * np.pi * y.real),
}


def test_curves(parts, normal):
    assert set(CURVES) == set(parts.Curve.__members__)
    for (name, curve), shape in itertools.product(CURVES.items(), SHAPES):
        y = normal(*shape)
        y[-1, -1] = 0
        found = parts.apply(getattr(parts.Curve, name), y)
        assert_allclose(found, curve(y.astype(complex)), rtol=3e-5, atol=1e-5, err_msg=name)


@pytest.mark.parametrize("modulation", MODULATIONS)
def test_soft_decisions(parts, normal, rng, modulation):
    points = constellation(modulation)
    variance = np.geomspace(1e-3, 1, 11).astype(np.float32)
    outputs = rng.choice(points.points, (11, 300)) + np.sqrt(variance)[:, None] * normal(11, 300)
    twin = soft_decisions(outputs, points, variance)
    mean, error, doubt, power, likelihood, slope = parts.soft_decisions(outputs, points, variance)
    assert_allclose(mean, twin.mean, atol=1e-4)
    assert_allclose([error, doubt, power], [twin.error, twin.doubt, twin.power], 1e-3, 1e-6)
    assert_allclose(likelihood, twin.likelihood, atol=1e-3)
    assert_allclose(slope, (outputs * twin.mean.conj()).imag @ centred_time(300) / 300, atol=1e-3)


def test_an_unknown_target_is_refused():
    with pytest.raises(ValueError, match="Z80"):
        kernel().use_simd_target("Z80")
