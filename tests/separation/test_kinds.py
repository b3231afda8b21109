"""Signals of many kinds, against the Wiener filter that is told the channel."""

import numpy as np
import pytest
from gnuradio.blindmimo.benchmark.signals import mixture, sinrs_db, waveforms
from gnuradio.blindmimo.dsp.linalg import complex_normal

SEEDS = range(3)


@pytest.mark.parametrize(
    ("kinds", "antennas", "snr_db", "options"),
    [
        ("qpsk fsk", 2, 25, {}),
        ("bpsk bpsk bpsk", 5, 25, {}),
        ("qpsk bpsk fsk fm 64qam", 6, 30, {}),
        ("am ssb fm", 5, 25, {}),
        ("ook chirps chirps", 5, 25, {}),
        ("bursts bursts bursts bursts", 5, 25, {}),
        ("qpsk qpsk qpsk", 5, 30, {"spread_db": 20}),
        ("qpsk fsk", 5, 5, {}),
        ("band band fsk", 5, 20, {}),
        ("gaussian qpsk fm", 5, 20, {}),
        ("qpsk fsk " * 4, 16, 25, {}),
    ],
)
def test_sources_are_counted_and_come_within_a_decibel(
    scene, separate, kinds, antennas, snr_db, options
):
    for seed in SEEDS:
        air = scene(kinds, antennas, snr_db, seed=seed, **options)
        result = separate(air.snapshots)
        assert result.samples.shape == air.sources.shape and result.causes == []
        gaps = sinrs_db(air.best, air.sources) - sinrs_db(result.samples, air.sources)
        assert gaps.max() < 1


def test_outputs_are_wiener_filters_and_not_nulls(scene, separate):
    """Two channels that are nearly parallel, where a null would cost much noise."""
    rng = np.random.default_rng(0)
    sources = waveforms(rng, ["qpsk", "fsk", "fm"], 2**16)
    channel = complex_normal(rng, (5, 3))
    channel[:, 2] = channel[:, 1] * 0.03 + 0.01 * channel[:, 2]
    snapshots = sources @ channel.T + 0.03 * complex_normal(rng, (2**16, 5))
    nulling = sinrs_db(snapshots @ np.linalg.pinv(channel).T, sources)
    assert sinrs_db(separate(snapshots).samples, sources)[1] > nulling[1] + 1


def test_real_signals_with_no_carrier_offset(separate):
    rng = np.random.default_rng(0)
    air = mixture(rng, waveforms(rng, ["bpsk"] * 3, 2**16, max_offset=0), 4, 25)
    found = sinrs_db(separate(air.snapshots).samples, air.sources)
    assert np.all(found > sinrs_db(air.best, air.sources) - 1)


def test_white_noise_is_separated_by_direction_on_a_calibrated_array(scene, separate):
    scenes = [scene("gaussian " * 4, 64, 10, 2**14, seed, calibrated=True) for seed in range(5)]
    found = [sinrs_db(separate(air.snapshots).samples, air.sources) for air in scenes]
    assert np.median(found) > 18


@pytest.mark.parametrize("antennas", [5, 64])
def test_without_calibration_it_says_that_they_are_alike(scene, separate, antennas):
    result = separate(scene("gaussian " * 3, antennas, count=2**14).snapshots)
    assert result.causes == ["alike"] and result.separator.counters()["alike"] == 2**14
    assert all(event.sinr_db < 3 for event in result.events if event.source is not None)


def test_more_sources_than_antennas_are_reported(scene, separate):
    assert "crowded" in separate(scene("qpsk fsk fm qpsk fsk", 3).snapshots).causes


def test_with_fewer_outputs_than_sources_the_strongest_come_out_clean(scene, separate):
    air = scene("qpsk fsk fm", spread_db=12)
    result = separate(air.snapshots, sources=2)
    assert result.causes == ["left-out"]
    best = sinrs_db(air.best, air.sources)
    for source in range(2):
        assert sinrs_db(result.samples[:, [source]], air.sources[:, [source]]) > best[source] - 1


def test_spare_outputs_are_zeros(scene, separate):
    result = separate(scene("qpsk fsk").snapshots, sources=4)
    assert result.causes == ["too-few"]
    assert result.samples.any(axis=0).tolist() == [True, True, False, False]


@pytest.mark.parametrize("snr_db", [5, 15, 30])
def test_the_estimated_sinr_is_the_true_one(scene, separate, snr_db):
    air = scene("qpsk fsk fm", snr_db=snr_db, spread_db=3)
    result = separate(air.snapshots)
    for source in range(3):
        ((start, stop),) = result.bursts(source)
        true = sinrs_db(result.samples[:, [source]], air.sources).max()
        assert [start.sinr_db, stop.sinr_db] == pytest.approx([true, true], abs=1)


def test_both_back_ends_agree(scene, separate):
    snapshots = scene("qpsk bursts fm").snapshots
    native, plain = (separate(snapshots, backend=name) for name in ("native", "numpy"))
    np.testing.assert_allclose(native.samples, plain.samples, atol=0.01)


def test_a_channel_that_is_sparse_by_chance_does_not_pass_for_calibrated(scene, separate):
    assert separate(scene("band " * 3, count=2**18, seed=9).snapshots).causes == ["alike"]


def test_a_station_far_under_a_neighbours_noise_is_found_on_two_antennas(separate):
    rng = np.random.default_rng(0)
    sources = waveforms(rng, ["am", "gaussian"], 2**16)
    noise = rng.normal(size=(2**16, 4)).view(complex) / np.sqrt(2)
    result = separate(sources @ [[10, 3j], [40, 100]] + noise)
    assert sinrs_db(result.samples, sources)[0] > 18
