"""The receivers of the goodput experiment."""

import numpy as np
import pytest
from gnuradio.blindmimo.dsp.linalg import complex_normal
from gnuradio.blindmimo.study.baselines import dmrs
from gnuradio.blindmimo.study.goodput import SUBCARRIERS, Goodput, Scene

SCENE = Scene((2, 4), 4, "qpsk", "1/2", 0.008, 0.004)


@pytest.mark.parametrize(
    ("receiver", "free"), [("blind", 2664), ("pilots-1", 2496), ("pilots-2", 2304), ("known", 2688)]
)
def test_each_receiver_carries_what_its_overhead_leaves_and_nothing_in_noise(receiver, free):
    good, bad = (Goodput(SCENE, receiver, snr_db).measure(0, 0) for snr_db in (15, -25))
    assert good == {"goodput": (free - 88) / 2688, "lost": 0}
    assert bad == {"goodput": 0, "lost": 1}


def test_the_pilots_are_told_the_channels_true_correlation():
    scene = Scene((1, 4), 64, "qpsk", "1/2", 0.008, 0.03)
    channels = np.array(
        [scene.fading.channel(0, trial, 14, SUBCARRIERS)[::9, ::25] for trial in range(8)]
    )
    found = np.mean(channels * channels[:, :1, :1].conj(), axis=(0, 3, 4))
    assert abs(found - scene.fading.correlation(*np.mgrid[:14:9, :SUBCARRIERS:25])).max() < 0.1


@pytest.mark.parametrize("rows", [(2,), (2, 11)])
def test_the_channel_estimate_gains_from_smoothing(rows):
    channel, noise = SCENE.fading.channel(0, 0, 14, SUBCARRIERS), 2.0
    grid = (channel @ dmrs.pilots(4, SUBCARRIERS)[..., None])[..., 0]
    grid += noise**0.5 * complex_normal(np.random.default_rng(0), grid.shape)
    found, blur = dmrs.estimate(grid, rows, 4, noise, SCENE.fading.correlation)
    error = np.mean(abs(found - channel) ** 2)
    assert error < noise / 2 / 8  # an eighth of what one pilot leaves
    # Paths too weak to be measured are missing from the blur.
    assert 1 / 3 < np.einsum("smm", blur).real.mean() / 8 / (4 * error) < 1.2
