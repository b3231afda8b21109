"""The streaming channel, and each impairment against what it should do."""

import numpy as np
import pytest
from gnuradio.blindmimo.channels.impairments import Impairments
from gnuradio.blindmimo.channels.simulator import Channel
from gnuradio.blindmimo.errors import InputError
from gnuradio.blindmimo.frames.transmitter import Transmitter

ALL = Impairments(0.25, 0.02, -50, 10, 0.5, 3, 90, (1,), 0.7, 123)
ONES = np.ones((4000, 2), np.complex64)


def through(channel, samples, cuts=()):
    return np.concatenate([*map(channel.push, np.split(samples, cuts)), channel.flush()])


def wire(sps=1, **faults):
    """Each of two users straight to an antenna, with no noise."""
    faults = Impairments(**faults)
    return Channel(2, 2, 10, matrices=np.eye(2), snr_db=np.inf, sps=sps, impairments=faults)


@pytest.mark.parametrize("faults", [Impairments(), Impairments(start=123, cfo=0.1), ALL])
def test_the_seed_decides_the_output_and_the_chunks_do_not(faults):
    transmitter = Transmitter(3, 20, sps=4)
    samples = transmitter.shape(transmitter.frames(12))
    whole, pieces, other = (
        through(Channel(6, 3, 20, sps=4, impairments=faults, seed=seed), samples, cuts)
        for seed, cuts in ((1, []), (1, [0, 1, 2, 50, 130, 131, 700]), (2, []))
    )
    assert len(whole) == len(samples) - faults.start
    assert abs(pieces - whole).max() < 1e-5 < abs(other - whole).mean()


@pytest.mark.parametrize(("fading_frames", "different"), [(0, 1), (1, 6), (3, 2)])
def test_block_fading(fading_frames, different):
    symbols = Transmitter(2, 10).frames(6)
    channel = Channel((2, 4), 2, 10, fading_frames=fading_frames, snr_db=np.inf)
    frames = channel.push(symbols).reshape(6, 10, 8)
    matrices = np.array([channel.matrix(frame) for frame in range(6)])
    assert abs(frames - symbols.reshape(6, 10, 2) @ matrices.swapaxes(1, 2)).max() < 1e-5
    assert len(np.unique(matrices[:, 0, 0])) == different


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"model": "bernoulli-gaussian"},
        {"path_loss": True},
        {"matrices": 1e-4 * np.exp(1j * np.arange(192.0) ** 2).reshape(3, 32, 2)},
        {"sps": 4},
    ],
)
def test_the_snr_is_all_users_over_the_noise_and_can_change(options):
    channel, samples = Channel(32, 2, 10, snr_db=np.inf, **options), Transmitter(2, 10).frames(800)
    signal = np.mean(abs(channel.push(samples)) ** 2)
    channel.snr_db = 7
    noise = np.mean(abs(channel.push(0 * samples[:500])) ** 2) / channel.sps
    assert 10 * np.log10(signal / noise) == pytest.approx(7, abs=0.3)


def test_timing_clock_carrier_and_start():
    delays, cfo = np.array([-0.25, 0.1]), np.array([0.02, -0.01])
    channel = wire(4, timing=delays, cfo=cfo, clock_ppm=500, start=30)
    seen = through(channel, np.exp(0.7j * np.arange(4000))[:, None] * ONES)
    time = 30 + np.arange(len(seen))[:, None] / 1.0005
    expected = np.exp(0.7j * (time - 4 * delays) + 2j * np.pi * cfo * time / 4)
    assert len(seen) == 3972 and abs(seen - expected)[:-20].max() < 1e-3
    assert channel.frame_start(2) == pytest.approx((64 + 80 - 30) * 1.0005)


def test_phase_drift_in_a_frame():
    seen = wire(phase_drift=12).push(ONES)[::10]
    assert np.angle(seen[1:] / seen[:-1], deg=True).std() == pytest.approx(12, rel=0.1)


def test_dc_gains_and_a_dead_antenna():
    def seen(samples, **faults):
        wires = {"matrices": np.ones((500, 2)), "snr_db": np.inf}
        return Channel(500, 2, 10, **wires, impairments=Impairments(**faults)).push(samples)[0]

    assert seen(0 * ONES[:1], dc=0.5).std() == pytest.approx(0.5, rel=0.1)
    gains = seen(ONES[:1] / 2, antenna_gain_db=3, antenna_phase=40, dead_antennas=[0])
    assert gains[0] == 0
    assert abs(20 * np.log10(abs(gains[1:]))).max() == pytest.approx(3, abs=0.05)
    assert abs(np.angle(gains, deg=True)[1:]).max() == pytest.approx(40, abs=1)


def test_users_come_and_go_by_whole_frames():
    channel = wire(activity=0.3)
    sending = np.array([channel.sending(frame) for frame in range(400)])
    assert np.array_equal(channel.push(ONES), sending.repeat(10, axis=0))
    assert sending.mean() == pytest.approx(0.3, abs=0.05) and ONES.all()


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: wire(timing=0.1), "sps is 1"),
        (lambda: wire(cfo=(0.1, 0.1, 0.1)), "3 values.*2 users"),
        (lambda: wire(dead_antennas=(2,)), "dead antenna is 2"),
        (lambda: wire(activity=1.5), "activity is 1.5"),
        (lambda: wire().push(np.ones((5, 3))), r"\(5, 3\)"),
        (lambda: Channel(4, 2, 10, snr_db=np.nan), "snr_db is nan"),
        (lambda: Channel(4, 2, 10, matrices=np.ones((2, 4))), r"\(2, 4\).*\(4, 2\)"),
        (lambda: Channel(4, 2, 10, matrices=np.zeros((4, 2))), "not all zero"),
    ],
)
def test_bad_settings_are_named(make, named):
    with pytest.raises(InputError, match=named):
        make()


def test_each_user_has_its_own_start_and_clock_and_each_antenna_its_cable():
    faults = Impairments(stagger=(0, 50.25), user_ppm=(-400, 900), cables=0.7)
    options = {"matrices": np.ones((12, 2)), "snr_db": np.inf, "sps": 2.5, "impairments": faults}
    cycles = np.array([0.02, -0.03])
    tones = np.exp(2j * np.pi * np.outer(np.arange(5000), cycles))
    for user, ppm in enumerate(faults.user_ppm):
        channel, sent = Channel(12, 2, 100, **options), tones * (np.arange(2) == user)
        pieces = [*map(channel.push, np.split(sent, [3, 700, 701])), channel.flush()]
        times = (np.arange(200, 4900) - 2.5 * faults.stagger[user]) * (1 + 1e-6 * ppm)
        turns = (
            np.concatenate(pieces)[200:4900] / np.exp(2j * np.pi * cycles[user] * times)[:, None]
        )
        late = -np.angle(turns) / (2 * np.pi * cycles[user] * 2.5)
        assert np.ptp(late, axis=0).max() < 0.01
        assert -0.01 < late.min() < late.max() - 0.3 < 0.41
        assert sum(map(len, pieces)) >= 5000 / (1 + 900e-6) + 2.5 * 50.25
