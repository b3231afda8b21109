"""The refined detector against a receiver that knows the channel, and its account of itself."""

import re

import numpy as np
import pytest
from gnuradio.blindmimo import Detector
from gnuradio.blindmimo.channels.models import clustered, large_scale_gains
from gnuradio.blindmimo.dsp.linalg import complex_normal


def dense(rng, array, users):
    return complex_normal(rng, (array[0] * array[1], users))


def near_and_far(rng, array, users):
    gains = large_scale_gains(rng, users)
    return clustered(rng, array, users) * np.sqrt(gains / gains.mean()).astype(np.float32)


@pytest.mark.parametrize(
    ("settings", "snr_db", "scene"),
    [
        ((128, 6, 200, "bpsk"), 8, {}),
        ((128, 6, 200, "qpsk"), 30, {}),
        ((128, 6, 200, "8psk"), 15, {}),
        ((128, 6, 200, "16qam"), 18, {}),
        ((128, 6, 200, "64qam"), 25, {}),
        ((320, 6, 200, "qpsk"), -5, {}),
        ((200, 7, 32, "qpsk"), 25, {}),
        ((500, 24, 110, "qpsk"), 15, {}),
        (((10, 12), 6, 200, "qpsk"), 20, {"model": near_and_far}),
        ((12, 5, 150, "qpsk"), 15, {"model": dense}),
        ((24, 10, 400, "16qam"), 25, {"model": dense}),
        ((4, 4, 200, "qpsk"), 25, {"model": dense}),
        ((1, 1, 100, "qpsk"), 20, {"model": dense}),
        ((24, 4, 200, "qpsk"), 12, {"cfo": 0.03}),
        ((24, 4, 200, "16qam"), 22, {"cfo": 0.02}),
    ],
    # Every process that runs tests must give them the same names.
    ids=lambda value: re.sub(r"<function (\w+) at \w+>", r"\1", str(value)),
)
def test_as_accurate_as_a_known_channel(traffic, evm_db, settings, snr_db, scene):
    detector = Detector(*settings, max_cfo=scene.get("cfo", 0))
    given = traffic(detector, 50, snr_db, **scene)
    symbols, points = detector.detect(given.frames).symbols, detector.layout.constellation
    assert -1.5 < np.median(evm_db(symbols, given.sent) - evm_db(given.bound, given.sent)) < 0.3
    ours, best = (np.mean(points.nearest(s) != given.sent, axis=2) for s in (symbols, given.bound))
    assert np.mean(ours[best <= 0.01] > 0.05) <= 0.01


def test_channel_noise_offsets_and_bits_are_reported(traffic):
    detector = Detector((4, 8), 4, 300, "16qam", max_cfo=0.02)
    given = traffic(detector, 10, 25, model=dense, cfo=0.02)
    result = detector.detect(given.frames * np.float32(50))
    assert result.converged.all() and result.active.all()
    assert np.array_equal(result.bits, given.bits)
    assert abs(result.cfo - given.cfo).max() < 2e-5
    assert abs(result.channel / 50 - given.channel).max() < 0.05
    assert result.noise_power / 50**2 == pytest.approx(np.full(10, given.noise), rel=0.06)


@pytest.mark.parametrize("antennas", [6, 7, 64])
@pytest.mark.parametrize("silent", [(0,), (1, 2, 4), range(6)])
def test_silent_users_are_not_active(traffic, antennas, silent):
    detector = Detector(antennas, 6, 240)
    result = detector.detect(traffic(detector, 40, 25, model=dense, silent=silent).frames)
    sending = ~np.isin(range(6), silent)
    assert np.mean(result.active == sending) > 0.99
    assert np.mean(result.converged) > 0.9
    assert not result.symbols[~result.active].any()
    assert np.all(result.sinr_db[~result.active] == -100)


def test_noise_on_unequal_antennas_is_no_user():
    rng = np.random.default_rng(0)
    gains = 10 ** (rng.uniform(-3, 3, (200, 16, 1)) / 20)
    gains[:, 5] = 0
    assert not Detector(16, 4, 240).detect(gains * complex_normal(rng, (200, 16, 240))).active.any()


WEAK_LINKS = [
    ((128, 6, 240, "qpsk"), -2),
    ((128, 8, 40, "qpsk"), 3),
    ((48, 4, 60, "16qam"), 8),
    ((48, 4, 240, "64qam"), 12),
    ((32, 4, 120, "8psk"), 7),
    ((48, 3, 80, "bpsk"), -4),
]


@pytest.mark.parametrize(("settings", "snr_db"), WEAK_LINKS, ids=str)
@pytest.mark.parametrize("more_db", [0, 20])
def test_sinr_is_within_1_db_of_the_measured_one(traffic, evm_db, settings, snr_db, more_db):
    detector = Detector(*settings)
    given = traffic(detector, 100, snr_db + more_db)
    result = detector.detect(given.frames)
    excess = (result.sinr_db + evm_db(result.symbols, given.sent))[result.active]
    assert abs(np.median(excess)) < 0.1
    assert np.mean(abs(excess) < 1) > (0.99 if more_db else 0.9)


@pytest.mark.parametrize(("settings", "snr_db"), WEAK_LINKS, ids=str)
def test_llrs_are_calibrated(traffic, evm_db, settings, snr_db):
    """Bits are wrong about as often as the LLRs say, and no rescaling of them fits much better."""
    detector = Detector(*settings)
    given = traffic(detector, 120_000 // settings[2], snr_db)
    result = detector.detect(given.frames)
    assigned = evm_db(result.symbols, given.sent) < -3  # an LLR cannot know of a wrong header
    margins = (result.llrs * (1 - 2.0 * given.bits))[assigned]
    predicted = np.exp(-np.logaddexp(0, abs(margins))).sum()
    assert predicted > 100
    assert np.mean(margins[abs(margins) > 5] < 0) < np.exp(-5)  # sure bits are the sent ones
    assert 0.7 < np.sum(margins < 0) / predicted < 1.3
    scales = np.arange(0.5, 1.6, 0.05)
    assert 0.8 < scales[np.argmin([np.logaddexp(0, -s * margins).sum() for s in scales])] < 1.25


@pytest.mark.parametrize("blanked", [4, 8, 16])
def test_blanked_snapshots_spoil_no_others(traffic, evm_db, blanked):
    detector = Detector(8, 3, 240, max_cfo=0.02)
    given = traffic(detector, 20, 30, model=dense, cfo=0.02)
    given.frames[..., -blanked:] *= 0.01
    kept = slice(-blanked)
    assert (
        evm_db(detector.detect(given.frames).symbols[..., kept], given.sent[..., kept]).max() < -15
    )
