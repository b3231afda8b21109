"""Each C++ stage, and each whole method, against its numpy twin."""

import numpy as np
import pytest
from gnuradio import blindmimo
from gnuradio.blindmimo.antennas.arrays import beamspace
from gnuradio.blindmimo.channels.models import clustered, noise_power
from gnuradio.blindmimo.detection import carrier, header, l3, quality
from gnuradio.blindmimo.detection.decisions import fit_decisions
from gnuradio.blindmimo.detection.modulus import constant_modulus
from gnuradio.blindmimo.detection.sparsity import sparse_start
from gnuradio.blindmimo.detection.subspace import signal_subspace
from gnuradio.blindmimo.dsp.linalg import polar, random_stiefel
from gnuradio.blindmimo.frames.constellations import MODULATIONS
from gnuradio.blindmimo.frames.layout import FrameLayout
from numpy.testing import assert_allclose, assert_array_equal

ARRAY, USERS, FRAME_LEN = (6, 10), 5, 300


@pytest.fixture
def receive(rng, normal):
    def make(layout, snr_db=25.0, cfo=0.0, silent=0, tone=0):
        channel = clustered(rng, ARRAY, USERS)
        channel[:, :silent] = 0
        waves = carrier.carriers(rng.uniform(-cfo, cfo, USERS), layout.frame_len)
        noise = np.float32(np.sqrt(noise_power(USERS, snr_db))) * normal(60, layout.frame_len)
        if tone:
            noise += tone * normal(60, 1) * carrier.carriers(np.array([0.1]), layout.frame_len)
        return channel @ (layout.random(rng) * waves) + noise

    return make


@pytest.mark.parametrize("silent", [0, 2, USERS])
def test_subspace(parts, receive, normal, silent):
    frame, sketch = receive(FrameLayout(USERS, FRAME_LEN), 10, silent=silent), normal(20, USERS)
    twin = signal_subspace(frame, sketch)
    basis, factor, streams, noise = parts.signal_subspace(frame, sketch)
    assert len(streams) == len(twin.streams) == USERS - silent
    assert noise == pytest.approx(twin.noise_power, rel=1e-3)
    assert_allclose(basis @ factor @ streams, twin.basis @ twin.factor @ twin.streams, atol=1e-3)


@pytest.mark.parametrize("max_cfo", [0, 0.01])
@pytest.mark.parametrize("modulation", MODULATIONS)
def test_refined_stages(parts, receive, normal, modulation, max_cfo):
    layout = FrameLayout(USERS, FRAME_LEN, modulation)
    points = layout.constellation
    subspace = signal_subspace(receive(layout, cfo=max_cfo), normal(20, USERS))
    streams = subspace.streams

    def agreed(found, expected):
        assert found[1] == expected[1]
        assert_allclose(found[0], expected[0], atol=5e-3)
        return expected[0]

    start = polar(agreed(parts.sparse_start(subspace, ARRAY), sparse_start(subspace, ARRAY)))
    given = streams, start, points
    filters = agreed(parts.constant_modulus(*given), constant_modulus(*given))

    cfo = carrier.find_frequency(filters @ streams, points, max_cfo)
    assert_array_equal(parts.find_frequency(filters @ streams, points, max_cfo), cfo)
    outputs = filters @ streams * carrier.carriers(-cfo, FRAME_LEN)
    turns = carrier.find_phase(outputs, points)
    assert_allclose(parts.find_phase(outputs, points), turns, atol=1e-4)

    given = streams, filters * turns[:, None], cfo, points, max_cfo > 0
    fit, steps = fit_decisions(*given)
    found = parts.fit_decisions(*given)
    assert found[3] == steps
    assert_allclose(found[0], fit.filters, atol=1e-4)
    assert_allclose(found[1], fit.cfo, atol=1e-6)
    assert_allclose(found[2], fit.variance, rtol=1e-2)

    outputs = fit.outputs(streams)
    for noisy in (outputs, outputs + 0.7 * normal(USERS, FRAME_LEN)):
        expected = quality.error_variance(noisy, points)
        assert_allclose(parts.error_variance(noisy, points), expected, rtol=1e-2)


@pytest.mark.parametrize("rotate", [True, False])
@pytest.mark.parametrize("modulation", MODULATIONS)
def test_naming(parts, rng, normal, modulation, rotate):
    layout = FrameLayout(USERS, FRAME_LEN, modulation)
    error = rng.uniform(0.01, 0.3, USERS).astype(np.float32)
    symbols = rng.permutation(layout.random(rng)) + error[:, None] * normal(USERS, FRAME_LEN)
    symbols *= rng.choice(layout.constellation.rotations, (USERS, 1))
    expected = header.by_header(symbols, error, layout) if rotate else header.by_id(symbols, layout)
    found = parts.by_header(symbols, error, layout, rotate)
    assert_array_equal(found[0], expected[0])
    assert_allclose(found[1], expected[1], atol=1e-6)


def test_paper_stages(parts, receive, rng):
    layout = FrameLayout(USERS, FRAME_LEN)
    beams, start = beamspace(receive(layout), ARRAY), random_stiefel(rng, FRAME_LEN, USERS)
    assert_allclose(parts.precondition(beams, start), l3.precondition(beams, USERS), atol=1e-4)
    estimate = l3.ascend(beams, start).estimate
    assert_allclose(parts.rounding(beams, estimate), l3.rounding(beams, estimate), atol=1e-3)


PAPER = {"method": "l3", "iterations": 12, "trace": True}


@pytest.mark.parametrize(
    ("frame_len", "scene", "options"),
    [
        (FRAME_LEN, {}, {}),
        (FRAME_LEN, {}, {"modulation": "64qam"}),
        (FRAME_LEN, {"silent": 2}, {}),
        (FRAME_LEN, {"tone": 0.3}, {}),  # which gets further taps
        (FRAME_LEN, {"tone": 5}, {"modulation": "16qam"}),  # and this a second separation
        (FRAME_LEN, {"cfo": 0.02}, {"max_cfo": 0.02}),
        (60, {"snr_db": 3}, {}),  # short, and weak enough to be denoised
        (FRAME_LEN, {}, PAPER),
        (FRAME_LEN, {}, {**PAPER, "rounding": False, "gains": [1, 2, 1, 0.5, 1]}),
        (40, {}, {**PAPER, "precondition": True}),
    ],
)
def test_whole_methods(parts, receive, frame_len, scene, options):
    native, twin = (
        blindmimo.Detector(ARRAY, USERS, frame_len, backend=backend, **options)
        for backend in ("native", "numpy")
    )
    frames = np.array([receive(native.layout, **scene) for _ in range(3)])
    found, expected = native.detect(frames), twin.detect(frames)
    assert_array_equal(found.active, expected.active)
    assert_allclose(found.symbols, expected.symbols, atol=0.03)
    assert_allclose(found.sinr_db, expected.sinr_db, atol=0.2)
    assert_allclose(found.channel, expected.channel, atol=0.03)
    assert_allclose(found.cfo, expected.cfo, atol=1e-5)
    assert_allclose(found.noise_power, expected.noise_power, rtol=0.02)
    if "trace" in options:
        assert_allclose(found.objective, expected.objective, rtol=1e-4)
        assert_allclose(found.optimality, expected.optimality, atol=1e-4 * found.objective.max())
