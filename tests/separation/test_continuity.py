"""Sources that move, pause and return, and the stream that carries them."""

import tracemalloc

import numpy as np
import pytest
from gnuradio.blindmimo import Separator
from gnuradio.blindmimo.benchmark.signals import sinrs_db
from gnuradio.blindmimo.separation import sources as module

WINDOW = 2**13
STEP = 64  # of a start or a stop


def gains(output, source, block):
    """The output's gain for the source, in each block."""
    output, source = output.reshape(-1, block), source.reshape(-1, block)
    return np.sum(output * source.conj(), axis=1) / np.sum(abs(source) ** 2, axis=1)


@pytest.mark.parametrize("seed", range(2))
def test_moving_sources_keep_their_outputs_with_no_jump(scene, separate, seed):
    air = scene("fsk qpsk fm", count=2**17, doppler=5e-6, seed=seed)
    result = separate(air.snapshots, sources=3)
    found = sinrs_db(result.samples, air.sources, 2048)
    assert np.all(found > sinrs_db(air.best, air.sources, 2048) - 3)
    for output in result.samples.T:
        each = gains(output, air.sources[:, sinrs_db(output[:, None], air.sources).argmax()], 512)
        assert abs(each[1:] / each[:-1] - 1).max() < 0.1


def test_a_source_that_pauses_returns_to_its_output_gain_and_phase(scene, separate):
    times = [(0, 20_000), (70_000, 90_000)]
    on = {0: np.r_[0:20_000, 70_000:90_000], 2: np.r_[40_000:100_000]}
    air = scene("fsk qpsk fm", count=100_000, spread_db=6, on=on)
    result = separate(air.snapshots, window=WINDOW)
    assert result.samples.shape[1] == 3
    for source, expected in enumerate([times, [(0, 100_000)], [(40_000, 100_000)]]):
        found = [(start.snapshot, stop.snapshot) for start, stop in result.bursts(source)]
        np.testing.assert_allclose(found, expected, atol=STEP)
    first, second = (gains(result.samples[a:b, 0], air.sources[a:b, 0], b - a) for a, b in times)
    assert abs(second / first - 1) < 0.03
    idle = result.samples[45_000:65_000, 0]
    assert np.mean(abs(idle) ** 2) < 0.01 * abs(first) ** 2  # the newcomer does not leak into it


def test_a_steady_source_is_not_disturbed_by_one_that_comes_and_goes(scene, separate):
    air = scene("fsk qpsk", count=2**16, on={1: np.r_[25_000:40_000]})
    each = gains(separate(air.snapshots, window=WINDOW).samples[:, 0], air.sources[:, 0], 256)
    assert abs(each / np.median(each) - 1).max() < 0.03


def test_one_short_weak_burst_is_found_beside_a_strong_source(scene, separate):
    air = scene("fm fsk", snr_db=35, count=2**19, spread_db=25, on={1: np.r_[400_000:400_500]})
    result = separate(air.snapshots)
    ((start, stop),) = result.bursts(1)
    np.testing.assert_allclose([start.snapshot, stop.snapshot], [400_000, 400_500], atol=STEP)
    assert sinrs_db(result.samples, air.sources)[1] > sinrs_db(air.best, air.sources)[1] - 2


def test_a_gap_stops_the_sources_and_they_return_to_their_outputs(scene, separate):
    air = scene("fsk qpsk", count=40_000, spread_db=6, on={0: np.r_[0:15_000, 30_000:40_000]})
    result = separate(air.snapshots[:15_001], air.snapshots[20_000:], window=WINDOW)
    sent = np.delete(air.sources, np.s_[15_001:20_000], axis=0)
    assert len(result.samples) == len(sent) and sinrs_db(result.samples, sent).min() > 20
    spans = [(start.snapshot, stop.snapshot) for start, stop in result.bursts(1)]
    assert spans == [(0, 15_001), (15_001, 35_001)]


