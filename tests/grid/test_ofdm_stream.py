"""OFDM from samples to slots and bytes."""

import numpy as np
import pytest
from gnuradio.blindmimo import Channel, InputError, StreamReceiver, Transmitter

CASES = {
    "plain": {},
    "at the very start": {"lead": 0},
    "a carrier near half a spacing": {"cfo": -0.47},
    "users' own carriers": {"own_cfo": 0.04},
    "echoes that fill the prefix": {"latest": 9, "fft": 128, "subcarriers": 72},
    "weak": {"snr_db": 10},
    "a lone slot": {"slots": 1},
    "16qam": {"modulation": "16qam", "snr_db": 30},
    "bpsk": {"modulation": "bpsk"},
    "one user": {"users": 1},
    "skipped subcarriers": {"skip": (-21, -7, 7, 21)},
    "short slots": {"symbols": 5, "slots": 10},
    "a long prefix": {"prefix": 32},
}


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("name", CASES)
def test_every_slot_comes_out(air, name, header):
    given = air(header=header, seed=list(CASES).index(name), **CASES[name])
    got = given.receive()
    assert got.kinds == ["lock"]
    assert got.wrong(given.sent) < (0.01 if name == "weak" else 0.001)
    assert np.all(abs(got.starts - given.starts - 2) < 5)


def test_bytes_and_carriers_arrive_in_any_chunks_and_threads(air):
    given = air(packets=True, code="conv", own_cfo=0, doppler=0)
    got, chunked = given.receive(), given.receive(chunk=333, threads=3)
    assert [got.text(user) for user in range(2)] == given.texts
    assert abs(got.cfo - 0.21).max() < 1e-3
    assert np.array_equal(got.symbols, chunked.symbols) and got.events == chunked.events


@pytest.mark.parametrize("ppm", [-50, 50])
def test_the_clock_is_followed(air, ppm):
    given = air(60, ppm=ppm, users=1, doppler=0, symbols=20, subcarriers=24)
    got = given.receive()
    assert got.wrong(given.sent) == 0 and np.ptp(got.starts - given.starts) < 1
    assert got.receiver.counters()["clock_ppm"] == pytest.approx(ppm, abs=15)


@pytest.mark.parametrize("cut", [100, 500, 1000])
def test_slots_that_the_recording_cuts_are_left_out(air, cut):
    given = air(5, lead=0)
    got = given.receive(given.samples[cut:-700])
    assert got.wrong(given.sent[1:4]) < 0.001


def test_a_channel_may_change_with_every_slot(air):
    parts = [air(1, lead=0, own_cfo=0, dc=0, seed=seed) for seed in range(5)]
    samples = np.concatenate([part.samples[: part.link.frame_snapshots] for part in parts])
    got = parts[0].receive(samples[430:])
    assert got.wrong(np.concatenate([part.sent for part in parts[1:]])) < 0.002


@pytest.mark.parametrize("header", [True, False])
def test_users_come_and_go_and_all_may_pause(air, header):
    given = air(9, header=header, pauses=[(0, 1, 6), (1, 4, 7)], doppler=0, own_cfo=0)
    got = given.receive()
    assert got.kinds == ["lock"] and got.wrong(given.sent) < 0.001
    assert got.active.sum(axis=1).tolist() == [2, 1, 1, 1, 0, 0, 1, 2, 2]


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("silence", [137, 20_000])
def test_bursts_have_their_own_timing(air, header, silence):
    given = air(2, header=header, lead=0, dc=0)
    got = given.receive(np.concatenate([given.samples, given.noise(silence), given.samples]))
    assert got.kinds == ["lock", "loss", "lock"] and len(got.starts) == 4
    assert np.mean(got.sinr_db) > 15


@pytest.mark.parametrize("pause", [20, 66, 76, 81, 1044, 1056, 1074])
def test_every_burst_of_one_slot_arrives(air, pause):
    parts = [air(1, lead=0, dc=0, seed=seed) for seed in range(4)]
    size, noise = parts[0].link.frame_snapshots + 4, parts[0].noise(pause - 4)
    got = parts[0].receive(np.concatenate([x for p in parts for x in (p.samples[:size], noise)]))
    heard = got.active.any(axis=1)
    assert np.array_equal(got.active[heard], np.ones((4, 2)))
    sent = np.concatenate([part.sent for part in parts])
    assert np.mean(abs(got.symbols[heard] - sent) ** 2) < 0.02


@pytest.mark.parametrize("settings", [{"modulation": "bpsk"}, {"users": 1, "symbols": 4}])
@pytest.mark.parametrize("lead", [0, 333])
def test_a_lone_slot_with_few_known_symbols_is_found_by_its_ends(air, settings, lead):
    given = air(1, lead=lead, **settings)
    assert given.receive().wrong(given.sent) == 0


def test_a_loud_tone_beside_the_band_is_named_and_takes_no_users_place(air):
    given = air()
    tone = np.exp(2j * np.pi * 28.4 / 64 * np.arange(len(given.samples)))[:, None]
    got = given.receive(given.samples + 6 * tone * np.exp(1j * np.arange(6) ** 2))
    assert got.kinds == ["lock", "interferer"] and got.wrong(given.sent) < 0.01


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("cfo", [0.62, -2.2])
def test_a_carrier_beyond_half_a_spacing_is_named(air, cfo, header):
    got = air(cfo=cfo, own_cfo=0, header=header).receive()
    (found,) = (event for event in got.events if event.cause)
    assert found.cause == "carrier" and f"{cfo:+.1f}" in found.message


