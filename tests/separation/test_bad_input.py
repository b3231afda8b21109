"""The stated results of input that breaks the model, and the settings that are refused."""

import numpy as np
import pytest
from gnuradio.blindmimo import InputError, Separator
from gnuradio.blindmimo.benchmark.signals import sinrs_db
from gnuradio.blindmimo.dsp.linalg import complex_normal

COUNT = 2**15


@pytest.fixture
def air(scene):
    return scene("qpsk fsk", count=COUNT)


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize("kind", ["zeros", "noise", "dc", "nan"])
def test_with_no_source_the_outputs_are_zeros(separate, kind, backend):
    noise = complex_normal(np.random.default_rng(0), (COUNT, 5))
    snapshots = {"zeros": 0 * noise, "noise": noise, "dc": noise + 9, "nan": noise * np.nan}[kind]
    result = separate(snapshots, sources=2, backend=backend)
    assert result.samples.shape == (COUNT, 2) and not result.samples.any()
    assert result.causes == ["not-a-number"] * (kind == "nan") + ["too-few"]
    assert separate(snapshots, backend=backend).samples.shape == (COUNT, 0)


@pytest.mark.parametrize("count", [0, 1, 255, 257, 600, 2049])
def test_every_snapshot_of_a_short_stream_has_its_sample(air, separate, count):
    samples = separate(air.snapshots[:count], sources=2).samples
    assert samples.shape == (count, 2)
    assert sinrs_db(samples, air.sources[:count]).min() > 18 if count > 512 else not samples.any()


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300])
def test_a_snapshot_that_is_no_number_costs_only_itself(air, separate, value):
    snapshots, bad = air.snapshots.astype(complex), [7, 9000, 9001]
    snapshots[bad, 2] = value
    result = separate(snapshots)
    assert np.flatnonzero(~result.samples.any(axis=1)).tolist() == bad
    assert [(each.cause, each.snapshot) for each in result.events if each.cause] == [
        ("not-a-number", 7)
    ]
    assert result.separator.counters()["blanked"] == 3
    assert sinrs_db(*(np.delete(each, bad, 0) for each in (result.samples, air.sources))).min() > 24


@pytest.mark.parametrize("fault", ["zeros", "nan", "constant", "faint noise", "a copy"])
def test_a_dead_antenna_is_named_and_left_out(air, separate, fault):
    snapshots, noise = air.snapshots.copy(), complex_normal(np.random.default_rng(1), (COUNT,))
    values = {"zeros": 0, "nan": np.nan, "constant": 0.3, "faint noise": noise / 100}
    snapshots[:, 3] = values.get(fault, snapshots[:, 0])
    result, without = separate(snapshots), separate(np.delete(snapshots, 3, axis=1))
    (finding,) = [each for each in result.events if each.cause]
    assert finding.cause == "dead-antenna" and "antenna 3" in finding.message
    found, expected = (sinrs_db(each.samples, air.sources) for each in (result, without))
    np.testing.assert_allclose(found, expected, atol=2 if fault == "constant" else 0.1)


def test_dc_is_removed_or_else_is_a_source(scene, separate):
    air = scene("qpsk fsk", snr_db=18, count=2**17)
    snapshots = air.snapshots + 3 * complex_normal(np.random.default_rng(1), (5,))
    samples = separate(snapshots).samples
    assert samples.shape[1] == 2
    assert np.all(sinrs_db(samples, air.sources) > sinrs_db(air.best, air.sources) - 1)
    kept = separate(snapshots, remove_dc=False).samples
    assert kept.shape[1] == 3 and abs(kept[:, 0].mean()) > 10 * kept[:, 0].std()


@pytest.mark.parametrize("scale", [1e-30, 1e-8, 3e4, 1e30])
def test_the_outputs_have_the_inputs_scale(air, separate, scale):
    scaled = separate(air.snapshots * scale).samples / np.float32(scale)
    np.testing.assert_allclose(scaled, separate(air.snapshots).samples, atol=0.01)
    channel = np.linalg.lstsq(air.sources, air.snapshots, rcond=None)[0]
    levels = np.sqrt(np.mean(abs(channel) ** 2, axis=1))  # at an average antenna
    np.testing.assert_allclose(scaled.std(axis=0), sorted(levels, reverse=True), rtol=0.02)


def test_no_noise_is_no_trouble(scene, separate):
    air = scene("qpsk fsk fm", snr_db=200)
    samples = separate(air.snapshots).samples
    assert samples.shape[1] == 3 and sinrs_db(samples, air.sources).min() > 35


@pytest.mark.parametrize("first", [0, 100_000])
def test_clipping_is_named(scene, separate, first):
    on = dict.fromkeys(range(2), np.r_[first : first + 20_000])
    snapshots = scene("qpsk fsk", count=2**17, on=on).snapshots
    assert "clipping" in separate(snapshots.view("f4").clip(-2, 2).view("c8")).causes


def test_dc_far_below_the_signals_is_no_source(scene, separate):
    air = scene("fsk fsk", snr_db=28, count=2**17)
    result = separate(air.snapshots + 0.04)
    assert result.samples.shape[1] == 2
    assert np.all(sinrs_db(result.samples, air.sources) > sinrs_db(air.best, air.sources) - 1.5)


@pytest.mark.parametrize("gains_db", [(10, 0, 0, 0, 0), (0, 0, -12, 0, 0), (6, -3, 0, 4, -5)])
@pytest.mark.parametrize("kinds", ["fsk", "qpsk fm"])
def test_unequal_gains_cost_nothing_while_antennas_are_spare(scene, separate, gains_db, kinds):
    air = scene(kinds, count=COUNT)
    result = separate(air.snapshots * 10 ** (np.array(gains_db) / 20))
    assert result.samples.shape == air.sources.shape and result.causes == []
    assert np.all(sinrs_db(result.samples, air.sources) > sinrs_db(air.best, air.sources) - 0.5)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"array": 1}, "number of antennas"),
        ({"array": (64, 64)}, "1024"),
        ({"sources": 6}, "at most 5"),
        ({"sources": 0}, "sources"),
        ({"array": 64, "sources": 33}, "32"),
        ({"window": 5000}, "Try 4096"),
        ({"window": 1024}, "2048"),
        ({"window": 2**40}, "limit for 5 antennas"),
        ({"backend": "gpu"}, "native"),
    ],
)
def test_bad_settings_are_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        Separator(**{"array": 5} | arguments)


@pytest.mark.parametrize("snapshots", [np.zeros((5, 100)), np.zeros(5), [["a"] * 5]])
def test_bad_snapshots_are_refused(snapshots):
    with pytest.raises(InputError):
        Separator(5).push(snapshots)
