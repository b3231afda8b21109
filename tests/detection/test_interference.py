"""Coloured noise and interferers, against a filter that knows the channel and the covariance."""

from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio.blindmimo import Detector
from gnuradio.blindmimo.channels.models import clustered, noise_power
from gnuradio.blindmimo.detection.interference import is_coloured
from gnuradio.blindmimo.detection.subspace import signal_subspace
from gnuradio.blindmimo.dsp.linalg import complex_normal


def interferer(kind, rng, size):
    if kind == "jammer":
        return complex_normal(rng, (size,))
    steps = {"tone": np.full(size, rng.uniform(-3, 3)), "FM": rng.normal(0, 0.9, size)}[kind]
    return np.exp(1j * steps.cumsum())


def noise_shape(kind, rng, antennas):
    """A with A Aᴴ the noise's covariance."""
    if kind == "correlated":
        return np.linalg.cholesky(0.9 ** abs(np.subtract.outer(*[np.arange(antennas)] * 2)))
    return np.diag(10 ** (rng.uniform(-10, 10, antennas) / 20 * (kind == "uneven")))


def scene(detector, count, snr_db, interferers=(), noise="white", silent=0):
    rng, layout = np.random.default_rng(5), detector.layout
    bits = rng.integers(0, 2, (count, layout.users, layout.data_bits), dtype=np.uint8)
    sent, frames, bound = layout.build(bits)[:, silent:], [], []
    for symbols in sent:
        channel = clustered(rng, detector.array, len(symbols))
        mixing = noise_shape(noise, rng, len(channel)) * np.sqrt(noise_power(layout.users, snr_db))
        others = complex_normal(rng, (len(channel), layout.frame_len))
        for kind, power_db in interferers:
            mixing = np.hstack([mixing, clustered(rng, detector.array, 1) * 10 ** (power_db / 20)])
            others = np.vstack([others, interferer(kind, rng, layout.frame_len)])
        frames.append(channel @ symbols + mixing @ others)
        every = np.hstack([channel, mixing])
        filters = np.linalg.solve(every @ every.conj().T, channel).conj().T
        bound.append(filters @ frames[-1] / np.diag(filters @ channel)[:, None])
    frames = np.array(frames, np.complex64)
    return SimpleNamespace(frames=frames, sent=sent, bits=bits[:, silent:], bound=np.array(bound))


SCENES = {
    "a weak tone": ((8, 3, 240), 20, {"interferers": [("tone", -10)]}),
    "a tone 30 dB up": ((8, 3, 240), 20, {"interferers": [("tone", 30)]}),
    "FM on the one spare antenna": ((4, 3, 240), 30, {"interferers": [("FM", 10)]}),
    "a jammer": ((16, 4, 240, "16qam"), 22, {"interferers": [("jammer", 10)]}),
    "three at once": ((16, 4, 240), 15, {"interferers": [("jammer", 20), ("FM", 5), ("tone", 0)]}),
    "more antennas than symbols": ((200, 6, 120), 5, {"interferers": [("FM", 10)]}),
    "correlated noise": ((16, 4, 240, "16qam"), 18, {"noise": "correlated"}),
    "uneven noise": ((32, 4, 240), 8, {"noise": "uneven"}),
}


@pytest.mark.parametrize("name", SCENES)
def test_as_accurate_as_a_known_covariance(evm_db, name):
    settings, snr_db, more = SCENES[name]
    detector = Detector(*settings)
    given = scene(detector, 60, snr_db, **more)
    result, points = detector.detect(given.frames), detector.layout.constellation
    evm = evm_db(result.symbols, given.sent)
    assert -1 < np.median(evm - evm_db(given.bound, given.sent)) < 0.2
    ours, best = (
        np.mean(points.nearest(s) != given.sent, 2) for s in (result.symbols, given.bound)
    )
    assert np.mean(ours[best <= 0.01] > 0.05) <= 0.02
    assert np.mean(abs(result.sinr_db + evm)[evm < -3] < 1) > 0.97


