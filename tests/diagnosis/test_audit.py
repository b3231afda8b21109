"""A wrong model is named and its SINR lowered, and honest signals are left as they are."""

import json

import numpy as np
import pytest
from gnuradio.blindmimo import StreamReceiver, Transmitter
from gnuradio.blindmimo.cli import main
from gnuradio.blindmimo.diagnosis import audit
from gnuradio.blindmimo.dsp.linalg import complex_normal

USUAL = {"antennas": 8, "snr_db": 25, "users": 2, "frame_len": 240, "modulation": "qpsk"}


def lengthened(x, extra=2, every=14):
    symbols = enumerate(x.reshape(-1, 140, x.shape[1]))
    return np.vstack([np.r_[s[128 - extra * (n % every == 5) : 128], s] for n, s in symbols])


def msk(x):
    return np.exp(0.5j * np.pi * np.sign(x.real).cumsum(axis=0))


def ring(x):
    return np.exp(2j * np.pi * np.random.default_rng(1).random(x.shape))


# The way, what the senders do, what the receiver is told, the cause, and words of its message.
WRONG = {
    "qpsk as 16qam": ("aligned", {}, {"modulation": "16qam"}, "modulation", "--modulation qpsk"),
    "bpsk as qpsk": ("pulses", {"modulation": "bpsk"}, {}, "modulation", "--modulation bpsk"),
    "8psk as qpsk": ("sync", {"modulation": "8psk"}, {}, "modulation", "--modulation 8psk"),
    "qpsk as 8psk": ("ofdm", {}, {"modulation": "8psk"}, "modulation", "--modulation qpsk"),
    "msk": ("aligned", {"data": msk}, {}, "modulation", "FSK"),
    "a ring": ("aligned", {"data": ring}, {}, "misfit", "do not gather"),
    "a lower sps": ("pulses", {}, {"sps": 3}, "symbol-rate", "Give --sps 4,"),
    "a resampled sps": ("own clocks", {"sps": 5}, {"sps": 4.5}, "symbol-rate", "5 samples a"),
    "half the sps": ("own clocks", {"users": 1}, {"sps": 2}, "symbol-rate", "Give --sps 4,"),
    "no sps": ("sync", {"sps": 2.5}, {}, "symbol-rate", "Give --sps 2.5,"),
    "a prefix": ("ofdm", {}, {"prefix": 16}, "prefix", "Give --fft 128 --prefix 12."),
    "an fft": ("ofdm", {}, {"fft": 130, "prefix": 10}, "prefix", "Give --fft 128 --prefix 12."),
    "a longer prefix": ("ofdm", {"wave": lengthened}, {}, "prefix", "5G NR"),
    "fewer subcarriers": ("ofdm", {}, {"subcarriers": 72}, "subcarriers", "--subcarriers 96"),
    "more subcarriers": ("ofdm", {}, {"subcarriers": 104}, "subcarriers", "--subcarriers 96"),
    "holes": ("ofdm", {"skip": (-7, 21)}, {}, "subcarriers", "--skip=-7,21"),
}


def wrong(case, name):
    way, sending, told, *_ = WRONG[name]
    c = case(way, **USUAL)
    vars(c).update({key: each for key, each in sending.items() if callable(each)})
    c.sender |= {key: each for key, each in sending.items() if not callable(each)}
    c.told |= told
    return c


@pytest.mark.parametrize("name", WRONG)
def test_a_wrong_model_is_named(case, name):
    got, (cause, words) = wrong(case, name).receive(), WRONG[name][3:]
    assert got.causes == [cause] and words in got.findings[0].message
    if cause in ("modulation", "misfit"):
        assert np.nanmax(got.claims[4:]) <= 0


@pytest.mark.parametrize("name", ["qpsk as 16qam", "a lower sps"])
def test_the_chunks_change_no_verdict(case, name):
    c = wrong(case, name)
    air = c.record()
    whole, pieces = c.receive(air), c.receive(air, chunk=997)
    assert np.array_equal(whole.claims, pieces.claims, equal_nan=True)
    assert whole.findings == pieces.findings


def test_the_report_withdraws_what_came_before_a_wrong_timing_was_found(case, tmp_path):
    c = wrong(case, "a longer prefix")
    air = c.record()
    assert np.nanmean(c.receive(air).claims) > 5
    air.tofile(tmp_path / "air.cf32")
    flags = "--array 8 --users 2 --no-header --waveform ofdm --fft 128 --prefix 12 --subcarriers 96"
    assert main(["detect", str(tmp_path / "air.cf32"), *flags.split(), "--out", str(tmp_path)]) == 0
    report = json.loads((tmp_path / "report.json").read_text())
    assert [each["cause"] for each in report["findings"]] == ["prefix"]
    assert all(user["sinr_db"] <= 0 >= user["min_sinr_db"] for user in report["users"])


def test_the_sinr_returns_with_the_right_signal(case):
    c = case("aligned", **USUAL)
    c.symbols = 80 * 240
    c.data = lambda x: np.vstack([np.sign(x[:2400].real) * (1 + 1j) / np.sqrt(2), x[2400:]])
    claims = c.receive().claims
    assert claims[2:10].max() <= 0 and claims[40:].min() > 25


