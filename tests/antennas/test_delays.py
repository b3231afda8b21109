"""Antennas that are out of step are measured, corrected and reported."""

import numpy as np
import pytest
from gnuradio.blindmimo.antennas.delays import measure_delays
from gnuradio.blindmimo.dsp.linalg import complex_normal


def late(samples, delays):
    """As radios record it that start one after the other, the latest antenna's first."""
    most = max(delays)
    return np.column_stack([samples[most - d : len(samples) - d, m] for m, d in enumerate(delays)])


def patterns(antennas):
    rng, numbers = np.random.default_rng(antennas), np.arange(antennas)
    yield 0 * numbers
    yield 5 * (numbers >= antennas // 2)
    yield 64 * (numbers == antennas - 1)
    for most in 3, 64, 128:
        delays = rng.integers(0, most + 1, antennas)
        yield delays - delays.min()


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"sps": 1},
        {"sps": 8, "users": 2},
        {"snr_db": 6},
        {"antennas": 3, "users": 3},
        {"antennas": 40, "users": 5},
        {"fading_frames": 1, "frame_len": 60, "frames": 16},
        {"antenna_gain_db": 15, "modulation": "bpsk"},
    ],
    ids=str,
)
def test_delays_are_measured_to_the_sample(scene, settings):
    given = scene(**{"frames": 4, "sps": 4} | settings)
    link = given.link
    for delays in patterns(link.antennas):
        found = measure_delays(late(given.samples, delays), link.users, link.sps, link.bandwidth)
        assert found.tolist() == delays.tolist()


def test_noise_a_tone_and_echoes_are_no_delays(scene):
    given, rng = scene(6, sps=4), np.random.default_rng(0)
    noise = rng.normal(size=(*given.samples.shape, 2)) @ [1, 1j]
    tone = 30 * np.exp(1j * (0.2 * np.arange(len(noise))[:, None] + rng.uniform(0, 7, 8)))
    echo = np.roll(given.samples, 3, axis=0) @ np.linalg.qr(noise[:8])[0]
    for samples in noise, noise + tone, given.samples + tone, given.samples + echo, 0 * noise:
        assert not measure_delays(samples, 4, 4, given.link.bandwidth).any()


@pytest.mark.parametrize("seed", range(6))
def test_a_burst_that_begins_at_the_very_end_is_no_delay(seed):
    rng = np.random.default_rng(seed)
    samples = 0.01 * complex_normal(rng, (960, 16))
    samples[-100:] += complex_normal(rng, (100, 2)) @ complex_normal(rng, (2, 16))
    assert not measure_delays(samples, 2, 1, 1.0).any()


def test_a_dead_antenna_hides_no_delay(scene):
    given = scene(4, dead_antennas=(0,))
    samples = late(given.samples, [0, 0, 0, 0, 0, 9, 9, 9])
    assert measure_delays(samples, 4, 2, given.link.bandwidth).tolist() == [0] * 5 + [9] * 3


@pytest.mark.parametrize(
    ("delays", "settings"),
    [
        ([0, 0, 0, 0, 7, 7, 7, 7], {"sps": 4}),
        ([1, 1, 1, 1, 0, 0, 0, 0], {"users": 2}),
        ([17, 64, 0, 40, 29], {"users": 3, "snr_db": 35}),
        ([0, 0, 0, 20, 20, 20], {"sps": 1, "users": 3, "fading_frames": 1}),
        ([0, 3, 0, 3, 0, 3, 0, 3], {"frame_len": 100, "sps": 4, "frames": 20}),
    ],
    ids=str,
)
def test_every_frame_comes_as_if_they_were_in_step(scene, delays, settings):
    given = scene(antennas=len(delays), packets=True, **settings)
    got, plain = given.receive(late(given.samples, delays)), given.receive()
    np.testing.assert_allclose(got.starts, plain.starts, atol=0.2)
    assert got.error(given.sent).mean() < 1.1 * plain.error(given.sent).mean()
    assert got.receiver.counters()["antenna_delays"] == delays
    assert plain.receiver.counters()["antenna_delays"] == [0] * len(delays)
    assert [event.cause for event in got.events] == ["antenna-delays", None]
    assert str(max(delays)) in got.events[0].message


def test_a_burst_is_found_after_long_noise_and_in_any_chunks(scene):
    delays = [0, 50, 10, 30]
    given = scene(5, antennas=4, users=3, snr_db=35, packets=True, dc=0)
    noise = 0.03 * np.random.default_rng(0).normal(size=(90 * given.period, 4, 2)) @ [1, 1j]
    samples = late(np.concatenate([noise, given.samples, noise[: 9 * given.period]]), delays)
    whole, chunked = given.receive(samples), given.receive(samples, chunk=777)
    assert whole.wrong(given.sent) == 0
    assert whole.events == chunked.events and np.array_equal(whole.symbols, chunked.symbols)


@pytest.mark.parametrize("users", [2, 4])
def test_a_radio_that_drops_samples_costs_a_few_frames(scene, users):
    given = scene(70, users=users, packets=True)
    samples, slip = given.samples.copy(), 20 * given.period
    samples[slip:-11, 3:] = given.samples[slip + 11 :, 3:]
    got = given.receive(samples)
    counters = got.receiver.counters()
    assert got.sinr_db[-30:].mean() > got.sinr_db[:15].mean() - 0.3
    assert counters["antenna_delays"] == [11] * 3 + [0] * 5 and counters["frames"] >= 66


def test_each_gap_may_bring_other_delays(scene):
    given = scene(packets=True)
    got = given.receive(late(given.samples, [0] * 4 + [9] * 4), None, given.samples)
    assert got.wrong(np.concatenate([given.sent] * 2)) == 0
    assert not any(got.receiver.counters()["antenna_delays"])
