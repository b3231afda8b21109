"""Trials under other settings give their advice on any kind of link, for little work."""

import numpy as np
import pytest
from gnuradio.blindmimo import Channel, Detector, StreamReceiver, Transmitter
from gnuradio.blindmimo.channels.impairments import Impairments
from gnuradio.blindmimo.diagnosis.blind_start import BlindStart
from gnuradio.blindmimo.dsp.linalg import complex_normal
from gnuradio.blindmimo.link import Link

TRIAL = BlindStart("native", checkpoint=lambda: None)
LINK = {"users": 3, "frame_len": 240, "sps": 4, "packets": True, "asynchronous": True}


def record(frames=12, seed=0, stagger=480, **settings):
    """The samples of senders with their own clocks, and the receiver's settings."""
    link, rng = LINK | settings, np.random.default_rng(seed)
    sender = Transmitter(**link)
    for user in range(link["users"] * link["packets"]):
        sender.write(rng.bytes(frames * sender.capacity), user)
    faults = Impairments(cfo=0.015, dc=0.3, stagger=stagger, user_ppm=30)
    sizes = 5, link["users"], link["frame_len"]
    channel = Channel(*sizes, sps=4, fading_frames=0, snr_db=28, impairments=faults, seed=seed)
    return channel.push(sender.shape(sender.frames(frames))), link | {"array": 5, "max_cfo": 0.02}


def findings(samples, settings):
    receiver = StreamReceiver(**settings)
    results = receiver.push(samples) + receiver.flush()
    return {each.cause: each.message for each in results if getattr(each, "cause", None)}


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"users": 1},
        {"code": "ldpc", "modulation": "16qam"},
        {"frame_len": 60, "frames": 50},
        {"packets": False, "modulation": "8psk"},
    ],
    ids=str,
)
def test_own_clocks_get_the_advice_to_swap_only_if_it_helps(settings):
    samples, settings = record(**settings)
    assert not findings(samples, settings)
    assert "--swap-iq" in findings(samples.conj(), settings)["mirrored"]


@pytest.mark.parametrize("packets", [True, False])
def test_own_clocks_get_a_limit_that_takes_in_their_carriers(packets):
    samples, settings = record(packets=packets)
    shifted = samples * np.exp(2j * np.pi * 0.05 / 4 * np.arange(len(samples)))[:, None]
    found = findings(shifted, settings)
    assert "mirrored" not in found
    assert 0.05 < float(found["carrier"].split()[-1].rstrip(".")) < 0.09


def test_a_sender_half_a_symbol_late_loses_no_frame():
    samples, settings = record(8, users=1, stagger=(0.5,))
    assert TRIAL.sound(samples, Link.of(settings)) == 7


def test_a_header_that_repeats_by_chance_is_no_frame():
    for seed in range(5):
        samples, settings = record(4, seed, packets=False, header=False)
        assert TRIAL.sound(samples, Link.of(settings | {"header": True})) == 0


@pytest.mark.parametrize(
    "kind",
    [
        {},
        {"asynchronous": False},
        {"asynchronous": False, "sps": 1},
        {"asynchronous": False, "sps": 1, "waveform": "ofdm", "fft": 64, "subcarriers": 48},
    ],
    ids=str,
)
@pytest.mark.parametrize("length", [0, 100, 4000])
def test_noise_and_silence_hold_nothing(kind, length):
    link = Link.of(LINK | kind | {"array": 5})
    noise = complex_normal(np.random.default_rng(0), (length, 5))
    for snapshots in noise, 0 * noise, np.nan * noise:
        assert TRIAL.sound(snapshots, link) == TRIAL.outcome(snapshots, link).users == 0


@pytest.mark.parametrize(("asynchronous", "most"), [(True, 1), (False, 5)])
def test_a_trial_detects_its_window_only_a_few_times(asynchronous, most, monkeypatch):
    samples, settings = record(8, stagger=0, asynchronous=asynchronous)
    calls, streams = [], Detector.streams
    monkeypatch.setattr(Detector, "streams", lambda *x, **y: calls.append(0) or streams(*x, **y))
    assert TRIAL.sound(samples, Link.of(settings)) >= 18
    assert len(calls) <= most
