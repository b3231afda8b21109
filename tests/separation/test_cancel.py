"""The mode `cancel`."""

import numpy as np
import pytest
from gnuradio.blindmimo.benchmark.bands import heard, moved, sinr_db, with_noise
from gnuradio.blindmimo.benchmark.signals import waveforms

COUNT = 2**17


@pytest.fixture
def sky():
    """A generator, six signals 15 dB below the noise, and what five antennas hear of them."""
    rng = np.random.default_rng(0)
    waves = waveforms(rng, ["gaussian"] * 6, COUNT).T
    return rng, waves, sum(heard(rng, wave, 5, -15) for wave in waves)


def median_db(result, waves, block=0):
    return np.median([sinr_db(result.samples[:, 0], wave, block) for wave in waves])


@pytest.mark.parametrize("kinds", ["gaussian", "fm", "chirps", "bursts", "gaussian fsk"])
def test_what_lies_far_under_jammers_is_kept(separate, sky, kinds):
    rng, waves, clean = sky
    jammers = sum(heard(rng, x, 5, 35) for x in waveforms(rng, kinds.split(), COUNT).T)
    result = separate(with_noise(rng, clean + jammers), mode="cancel")
    assert result.samples.shape == (COUNT, 1) and result.causes == []
    assert np.mean(abs(result.samples) ** 2) < 1.4 and median_db(result, waves) > -20
    counters = result.separator.counters()
    assert counters["cancelled"] == len(kinds.split())


@pytest.mark.parametrize("channel", [{"echoes": (1.5, 4, 9, 13, 20)}, {"doppler": 3e-5}])
def test_a_jammer_that_takes_every_direction_is_cancelled_tile_by_tile(separate, sky, channel):
    rng, waves, clean = sky
    jammer = heard(rng, waveforms(rng, ["gaussian"], COUNT)[:, 0], 5, 25, **channel)
    result = separate(with_noise(rng, clean + jammer), mode="cancel")
    assert np.mean(abs(result.samples[2000:-2000]) ** 2) < 1.8


@pytest.mark.parametrize("kind", ["gaussian", "fm"])
def test_a_station_above_the_noise_is_kept_also_while_the_jammer_pauses(separate, kind):
    rng = np.random.default_rng(1)
    station, jammer = waveforms(rng, ["fsk", kind], COUNT).T
    jammer[50_000:100_000] = 0
    clean = heard(rng, station, 5, 16) + heard(rng, moved(jammer, 0.1), 5, 45)
    result = separate(with_noise(rng, clean), mode="cancel", window=8192)
    assert sinr_db(result.samples[:, 0], station, block=1024) > 10 and result.causes == ["kept"]
    both = separate(with_noise(rng, clean), mode="cancel", window=8192, sources=2)
    assert np.mean(abs(both.samples) ** 2) < 1.2


def test_a_jammer_that_comes_on_never_gets_through(separate, sky):
    rng, waves, clean = sky
    jammer = waveforms(rng, ["gaussian"], COUNT)[:, 0] * (np.arange(COUNT) > 70_123)
    result = separate(
        with_noise(rng, clean + heard(rng, jammer, 5, 40)), mode="cancel", window=8192
    )
    assert (abs(result.samples) ** 2).reshape(-1, 256).mean(axis=1).max() < 2


def test_with_nothing_strong_it_gives_one_antenna_and_says_so(separate, sky):
    rng, _, clean = sky
    snapshots = with_noise(rng, clean)
    result = separate(snapshots, mode="cancel", remove_dc=False)
    np.testing.assert_allclose(result.samples[:, 0], snapshots[:, 0], atol=1e-5)
    assert result.causes == ["too-few"]
