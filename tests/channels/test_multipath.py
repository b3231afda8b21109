"""Delay spread, Doppler and given paths, and the impairments in OFDM's units."""

import numpy as np
import pytest
from gnuradio.blindmimo import Channel, InputError, Transmitter
from gnuradio.blindmimo.channels.impairments import Impairments

FFT, PREFIX, SYMBOLS = 32, 8, 4
OFDM = {"waveform": "ofdm", "fft": FFT, "prefix": PREFIX, "subcarriers": 20, "symbols": SYMBOLS}
SPAN = SYMBOLS * (FFT + PREFIX)
NUMBERS = np.delete(np.arange(-10, 11), 10)
CARRIER = {"frame_len": 40, "sps": 2}
MODELS = ["clustered", "bernoulli-gaussian"]


def through(channel, samples, cuts=()):
    return np.concatenate([*map(channel.push, np.split(samples, cuts)), channel.flush()])


def sent(link, users, frames):
    sender = Transmitter(users, **link)
    symbols = sender.frames(frames)
    return symbols, np.concatenate([sender.shape(symbols), sender.flush()])


def grid(snapshots, frames, late=0):
    """(frames, symbols, subcarriers, antennas), from FFT windows that are so many samples late."""
    bodies = snapshots[late:][: frames * SPAN].reshape(frames, SYMBOLS, FFT + PREFIX, -1)
    spectra = np.fft.fft(bodies[:, :, PREFIX:], axis=2)[:, :, NUMBERS]
    return spectra * np.sqrt(len(NUMBERS)) / FFT


@pytest.mark.parametrize("link", [OFDM, CARRIER], ids=["ofdm", "carrier"])
@pytest.mark.parametrize("model", MODELS)
def test_the_chunks_change_nothing(link, model):
    faults = Impairments(2.5, 0.02, -50, 10, 0.5, 3, 90, (1,), 0.7, 23)
    options = {"model": model, "sparsity": 0.5, "delay_spread": 3, "doppler": 0.01}
    _, samples = sent(link, 3, 5)
    whole, pieces = (
        through(Channel(6, 3, **link, **options, impairments=faults), samples, cuts)
        for cuts in ([], [0, 1, 2, 50, 159, 160, 161, 163, 400])
    )
    assert abs(pieces - whole).max() < 1e-5 < abs(whole).mean()


def test_given_paths_act_on_each_subcarrier_and_change_by_slot():
    rng = np.random.default_rng(0)
    gains, delays = rng.normal(size=(3, 4, 2, 5, 2)) @ [1, 1j], rng.uniform(0, 2, (3, 2, 5))
    delays[..., 0], timing = 0, np.array([9.0, 11.5])
    options = {"matrices": gains, "path_delays": delays, "impairments": Impairments(timing)}
    symbols, samples = sent(OFDM, 2, 3)
    channel = Channel(4, 2, **OFDM, **options, snr_db=np.inf)
    late = 8  # the last window of a slot reaches into the time of the next
    lags = delays + timing[:, None] - late
    turns = np.exp(-2j * np.pi * np.multiply.outer(NUMBERS, lags) / FFT)
    expected = np.einsum("fmkp,nfkp,fsnk->fsnm", gains, turns, symbols.reshape(3, SYMBOLS, -1, 2))
    error = grid(through(channel, samples), 3, late) - expected
    assert np.mean(abs(error) ** 2) < 1e-3 * np.mean(abs(expected) ** 2)
    np.testing.assert_allclose(channel.matrix(4), gains[1].sum(axis=2), atol=1e-5)


def test_paths_with_no_delays_are_their_sum():
    gains, samples = np.arange(24).reshape(4, 2, 3) * 1j, sent(OFDM, 2, 1)[1]
    channel = Channel(4, 2, **OFDM, matrices=gains, path_delays=np.zeros((2, 3)), snr_db=np.inf)
    np.testing.assert_allclose(through(channel, samples), samples @ gains.sum(axis=2).T, atol=1e-4)


@pytest.mark.parametrize("model", MODELS)
def test_the_delay_spread_is_rms_in_samples(model):
    impulses = np.zeros((200, 160, 1))
    impulses[:, 20] = 1
    channel = Channel(32, 1, 160, model=model, sparsity=0.5, delay_spread=10, snr_db=np.inf)
    seen = through(channel, impulses.reshape(-1, 1))[: impulses.size].reshape(200, 160, 32)
    profiles, lags = np.mean(abs(seen) ** 2, axis=2), np.arange(160)
    assert profiles.sum(axis=1).mean() == pytest.approx(1, abs=0.1)
    # A drawn channel's own centre lies nearer to its strong paths, which narrows it a little.
    centres = profiles @ lags / profiles.sum(axis=1)
    spread = np.sqrt(np.sum(profiles * (lags - centres[:, None]) ** 2) / profiles.sum())
    assert 8.5 < spread < 10.3


