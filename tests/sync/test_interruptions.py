"""Gaps, silence, dropped snapshots, and streams that hold no frames."""

import tracemalloc

import numpy as np
import pytest
from gnuradio.blindmimo import Channel, Transmitter
from gnuradio.blindmimo.dsp.linalg import complex_normal
from gnuradio.blindmimo.sync.receiver import StreamReceiver


def noise(snapshots, antennas=8, level=0.15):
    return level * complex_normal(np.random.default_rng(snapshots), (snapshots, antennas))


@pytest.mark.parametrize("fading_frames", [0, 1])
@pytest.mark.parametrize("pause", [0.4, 2.3, 7.5, 30.7])
def test_lock_returns_within_ten_frames_of_silence(scene, pause, fading_frames):
    one, two = (scene(seed=seed, fading_frames=fading_frames, dc=0.0) for seed in (1, 2))
    first = one.samples[: int(one.starts[-1]) + one.period]
    quiet = noise(int(pause * one.period))
    got = one.receive(noise(2000), first, quiet, two.samples, noise(1500), chunk=one.period // 4)
    assert got.kinds == ["lock", "loss", "lock"]
    assert got.wrong(np.concatenate([one.sent, two.sent])) < 1e-3
    onsets = 2000 + np.array([0, len(first) + len(quiet)])
    assert (got.locked_at - onsets).max() <= 10 * one.period


@pytest.mark.parametrize("told", [True, False])
def test_a_gap_costs_the_frames_that_it_falls_in(scene, told):
    made = scene(24)
    stop, lost = int(made.starts[9]) + 100, made.period + 33
    pieces = made.samples[:stop], lost if told else None, made.samples[stop + lost :]
    got = made.receive(*pieces, chunk=100)
    assert got.kinds == ["lock", "loss", "gap", "lock"]
    assert got.wrong(np.delete(made.sent, [9, 10], axis=0)) == 0
    assert got.locked_at[1] - stop <= 10 * made.period


def test_a_single_frame_between_two_gaps_is_kept(scene):
    made = scene(16)
    cuts = [int(made.starts[frame]) + 200 for frame in (8, 10)]
    pieces = np.split(made.samples, cuts)
    got = made.receive(pieces[0], 7, pieces[1][7:], 50, pieces[2][50:])
    assert "ambiguous" not in got.kinds
    assert got.wrong(np.delete(made.sent, [8, 10], axis=0)) == 0


@pytest.mark.parametrize("dropped", [2, 101])
def test_snapshots_dropped_in_secret_spoil_one_frame(scene, dropped):
    made = scene(30)
    where = int(made.starts[12]) + 300
    got = made.receive(np.delete(made.samples, slice(where, where + dropped), axis=0))
    assert got.kinds == ["lock", "loss", "lock"]
    assert np.delete(got.error(made.sent), 12, axis=0).max() < 0.05


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("frame", [1, 13])
def test_a_bad_sample_empties_its_frame_only(scene, value, frame):
    made = scene(16)
    made.samples[int(made.starts[frame]) + 77, 3] = value
    made.sent[frame] = 0
    got = made.receive()
    assert not got.active[frame].any() and got.error(made.sent).max() < 0.05


def test_a_burst_of_interference_keeps_the_lock_and_the_count(scene):
    made = scene(24)
    where = int(made.starts[12])
    made.samples[where + 30 : where + 900] += noise(870, level=10)
    got = made.receive()
    assert got.kinds == ["lock"]
    assert np.delete(got.error(made.sent), [12, 13], axis=0).max() < 0.05
    assert got.sinr_db[12].max() < 3


UNEVEN = np.geomspace(0.3, 3, 8, dtype=np.float32)
NOT_FRAMES = {
    "noise": noise(12000),
    "uneven noise and DC": noise(12000) * UNEVEN + UNEVEN[::-1],
    "a tone": noise(12000) + np.exp(0.02j * np.arange(12000))[:, None],
    "zeros": np.zeros((12000, 8)),
    "a constant": np.ones((12000, 8)),
    "NaN": np.full((12000, 8), np.nan),
    "a few snapshots": noise(5),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("sps", [1, 2])
@pytest.mark.parametrize("name", NOT_FRAMES)
def test_no_user_gives_no_frame(receive, name, sps):
    samples = NOT_FRAMES[name][: 6000 * sps]
    got = receive(StreamReceiver(8, 4, 240, sync=True, sps=sps, max_cfo=0.02), [samples])
    assert not got.batches
    assert [event.cause for event in got.events] == ["interferer"] * (name == "a tone")
    assert got.receiver.leftover == len(samples)


def test_frames_of_another_length_give_no_lock(scene, receive):
    samples = scene(20, frame_len=233).samples
    got = receive(StreamReceiver(8, 4, 240, sps=2, max_cfo=0.02), [samples])
    assert not got.batches and not got.events


def test_memory_stays_flat(scene):
    samples = scene(60, frame_len=120).samples
    receiver = StreamReceiver(8, 4, 120, sps=2, max_cfo=0.02)
    tracemalloc.start()
    held = []
    for _ in range(6):
        receiver.push(samples)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert receiver.counters()["frames"] > 340
    assert held[-1] - held[2] < samples.nbytes / 2


@pytest.mark.parametrize("power_db", [10, 30])
@pytest.mark.parametrize("steps", [0.0, 0.5], ids=["a tone", "FM"])
def test_a_station_costs_no_user_and_takes_no_row(scene, steps, power_db):
    made = scene(16, sps=4, silent=(2,), antennas=10)
    rng, size = np.random.default_rng(0), len(made.samples)
    audio = np.convolve(rng.normal(size=size), np.ones(8) / np.sqrt(8), "same")
    station = np.exp(1j * np.cumsum(0.1 + steps / 2 * audio)) * 10 ** (power_db / 20)
    got = made.receive(made.samples + np.outer(station, np.exp(2j * np.pi * rng.random(10))))
    assert (got.active == made.sending).all() and got.wrong(made.sent) == 0
    assert np.median(got.error(made.sent) / made.receive().error(made.sent).clip(1e-9)) < 1.6


def test_users_on_cables_are_heard(receive):
    sender = Transmitter(3, 120, packets=True)
    for user in range(3):
        sender.write(bytes(12 * sender.capacity), user)
    samples = Channel(6, 3, 120, matrices=np.eye(6, 3), snr_db=35).push(sender.frames(12))
    got = receive(StreamReceiver(6, 3, 120, sync=True, packets=True), [samples])
    assert len(got.packets) == 36


def test_a_stream_far_shorter_than_a_frame_is_not_searched():
    steps = []
    receiver = StreamReceiver(4, 2, 1000, sync=True, checkpoint=lambda: steps.append(1))
    assert receiver.push(np.ones((10, 4))) + receiver.flush() == []
    assert not steps and receiver.leftover == 10
