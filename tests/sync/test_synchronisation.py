"""One unbroken transmission: every whole frame comes out, as well as the channel allows."""

import numpy as np
import pytest

CASES = {
    **{f"{sps} samples a symbol": {"sps": sps} for sps in (1, 2, 3, 5, 8)},
    **{name: {"modulation": name, "snr_db": 35} for name in ("bpsk", "8psk", "16qam", "64qam")},
    "new channel each frame": {"fading_frames": 1, "antennas": 16},
    "new channel each frame, no pulses": {"fading_frames": 1, "sps": 1},
    "new channel every third frame": {"fading_frames": 3, "antennas": 16},
    "half a symbol apart": {"timing": (-0.25, 0.25, 0.25, -0.25)},
    "one user half a symbol early": {"timing": (0.25, 0.25, -0.25, 0.25)},
    "largest carrier offsets": {"cfo": (0.02, -0.02, 0.02, 0.0)},
    "narrow pulse": {"rolloff": 0.1},
    "wide pulse": {"rolloff": 1.0},
    "short frames": {"frame_len": 48},
    "long frames": {"frame_len": 5000, "frames": 5},
    "strong DC": {"dc": 30},
    "phase drift": {"phase_drift": 15},
    "dead antenna": {"dead_antennas": (2,)},
    "two users": {"users": 2},
    "eight users": {"users": 8, "antennas": 32},
    "as many users as antennas": {"antennas": 4, "snr_db": 40},
    "one of four sends": {"silent": (0, 1, 3)},
    "three frames": {"frames": 3},
}


@pytest.mark.parametrize("name", CASES)
def test_every_whole_frame_comes_out(scene, name):
    made = scene(seed=list(CASES).index(name), **CASES[name])
    got = made.receive()
    assert got.kinds == ["lock"] + ["diagnosis"] * (name == "dead antenna")
    assert got.wrong(made.sent) < 1e-3
    assert (got.active == made.sending).all()
    assert abs(got.starts - made.starts).max() <= 0.3 * made.sps


def zero_forcing_error(made):
    channel = made.channel.matrix(0)
    noise = channel.shape[1] * 10 ** (-made.channel.snr_db / 10)
    return noise * np.linalg.inv(channel.conj().T @ channel).diagonal().real


@pytest.mark.parametrize(
    "faults", [{}, {"antenna_gain_db": 6, "antenna_phase": 180}, {"snr_db": 38}], ids=str
)
def test_offsets_cost_next_to_nothing(scene, faults):
    made = scene(24, antennas=16, sps=4, **faults)
    loss = made.receive().error(made.sent) / zero_forcing_error(made)
    assert abs(10 * np.log10(np.median(loss))) < 0.3


@pytest.mark.parametrize("faults", [{"snr_db": 10}, {"snr_db": 11, "phase_drift": 15}], ids=str)
def test_sinr_and_llrs_are_honest(scene, faults):
    made = scene(40, **faults)
    got = made.receive()
    error = got.error(made.sent)
    assert abs(np.median(got.sinr_db + 10 * np.log10(error))) < 0.3
    points, kept = got.receiver.layout.constellation, error < 0.5  # others have a misread header
    wrong = (got.bits != points.bits(points.decide(made.sent[..., 2:])))[kept].sum()
    assert wrong > 50
    assert wrong == pytest.approx((1 / (1 + np.exp(abs(got.llrs[kept].clip(-50, 50))))).sum(), 0.3)


def test_offsets_and_channel_are_reported(scene):
    made = scene(100, antenna_gain_db=6, timing=0.0)
    got = made.receive()
    assert abs(got.cfo - made.channel.cfo).max() < 2e-4
    counters = got.receiver.counters()
    assert counters["clock_ppm"] == pytest.approx(50, abs=1)
    assert counters["frames"] == 100 and counters["locked"]
    assert counters["leftover_samples"] == pytest.approx(len(made.samples) - 48002.4, abs=1)
    power = (abs(got.channel[-1]) ** 2).sum(axis=1)
    assert power == pytest.approx(made.samples.var(axis=0), rel=0.1)


def test_a_clock_that_slips_many_symbols_is_followed(scene):
    made = scene(400, frame_len=120, clock_ppm=-100, activity=0.8)
    got = made.receive()
    assert got.kinds == ["lock"] and got.wrong(made.sent) == 0