@pytest.mark.parametrize(("link", "unit"), [(OFDM, FFT), (CARRIER, 2)], ids=["ofdm", "carrier"])
def test_doppler_has_jakes_spectrum_in_the_unit_of_the_carrier_offset(link, unit):
    options = {"matrices": np.eye(200)[:, None], "path_delays": np.zeros((1, 200))}
    channel = Channel(200, 1, **link, **options, doppler=0.05, fading_frames=0, snr_db=np.inf)
    seen = through(channel, np.ones((400, 1)))
    shifts = np.angle(seen[1:] / seen[:-1]) * unit / (2 * np.pi)
    assert np.ptp(shifts, axis=0).max() < 1e-4  # across frames too
    assert abs(shifts).max() == pytest.approx(0.05, rel=0.01)
    assert shifts[0].std() == pytest.approx(0.05 / np.sqrt(2), rel=0.1)
    np.testing.assert_allclose(channel.matrix(2)[:, 0], seen[int(channel.frame_start(2))], 1e-4)


@pytest.mark.parametrize("model", MODELS)
def test_the_bands_centre_is_the_flat_channel(model):
    flat, wide = (
        Channel((2, 4), 3, **OFDM, model=model, path_loss=True, delay_spread=spread).matrix(2)
        for spread in (0, 2)
    )
    assert flat.any() and abs(wide - flat).max() < 1e-5


def test_ofdm_has_its_snr_on_a_subcarrier():
    noise = Channel(16, 2, **OFDM, snr_db=7).push(np.zeros((5 * SPAN, 2)))
    assert 10 * np.log10(2 / np.mean(abs(grid(noise, 5)) ** 2)) == pytest.approx(7, abs=0.2)


def test_ofdm_counts_samples_spacings_and_slots():
    def wire(**faults):
        options = {"matrices": np.eye(2), "snr_db": np.inf, "impairments": Impairments(**faults)}
        return Channel(2, 2, **OFDM, **options)

    delays, cfo, ones = np.array([-3.25, 12.1]), np.array([0.4, -0.1]), np.ones((300 * SPAN, 2))
    channel = wire(timing=delays, cfo=cfo, clock_ppm=500, start=30)
    seen = through(channel, np.exp(0.7j * np.arange(900))[:, None] * ones[:900])
    time = 30 + np.arange(len(seen))[:, None] / 1.0005
    expected = np.exp(0.7j * (time - delays) + 2j * np.pi * cfo * time / FFT)
    assert len(seen) == 884 and abs(seen - expected)[:-30].max() < 1e-3
    assert channel.frame_start(2) == pytest.approx((2 * SPAN - 30) * 1.0005)
    seen = wire(phase_drift=12).push(ones)[::SPAN]
    assert np.angle(seen[1:] / seen[:-1], deg=True).std() == pytest.approx(12, rel=0.1)
    channel = wire(activity=0.5)
    sending = np.array([channel.sending(frame) for frame in range(300)])
    assert np.array_equal(channel.push(ones), sending.repeat(SPAN, axis=0))


GAINS = np.ones((4, 2, 3))


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"delay_spread": -1}, "delay_spread is -1"),
        ({"doppler": 100}, "doppler is 100"),
        ({"delay_spread": 1, "paths": 1}, "2 or more paths"),
        ({"doppler": 0.1, "matrices": GAINS[..., 0]}, "each path's gains and delays"),
        ({"path_delays": GAINS[0]}, "as matrices"),
        ({"matrices": GAINS, "path_delays": GAINS[0], "delay_spread": 1}, "of their own"),
        ({"matrices": GAINS, "path_delays": GAINS[0].T}, r"\(3, 2\).*\(2, paths\)"),
        ({"matrices": GAINS, "path_delays": -GAINS[0]}, "from 0 to"),
        ({"matrices": GAINS, "path_delays": np.nan * GAINS[0]}, "from 0 to"),
        ({"prefix": 33}, "shorter prefix"),
        ({"sps": 2}, "no pulses"),
    ],
)
def test_bad_settings_are_named(options, named):
    with pytest.raises(InputError, match=named):
        Channel(4, 2, **OFDM | options)
