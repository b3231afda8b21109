"""Each fault is named, as itself alone, and a clean recording gets no finding."""

import json

import numpy as np
import pytest
from gnuradio.blindmimo import Channel, StreamReceiver, Transmitter
from gnuradio.blindmimo.channels.impairments import Impairments
from gnuradio.blindmimo.cli import main
from gnuradio.blindmimo.diagnosis import monitor
from gnuradio.blindmimo.dsp.linalg import complex_normal
from gnuradio.blindmimo.sync.results import Event

RADIO = {"cfo": 0.02, "timing": 0.25, "dc": 0.5, "clock_ppm": 30, "phase_drift": 8}


def record(frames=10, snr_db=25, fading_frames=0, seed=0, faults=RADIO, **settings):
    """The samples, and the receiver's settings."""
    link = {"array": 8, "users": 3, "frame_len": 240, "sps": 4} | settings
    sender = Transmitter(**{k: v for k, v in link.items() if k != "array"}, seed=seed)
    channel = Channel(
        **{name: link[name] for name in ("array", "users", "frame_len", "sps")},
        snr_db=snr_db,
        fading_frames=fading_frames,
        seed=seed,
        impairments=Impairments(**faults if link["sps"] > 1 or faults is not RADIO else {}),
    )
    waveform = np.concatenate([sender.shape(sender.frames(frames)), sender.flush()])
    return channel.push(waveform), link | {"max_cfo": 0.02}


def findings(samples, settings, chunk=None):
    receiver, chunk = StreamReceiver(**settings), chunk or len(samples)
    results = [
        r for at in range(0, len(samples), chunk) for r in receiver.push(samples[at:][:chunk])
    ]
    return [r for r in results + receiver.flush() if isinstance(r, Event) and r.kind == "diagnosis"]


CLEAN = [
    {},
    {"snr_db": 3},
    {"snr_db": -40},
    {"fading_frames": 1, "faults": RADIO | {"activity": 0.6}},
    {"snr_db": 10, "faults": RADIO | {"antenna_gain_db": 10}},
    {"array": 64, "users": 1, "sps": 2, "snr_db": 35},
    {"array": 3, "modulation": "16qam", "snr_db": 40},
    {"array": 1, "users": 1},
    {"array": 2, "users": 2, "modulation": "bpsk", "sps": 1},
    {"array": 40, "users": 8, "frame_len": 40, "frames": 60, "sps": 1, "fading_frames": 1},
    {"users": 2, "frame_len": 12, "frames": 200, "sps": 1},
    {"snr_db": np.inf, "sps": 1},
    {"snr_db": np.inf, "sps": 1, "users": 1, "modulation": "16qam"},
    {"header": False},
]


@pytest.mark.parametrize("settings", CLEAN, ids=str)
@pytest.mark.parametrize("seed", [0, 1])
def test_a_clean_recording_gets_none(settings, seed):
    assert findings(*record(seed=seed, **settings)) == []


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("sps", [1, 4])
def test_a_user_who_joins_later_is_no_interferer(header, sps):
    settings = {"users": 3, "frame_len": 240, "sps": sps, "header": header}
    sender = Transmitter(**settings)
    sent = sender.frames(40).copy()
    sent[: 20 * 240, 0] = 0
    beams = np.fft.fft(np.eye(8))[:, :3] * [2, 1, 1]
    channel = Channel(8, 3, 240, sps=sps, matrices=beams, snr_db=25)
    assert findings(channel.push(sender.shape(sent)), settings | {"array": 8}) == []


