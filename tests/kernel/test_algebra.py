"""The polar factor, Cholesky QR and the assignment."""

import numpy as np
import pytest
from gnuradio import blindmimo
from gnuradio.blindmimo.dsp import linalg
from gnuradio.blindmimo.dsp.linalg import adjoint, random_stiefel
from numpy.testing import assert_allclose
from scipy.optimize import linear_sum_assignment

SPECTRA = {
    "even": np.ones(6),
    "mild": np.geomspace(1, 0.05, 6),
    "ill-conditioned": np.geomspace(1, 1e-6, 6),
    "rank-deficient": np.array([3, 2, 1, 0, 0, 0]),
    "zero": np.zeros(6),
}


def with_spectrum(rng, rows, values):
    left, right = random_stiefel(rng, rows, 6), random_stiefel(rng, 6, 6)
    return (left * values.astype(np.float32)) @ right


def assert_is_polar_factor(factor, matrix, tolerance):
    """Q is orthonormal, and A = Q P with P Hermitian and not negative."""
    assert_allclose(adjoint(factor) @ factor, np.eye(matrix.shape[1]), atol=tolerance)
    positive = adjoint(factor) @ matrix
    assert_allclose(factor @ positive, matrix, atol=tolerance)
    assert_allclose(positive, adjoint(positive), atol=tolerance)
    assert np.linalg.eigvalsh(positive).min() > -tolerance


@pytest.mark.parametrize("rows", [6, 50])
@pytest.mark.parametrize("spectrum", SPECTRA)
def test_public_polar(rng, rows, spectrum):
    matrix = with_spectrum(rng, rows, SPECTRA[spectrum])
    assert blindmimo.polar(matrix).dtype == np.complex64
    assert_is_polar_factor(blindmimo.polar(matrix), matrix, 1e-5)
    assert_is_polar_factor(blindmimo.polar(matrix.T).T, matrix, 1e-5)
    assert_is_polar_factor(blindmimo.polar(matrix.astype(complex)), matrix, 1e-12)


@pytest.mark.parametrize("scale", [1e-310, 1e-30, 1e300])
def test_public_polar_ignores_the_scale(normal, scale):
    matrix = normal(9, 4).astype(complex)
    given = matrix * scale
    assert_allclose(blindmimo.polar(given), linalg.polar(matrix), atol=1e-9)
    assert np.array_equal(given, matrix * scale)


@pytest.mark.parametrize("bad", [np.ones(3), np.ones((0, 2)), [[1, np.nan]], [["a"]]])
def test_public_polar_refuses_what_has_no_factor(bad):
    with pytest.raises(blindmimo.InputError, match="polar needs"):
        blindmimo.polar(bad)


def test_public_polar_reads_any_byte_order_and_no_ragged_rows(normal):
    assert blindmimo.polar(normal(3, 2).astype(">c8")).dtype == np.complex64
    with pytest.raises(blindmimo.InputError, match="one length"):
        blindmimo.polar([[1, 2], [3]])


@pytest.mark.parametrize("spectrum", SPECTRA)
def test_iterative_polar(parts, rng, spectrum):
    for rows in (6, 50):
        matrix = with_spectrum(rng, rows, SPECTRA[spectrum])
        assert_is_polar_factor(parts.polar(matrix), matrix, 3e-4)


def test_orthonormalize_matches_householder(parts, normal):
    matrix = normal(70, 11)
    for found, expected in zip(
        parts.orthonormalize(matrix), linalg.orthonormalize(matrix), strict=True
    ):
        assert_allclose(found, expected, atol=1e-4)


def test_orthonormalize_gives_unit_or_zero_columns_at_any_rank(parts, rng):
    matrices = [with_spectrum(rng, 40, values) for values in SPECTRA.values()]
    for matrix in [*matrices, np.ones((40, 6), np.complex64)]:
        basis, factor = parts.orthonormalize(matrix)
        gram = adjoint(basis) @ basis
        assert_allclose(gram, np.diag(gram.diagonal().real.round()), atol=1e-3)
        assert_allclose(basis @ factor, matrix, atol=1e-4)


def few_sources(normal, rows, cols, sources, noise):
    return normal(rows, sources) @ normal(sources, cols) + np.float32(noise) * normal(rows, cols)


@pytest.mark.parametrize("noise", [0, 1e-5, 1e-3, 3e-3, 1e-2])
def test_orthonormalize_keeps_many_nearly_dependent_columns(parts, normal, noise):
    for sources, cols in [(1, 10), (4, 10), (4, 24), (12, 48)] * 5:
        matrix = few_sources(normal, 64, cols, sources, noise)
        basis, factor = parts.orthonormalize(matrix)
        gram = adjoint(basis) @ basis
        assert_allclose(gram, np.diag(gram.diagonal().real.round()), atol=1e-3)
        assert_allclose(basis @ factor, matrix, atol=1e-3)


@pytest.mark.parametrize("noise", [0, 1e-3, 1e-2, 0.1])
def test_principal_finds_fewer_sources_than_it_is_asked_for(parts, normal, noise):
    for rank in [10, 24] * 10:
        signals = few_sources(normal, 32, 200, 4, noise)
        basis, powers = parts.principal(signals, rank)
        axes, values, _ = np.linalg.svd(signals.astype(complex), full_matrices=False)
        expected = values**2 / 200
        assert_allclose(powers[:4], expected[:4], rtol=1e-3)
        assert (powers[4:] > 0).all() and (powers[4:] < expected[4] + 1e-6 * expected[0]).all()
        assert_allclose(np.linalg.norm(adjoint(axes[:, :4]) @ basis[:, :4], axis=0), 1, atol=1e-3)


@pytest.mark.parametrize("noise", [0, 1e-3, 3e-3])
def test_ridge_inverse_solves_a_nearly_singular_system(parts, normal, noise):
    for _ in range(10):
        matrix = few_sources(normal, 200, 32, 4, noise)
        gram = adjoint(matrix) @ matrix
        wide = gram.astype(complex)
        again = wide @ parts.ridge_inverse(gram, 1e-7) @ wide
        assert_allclose(again, gram, atol=0.05 * abs(gram).max())


def test_assignment_is_as_cheap_as_scipys(parts, rng):
    for _ in range(100):
        rows, cols = np.sort(rng.integers(1, 12, 2))
        cost = rng.integers(-5, 6, (rows, cols)) * 10 ** rng.uniform(-3, 3, (rows, 1))
        columns = parts.linear_assignment(cost)
        assert len(set(columns)) == rows
        best = cost[linear_sum_assignment(cost)].sum()
        assert cost[np.arange(rows), columns].sum() == pytest.approx(best, abs=1e-9)


def test_assignment_avoids_costs_that_are_not_finite(parts):
    assert list(parts.linear_assignment([[np.nan, 1], [5, np.inf]])) == [1, 0]
