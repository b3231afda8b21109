import numpy as np
import pytest
from gnuradio.blindmimo.antennas.arrays import antenna_space, beamspace, steering
from gnuradio.blindmimo.channels import models


def test_a_wave_on_the_grid_fills_one_beam():
    zenith = np.arccos(0.25)  # an eighth of a cycle a column
    azimuth = np.arcsin(0.5 / np.sin(zenith))  # a quarter of a cycle a row
    wave = steering((4, 8), np.array([azimuth]), np.array([zenith]))
    beams = beamspace(wave, (4, 8))
    assert abs(beams[1 * 8 + 1, 0]) ** 2 == pytest.approx(32)
    assert antenna_space(beams, (4, 8)) == pytest.approx(wave)


@pytest.mark.parametrize("model", [models.clustered, models.bernoulli_gaussian])
def test_each_user_brings_unit_power_to_an_antenna(model):
    channel = model(np.random.default_rng(0), (4, 16), 2000)
    assert np.mean(abs(channel) ** 2) == pytest.approx(1, rel=0.05)


def test_bernoulli_gaussian_has_the_sparsity_asked_for():
    channel = models.bernoulli_gaussian(np.random.default_rng(0), (8, 8), 500, 0.2)
    assert np.mean(abs(beamspace(channel, (8, 8))) > 1e-4) == pytest.approx(0.2, abs=0.01)


def test_path_loss_at_28_ghz():
    """61.3 dB at one metre, and the distances' geometric mean is 95 m."""
    gains_db = 10 * np.log10(models.large_scale_gains(np.random.default_rng(0), 20_000))
    assert gains_db.mean() == pytest.approx(-61.34 - 18.5 * np.log10(95.0), abs=0.15)
