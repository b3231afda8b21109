"""Each of the grid detector's native stages against its numpy twin, on every SIMD target."""

from copy import deepcopy

import numpy as np
import pytest
from gnuradio.blindmimo.detection.subspace import sketch_len
from gnuradio.blindmimo.frames.constellations import constellation
from gnuradio.blindmimo.grid.fitting import features, polynomials
from gnuradio.blindmimo.grid.sources import Start
from gnuradio.blindmimo.grid.stages import NativeStages, NumpyStages
from gnuradio.blindmimo.grid.stepping import Model, Step
from gnuradio.blindmimo.grid.tracks import Tracks, carriers
from numpy.testing import assert_allclose

SIZES = [(1, 1), (5, 3), (32, 4), (20, 9)]  # antennas and users
MODULATIONS = ["bpsk", "qpsk", "8psk", "16qam", "64qam"]
STEPS = [Step(2, 2, 2, 0.8), Step(0, 3, 9, 0.3, False, True), Step(2, 15, 21, 0.3, True, True)]


class Scene:
    """21 subcarriers in noise of unit power. The last 2 are undecided, and some are unused."""

    def __init__(self, rng, normal, antennas, users, modulation="qpsk", snr_db=15, symbols=11):
        self.points, whole = constellation(modulation), polynomials((symbols, 21), (2, 3))
        priors = np.tile(whole.first_prior(0), (users, 1, 1)) * 10 ** (snr_db / 10 - 1)
        channel = np.sqrt(priors) @ normal(users, len(whole.orders), antennas)
        self.used = rng.random((symbols, 21)) < 0.95
        self.tracks = tracks = Tracks.blank(self.used.shape, users)
        tracks.cycles[:], tracks.slope[:] = rng.random((symbols, users)), rng.random(users) / 10
        tracks.excess[:] = rng.uniform(1, 3, users)
        sent = rng.choice(self.points.points, tracks.mean.shape) * self.used[..., None]
        turned = (sent * carriers(tracks.cycles, tracks.slope, 21)).reshape(-1, users)
        seen = features(turned, whole.values) @ channel.reshape(-1, antennas)
        seen = (seen + normal(*seen.shape)).reshape(symbols, 21, antennas)
        self.snapshots = (seen * self.used[..., None]).astype(np.complex64)
        tracks.mean[:, :19] = sent[:, :19]
        tracks.doubt[:] = 0.01 * rng.random(sent.shape) * (tracks.mean != 0)
        known = rng.random(sent.shape) < 0.2
        tracks.given_mean[known], tracks.given_doubt[known] = sent[known], 0.02
        basis = polynomials((symbols, 19), (2, 3))
        self.model = Model(basis, np.tile(basis.first_prior(0), (users, 1, 1)))

    def run(self, stages, steps=STEPS):
        tracks, model = deepcopy((self.tracks, self.model))
        symbols = np.zeros_like(tracks.mean)
        fits = stages.run_steps(
            self.snapshots, self.used, self.points, tracks, model, steps, symbols
        )
        return fits, {"symbols": symbols, "priors": model.priors} | vars(tracks)


@pytest.fixture
def native(parts):
    return NativeStages()


def assert_near(found, expected, share=1e-3, name=""):
    assert np.shape(found) == np.shape(expected)
    assert_allclose(found, expected, atol=share * np.abs(expected).max(), err_msg=name)


def assert_same_steps(native, scene):
    (fits, found), (twins, expected) = scene.run(native), scene.run(NumpyStages)
    assert len(fits) == 2 and found["symbols"][:, 3:9][scene.used[:, 3:9]].all()
    for fit, twin in zip(fits, twins, strict=True):
        for name, values in twin._asdict().items():
            assert_near(getattr(fit, name), values, 3e-3, name)
    scale = np.sqrt(np.einsum("kbb->kb", expected["priors"]).real)
    for each in found, expected:
        each["priors"] /= scale[:, None] * scale[..., None]
    for name, values in expected.items():
        assert_near(found[name], values, 0.01, name)
    return fits


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("modulation", MODULATIONS)
def test_the_steps(native, rng, normal, size, modulation):
    assert_same_steps(native, Scene(rng, normal, *size, modulation, snr_db=8))


@pytest.mark.parametrize(("symbols", "snr_db"), [(1, 10), (2, 10), (8, 0), (8, 40), (33, 20)])
def test_other_slots_and_levels(native, rng, normal, symbols, snr_db):
    assert_same_steps(native, Scene(rng, normal, 9, 2, snr_db=snr_db, symbols=symbols))


@pytest.mark.parametrize("count", [0, 1, 3])
def test_loud_directions_are_told_from_the_noise(native, rng, normal, count):
    scene = Scene(rng, normal, 12, 3)
    sizes = np.array([20, 8, 3])[:count]
    directions = np.linalg.qr(normal(12, 3))[0].T[:count]
    scene.snapshots += normal(11, 21, count) * sizes @ directions * scene.used[..., None]
    fit = assert_same_steps(native, scene)[-1]
    assert fit.noise == pytest.approx(1, rel=0.25)
    assert fit.excess == pytest.approx(np.sum(sizes**2), rel=0.3)


@pytest.mark.parametrize("snr_db", [30, 60, 200])
def test_streams_that_repeat_each_other_stay_finite(native, rng, normal, snr_db):
    scene = Scene(rng, normal, 12, 6, snr_db=snr_db)
    scene.snapshots /= abs(scene.snapshots).mean()
    for each in scene.tracks.mean, scene.tracks.cycles, scene.tracks.slope:
        each[..., 1:] = each[..., :1]
    scene.tracks.doubt[:] = 0
    _, found = scene.run(native, 3 * STEPS)
    assert all(np.isfinite(each).all() for each in found.values())
    assert (found["variance"] > 0).all()


def test_the_sources_of_a_tile(native, rng, normal):
    points, start = constellation("qpsk"), Start((2, 8), np.linalg.qr(normal(16, 12))[0])
    sent = rng.choice(points.points, (3, 150))
    snapshots = sent.T @ normal(3, 12) + 0.1 * normal(150, 12)
    given = snapshots, normal(sketch_len(4, 150), 4), start, points
    found, expected = native.sources(*given), NumpyStages.sources(*given)
    for other in expected, sent:
        assert abs(found @ other.conj().T).max(axis=0).min() > 0.99 * 150
    assert native.sources(normal(150, 12), *given[1:]).shape == (0, 150)


def test_the_cosines(native, normal):
    snapshots = normal(9, 20, 13)
    snapshots[:, 7] = 0
    given = *(snapshots[first::2].swapaxes(0, 1) for first in (0, 1)), [0, 1, 6]
    assert_near(native.cosines(*given), NumpyStages.cosines(*given), 1e-5)


def test_what_does_not_fit_is_refused(rng, normal):
    scene = Scene(rng, normal, 4, 2)
    with pytest.raises(ValueError, match="outside"):
        scene.run(NativeStages(), [Step(3, 3, 4, 0)])
    scene.used = scene.used[1:]
    with pytest.raises(ValueError, match="do not fit"):
        scene.run(NativeStages())
