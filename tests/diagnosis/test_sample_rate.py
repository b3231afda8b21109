"""OFDM at the wrong sample rate is named with the spacing that fits, and nothing else is."""

import numpy as np
import pytest
from gnuradio.blindmimo import Channel, StreamReceiver, Transmitter
from gnuradio.blindmimo.diagnosis.sample_rate import wrong_rate
from gnuradio.blindmimo.dsp.linalg import complex_normal
from gnuradio.blindmimo.link import Link
from gnuradio.blindmimo.sync.results import Event

SHORT = {"waveform": "ofdm", "fft": 64, "prefix": 16, "subcarriers": 48}
USUAL = {"waveform": "ofdm", "fft": 256, "prefix": 18, "subcarriers": 192}


def record(ofdm, rate, snr_db=15, spacing=15e3):
    """As many snapshots as 8 slots have at the FFT's own rate."""
    link, count = ofdm | {"subcarrier_spacing": spacing, "sample_rate": rate}, 112
    sender = Transmitter(2, **link)
    channel = Channel(4, 2, **link, snr_db=snr_db, delay_spread=1, fading_frames=0)
    return channel.push(sender.shape(sender.frames(10)))[: count * (ofdm["fft"] + ofdm["prefix"])]


def said(snapshots, **settings):
    finding = wrong_rate(snapshots, Link(array=4, users=2, **settings))
    return finding.message if finding else ""


@pytest.mark.parametrize("ofdm", [SHORT, USUAL], ids=["64", "256"])
@pytest.mark.parametrize("ratio", [0.9, 16 / 15, 1.25, 125 / 96, 2, 4])
def test_the_spacing_is_measured(ofdm, ratio):
    rate = ofdm["fft"] * 15e3 * ratio
    message = said(record(ofdm, rate), **ofdm, sample_rate=rate)
    assert f"is {ratio:.5g} times" in message and "--subcarrier-spacing 15000." in message


def test_the_remedy_fits_what_was_given():
    heard = record(SHORT, 1.92e6)
    assert "--sample-rate, and that divided by 128" in said(heard, **SHORT)
    assert "record at a higher rate" in said(record(SHORT, 960e3)[::2], **SHORT)


@pytest.mark.parametrize(("spacing", "words"), [(0, "2 times"), (20e3, "not 20000")])
def test_the_receiver_names_it_alone_and_beside_a_tone(spacing, words):
    heard = record(SHORT, 1.92e6)
    heard += 3 * np.exp(0.7j * np.arange(len(heard)))[:, None]
    receiver = StreamReceiver(4, 2, **SHORT, subcarrier_spacing=spacing, sample_rate=1.92e6)
    results = receiver.push(heard) + receiver.flush()
    (event,) = [each for each in results if isinstance(each, Event) and each.cause]
    assert event.cause == "sample-rate" and words in event.message
    assert "--subcarrier-spacing 15000" in event.message


@pytest.mark.parametrize("ofdm", [SHORT, USUAL], ids=["64", "256"])
@pytest.mark.parametrize("seed", range(3))
def test_nothing_else_is_taken_for_it(ofdm, seed):
    rng, fft = np.random.default_rng(seed), ofdm["fft"]
    right = record(ofdm, fft * 15e3, snr_db=[-5, 10, 30][seed])
    time, middle = np.arange(len(right))[:, None], len(right) // 2
    symbol = 2 * (fft + ofdm["prefix"])  # at twice the rate
    tone, noise = np.exp(1j * rng.uniform(-3, 3) * time), complex_normal(rng, right.shape)
    carrier = Transmitter(1, 100, sps=4)
    others = {
        "noise": 0,
        "a tone": tone,
        "two tones that beat like symbols": tone * (1 + np.exp(2j * np.pi * time / symbol)),
        "a burst of a tone": tone * (time > middle),
        "pulses like prefixes": tone * (time % symbol < 2 * ofdm["prefix"]),
        "one carrier": carrier.shape(carrier.frames(80))[: len(time)],
        "the right rate": right,
        "an echo two FFTs late": right + np.roll(right, 2 * fft, axis=0),
        "two bursts out of step": np.vstack([right[:middle], np.roll(right[middle:], 37, axis=0)]),
    }
    assert [name for name, each in others.items() if said(each + 0.1 * noise, **ofdm)] == []


@pytest.mark.parametrize("count", [1, 40, 400, 4000])
@pytest.mark.parametrize("value", [0, np.nan, None])
def test_too_little_gives_no_finding(count, value):
    noise = complex_normal(np.random.default_rng(0), (count, 4))
    assert not said(noise if value is None else np.full_like(noise, value), **SHORT)
