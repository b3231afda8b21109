"""The decoder's help on one carrier."""

import numpy as np
import pytest
from gnuradio.blindmimo import Channel, StreamReceiver, Transmitter
from gnuradio.blindmimo.channels.impairments import Impairments
from gnuradio.blindmimo.dsp.linalg import complex_normal
from gnuradio.blindmimo.study.baselines.dmrs import equalise

LDPC = {"packets": True, "code": "ldpc"}


def sent(users, frame_len, frames, **link):
    sender, rng = Transmitter(users, frame_len, **LDPC, **link), np.random.default_rng(0)
    texts = [rng.bytes(frames * sender.capacity) for _ in range(users)]
    for user, text in enumerate(texts):
        sender.write(text, user)
    return sender, texts, sender.frames(frames)


def delivered(reception, texts):
    """How many packets arrive. Each must be right, and under its user."""
    packets = reception.packets
    for each in packets:
        assert texts[each.user][each.packet.offset :].startswith(each.packet.payload)
    assert len({(each.user, each.packet.offset) for each in packets}) == len(packets)
    return len(packets)


def test_many_users_do_better_than_behind_a_linear_receiver_that_knows_the_channel(receive):
    sender, texts, symbols = sent(6, 1000, 25, rate="3/4")
    rng, noise, layout = np.random.default_rng(1), 6 * 10**-0.6, sender.layout
    channels = complex_normal(rng, (25, 1, 8, 6))
    samples = (channels @ symbols.reshape(25, 1000, 6, 1))[..., 0]
    samples += noise**0.5 * complex_normal(rng, samples.shape)

    outputs, variance = equalise(samples, channels, noise * np.eye(8)[None])
    llrs = layout.constellation.llrs(
        outputs.reshape(6, 25, -1)[..., layout.data_at], variance[..., None]
    )
    linear = sender.link.packet_format().code.decode(llrs.reshape(150, -1)).ok.sum()
    receiver = StreamReceiver(8, 6, 1000, **LDPC, rate="3/4")
    assert 60 < linear < delivered(receive(receiver, [samples.reshape(-1, 8)]), texts) - 15


@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_parity_and_crc_put_a_misread_header_right(receive, backend):
    _, texts, symbols = sent(4, 240, 1)
    symbols[1, [0, 3]] = symbols[1, [3, 0]]
    symbols[:2, 1] *= 1j
    samples = Channel(16, 4, 240, snr_db=5).push(symbols)
    receiver = StreamReceiver(16, 4, 240, **LDPC, backend=backend)
    assert delivered(receive(receiver, [samples]), texts) == 4


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "8psk", "16qam", "64qam"])
def test_frames_are_found_and_decoded_through_a_radios_faults(receive, modulation):
    link = {"modulation": modulation, "rate": "5/6", "sps": 2}
    sender, texts, symbols = sent(3, 400, 6, **link)
    faults = Impairments(timing=0.2, cfo=0.004, clock_ppm=30, dc=0.5)
    channel = Channel(16, 3, 400, sps=2, snr_db=22, fading_frames=0, impairments=faults)
    waves = np.concatenate([np.zeros((333, 3)), sender.shape(symbols), sender.flush()])
    samples = np.concatenate([channel.push(waves), channel.flush()])
    receiver = StreamReceiver(16, 3, 400, max_cfo=0.005, **LDPC, **link)
    assert delivered(receive(receiver, [samples]), texts) == 18


def test_the_wrong_rate_gives_no_packet(receive):
    _, texts, symbols = sent(2, 240, 3)
    receiver = StreamReceiver(8, 2, 240, **LDPC, rate="2/3")
    assert delivered(receive(receiver, [Channel(8, 2, 240).push(symbols)]), texts) == 0
    assert receiver.counters()["packets_failed"] == [3, 3]