@pytest.mark.parametrize(
    "flags",
    [
        "--array 4x4 --users 6 --modulation 8psk --sps 4 --frames 24 --frame-len 480 --seed 11 "
        "--fading-frames 4 --dc 0.5 --activity 0.6 --no-header --format ci16_le",
        "--array 4 --users 1 --modulation 16qam --frames 12 --frame-len 120 --seed 269 "
        "--snr-db 30 --format cu8 --fading-frames 0 --dc 0.5 --activity 0.6",
        "--array 4x4 --users 1 --frames 12 --seed 226 --snr-db 40 --fading-frames 4 "
        "--activity 0.6 --no-header",
        "--array 8 --users 3 --modulation bpsk --sps 2 --frames 3 --frame-len 120 --seed 426 "
        "--snr-db 30 --format ci8 --model bernoulli-gaussian",
        "--array 2 --users 1 --modulation 16qam --frames 24 --frame-len 120 --seed 1168 "
        "--snr-db 30 --fading-frames 1 --activity 0.6 --no-header --model bernoulli-gaussian",
    ],
    ids=["no carrier", "no rails", "no tone", "no interferer", "no echoes"],
)
def test_what_only_looks_like_a_fault_gets_none(flags, tmp_path):
    assert main(["simulate", "--out", str(tmp_path / "air"), *flags.split()]) == 0
    assert main(["detect", str(tmp_path / "air"), "--out", str(tmp_path / "out")]) == 0
    assert json.loads((tmp_path / "out/report.json").read_text())["findings"] == []


def test_short_recordings_of_small_integers_are_not_clipped():
    for seed in range(60):
        samples, settings = record(2, seed=seed, sps=1, frame_len=180, modulation="8psk")
        assert findings(np.round(samples * (3 + seed % 10)), settings) == []


@pytest.mark.parametrize("wrong", [{"sps": 1}, {"sps": 2}, {"frame_len": 200}], ids=str)
def test_a_wrong_setting_is_no_fault_of_the_samples(wrong):
    samples, settings = record()
    causes = [event.cause for event in findings(samples, settings | wrong)]
    assert causes == ["symbol-rate"] * ("sps" in wrong)


def from_elsewhere(samples, signal, power_db):
    direction = complex_normal(np.random.default_rng(1), (samples.shape[1],))
    return samples + np.outer(signal, direction) * samples.std() * 10 ** (power_db / 20)


def tone(x, power_db=0):
    return from_elsewhere(x, np.exp(2j * np.pi * 0.05 * np.arange(len(x))), power_db)


def station(x):
    steps = np.repeat(np.random.default_rng(2).normal(0, 0.2, len(x)), 16)[: len(x)]
    return from_elsewhere(x, np.exp(1j * steps.cumsum()), 5)


def jammer(x):
    return from_elsewhere(x, complex_normal(np.random.default_rng(3), (len(x),)), 5)


def clipped(x, share=0.1):
    rail = np.quantile(abs(x.real), 1 - share)
    return np.clip(x.real, -rail, rail) + 1j * np.clip(x.imag, -rail, rail)


def limited(x):
    return x / np.maximum(abs(x) / np.quantile(abs(x), 0.9), 1)


def changed(x, antennas, values):
    x = x.copy()
    x[:, antennas] = values(x[:, antennas])
    return x


def swapped(x):
    return x.imag + 1j * x.real


def hiss(x):
    return 0.1 * complex_normal(np.random.default_rng(4), x.shape)


def echo(x, lag=3):
    return x + 0.5 * np.roll(x, lag, axis=0)[:, ::-1]


def shifted(x, cycles):
    return x * np.exp(2j * np.pi * cycles * np.arange(len(x)))[:, None]