@pytest.mark.parametrize("fading_frames", [0, 1])
def test_users_come_and_go(scene, fading_frames):
    made = scene(40, antennas=16, activity=0.5, fading_frames=fading_frames, antenna_gain_db=3)
    assert not made.sending.any(axis=1).all(), "some frames should be empty"
    got = made.receive()
    assert (got.active == made.sending).all()
    assert got.wrong(made.sent) < 1e-3
    assert not got.symbols[~made.sending].any()


@pytest.mark.parametrize("sps", [1, 2])
@pytest.mark.parametrize("modulation", ["qpsk", "64qam"])
def test_a_trace_of_dc_does_not_take_a_silent_users_place(scene, modulation, sps):
    made = scene(40, antennas=16, modulation=modulation, sps=sps, snr_db=35, silent=(2,))
    wander = np.sin(np.arange(len(made.samples)) / (5 * made.period))  # too fast to be learnt
    got = made.receive(made.samples + 0.03 * np.outer(wander, np.exp(1j * np.arange(16) ** 2)))
    assert (got.active == made.sending).all() and got.wrong(made.sent) == 0


def test_one_user_is_ambiguous_until_the_crc_tells(scene):
    guessed = scene(users=1, fading_frames=1).receive()
    assert guessed.kinds == ["ambiguous"] and "CRC" in guessed.events[0].message
    counters = guessed.receiver.counters()
    assert counters["ambiguous"] and not counters["locked"] and counters["frames"] > 0

    made = scene(users=1, fading_frames=1, packets=True)
    got = made.receive()
    assert got.kinds == ["lock"] and got.wrong(made.sent) == 0


def test_chunks_threads_and_scale_change_nothing(scene):
    made = scene(22, fading_frames=2)
    whole = made.receive()
    for other in made.receive(chunk=37), made.receive(chunk=5000, threads=2):
        assert np.array_equal(other.symbols, whole.symbols)
        assert np.array_equal(other.starts, whole.starts) and other.events == whole.events
    for scale in (1e-30, 1e30j):
        scaled = made.receive(made.samples * np.complex64(scale))
        assert abs(scaled.symbols - whole.symbols).max() < 0.02


def test_the_papers_method_gets_synchronised_frames(scene):
    made = scene(antennas=128, snr_db=10)
    paper, refined = made.receive(method="l3"), made.receive(track=False)
    assert np.array_equal(paper.starts, refined.starts)
    assert np.median(refined.error(made.sent)) < np.median(paper.error(made.sent)) < 0.1


@pytest.mark.parametrize("fading_frames", [0, 1])
def test_a_spoilt_header_is_read_from_the_users_carrier(scene, fading_frames):
    made = scene(16, sps=1, antennas=16, fading_frames=fading_frames, dc=0.0, seed=3)
    where, channel = int(made.starts[10]) + 1, made.channel
    time = where + channel.impairments.start
    ids = made.sent[10, :, 1]  # users 0 and 1 seem to swap their IDs, and 3 to take that of 2
    change = (ids[[1, 0, 2, 2]] - ids) * np.exp(2j * np.pi * channel.cfo * time)
    made.samples[where] += 0.6 * channel.matrix(11) @ change
    got = made.receive()
    assert np.mean(abs(got.symbols - made.sent)[..., 2:] ** 2, axis=2).max() < 0.05


def test_dense_short_frames_borrow_their_neighbours_carriers(scene):
    made = scene(40, modulation="64qam", frame_len=100, antennas=16, snr_db=30)
    assert made.receive().error(made.sent).max() < 0.01


@pytest.mark.parametrize("modulation", ["qpsk", "8psk", "16qam"])
def test_a_channel_that_changes_inside_the_reference_symbol_keeps_the_lock(scene, modulation):
    settings = {"modulation": modulation, "antennas": 16, "sps": 4, "clock_ppm": 0, "dc": 0.0}
    made = scene(16, **settings)
    frame = np.searchsorted(made.starts, np.arange(len(made.samples)), side="right")
    turns = np.exp(2j * np.pi * np.random.default_rng(0).random((17, 16)))
    got = made.receive(made.samples * turns[frame])
    assert got.kinds == ["lock"] and np.median(got.error(made.sent)) < 0.02


@pytest.mark.parametrize("sps", [1, 2])
def test_the_numpy_back_end_gives_the_same_frames(scene, sps):
    made = scene(sps=sps)
    native, twin = made.receive(), made.receive(backend="numpy")
    assert twin.kinds == ["lock"] and abs(twin.starts - native.starts).max() < 0.01
    assert abs(twin.symbols - native.symbols).max() < 0.01
