"""Senders with their own clocks, echoes and movement: every packet must arrive."""

import numpy as np
import pytest
from gnuradio.blindmimo import InputError, StreamReceiver
from gnuradio.blindmimo.benchmark.links import Transfer, deliveries
from gnuradio.blindmimo.sync.results import Event

SHARED = {"asynchronous": False, "timing": 0.2}
ECHOES, MOVING = {"delay_spread": 4}, {"doppler": 0.25 / 240}
LINKS = {
    "own clocks": (20, {"user_ppm": (50, -50, 0), "stagger": 900}),
    "clocks that slip a whole symbol": (40, {"user_ppm": (150, -150, 0), "stagger": 500}),
    "all at the same instant": (6, {"stagger": 1e-9, "cfo": 0.0}),
    "one frame each": (1, {"users": 4}),
    "bursts": (8, {"activity": 0.5}),
    "short bursts": (12, {"activity": 0.4, "frame_len": 64}),
    "long frames": (2, {"frame_len": 3000}),
    "long frames on a fast clock": (3, {"frame_len": 8000, "users": 1, "user_ppm": (140,)}),
    "far carriers": (6, {"cfo": (0.1, -0.1, 0.03), "max_cfo": 0.125}),
    "bpsk": (6, {"modulation": "bpsk", "snr_db": 14}),
    "8psk": (10, {"modulation": "8psk", "snr_db": 26}),
    "64qam": (10, {"modulation": "64qam", "snr_db": 36}),
    "as many users as antennas": (6, {"array": 3, "snr_db": 32}),
    "one antenna": (6, {"array": 1, "users": 1}),
    "a large array": (4, {"array": (8, 8), "users": 6, "snr_db": 10}),
    "no noise": (10, {"snr_db": np.inf}),
    "a steep pulse": (10, {"rolloff": 0.1, "sps": 3}),
    "a wide pulse": (10, {"rolloff": 1.0, "sps": 2}),
    "a cheap radio": (10, {"phase_drift": 10, "antenna_gain_db": 6, "dead_antennas": (1,)}),
    "a weak coded link": (10, {"code": "ldpc", "snr_db": 4}),
    "a convolutional code": (10, {"code": "conv", "snr_db": 7}),
    "echoes and movement": (6, ECHOES | MOVING | {"snr_db": 25}),
    "shared clock, echoes": (10, SHARED | ECHOES),
    "shared clock, echoes in 16qam": (8, SHARED | ECHOES | {"modulation": "16qam", "snr_db": 30}),
    "shared clock, echoes in one frame": (1, SHARED | ECHOES),
    "shared clock, movement": (8, SHARED | MOVING),
    "shared clock, cables": (10, SHARED | {"cables": 1.5, "sps": 2}),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", LINKS)
def test_every_packet_arrives_once(name, seed):
    frames, options = LINKS[name]
    transfer = Transfer.of(frames, seed, **options)
    results = transfer.receive()
    assert transfer.lost(results) == 0
    assert not any(each.kind == "ambiguous" for each in results if isinstance(each, Event))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("frame_len", [128, 240])
@pytest.mark.parametrize("clock", [SHARED | {"timing": 0.25, "clock_ppm": 30}, {}])
@pytest.mark.parametrize(("users", "activity"), [(1, 0.7), (2, 0.9)])
def test_users_who_pause_often_are_found_again_at_once(users, activity, clock, frame_len, seed):
    options = {"users": users, "activity": activity, "frame_len": frame_len} | clock
    transfer = Transfer.of(120, seed, sps=2, snr_db=28, **options)
    assert transfer.lost(transfer.receive()) == 0


def test_the_rings_of_qam_show_the_carrier_of_a_lone_frame():
    for seed in (7, 12):  # on which the fourth power alone picks a wrong one
        transfer = Transfer.of(1, seed, modulation="16qam", snr_db=28)
        assert transfer.lost(transfer.receive()) == 0


def test_the_numpy_back_end_gives_the_same():
    transfer = Transfer.of(2, users=2, **ECHOES)
    native, plain = (deliveries(transfer.receive(backend=name)) for name in ("native", "numpy"))
    assert [each.packet for each in native] == [each.packet for each in plain] and len(plain) == 4
    np.testing.assert_allclose(*([each.sinr_db for each in x] for x in (native, plain)), atol=0.3)


@pytest.mark.parametrize("sps", [4, 9.6])
def test_packets_carry_their_own_times(sps):
    transfer = Transfer.of(12, stagger=(0, 100.3, 777.7), user_ppm=(50, 0, -50), sps=sps)
    channel, found = transfer.channel, deliveries(transfer.receive())
    for each in found:
        frame = each.packet.offset // len(each.packet.payload)
        start = channel.frame_start(frame) / (1 + 1e-6 * channel.user_ppm[each.user])
        assert each.start == pytest.approx(start + channel.stagger[each.user] * sps, abs=0.1 * sps)
    assert len(found) == 36


@pytest.mark.parametrize("options", [SHARED, {}], ids=["shared", "own"])
def test_a_flat_link_is_as_good_either_way(options):
    """And with a shared clock, it stays with the flat receiver."""
    transfer = Transfer.of(20, **SHARED)
    flat = np.mean([each.sinr_db for each in deliveries(transfer.receive())])
    ours = deliveries(transfer.receive(asynchronous=not options))
    assert np.mean([each.sinr_db for each in ours]) > flat - 0.5


@pytest.mark.parametrize("options", [{}, {"snr_db": 6}, {"fading_frames": 1}])
def test_noise_alone_starts_no_trial(options, monkeypatch):
    trial = "gnuradio.blindmimo.sync.users.Users.try_until"
    monkeypatch.setattr(trial, lambda *_: pytest.fail("a trial was started"))
    assert deliveries(Transfer.of(20, code="conv", **SHARED | options).receive())


def test_a_trial_on_long_frames_puts_out_each_of_them_once(monkeypatch):
    def sending(_, frame):
        return np.array([True, frame < 4])

    monkeypatch.setattr("gnuradio.blindmimo.channels.simulator.Channel.sending", sending)
    options = {"users": 2, "frame_len": 700, "doppler": 1e-3, "snr_db": 25, "activity": 0.5}
    transfer = Transfer.of(24, 1, packets=False, **SHARED | options)
    batches = [each for each in transfer.receive() if not isinstance(each, Event)]
    starts = np.concatenate([each.starts for each in batches])
    np.testing.assert_allclose(starts, [transfer.channel.frame_start(n) for n in range(24)], atol=4)


@pytest.mark.parametrize("seed", [4, 289])
def test_users_whom_echoes_hide_from_the_flat_detector_are_not_taken_for_noise(seed):
    transfer = Transfer.of(100, seed, array=4, frame_len=120, delay_spread=3, **SHARED)
    assert transfer.lost(transfer.receive()) <= 10 * transfer.link.users


def test_movement_that_begins_later_is_met_without_a_loss():
    still, moving = (Transfer.of(40, **SHARED, doppler=each) for each in (1e-9, 0.25 / 240))
    share = np.clip(np.arange(len(still.snapshots)) / 2000 - 8, 0, 1)[:, None]
    still.snapshots = still.snapshots + share * (moving.snapshots - still.snapshots)
    assert still.lost(still.receive()) == 0


@pytest.mark.parametrize("power_db", [0, 20])
def test_a_station_that_comes_on_costs_nothing_and_takes_no_row(power_db):
    transfer, rng = Transfer.of(16, users=4), np.random.default_rng(0)
    station = np.exp(0.3j * np.cumsum(rng.normal(size=6000))) * 10 ** (power_db / 20)
    transfer.snapshots[7000:13_000] += np.outer(station, np.exp(2j * np.pi * rng.random(8)))
    assert transfer.lost(transfer.receive()) == 0


def test_an_interferer_with_the_same_signal_hides_no_user_and_takes_no_row():
    transfer = Transfer.of(10, array=5, users=2, stagger=(0, 3000), snr_db=25)
    other = Transfer.of(24, 5, array=5, users=1, packets=False, header=False, snr_db=60)
    transfer.snapshots += other.snapshots[: len(transfer.snapshots)]
    results = transfer.receive()
    assert transfer.lost(results) == 0
    assert sum(x.detection.active.sum() for x in results if not isinstance(x, Event)) == 20


def test_a_weak_sender_outlasts_a_strong_ones_bursts():
    gains = np.random.default_rng(0).normal(size=(8, 2, 2)) @ [1, 1j] * [1, 15]
    transfer = Transfer.of(24, users=2, matrices=gains, snr_db=40, stagger=(0, 1500), user_ppm=50)
    assert transfer.lost(transfer.receive()) == 0


def test_the_decoder_helps_the_equaliser(monkeypatch):
    transfers = [Transfer.of(10, seed, array=4, code="ldpc", snr_db=7) for seed in range(4)]
    helped = sum(each.lost(each.receive()) for each in transfers)
    monkeypatch.setattr("gnuradio.blindmimo.sync.rescue.iterate", lambda *_: None)
    assert helped < sum(each.lost(each.receive()) for each in transfers)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sps": 1}, "need pulses"),
        ({"sps": 1, "waveform": "ofdm"}, "common clock"),
        ({"method": "l3"}, "common clock"),
        ({"users": 17}, "up to 16 users"),
        ({"array": 2048}, "1024 antennas"),
    ],
)
def test_what_cannot_be_asynchronous_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        StreamReceiver(
            **{"array": 32, "users": 2, "sps": 4} | options, frame_len=240, asynchronous=True
        )


def test_a_start_that_jumps_while_it_is_sought_is_found():
    transfer = Transfer.of(40, 6, modulation="bpsk", sps=2, snr_db=14)
    cut = round(transfer.channel.frame_start(24.5))
    transfer.snapshots = np.delete(transfer.snapshots, [cut, cut + 1], axis=0)
    assert transfer.lost(transfer.receive()) <= 2 * transfer.link.users


@pytest.mark.parametrize("seed", [4, 17, 23])
def test_a_frame_whose_packet_passes_keeps_its_sinr_beside_one_that_fails(seed):
    transfer = Transfer.of(60, seed, array=4, modulation="16qam", doppler=3e-4, snr_db=25)
    assert min(each.sinr_db for each in deliveries(transfer.receive())) > 5
