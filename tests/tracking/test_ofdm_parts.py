"""The parts of the loop on OFDM slots, against their definitions."""

import numpy as np
import pytest
from gnuradio.blindmimo.dsp.linalg import complex_normal
from gnuradio.blindmimo.tracking.ofdm import bases, interference, kalman
from gnuradio.blindmimo.tracking.ofdm.band import band_of
from gnuradio.blindmimo.tracking.ofdm.records import Users
from gnuradio.blindmimo.waveforms.ofdm.waveform import Ofdm

BAND = band_of(Ofdm(256, 18, 192, (), 14))


@pytest.mark.parametrize("ofdm", [(256, 18, 192, ()), (64, 16, 52, (-7, 7)), (2048, 144, 1200, ())])
def test_any_echo_within_the_prefix_is_spanned(ofdm):
    band = band_of(Ofdm(*ofdm, 14))
    shapes, _ = band.bases(np.ones((1, len(band.delays))), 3)
    echoes = band.turns(3 + band.ofdm.prefix * np.linspace(-0.5, 0.5, 23)).T[None]
    assert np.mean(abs(band.expanded(shapes, band.projected(shapes, echoes)) - echoes) ** 2) < 1e-6
    assert band.size < 60  # however wide the band


def test_two_paths_come_to_need_few_shapes():
    rng, users = np.random.default_rng(0), Users.blank(np.arange(1), BAND, 4)
    channel = np.zeros((1, 192, 2, 4), np.complex64)
    channel[0, :, 0] = BAND.turns(np.array([1.3, 8.8])).T @ complex_normal(rng, (2, 4))
    users.profile[:], users.motion[:], users.covariance[:] = 0.01, 1e-6, (1e-5, 0, 1e-7)
    bases.adopt(users, BAND, 0)
    for _ in range(6):
        bases.renew(users, channel, BAND, 0, 0.9)
    bases.prune(users, 0.01)
    assert users.order[0, 0] <= 6
    assert np.mean(abs(BAND.expanded(users.shapes, users.channel) - channel) ** 2) < 1e-3


def test_each_block_is_smoothed_from_all_the_others(monkeypatch):
    monkeypatch.setattr(kalman, "SURPRISE", np.inf)
    rng, times = np.random.default_rng(0), np.array([1.0, 3.5, 6, 8, 11])
    users, seen = Users.blank(np.arange(1), BAND, 1), complex_normal(rng, (5,))
    users.order[:], users.power[0, 0, 0], users.motion[:] = 1, 1, 0.05
    users.covariance[0, 0, 0], moments = (2, 0, 0.1), []
    for time, step, value in zip(times, np.diff(times, prepend=0), seen, strict=True):
        kalman.predict(users, step, np.ones(1))
        innovation = value - users.channel[:, :, :, 0]
        moments.append(kalman.update(users, innovation, np.full((1, 1, 1), 0.3), time, 2))

    # The values are a straight line, plus an integrated random walk.
    low, high = np.minimum.outer(times, times), np.maximum.outer(times, times)
    prior = 2 + 0.1 * low * high + kalman.AGILITY * 0.05**1.5 * low**2 * (3 * high - low) / 6
    for block, found in enumerate(kalman.held_out(moments)):
        rest = np.arange(5) != block
        weights = np.linalg.solve(prior[rest][:, rest] + 0.3 * np.eye(4), prior[rest, block])
        assert found[0, 0, 0, 0, 0] == pytest.approx(weights @ seen[rest], abs=1e-4)


@pytest.mark.parametrize("spare", [True, False])
def test_a_station_is_nulled_in_its_own_part_or_counts_as_noise_there(spare):
    rng = np.random.default_rng(0)
    left, direction = complex_normal(rng, (14, 192, 4)), np.exp(1j * np.arange(4)) / 2
    left[:, 36:40] += 30 * complex_normal(rng, (14, 4, 1)) * direction
    sent = np.sign(rng.normal(size=(2 if spare else 4, 14, 192))).astype(np.complex64)
    noise = interference.measured(left, left, sent, BAND, 1e-9, 0)
    assert np.median(noise.power) == pytest.approx(1, abs=0.1)
    assert np.flatnonzero(noise.directions.any(axis=(1, 2))).tolist() == [2] * spare
    white = noise.whitened(left, BAND) / np.sqrt(noise.power)[:, None]
    assert np.mean(abs(white[:, 36:40]) ** 2) < 1.5 and (noise.power[37] < 3) == spare


def test_errors_of_a_users_channel_are_no_interferer():
    rng = np.random.default_rng(0)
    sent = np.sign(rng.normal(size=(1, 14, 192))).astype(np.complex64)
    left = complex_normal(rng, (14, 192, 4)) + 5 * sent[0, ..., None] * np.arange(4)
    assert not interference.measured(left, left, sent, BAND, 1e-9, 0).rank