ALIGNED, STILL = {"sps": 1}, {"faults": {}}
FAULTS = {
    "rails": ("clipping", "at full scale", clipped, {}),
    "an 8-bit converter": ("clipping", "gain", lambda x: clipped(np.round(x * 20), 0.03), {}),
    "a limiter": ("clipping", "clipped", limited, {}),
    "one loud antenna": ("clipping", "antenna 6:", lambda x: changed(x, 6, clipped), {}),
    "swapped, with packets": ("mirrored", "--swap-iq", swapped, {"users": 4, "packets": True}),
    "swapped, by the headers": ("mirrored", "--swap-iq", swapped, {"modulation": "8psk"}),
    "swapped and aligned": ("mirrored", "--swap-iq", swapped, ALIGNED | {"packets": True}),
    "swapped on two": ("mirrored", "antennas 1 and 4 ", lambda x: changed(x, [1, 4], swapped), {}),
    "swapped on one of many": (
        "mirrored",
        "antenna 20 ",
        lambda x: changed(x, 20, swapped),
        ALIGNED | {"array": 30, "fading_frames": 1},
    ),
    "a tone": ("interferer", "a tone at +0.20", tone, {}),
    "a weak tone and no spare antenna": (
        "interferer",
        "tone",
        lambda x: tone(x, -12),
        {"array": 3},
    ),
    "a station": ("interferer", "station", station, {}),
    "a jammer": ("interferer", "at least 4 directions", jammer, {}),
    "zeros": ("dead-antenna", "antenna 2,", lambda x: changed(x, 2, np.zeros_like), {}),
    "NaN": ("dead-antenna", "antenna 2,", lambda x: changed(x, 2, lambda y: y * np.nan), {}),
    "an open cable": ("dead-antenna", "antennas 0 and 5", lambda x: changed(x, [0, 5], hiss), {}),
    "a near echo": ("echoes", "dB below", echo, {}),
    "a far echo": ("echoes", "dB below", lambda x: echo(x, 5), ALIGNED),
    "a very far echo": ("echoes", "dB below", lambda x: echo(x, 20 * 4), {}),
    "an echo from the same direction": (
        "echoes",
        "dB below",
        lambda x: x + 0.5 * np.roll(x, 3 * 4, axis=0),
        STILL,
    ),
    "an open cable on a small array": (
        "dead-antenna",
        "antenna 2,",
        lambda x: changed(x, 2, hiss),
        STILL | {"array": 4, "users": 2, "sps": 2},
    ),
    "a carrier that makes rings": ("carrier", "is +0.05 ", lambda x: shifted(x, 0.05 / 4), STILL),
    "a carrier": ("carrier", "Give --max-cfo 0.07", lambda x: shifted(x, 0.056 / 4), STILL),
    "a far carrier": ("carrier", "retune", lambda x: shifted(x, -0.4 / 4), STILL),
    "a carrier, aligned": ("carrier", "is -0.04 times", lambda x: shifted(x, -0.04), ALIGNED),
    "late without sync": (
        "antenna-delays",
        "6 on antenna 7. --sync",
        lambda x: changed(x, 7, lambda y: np.roll(y, 6)),
        ALIGNED,
    ),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_named(name):
    cause, words, spoil, more = FAULTS[name]
    samples, settings = record(**more)
    found = findings(spoil(samples), settings)
    assert [event.cause for event in found] == [cause]
    assert words in found[0].message


def test_one_user_too_many_or_too_far_off_is_named():
    samples, settings = record(users=4, snr_db=30)
    assert "raise --users" in findings(samples, settings | {"users": 3})[0].message
    samples, settings = record(users=4, packets=True, faults={"cfo": (0, 0.01, -0.06, 0)})
    assert [event.cause for event in findings(samples, settings)] == ["carrier"]


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_scale_does_not_matter(scale):
    samples, settings = record()
    assert [event.cause for event in findings(tone(samples) * scale, settings)] == ["interferer"]


@pytest.mark.parametrize("sps", [1, 2])
def test_a_late_fault_is_found_once_in_any_chunks(sps):
    samples, settings = record(300, sps=sps, array=4, users=2)
    onset = 100 * 240 * sps
    samples[onset:] = tone(samples[onset:], 6)
    (found,) = findings(samples, settings)
    assert found.cause == "interferer" and onset <= found.snapshot < onset + 240 * sps
    assert findings(samples, settings, chunk=1013) == [found]


def test_a_fault_that_raises_no_level_is_found_by_its_harm():
    samples, settings = record(260, packets=True, **ALIGNED)
    samples[100 * 240 :] = swapped(samples[100 * 240 :])
    assert [event.cause for event in findings(samples, settings)] == ["mirrored"]


@pytest.mark.parametrize(("snr_db", "most"), [(25, 1), (-40, 6)])
def test_a_long_stream_is_seldom_examined(monkeypatch, snr_db, most):
    examined = []
    monkeypatch.setattr(monitor, "examine", lambda window, *_: examined.append(window) or [])
    findings(*record(2000, snr_db=snr_db, array=4, users=2, **ALIGNED))
    assert 1 <= len(examined) <= most
