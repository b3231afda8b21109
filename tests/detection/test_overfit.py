"""The pull of a fit to its own decisions, as overfit.py derives it."""

import numpy as np
import pytest
from gnuradio.blindmimo import Detector
from gnuradio.blindmimo.detection.overfit import decision_slope
from gnuradio.blindmimo.dsp.linalg import complex_normal
from gnuradio.blindmimo.frames.constellations import MODULATIONS, constellation


@pytest.mark.parametrize("modulation", MODULATIONS)
def test_the_slope_is_how_far_decisions_follow_the_noise(modulation):
    rng, points = np.random.default_rng(0), constellation(modulation)
    variance = points.gap / 8
    sent, noise = rng.choice(points.points, 400_000), complex_normal(rng, (400_000,))
    wrong = points.nearest(sent + np.sqrt(variance) * noise) - sent
    measured = np.mean(wrong * noise.conj()).real / np.sqrt(variance)
    assert decision_slope(variance, points) == pytest.approx(measured, rel=0.06)


def test_left_out_symbols_have_the_stated_variance(traffic):
    detector = Detector(64, 8, 40)
    given = traffic(detector, 200, 20)
    streams = detector.streams(given.frames)
    symbols, variance = streams.left_out()
    good = streams.sinr_db > 15
    assert np.mean((abs(symbols - given.sent) ** 2 / variance)[good]) == pytest.approx(1, abs=0.05)
    # They are worse than a known channel's by as much as the fitted ones are better.
    ratios = [
        np.mean(abs(s - given.sent) ** 2, axis=2) for s in (streams.symbols, given.bound, symbols)
    ]
    assert np.median(ratios[0] / ratios[1]) == pytest.approx(0.8, abs=0.03)
    assert np.median(ratios[2] / ratios[1]) == pytest.approx(1.25, abs=0.05)
