"""The mode `bursts`."""

import numpy as np
import pytest
import scipy.signal
from gnuradio.blindmimo.benchmark.bands import collisions, heard, sinr_db, with_noise
from gnuradio.blindmimo.benchmark.signals import KINDS
from gnuradio.blindmimo.dsp.linalg import complex_normal


def pulses(rng, count):
    """A sensor's: the bits are in the pauses."""
    pauses = rng.choice([200, 450, 1000], count // 300)
    return np.concatenate([np.repeat([1.0, 0.0], [100, n]) for n in pauses])[:count]


def found(result, burst):
    """Its SINR at the best of the places that the events give for it, and the claim there."""
    best = -99.0, 0.0
    for start, stop in result.bursts(0):
        first = burst.first + start.snapshot - start.heard_at
        last = first + np.flatnonzero(burst.wave)[-1]
        if start.snapshot <= first + 16 and last - 16 <= stop.snapshot:
            got = result.samples[first:last, 0]
            best = max(best, (sinr_db(got, burst.wave[: len(got)]), stop.sinr_db))
    return best


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kinds", ["fsk fsk fsk", "qpsk fm", "ook fsk bpsk", "gaussian fsk"])
def test_bursts_that_begin_and_end_together_come_out_in_turn(separate, kinds, seed):
    rng = np.random.default_rng(seed)
    waves = [KINDS[kind](rng, 1500) for kind in kinds.split()]
    snapshots, sent = collisions(rng, waves, [5000] * len(waves), 5, 20_000, (15, 28), 0.03)
    result = separate(snapshots, mode="bursts")
    assert len(result.bursts(0)) == len(sent) and result.causes == []
    assert min(found(result, burst)[0] for burst in sent) > 11
    assert len(result.samples) == len(snapshots)


@pytest.mark.parametrize(("antennas", "least"), [(2, 0.6), (5, 0.95), (12, 0.95)])
def test_bursts_of_any_length_level_and_kind(separate, antennas, least):
    rng = np.random.default_rng(antennas)
    lengths = np.geomspace(200, 12_000, 60).astype(int)
    waves = [KINDS[kind](rng, n) for kind, n in zip(["fsk", "qpsk", "chirps"] * 20, lengths)]  # noqa: B905
    firsts = rng.integers(1000, 330_000, len(waves))
    snapshots, sent = collisions(rng, waves, firsts, antennas, 350_000, (10, 35))
    result = separate(snapshots, mode="bursts")
    sinrs, claims = np.array([found(result, burst) for burst in sent]).T
    assert np.mean(sinrs > 9) >= least
    assert np.mean(claims > np.maximum(sinrs, 0) + 5) < 0.05 or antennas == 2


def test_a_sensors_pauses_stay_and_the_others_pulses_are_kept_out_of_them(separate):
    rng = np.random.default_rng(0)
    waves = [pulses(rng, 40_000) for _ in range(4)]
    snapshots, sent = collisions(rng, waves, [3000, 9000, 9100, 30_000], 5, 80_000, (15, 30), 0.2)
    result = separate(snapshots, mode="bursts", sample_rate=250e3)
    assert min(found(result, burst)[0] for burst in sent) > 7
    spans = [
        (x.snapshot, y.snapshot) for x, y in result.bursts(0) if y.snapshot > x.snapshot + 30_000
    ]
    assert len(spans) == 4 and min(np.diff(np.ravel(spans))[1::2]) > 2500  # 10 ms between them


def test_with_no_collision_every_sample_is_on_time_and_the_silence_is_noise(separate):
    rng = np.random.default_rng(1)
    waves = [KINDS["fsk"](rng, 1000) for _ in range(8)]
    snapshots, sent = collisions(rng, waves, np.arange(8) * 9000 + 2000, 4, 80_001, (0, 0))
    result = separate(snapshots, mode="bursts")
    assert len(result.samples) == len(snapshots) and len(result.bursts(0)) == 8
    assert all(event.heard_at == event.snapshot for event in result.events)
    assert min(found(result, burst)[0] for burst in sent) > 5  # 6 dB is the array's gain
    assert np.mean(abs(result.samples[4000:10_000]) ** 2) == pytest.approx(1 / 4, rel=0.1)


def test_a_burst_is_led_in_by_a_sweep_that_centres_an_fm_decoders_slicer(separate):
    rng = np.random.default_rng(2)
    snapshots, _ = collisions(rng, [KINDS["fsk"](rng, 1000)], [3000], 4, 6000)
    result = separate(snapshots, mode="bursts")
    lead = result.samples[: result.events[0].snapshot, 0][-128:]
    steps = np.angle(lead[1:] * lead[:-1].conj())
    assert steps.max() == pytest.approx(-steps.min(), rel=0.02) and steps.max() > 3
    assert np.mean(abs(lead) ** 2) == pytest.approx(1 / 4, rel=0.2)


def test_the_output_runs_ahead_while_the_air_is_full_and_then_catches_up(separate):
    rng = np.random.default_rng(3)
    waves = [KINDS["fsk"](rng, 2000) for _ in range(21)]
    snapshots, sent = collisions(rng, waves, [*np.arange(20) // 2 * 2200 + 8000, 70_000], 5, 80_000)
    result = separate(snapshots, mode="bursts")
    late = [start.snapshot - start.heard_at for start, _ in result.bursts(0)]
    assert max(late) > 20_000 and late[-1] == 0 and len(result.samples) == len(snapshots)
    assert min(found(result, burst)[0] for burst in sent) > 9


def test_a_steady_jammer_is_cancelled_and_named(separate):
    rng = np.random.default_rng(4)
    waves = [KINDS["fsk"](rng, 1200) for _ in range(6)]
    snapshots, sent = collisions(rng, waves, rng.integers(40_000, size=6), 5, 50_000, (15, 20))
    snapshots += heard(rng, complex_normal(rng, (len(snapshots),)), 5, 40)
    result = separate(snapshots, mode="bursts")
    assert result.causes == ["steady"] and min(found(result, x)[0] for x in sent) > 10


@pytest.mark.parametrize("factor", [0.03, 30])
def test_it_follows_a_step_of_the_radios_gain(separate, factor):
    rng = np.random.default_rng(5)
    waves = [KINDS["fsk"](rng, 1200) for _ in range(6)]
    snapshots, sent = collisions(
        rng, waves, [9000, 9010, 60_000, 60_010, 80_000, 80_000], 5, 90_000
    )
    snapshots[20_000:] *= factor
    result = separate(snapshots, mode="bursts", sample_rate=3000, window=4096)
    assert min(found(result, burst)[0] for burst in sent) > 10


def test_noise_behind_a_narrow_filter_holds_no_burst(separate):
    noise = with_noise(np.random.default_rng(6), np.zeros((300_000, 5)))
    result = separate(
        scipy.signal.lfilter(scipy.signal.firwin(63, 0.3), 1, noise.T).T, mode="bursts"
    )
    assert result.causes == ["too-few"] and not result.bursts(0)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["fsk", "qpsk", "slow fsk"])
def test_a_bursts_echoes_are_no_second_burst(separate, kind, seed):
    rng = np.random.default_rng(seed)
    tones = np.exp(0.5j * np.cumsum(np.repeat(rng.choice([-1, 1], 40), 50)))
    wave = np.pad(tones if kind == "slow fsk" else KINDS[kind](rng, 2000), 5000)
    result = separate(with_noise(rng, heard(rng, wave, 5, 30, echoes=(0.3, 1.1))), mode="bursts")
    assert len(result.bursts(0)) == 1
    assert sinr_db(result.samples[5000:7000, 0], wave[5000:7000], reach=6) > 30


def test_more_bursts_at_once_than_antennas_are_named(separate):
    rng = np.random.default_rng(8)
    waves = [KINDS["fsk"](rng, 8000) for _ in range(4)]
    snapshots, _ = collisions(rng, waves, [9000] * 4, 3, 30_000, (20, 24))
    result = separate(snapshots, mode="bursts")
    assert result.causes == ["crowded"] and max(x.sinr_db for _, x in result.bursts(0)) < 15
