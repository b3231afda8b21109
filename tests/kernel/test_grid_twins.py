"""Each of the grid detector's native stages against its numpy twin, on every SIMD target."""

import numpy as np
import pytest
from gnuradio.blindmimo.frames.constellations import constellation
from gnuradio.blindmimo.grid.fitting import features, polynomials
from gnuradio.blindmimo.grid.stages import NativeStages, NumpyStages
from numpy.testing import assert_allclose

SIZES = [(1, 1), (5, 3), (32, 4), (20, 9)]  # antennas and users
MODULATIONS = ["bpsk", "qpsk", "8psk", "16qam", "64qam"]


class Window:
    """7 symbols by 19 subcarriers in noise of unit power. The last 3 subcarriers are undecided."""

    def __init__(self, rng, normal, antennas, users, modulation="qpsk", snr_db=15):
        self.points, self.basis = constellation(modulation), polynomials((7, 19), (2, 3))
        self.priors = np.tile(self.basis.first_prior(0), (users, 1, 1)) * 10 ** (snr_db / 10 - 1)
        size, count = len(self.basis.orders), len(self.basis.values)
        channel = (np.sqrt(self.priors) @ normal(users, size, antennas)).reshape(-1, antennas)
        self.carriers = np.exp(2j * np.pi * rng.random((count, users))).astype(np.complex64)
        self.symbols = rng.choice(self.points.points, (count, users))
        sent = self.symbols * self.carriers
        self.snapshots = features(sent, self.basis.values) @ channel.astype(np.complex64)
        self.snapshots += normal(count, antennas)
        decided = (np.arange(count) % 19 < 16)[:, None]
        self.sent = sent * decided
        self.doubt = (0.01 * rng.random(sent.shape) * decided).astype(np.float32)

    def fit(self, stages):
        given = self.snapshots, self.sent, self.doubt, self.basis.values, self.priors
        return stages.fit_channel(*given)

    def equations(self, stages):
        given = self.snapshots, self.sent, self.carriers, self.basis.values
        return stages.normal_equations(*given, self.fit(NumpyStages))


@pytest.fixture
def native(parts):
    return NativeStages()


def assert_near(found, expected, share=1e-3):
    assert found.shape == expected.shape
    assert_allclose(found, expected, atol=share * abs(expected).max())


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("snr_db", [0, 20, 50])
def test_the_fit_and_its_priors(native, rng, normal, size, snr_db):
    window = Window(rng, normal, *size, snr_db=snr_db)
    found, expected = window.fit(native), window.fit(NumpyStages)
    assert_near(found.coefficients, expected.coefficients)
    assert_near(found.covariance, expected.covariance)
    assert found.taps == pytest.approx(expected.taps, rel=1e-3)
    # Orders with the same first prior have no axes of their own, so the second step is compared.
    priors = NumpyStages.learnt_priors(window.priors, expected, window.basis.orders)
    given = priors, expected, window.basis.orders
    found, expected = native.learnt_priors(*given), NumpyStages.learnt_priors(*given)
    scale = np.sqrt(np.einsum("kbb->kb", expected).real)
    assert_near(*(each / scale[:, None] / scale[..., None] for each in (found, expected)), 0.01)


@pytest.mark.parametrize("size", SIZES)
def test_the_normal_equations(native, rng, normal, size):
    window = Window(rng, normal, *size)
    for pair in zip(window.equations(native), window.equations(NumpyStages), strict=True):
        assert_near(*pair, 1e-4)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("modulation", MODULATIONS)
def test_the_decisions(native, rng, normal, size, modulation):
    window = Window(rng, normal, *size, modulation, snr_db=8)
    known = rng.random(window.symbols.shape) < 0.2
    given = window.symbols * known, np.where(known, 0.02, 1).astype(np.float32)
    equations, excess = window.equations(NumpyStages), rng.uniform(1, 3, size[1]).astype("f")
    found, expected = (each.filtered(*equations, *given) for each in (native, NumpyStages))
    for pair in zip(found, expected, strict=True):
        assert_near(*pair)
    found, expected = (
        each.decide(*equations, given, excess, window.points) for each in (native, NumpyStages)
    )
    assert_allclose(found[1], expected[1], rtol=1e-3)
    for name, values in vars(expected[0]).items():
        assert_near(getattr(found[0], name), values, 0.01)


@pytest.mark.parametrize("snr_db", [30, 60])
def test_streams_that_repeat_each_other_stay_finite(native, rng, normal, snr_db):
    window = Window(rng, normal, 12, 6, snr_db=snr_db)
    window.sent[:, 1:], window.doubt[:] = window.sent[:, :1], 0
    fit = window.fit(native)
    given = window.snapshots, window.sent, window.carriers, window.basis.values
    unknown = 0 * window.sent, window.doubt + 1
    equations = native.normal_equations(*given, fit)
    found, _ = native.decide(*equations, unknown, np.ones(6, np.float32), window.points)
    priors = native.learnt_priors(window.priors, fit, window.basis.orders)
    assert all(np.isfinite(each).all() for each in (priors, *vars(found).values()))
    assert (found.variance > 0).all()


def test_arrays_that_do_not_fit_are_refused(rng, normal):
    window = Window(rng, normal, 4, 2)
    window.doubt = window.doubt[1:]
    with pytest.raises(ValueError, match="do not fit"):
        window.fit(NativeStages())