def test_chunk_sizes_change_nothing(scene, separate):
    snapshots = scene("bursts qpsk fm", count=70_001, on={2: np.r_[30_000:50_000]}).snapshots + 0.5
    snapshots[12_345, 1] = np.nan
    whole = separate(snapshots, window=WINDOW)
    uneven = np.sort(np.random.default_rng(0).integers(70_001, size=200))
    for cuts in (uneven, range(0, 70_001, WINDOW), range(8000, 8400)):
        cut = separate(snapshots, cuts=cuts, window=WINDOW)
        np.testing.assert_array_equal(cut.samples, whole.samples)
        assert cut.events == whole.events


@pytest.mark.parametrize("doppler", [0, 2e-5])
def test_no_sample_is_later_than_the_stated_delay(scene, doppler):
    separator, given, most = Separator(5, window=WINDOW), 0, 0
    for done, chunk in enumerate(np.split(scene("fsk qpsk", doppler=doppler).snapshots, 1024), 1):
        given += len(separator.push(chunk))
        most = max(most, done * len(chunk) - given)
    assert WINDOW / 2 < most <= separator.delay


def test_a_fit_is_held_while_nothing_changes(scene, separate, monkeypatch):
    fits, fit_window = [], module.fit_window
    monkeypatch.setattr(module, "fit_window", lambda *given: fits.append(0) or fit_window(*given))
    air = scene("qpsk fsk fm", snr_db=15, count=64 * 2**14)
    result = separate(air.snapshots, window=2**14)
    assert len(fits) < 64  # of 256, one for each hop
    assert np.all(sinrs_db(result.samples, air.sources) > sinrs_db(air.best, air.sources) - 0.5)


def test_memory_does_not_grow_with_the_stream(scene):
    snapshots, separator = scene("bursts fm", count=2**15).snapshots, Separator(5, window=WINDOW)
    tracemalloc.start()
    try:
        held = []
        for _ in range(10):
            separator.push(snapshots)
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert max(held[5:]) < max(held[:5]) + snapshots.nbytes / 8


def test_the_callers_array_is_neither_kept_nor_changed(scene, separate):
    snapshots = scene("qpsk fsk", count=4096).snapshots + 1
    given, separator = snapshots.copy(), Separator(5)
    separator.push(given)
    np.testing.assert_array_equal(given, snapshots)
    given[:] = 0
    np.testing.assert_array_equal(separator.flush().samples, separate(snapshots).samples)


@pytest.mark.parametrize("kinds", ["fsk qpsk fm", "64qam gaussian bpsk"])
def test_moving_sources_are_followed_and_not_fitted_anew(scene, separate, monkeypatch, kinds):
    fits, fit_window = [], module.fit_window
    monkeypatch.setattr(module, "fit_window", lambda *given: fits.append(0) or fit_window(*given))
    air = scene(kinds, count=2**18, doppler=5e-6)
    result = separate(air.snapshots)
    assert len(fits) < 25 and result.samples.shape[1] == 3  # of 256, one for each hop
    ours, best = (sinrs_db(x, air.sources, 4096) for x in (result.samples, air.best))
    assert np.all(ours > best - 2)
    assert all(result.bursts(n)[0][1].sinr_db < ours.max() + 2 for n in range(3))


def test_a_source_that_starts_or_stops_among_moving_ones_is_noticed(scene, separate):
    on = {1: np.arange(150_000), 2: np.arange(70_000, 2**18)}
    air = scene("fsk qpsk fm", count=2**18, doppler=5e-6, on=on)
    result = separate(air.snapshots)
    spans = sorted((x.snapshot, y.snapshot) for n in range(3) for x, y in result.bursts(n))
    np.testing.assert_allclose(spans, [(0, 150_000), (0, 2**18), (70_000, 2**18)], atol=256)
    assert sinrs_db(result.samples, air.sources, 4096).min() > 19