def test_an_antenna_of_nan_is_named_with_its_remedy(air):
    given = air(2)
    given.samples[:, 2] = np.nan
    assert "Put zeros in its place" in given.receive().events[0].message
    assert given.receive(np.nan_to_num(given.samples)).wrong(given.sent) == 0


def test_a_foreign_burst_may_end_within_a_frame(air):
    given = air(1, header=False, symbols=24)
    got = given.receive(np.concatenate([given.samples, given.noise(900)]), symbols=14)
    sent = np.pad(given.sent, [(0, 0), (0, 0), (0, 4 * 48)]).reshape(2, 2, -1).swapaxes(0, 1)
    assert got.wrong(sent) == 0 and not got.symbols[1, :, 10 * 48 :].any()


@pytest.mark.parametrize("told", [True, False])
def test_lost_samples_cost_their_slot(air, told):
    given = air(7, packets=True)
    at, size = int(given.starts[3]) + 300, len(given.texts[0]) // 7
    pieces = given.samples[:at], 211, given.samples[at + 211 :]
    got = given.receive(*pieces) if told else given.receive(np.concatenate(pieces[::2]))
    assert got.text(0) == given.texts[0][: 3 * size] + given.texts[0][4 * size :]
    assert got.kinds.count("lock") == 2


@pytest.mark.parametrize("kind", ["noise", "a tone", "zeros", "NaN", "a few", "foreign"])
def test_no_slots_give_no_frame(air, kind):
    given = air(header=False)
    noise = given.noise(9000)
    samples = {
        "noise": noise,
        "a tone": noise + np.exp(0.3j * np.arange(9000))[:, None],
        "zeros": 0 * noise,
        "NaN": np.nan * noise,
        "a few": noise[:5],
        "foreign": given.samples,
    }[kind]
    got = given.receive(samples, header=True)
    assert not got.batches and got.kinds == ["interferer"] * (kind == "a tone")
    assert got.receiver.leftover == len(samples)


@pytest.mark.parametrize("delay", [25, 72, 150])
def test_echoes_beyond_the_prefix_are_named_and_give_no_wrong_byte(air, delay):
    given = air(packets=True)
    got = given.receive(given.samples + 0.4 * np.roll(given.samples, delay, axis=0)[:, ::-1])
    assert "echoes" in got.kinds and "the prefix of 12" in got.events[-1].message
    assert got.sinr_db.mean() < given.receive().sinr_db.mean() - 3
    for delivery in (each for batch in got.batches for each in batch.packets):
        assert given.texts[delivery.user][delivery.packet.offset :].startswith(
            delivery.packet.payload
        )


@pytest.mark.parametrize(("spread", "named"), [(2, False), (10, True)])
def test_many_changing_echoes_are_named_if_they_outlast_the_prefix(spread, named):
    link = {"users": 2, "waveform": "ofdm", "fft": 64, "prefix": 16, "subcarriers": 48}
    sender, receiver = Transmitter(**link), StreamReceiver(8, **link)
    samples = Channel(8, delay_spread=spread, **link).push(sender.shape(sender.frames(6)))
    found = receiver.push(samples) + receiver.flush()
    assert any(getattr(each, "cause", None) == "echoes" for each in found) == named


def test_one_carrier_needs_its_frame_length():
    for make in StreamReceiver, Channel:
        with pytest.raises(InputError, match="frame_len is missing"):
            make(8, 2)


def test_a_mirrored_spectrum_is_named(air):
    given = air()
    assert given.receive(given.samples.conj()).kinds == ["mirrored"]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"fft": 64, "prefix": 80, "subcarriers": 48}, "shorter prefix"),
        ({"fft": 64}, "even number below 64"),
        ({"subcarriers": 51}, "even number"),
        ({"skip": [97]}, "from -96 to 96"),
        ({"skip": "7"}, "a list of subcarriers"),
        ({"subcarriers": 2, "skip": [-1, 1]}, "no subcarrier for data"),
        ({"symbols": 1}, "at least 2 symbols"),
        ({"sps": 4}, "no pulses"),
        ({"max_cfo": 0.5}, "between 0 and 0.499"),
        ({"method": "l3"}, "flat channel"),
    ],
)
def test_settings_that_cannot_work_get_a_remedy(settings, words):
    with pytest.raises(InputError, match=words):
        StreamReceiver(8, 4, waveform="ofdm", **settings)


def test_the_waveform_has_unit_power_and_does_not_depend_on_chunks():
    one, other = (Transmitter(2, waveform="ofdm") for _ in range(2))
    symbols = one.frames(2)
    whole = one.shape(symbols)
    assert whole.shape == (2 * 14 * 274, 2) and len(one.flush()) == 0
    assert np.mean(abs(whole) ** 2) == pytest.approx(1, abs=0.02)
    pieces = [other.shape(symbols[first : first + 500]) for first in range(0, len(symbols), 500)]
    np.testing.assert_allclose(np.concatenate(pieces), whole, atol=1e-6)
