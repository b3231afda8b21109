"""OFDM with the LDPC decoder in the loop."""

from functools import partial

import numpy as np
import pytest
from gnuradio.blindmimo import GridDetector
from gnuradio.blindmimo.coding.packets import Packet, PacketFormat
from gnuradio.blindmimo.decoding.listener import Listener
from gnuradio.blindmimo.dsp.linalg import complex_normal
from gnuradio.blindmimo.frames.constellations import constellation
from gnuradio.blindmimo.frames.slots import SlotLayout
from gnuradio.blindmimo.grid.anchoring import anchored
from gnuradio.blindmimo.grid.coded import decode_slot
from gnuradio.blindmimo.grid.follower import Grid
from gnuradio.blindmimo.grid.slips import without_slips
from gnuradio.blindmimo.grid.stages import NativeStages

LDPC = {"packets": True, "code": "ldpc"}
CASES = {
    "plain": {},
    "weak": {"snr_db": 4},
    "a lone slot": {"slots": 1},
    "bpsk": {"modulation": "bpsk", "snr_db": 5},
    "8psk": {"modulation": "8psk", "rate": "2/3", "snr_db": 15},
    "16qam": {"modulation": "16qam", "rate": "3/4", "snr_db": 18},
    "64qam": {"modulation": "64qam", "rate": "5/6", "snr_db": 30, "latest": 1},
    "one user": {"users": 1},
    "skipped subcarriers": {"skip": (-21, -7, 7, 21)},
    "long slots of two blocks": {"slots": 2, "symbols": 70, "modulation": "16qam", "rate": "2/3"},
}


def packets_of(form):
    rng = np.random.default_rng(0)
    return [Packet(rng.bytes(form.capacity)) for _ in range(form.layout.users)]


def symbols_of(form):
    return form.layout.build(np.array([form.encode(*each) for each in enumerate(packets_of(form))]))


def decoded(grid, form):
    detector = GridDetector(len(grid), form.layout.users, form.layout.constellation.name)
    solve = partial(decode_slot, Listener(form), np.ones(grid.shape[2], bool))
    streams, _ = detector.streams(grid[None], solve)
    assert np.isfinite(streams.symbols).all()
    return [form.unpack(user, row.tobytes()) for user, row in enumerate(streams.data[0])]


@pytest.mark.parametrize("name", CASES)
def test_every_byte_arrives(air, name):
    given = air(**LDPC, seed=list(CASES).index(name), **CASES[name])
    got = given.receive()
    assert [got.text(user) for user in range(given.link.users)] == given.texts
    assert got.kinds == ["lock"] and got.converged.all()
    assert got.wrong(given.sent) < 0.2  # the symbols are in their users' rows, and not rotated


def test_chunks_and_threads_change_nothing(air):
    given = air(**LDPC, snr_db=6)
    got, chunked = given.receive(), given.receive(chunk=333, threads=3)
    assert np.array_equal(got.symbols, chunked.symbols) and got.events == chunked.events
    assert chunked.text(1) == given.texts[1]


def test_numpy_decodes_too(air):
    given = air(1, **LDPC)
    assert given.receive(backend="numpy").text(0) == given.texts[0]


def test_a_user_who_pauses_has_no_packet_and_no_failure(air):
    given = air(**LDPC, pauses=[(0, 1, 3)])
    got, size = given.receive(), len(given.texts[0]) // 4
    assert [got.text(0), got.text(1)] == [
        given.texts[0][:size] + given.texts[0][-size:],
        given.texts[1],
    ]
    assert got.active.sum(axis=1).tolist() == [2, 1, 1, 2]
    assert got.receiver.counters()["packets_failed"] == [0, 0]


def test_the_wrong_rate_still_gives_the_symbols_but_no_packet(air):
    given = air(2, **LDPC)
    got = given.receive(rate="3/4")
    assert got.wrong(given.sent) == 0 and got.receiver.counters()["packets_failed"] == [2, 2]
    assert not got.text(0) and not got.text(1)