def test_two_rows_of_the_same_data_are_named(case):
    c = case("sync", **USUAL | {"users": 3})
    c.data = lambda x: x[:, [0, 0, 2]]
    got = c.receive()
    assert got.causes == ["same-data"] and got.excess_db() < 1


def padded(x):
    x[np.arange(len(x)) % 240 > 150] = x[3, 0]
    return x


def text(x):
    letters = np.random.default_rng(2).choice(list(b"etaoin shrdlu"), (x.shape[1], len(x) // 4))
    signs = 1.0 - 2 * np.unpackbits(letters.astype(np.uint8), axis=1)
    return (signs[:, ::2] + 1j * signs[:, 1::2]).T / np.sqrt(2)


def pausing(x):
    return x * (np.arange(len(x))[:, None] // 1344 % 3 != np.arange(x.shape[1]))


@pytest.mark.parametrize("data", [padded, text, pausing], ids=lambda each: each.__name__)
@pytest.mark.parametrize("way", ["aligned", "pulses", "ofdm"])
def test_dull_data_raise_no_alarm(case, way, data):
    c = case(way, **USUAL | {"users": 1 if data is text else 2})
    c.data = data
    got = c.receive()
    assert got.causes == [] and np.nanmedian(got.claims) > 20


def test_packets_of_zeros_prove_the_model_without_a_test(monkeypatch):
    link = {"users": 2, "frame_len": 240, "packets": True}
    sender, rng = Transmitter(**link), np.random.default_rng(0)
    for user in range(2):
        sender.write(bytes(2000), user)
    air = sender.frames(30) @ complex_normal(rng, (2, 4))
    monkeypatch.setattr(audit, "score", None)
    receiver = StreamReceiver(4, **link)
    out = receiver.push(air + 0.05 * complex_normal(rng, air.shape)) + receiver.flush()
    assert sum(len(batch.packets) for batch in out) == 60
    assert min(receiver.counters()["sinr_db"]) > 20


def test_a_long_stream_is_seldom_tested(case, monkeypatch):
    scored, score = [], audit.score
    monkeypatch.setattr(audit, "score", lambda *given: scored.append(1) or score(*given))
    c = case("aligned", **USUAL | {"antennas": 4})
    c.symbols = 2000 * 240
    assert c.receive().causes == []
    assert 2 <= len(scored) <= 12


def test_a_phase_that_cannot_be_held_leaves_no_sinr_and_no_finding(case):
    got = case("ofdm", antennas=4, snr_db=-2, users=1, modulation="8psk").receive()
    assert got.causes == [] and got.sinrs_db()[0, 1] < 0 and got.claims[1:].max() <= 0


def test_users_with_nearly_one_channel_claim_little_more_than_they_have(case):
    """Their decisions alone would claim up to 12 dB too much."""
    errors = []
    for seed in range(4):
        c = case("pulses", seed, **USUAL | {"antennas": 4})
        c.paths = lambda h: np.array([h[0], 0.7j * h[0] + 0.05 * h[1]])
        errors += [claim - true for claim, true in c.receive().sinrs_db()]
    assert len(errors) == 8 and abs(np.mean(errors)) < 2 and np.abs(errors).max() < 6


def test_digital_silence_and_a_huge_click_break_no_search(case):
    c = case("own clocks", 0, **USUAL | {"antennas": 20, "snr_db": 200})
    air = c.record()
    air[len(air) // 3 : len(air) // 2] = 0
    assert np.nanmedian(c.receive(air).claims) > 25
    air = complex_normal(np.random.default_rng(0), (20000, 20))
    air[100::1500] *= 1e8
    assert np.isnan(case("sync", 0, **USUAL | {"antennas": 20}).receive(air).claims).all()


def test_a_channel_that_moves_within_each_frame_is_no_beat(case):
    c = case("aligned", **USUAL | {"snr_db": 40, "frame_len": 480})
    c.wave = lambda x: x * (1 + 0.45 * (2 * (np.arange(len(x)) % 480 / 480) - 1))[:, None]
    got = c.receive(track=False)
    assert got.causes == [] and np.nanmin(got.claims) > 8


def test_a_fade_that_may_rotate_a_stream_is_named(case):
    c = case("ofdm", **USUAL | {"users": 1, "antennas": 2, "modulation": "8psk"})
    c.wave = lambda x: x + np.exp(1j) * np.roll(x, 3, axis=0)
    assert c.receive().causes == ["fade"]
    c.wave = lambda x: x + 0.5 * np.roll(x, 3, axis=0)
    assert c.receive().causes == []


@pytest.mark.parametrize(("offset", "users"), [(0.125, [0, 1]), (0.6, [0])])
def test_a_far_carrier_is_named_as_itself(case, offset, users):
    c = case("pulses", **USUAL | {"modulation": "8psk"})
    turns = offset / 4 * np.isin([0, 1], users)
    c.wave = lambda x: x * np.exp(2j * np.pi * np.outer(np.arange(len(x)), turns))
    assert c.receive().causes == ["carrier"]


def test_a_dft_channel_is_not_mirrored(case):
    for seed in range(40):
        c = case("aligned", seed, **USUAL | {"antennas": 4, "header": True})
        c.paths, c.symbols = lambda h: np.fft.fft(np.eye(4))[::2], 1200
        assert c.receive(track=False).causes == []