@pytest.mark.parametrize("name", SCENES)
def test_the_back_ends_agree(name):
    settings, snr_db, more = SCENES[name]
    native, twin = (Detector(*settings, backend=backend) for backend in ("native", "numpy"))
    frames = scene(native, 3, snr_db, **more).frames
    found, expected = native.streams(frames, filters=True), twin.streams(frames, filters=True)
    assert (
        np.array_equal(found.active, expected.active) and abs(found.taps - expected.taps).max() < 3
    )
    assert (
        np.mean(abs(found.symbols - expected.symbols) ** 2) < 0.1 * found.error[found.active].mean()
    )
    for streams in found, expected:
        np.testing.assert_allclose(streams.filters @ frames, streams.symbols, atol=2e-3)


@pytest.mark.parametrize("kind", ["tone", "FM", "jammer"])
def test_an_interferer_does_not_take_a_silent_users_row(kind):
    detector = Detector(8, 3, 240, max_cfo=0.02)
    result = detector.detect(scene(detector, 100, 20, [(kind, 10)], silent=1).frames)
    assert result.active[:, 0].mean() <= 0.05 * (kind == "jammer")
    assert result.active[:, 1:].mean() > 0.98


@pytest.mark.parametrize(("antennas", "frame_len"), [(16, 240), (32, 100)])
def test_llrs_allow_for_the_further_taps(evm_db, antennas, frame_len):
    detector = Detector(antennas, 3, frame_len, "16qam")
    given = scene(detector, 60_000 // frame_len, 10, noise="uneven")
    result = detector.detect(given.frames)
    assert result.streams.taps.mean() > 0.7 * antennas
    margins = (result.llrs * (1 - 2.0 * given.bits))[evm_db(result.symbols, given.sent) < -10]
    predicted = np.exp(-np.logaddexp(0, abs(margins))).sum()
    assert predicted > 100 and 0.7 < np.sum(margins < 0) / predicted < 1.4


@pytest.mark.parametrize("size", [(6, 2, 240), (16, 4, 60), (256, 8, 40), (400, 24, 100)], ids=str)
def test_white_noise_is_seldom_taken_for_coloured(size):
    detector = Detector(*size)
    sketch = complex_normal(np.random.default_rng(0), (4 * size[1], size[1]))
    frames = scene(detector, 4000 // size[0], 15).frames
    assert np.mean([is_coloured(frame, signal_subspace(frame, sketch)) for frame in frames]) < 0.01
    assert np.mean(detector.streams(frames).taps > size[1]) < 0.01


def test_a_snapshot_that_an_impulse_hits_gets_weak_llrs(traffic):
    detector = Detector(16, 4, 240)
    given = traffic(detector, 1, 20)
    given.frames[0, :, 100] += given.channel[0] @ np.array([6, -6j, 6j, -6])
    variance = detector.streams(given.frames).variance[0]
    assert (variance[:, 100] > 1.3 * np.median(variance, axis=1)).all()


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize("modulation", ["qpsk", "8psk"])
@pytest.mark.parametrize(("antennas", "jammers"), [(4, 0), (16, 2)])
def test_a_ring_in_unknown_noise_has_not_converged(backend, modulation, antennas, jammers):
    rng = np.random.default_rng(1)
    detector = Detector(antennas, 4, 200, modulation, header=False, max_cfo=0.01, backend=backend)
    sent = rng.choice(detector.layout.constellation.points, (2, 4, 200))
    sent[1, 0] *= np.exp(2j * np.pi * 0.05 * np.arange(200))
    sources = np.concatenate([sent, complex_normal(rng, (2, jammers, 200))], axis=1)
    channel = np.linalg.qr(complex_normal(rng, (antennas, 4 + jammers)))[0]
    result = detector.detect(channel @ sources + 0.03 * complex_normal(rng, (2, antennas, 200)))
    assert result.active.all()
    assert list(result.converged) == [True, False]