def test_known_symbols_of_another_user_do_not_rename_a_packet(slot):
    given = slot(users=2)
    form = PacketFormat(given.layout, "ldpc")
    sent, at = symbols_of(form), given.layout.header_at
    sent[:, at] = sent[::-1][:, at]
    grid = (given.channel * sent.reshape(given.sent.shape)).sum(axis=1)
    assert decoded(grid + 0.1 * complex_normal(given.rng, grid.shape), form) == packets_of(form)


def test_subtracting_decoded_users_beats_the_linear_receiver_that_knows_the_channel(slot):
    given = slot(antennas=8, users=6, shape=(14, 96), spread=0.01, doppler=0.001, snr_db=8, seed=2)
    form = PacketFormat(given.layout, "ldpc", "5/6")
    grid = given.grid + (
        given.channel * (symbols_of(form).reshape(given.sent.shape) - given.sent)
    ).sum(1)
    # QPSK at this rate needs an SINR of over 5 dB.
    assert -given.bound_db().max() < 2.5
    assert decoded(grid, form) == packets_of(form)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["zeros", "noise", "constant", "impulse", "NaN", "one column"])
def test_a_grid_with_nobody_gives_no_packet(kind):
    noise = complex_normal(np.random.default_rng(0), (4, 14, 24))
    grid = {
        "zeros": 0 * noise,
        "noise": noise,
        "constant": np.ones_like(noise),
        "impulse": noise * (np.arange(14 * 24) == 100).reshape(14, 24),
        "NaN": np.nan * noise,
        "one column": noise * (np.arange(24) == 3),
    }[kind]
    assert decoded(grid, PacketFormat(SlotLayout(2, 14, 24, "qpsk"), "ldpc")) == [None, None]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
def test_no_noise_at_any_scale_with_a_silent_user(slot, scale):
    given = slot(antennas=6, shape=(14, 48), silent=1)
    form = PacketFormat(given.layout, "ldpc")
    grid = scale * (given.channel * symbols_of(form).reshape(given.sent.shape)).sum(axis=1)
    assert decoded(grid, form) == [None, *packets_of(form)[1:]]


def test_a_slip_is_put_at_the_fade_between_two_known_symbols():
    layout = SlotLayout(4, 14, 192, "qpsk")
    sent = symbols_of(PacketFormat(layout))[2].reshape(14, 192)
    variance, error = np.full(sent.size, 0.1), np.where(np.arange(192) == 71, 1, 0.1)
    assert without_slips(1j * sent.ravel(), variance, error, layout) is None
    slipped = sent * np.where(np.arange(192) < 71, 1j, 1)
    turns, sure = without_slips(slipped.ravel(), variance, error, layout)
    assert (
        np.allclose((slipped * turns)[:, sure], sent[:, sure]) and not sure[71] and sure.sum() > 185
    )


def test_a_user_from_one_direction_is_grown_through_its_fades():
    rng, form = np.random.default_rng(0), PacketFormat(SlotLayout(4, 14, 192, "qpsk"), "ldpc")
    fading = 1 + np.exp(2j * np.pi * (np.arange(192) / 70 + np.arange(14)[:, None] / 50))
    snapshots = (fading * symbols_of(form)[2].reshape(14, 192))[..., None] * np.ones(4)
    snapshots = (snapshots + complex_normal(rng, snapshots.shape)).astype(np.complex64)
    used = np.ones((14, 192), bool)
    grid = Grid(snapshots, used, constellation("qpsk"), NativeStages(), 0)
    tracks = next(anchored(grid, used[0], form.layout, range(4), np.zeros(2)))
    heard = Listener(form).hear(tracks.outputs.ravel(), tracks.variance.ravel())
    assert (heard.user, heard.rotation) == (2, 1)
    assert form.unpack(2, heard.data) == packets_of(form)[2]
