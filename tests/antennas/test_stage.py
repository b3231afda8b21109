"""The antenna stage alone: what it measures, what it leaves alone, and how it streams."""

import numpy as np
import pytest
from gnuradio.blindmimo.antennas.prospect import Prospect
from gnuradio.blindmimo.antennas.stage import AntennaStage
from gnuradio.blindmimo.benchmark.signals import KINDS
from gnuradio.blindmimo.dsp.linalg import complex_normal
from gnuradio.blindmimo.frames.constellations import constellation


@pytest.mark.parametrize("seed", range(40))
def test_a_clean_stream_passes_as_it_is(air, staged, seed):
    rng = np.random.default_rng(seed)
    antennas = int(rng.choice([3, 4, 5, 8, 16]))
    kinds = " ".join(rng.choice(list(KINDS), rng.integers(1, 4)))
    options = {"snr_db": rng.choice([10, 25, 40]), "doppler": rng.choice([0, 0, 1e-5])}
    samples = air(kinds, antennas, 2**14, seed, **options).snapshots
    got = staged(samples, prospect=Prospect(int(rng.choice([2048, 65536]))))
    assert got.notices == [] and np.array_equal(got.samples, samples)


def test_a_clean_stream_is_neither_copied_nor_held_once_it_is_surveyed(air):
    samples, stage = air("qpsk fm").snapshots, AntennaStage(5, Prospect(2048), "native")
    list(stage.push(samples[:5000]))
    for some in np.array_split(samples[5000:], 7):
        (piece,) = stage.push(some)
        assert len(piece) == len(some) and np.shares_memory(piece, some)


@pytest.mark.parametrize(
    ("kinds", "delays"),
    [
        ("fsk", [0, 0, 288, 0, 0, 413, 0, 682, 0]),
        ("qpsk fsk", [0, 100_000, 0, 100_000, 51_234]),
        ("64qam am", [12_856, 34_485, 0, 12_856, 34_485]),
        ("bursts", [17_905, 0]),
        ("gaussian", [0, 1, 0, 1]),
        ("qpsk 64qam", [0, 0.3, 0.7, 0.3, 0]),
        ("qpsk bpsk", [0, 70_000.25, 40.5, 0, 70_000.25]),
    ],
    ids=str,
)
def test_delays_are_found_and_taken_out(air, spoil, staged, kinds, delays):
    samples = air(kinds, len(delays), 2**15).snapshots
    got = staged(spoil.delays(samples, delays))
    np.testing.assert_allclose(got.delays, delays, atol=0.03)
    assert got.causes == ["antenna-delays"]
    latest = got.stage.corrections.latest
    assert not got.samples[:latest].any()
    if max(delays) == latest:
        error = got.samples[latest:][: len(samples)] - samples
        assert error[100:-100].std() < samples.std() / 30


def test_a_narrow_signal_shows_its_delays(spoil, staged):
    rng, count = np.random.default_rng(0), 2**17
    voice = np.convolve(rng.normal(size=count), np.hanning(800), "same")
    sent = np.exp(1j * np.cumsum(0.012 * voice / voice.std() + 0.6))  # 12 kHz of 2.4 MS/s
    samples = np.outer(sent, complex_normal(rng, (4,))) + 0.05 * complex_normal(rng, (count, 4))
    got = staged(spoil.delays(samples.astype("c8"), [0, 682, 0, 30_000]))
    np.testing.assert_allclose(got.delays, [0, 682, 0, 30_000], atol=2)


@pytest.mark.parametrize("offset", [2e-5, -4e-4, 0.02])
@pytest.mark.parametrize("delay", [0, 60_000])
def test_another_oscillator_is_measured(air, spoil, staged, offset, delay):
    other, samples = np.array([0, 0, 0, 1, 1]), air("qpsk fsk", count=2**17).snapshots
    got = staged(
        spoil.offsets(spoil.delays(samples, delay * other), offset * other),
        prospect=Prospect(65536),
    )
    np.testing.assert_allclose(got.stage.corrections.offsets, offset * other, atol=1e-7)
    np.testing.assert_allclose(got.delays, delay * other, atol=0.05)
    assert "oscillators" in got.causes


def test_senders_who_take_turns_or_lie_side_by_side_are_no_fault(air, staged):
    """Either can be merged into one direction by an offset or a delay that is not there."""
    rng, times = np.random.default_rng(0), np.arange(2**15)
    sent = air("fm fm", count=len(times)).sources
    for apart in times[:, None] // 12_000 == [0, 1], np.exp(np.outer(times, [0.2j, -0.2j])):
        for _ in range(5):
            samples = (sent * apart) @ np.exp(2j * np.pi * rng.random((2, 2)))
            samples += 0.03 * complex_normal(rng, samples.shape)
            assert staged(samples.astype("c8"), prospect=Prospect(65536)).notices == []


def test_radios_that_hear_different_signals_are_named(air, staged):
    samples = np.hstack([air("qpsk", 3, seed=seed).snapshots for seed in (0, 1)])
    assert staged(samples).causes == ["incoherent"]
    same = air("qpsk", 6).snapshots
    assert staged(np.hstack([same[:, :3], same[:, 3:].conj()])).causes == ["mirrored"]
    assert staged(np.hstack([same[:, :5], same[:, 5:].conj()])).causes == ["mirrored"]


