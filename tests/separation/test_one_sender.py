"""The mode `combine`, and a sender with echoes or fading in the mode `sources`."""

import numpy as np
import pytest
from gnuradio.blindmimo.benchmark.bands import heard, moved, sinr_db, with_noise
from gnuradio.blindmimo.benchmark.signals import waveforms

COUNT = 2**17
BOTH = pytest.mark.parametrize("mode", ["combine", "sources"])


def wave_of(rng, kind):
    return waveforms(rng, [kind], COUNT)[:, 0]


def array_gain(antennas):
    return 10 * np.log10(antennas)


@BOTH
@pytest.mark.parametrize(("kind", "doppler", "snr_db"), [("fm", 2e-4, 8), ("gaussian", 3e-5, 20)])
def test_a_fading_sender_gets_the_arrays_gain_and_a_continuous_phase(
    separate, mode, kind, doppler, snr_db
):
    rng = np.random.default_rng(0)
    wave = wave_of(rng, kind)
    clean = heard(rng, wave, 5, snr_db, doppler=doppler)
    result = separate(with_noise(rng, clean), mode=mode)
    assert result.samples.shape == (COUNT, 1) and result.causes == []
    known = 10 * np.log10(np.mean(abs(clean) ** 2) * 5)
    assert sinr_db(result.samples[:, 0], wave, block=64) > known - 1
    gains = (result.samples[:, 0] * wave.conj()).reshape(-1, 64).mean(axis=1)
    assert abs(np.angle(gains[1:] * gains[:-1].conj())).max() < 0.4


@BOTH
@pytest.mark.parametrize("echoes", [(0.7, 1.9), (5, 11, 23), (40, 75)])
def test_a_sender_with_echoes_is_one_source_with_the_arrays_gain(separate, mode, echoes):
    rng = np.random.default_rng(1)
    wave = wave_of(rng, "gaussian")
    result = separate(with_noise(rng, heard(rng, wave, 5, 12, echoes=echoes)), mode=mode)
    assert result.samples.shape == (COUNT, 1) and result.causes == ["echoes"]
    part = slice(70_000, 78_000)
    true = sinr_db(result.samples[part, 0], wave[part], reach=int(2 * max(echoes)) + 8)
    assert true > 12 + array_gain(5) - 1.5 and result.bursts(0)[0][1].sinr_db < true + 1.5


@BOTH
def test_the_echoes_of_fm_are_equalised(separate, mode):
    rng = np.random.default_rng(2)
    sound = np.convolve(rng.standard_normal(COUNT), np.hanning(25), "same")
    wave = np.exp(0.7j * np.cumsum(np.tanh(sound / sound.std())))
    snapshots = with_noise(rng, heard(rng, wave, 5, 26, echoes=(0.5, 1.2, 3.4, 7)))
    result = separate(snapshots, mode=mode)
    assert result.causes == []
    ripples = [abs(x).std() / abs(x).mean() for x in (result.samples[500:-500, 0], *snapshots.T)]
    assert ripples[0] < 0.025 and min(ripples[1:]) > 0.15


def test_the_equaliser_leaves_am_its_sidebands(separate):
    rng = np.random.default_rng(3)
    wave = wave_of(rng, "am")
    result = separate(with_noise(rng, heard(rng, wave, 5, 30, echoes=(5, 11))), mode="combine")
    sizes = abs(result.samples[500:-500, 0])
    assert sizes.std() / sizes.mean() > 0.2


@pytest.mark.parametrize("antennas", [3, 5, 16])
def test_a_sender_below_unequal_noise(separate, antennas):
    rng = np.random.default_rng(antennas)
    wave, gains = wave_of(rng, "chirps"), 10 ** rng.uniform(-0.15, 0.15, antennas)
    result = separate(with_noise(rng, heard(rng, wave, antennas, -12)) * gains, mode="combine")
    true = sinr_db(result.samples[:, 0], wave)
    assert true > -12 + array_gain(antennas) - 0.7 and result.causes == []
    assert result.bursts(0)[0][1].sinr_db == pytest.approx(true, abs=3)


@pytest.mark.parametrize("kind", ["fsk", "qpsk"])
def test_it_is_no_worse_than_the_better_of_two_unequal_receivers(separate, kind):
    rng = np.random.default_rng(4)
    wave = wave_of(rng, kind)
    snapshots = with_noise(rng, np.outer(wave, [30, 3j])) * [1, 6]
    result = separate(snapshots, mode="combine")
    assert sinr_db(result.samples[:, 0], wave) > sinr_db(snapshots[:, 0], wave) - 0.2


def test_other_senders_are_nulled_and_a_much_stronger_one_takes_over(separate):
    rng = np.random.default_rng(5)
    waves = waveforms(rng, ["qpsk", "fm", "fsk"], 2 * COUNT).T
    waves[1, :40_000] = waves[2, :170_000] = 0
    clean = sum(heard(rng, *each, 5, db) for *each, db in zip(waves, (20, 16, 30), strict=True))
    got = separate(with_noise(rng, clean), mode="combine", window=16384).samples[:, 0]
    for wave, part in ((0, slice(30_000)), (0, slice(60_000, 160_000)), (2, slice(190_000, None))):
        assert sinr_db(got[part], waves[wave, part]) > 22
    assert sinr_db(got[20_000:70_000], waves[0, 20_000:70_000]) > 12  # with no jump of its phase


def test_noise_comes_out_as_noise_with_no_claim(separate):
    result = separate(with_noise(np.random.default_rng(6), np.zeros((COUNT, 5))), mode="combine")
    assert result.causes == ["too-few"] and not result.bursts(0)
    assert np.mean(abs(result.samples) ** 2) == pytest.approx(1 / 5, rel=0.2)


def test_each_of_two_senders_is_one_source_though_one_has_echoes(separate):
    rng = np.random.default_rng(7)
    waves = waveforms(rng, ["fsk", "fm"], COUNT).T
    clean = heard(rng, waves[0], 5, 22, echoes=(90,)) + heard(rng, waves[1], 5, 18)
    result = separate(with_noise(rng, clean))
    assert result.samples.shape[1] == 2 and result.causes == ["echoes"]
    for wave, delays in zip(waves, ((0, 90), (0,)), strict=True):
        assert max(sinr_db(y, np.roll(wave, n)) for y in result.samples.T for n in delays) > 15


def test_a_narrow_sender_inside_one_with_echoes_is_not_taken_for_it(separate):
    rng = np.random.default_rng(8)
    wide, narrow = waveforms(rng, ["gaussian", "fm"], COUNT).T
    clean = heard(rng, wide, 5, 20, echoes=(4,)) + heard(rng, moved(narrow, 0.2), 5, 14)
    result = separate(with_noise(rng, clean))
    assert max(sinr_db(each, moved(narrow, 0.2)) for each in result.samples.T) > 12


def test_a_newcomer_beside_a_fading_sender_gets_an_output(separate):
    rng = np.random.default_rng(9)
    waves = waveforms(rng, ["fsk", "qpsk"], 2 * COUNT).T
    waves[1, :100_000] = 0
    clean = heard(rng, waves[0], 5, 20, doppler=1.5e-5) + heard(rng, waves[1], 5, 20)
    result, late = separate(with_noise(rng, clean), window=16384), slice(130_000, None)
    for wave, output in zip(waves, result.samples.T[:2], strict=True):
        assert sinr_db(output[late], wave[late], block=1024) > 18
