"""`method="l3"` against the paper's equations and theorems."""

import numpy as np
import pytest
from gnuradio.blindmimo import Detector
from gnuradio.blindmimo.antennas.arrays import beamspace
from gnuradio.blindmimo.channels.models import bernoulli_gaussian
from gnuradio.blindmimo.detection import l3
from gnuradio.blindmimo.dsp.linalg import adjoint, complex_normal, random_stiefel

BACKENDS = pytest.mark.parametrize("backend", ["native", "numpy"])


def test_the_gradient_is_the_objectives():
    rng = np.random.default_rng(0)
    beams, estimate, step = (
        complex_normal(rng, s).astype(complex) for s in [(9, 7), (7, 3), (7, 3)]
    )
    weights = np.array([1, 2, 0.5])
    objective, gradient = l3.l3_gradient(beams, estimate, weights)
    assert objective == pytest.approx(np.sum(abs(beams @ estimate @ np.diag(weights)) ** 3))
    moved, _ = l3.l3_gradient(beams, estimate + 1e-7 * step, weights)
    assert (moved - objective) / 1e-7 == pytest.approx(np.vdot(step, gradient).real, rel=1e-4)


@BACKENDS
@pytest.mark.parametrize("gains", [None, [1, 3, 0.5, 1]])
def test_convergence_theorem(traffic, backend, gains):
    """The objective never falls, η tends to zero, and min η ≤ (Ψ* − Ψ⁰) / (j + 1)."""
    steps = 150
    detector = Detector(
        (8, 8), 4, 100, method="l3", backend=backend, gains=gains, iterations=steps, trace=True
    )
    result = detector.detect(traffic(detector, 4, 10).frames)
    assert np.all(result.iterations == steps)
    for objective, eta in zip(result.objective, result.optimality, strict=True):
        rounding = 1e-5 * objective[-1]
        assert objective[-1] > 10 * objective[0]
        assert np.all(eta > -rounding)
        assert np.all(np.diff(objective) >= eta[:-1] - rounding)
        assert eta[-1] < rounding
        bound = (objective[-1] - objective[0]) / np.arange(1, steps + 1)
        assert np.all(np.minimum.accumulate(eta) <= bound)


@BACKENDS
def test_the_trace_is_in_the_inputs_units_and_ends_with_the_iterations(traffic, backend):
    detector = Detector(64, 3, 100, method="l3", backend=backend, trace=True, seed=4)
    frame = 7 * traffic(detector, 1, 20).frames[0]
    result = detector.detect(frame)
    start = random_stiefel(np.random.default_rng(4), 100, 3)
    first = np.sum(abs(beamspace(frame, (1, 64)) @ start) ** 3)
    assert result.objective[0] == pytest.approx(first, rel=1e-4)
    assert result.converged and 2 < result.iterations < l3.MAX_STEPS
    assert np.isfinite(result.optimality).sum() == result.iterations


def test_recovery_theorem():
    """With orthonormal data and a Bernoulli-Gaussian channel, the error falls as M grows."""
    rng, errors = np.random.default_rng(1), []
    for antennas in (256, 8192):
        data = random_stiefel(rng, 50, 4)
        beams = beamspace(bernoulli_gaussian(rng, (1, antennas), 4), (1, antennas)) @ adjoint(data)
        estimate = l3.ascend(beams, random_stiefel(rng, 50, 4)).estimate
        errors.append(1 - abs(adjoint(data) @ estimate).max(axis=1).mean())
    assert errors[1] < min(1e-3, errors[0] / 5)


@BACKENDS
@pytest.mark.parametrize("array", [(1, 256), (16, 16)])
def test_it_separates_users_on_the_papers_channel(traffic, evm_db, backend, array):
    detector = Detector(array, 4, 240, method="l3", backend=backend)
    given = traffic(detector, 8, 20)
    result = detector.detect(given.frames)
    true_db = -evm_db(result.symbols, given.sent)
    assert np.median(true_db) > 15
    assert np.median(abs(result.sinr_db - true_db)) < 0.5
    reference = result.symbols[..., 0] / detector.layout.headers[0, 0]
    assert abs(np.angle(reference)).max() < 1e-4


@pytest.mark.parametrize("option", ["precondition", "rounding"])
def test_the_preconditioner_and_the_rounding_each_help_short_frames(traffic, evm_db, option):
    medians = []
    for used in (False, True):
        options = {"precondition": False, "rounding": False, option: used}
        detector = Detector(256, 6, 40, method="l3", **options)
        given = traffic(detector, 20, 30)
        medians.append(np.median(evm_db(detector.detect(given.frames).symbols, given.sent)))
    assert medians[1] < medians[0] - 2