@pytest.mark.parametrize("seed", range(6))
def test_stations_that_send_tones_are_coherent_though_no_lag_shows_it(staged, seed):
    rng, steps = np.random.default_rng(seed), np.arange(300_000)[:, None]
    carriers = np.repeat([-0.2, 0.16, 0.3], [2, 3, 1]) + rng.uniform(-7e-4, 7e-4, 6)
    notes = rng.uniform(5e-4, 2e-3, 6)
    waves = np.exp(
        2j * np.pi * carriers * steps + 2.6e-3j / notes * np.sin(2 * np.pi * notes * steps)
    )
    channels = rng.uniform(1, 5, (6, 1)) * np.exp(2j * np.pi * rng.random((6, 5)))
    noise = rng.standard_normal((len(steps), 10)).view(complex)
    assert "incoherent" not in staged((waves @ channels + noise).astype(np.complex64)).causes


@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_impulses_are_filled_in_from_their_neighbours(air, spoil, staged, backend):
    samples = air("qpsk bpsk").snapshots
    spoilt = spoil.impulses(samples, 30, longest=1)
    got, hit = staged(spoilt, backend=backend), (spoilt != samples).any(axis=1)
    assert got.causes == ["impulses"] and got.stage.impulses == hit.sum()
    assert np.array_equal(got.samples[~hit], samples[~hit])
    assert (got.samples - samples)[hit].std() < samples.std() / 6


@pytest.mark.parametrize("place", [slice(3), slice(-3, None), slice(9000, 9016)])
@pytest.mark.parametrize("last_antenna", [1, np.nan])
def test_a_click_is_blanked_anywhere(air, staged, place, last_antenna):
    samples = air("qpsk").snapshots
    samples[place] = 1000
    assert abs(staged(samples * [1, 1, 1, 1, last_antenna]).samples[:, :4]).max() < 10


def test_trains_of_pulses_are_no_impulses(staged):
    """As aircraft send them: one sample long, in one half of each of 56 bits."""
    rng, sent = np.random.default_rng(0), np.zeros(2**15)
    for first in range(500, len(sent) - 200, 1013):
        sent[first + np.r_[0, 2, 7, 9, 16 + 2 * np.arange(56) + rng.integers(2, size=56)]] = 1
    samples = np.outer(sent, [1, 1j, -1]) + 0.01 * complex_normal(rng, (len(sent), 3))
    assert staged(samples.astype("c8")).stage.impulses == 0


def test_an_ofdm_symbols_own_peak_is_no_impulse(staged):
    rng = np.random.default_rng(0)
    grid = rng.choice(constellation("qpsk").points, (40, 256))
    grid[17] = grid[17, 0]
    bodies = np.fft.ifft(grid, norm="ortho")
    sent = np.hstack([bodies[:, -18:], bodies]).ravel()
    samples = (np.outer(sent, [1, 1j]) + 0.03 * complex_normal(rng, (len(sent), 2))).astype("c8")
    samples[5 * 274 + 100] += 12
    got = staged(samples, prospect=Prospect(2048, 1.0, 1, 1, 274, 18))
    assert np.flatnonzero((got.samples != samples).any(axis=1)).tolist() == [5 * 274 + 100]


@pytest.mark.parametrize("seed", range(10))
def test_chunks_change_nothing_whatever_happens(air, spoil, staged, seed):
    rng = np.random.default_rng(seed)
    samples = air("qpsk bursts", 4, 2**15, seed).snapshots
    slipped = np.vstack([samples[:9000], np.hstack([samples[9000:-37, :2], samples[9037:, 2:]])])
    noise = 0.05 * complex_normal(rng, (int(rng.integers(150_000)), 4))
    choices = [
        spoil.delays(samples, rng.uniform(0, 3000, 4)),
        spoil.offsets(samples, [0, 0, 0, 0.003]),
        spoil.common_mode(samples),
        spoil.impulses(spoil.gains(samples, [0, -30, 0, 10]), 20),
        np.vstack([noise, spoil.delays(samples, [0, 5, 0, 900])]),
        np.vstack([0 * samples, samples * [1, 1, np.nan, 1]]),
        slipped,
        samples[: rng.integers(2000)],
    ]
    stretches = [choices[each % len(choices)] for each in (seed, *rng.integers(8, size=1))]
    whole, cut = staged(*stretches), staged(*stretches, chunk=int(rng.choice([333, 5000])))
    np.testing.assert_array_equal(whole.samples, cut.samples)
    assert [(x.snapshot, n) for x, n in whole.notices] == [(x.snapshot, n) for x, n in cut.notices]
    assert cut.held <= cut.stage.most_held


def test_a_dead_antenna_is_sought_once(air, staged):
    samples = air("qpsk", count=2**18).snapshots
    samples[:, 2] = 0.05 * complex_normal(np.random.default_rng(0), (len(samples),))
    stage = staged(samples, chunk=10_000).stage
    assert sum(map(len, stage.push(samples[:20_000]))) == 20_000
