"""Bytes in at the transmitters, bytes out at the receiver."""

import io

import numpy as np
import pytest
from gnuradio.blindmimo.channels.impairments import Impairments
from gnuradio.blindmimo.channels.simulator import Channel
from gnuradio.blindmimo.coding import packets
from gnuradio.blindmimo.coding.reassembly import Reassembler
from gnuradio.blindmimo.frames.transmitter import Transmitter
from gnuradio.blindmimo.sync.receiver import StreamReceiver


def waveform(files, frame_len=240, **settings):
    transmitter = Transmitter(len(files), frame_len, packets=True, **settings)
    for user, data in enumerate(files):
        transmitter.write(data, user)
        transmitter.end(user)
    symbols = transmitter.frames(transmitter.ready)
    return np.concatenate([transmitter.shape(symbols), transmitter.flush()])


def files_in(reception):
    assemblers = [Reassembler(io.BytesIO) for _ in range(reception.receiver.layout.users)]
    for delivery in reception.packets:
        assemblers[delivery.user].add(delivery.packet, delivery.round)
    files = [file for assembler in assemblers for file in assembler.files]
    assert all(file.complete for file in files)
    return [file.file.getvalue() for file in files]


@pytest.mark.parametrize(
    ("modulation", "code", "fading_frames"),
    [("qpsk", "none", 0), ("qpsk", "none", 1), ("16qam", "conv", 1)],
)
def test_four_files_through_every_impairment(receive, modulation, code, fading_frames):
    rng = np.random.default_rng(5)
    files = [bytes(1500), rng.bytes(1111), b"the same line\n" * 70, bytes(range(256)) * 2]
    settings = {"modulation": modulation, "code": code, "sps": 4}
    sent = waveform(files, **settings)
    sent[:, 3] = np.roll(sent[:, 3], 7 * 240 * 4)  # this user comes late, and all go in turn
    sent = np.concatenate([np.zeros((2 * 240 * 4, 4)), sent])
    faults = Impairments(
        timing=0.25,
        cfo=0.02,
        clock_ppm=-50,
        phase_drift=8,
        dc=1.0,
        antenna_gain_db=4,
        antenna_phase=180,
        dead_antennas=(5,),
        start=777,
    )
    channel = Channel(16, 4, 240, sps=4, fading_frames=fading_frames, impairments=faults)
    receiver = StreamReceiver(16, 4, 240, max_cfo=0.02, packets=True, **settings)
    got = receive(receiver, [channel.push(sent), channel.flush()], 4096)
    assert files_in(got) == files
    counters = receiver.counters()
    assert counters["bytes"] == [len(file) for file in files]
    assert counters["packets_failed"] == [0] * 4
    for delivery in got.packets:
        assert delivery.start == got.starts[delivery.frame]
        assert delivery.sinr_db == got.sinr_db[delivery.frame, delivery.user]


@pytest.mark.parametrize("files", [[b"hello"], [b"", b"one frame each"]])
def test_a_single_frame_is_found_by_its_crc(receive, files):
    shape = 4, len(files), 240
    samples = Channel(*shape, sps=2, snr_db=25).push(waveform(files, sps=2))
    assert files_in(receive(StreamReceiver(*shape, sps=2, packets=True), [samples])) == files


@pytest.mark.parametrize("code", ["none", "conv"])
@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "8psk", "16qam", "64qam"])
def test_users_that_all_send_zeros_separate(receive, modulation, code):
    files, settings = [bytes(200)] * 4, {"modulation": modulation, "code": code}
    sent = waveform(files, frame_len=300, **settings)
    receiver = StreamReceiver(32, 4, 300, packets=True, **settings)
    assert files_in(receive(receiver, [Channel(32, 4, 300, snr_db=30).push(sent)])) == files


def test_the_code_delivers_where_bare_packets_fail(receive):
    failed = {}
    for code in ("none", "conv"):
        sent = waveform([bytes(2000)] * 4, code=code)[: 40 * 240]
        channel = Channel(16, 4, 240, matrices=np.fft.fft(np.eye(16))[:, :4], snr_db=0)
        got = receive(StreamReceiver(16, 4, 240, packets=True, code=code), [channel.push(sent)])
        failed[code] = 1 - len(got.packets) / 160
        assert sum(got.receiver.counters()["packets_failed"]) == 160 - len(got.packets)
    assert failed["none"] > 0.95 and failed["conv"] < 0.03


def test_a_misread_header_is_put_right_by_the_crc(receive):
    files = [b"zero", b"one", b"two", b"three"]
    sent = waveform(files)
    sent[1, [0, 3]] = sent[1, [3, 0]]
    sent[:2, 1] *= 1j
    got = receive(StreamReceiver(16, 4, 240, packets=True), [Channel(16, 4, 240).push(sent)])
    assert files_in(got) == files


def test_newer_packets_are_refused_once_and_clearly(receive, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(packets, "VERSION", 2)
        samples = Channel(4, 1, 240).push(waveform([bytes(200)]))
    got = receive(StreamReceiver(4, 1, 240, packets=True), [samples], 240)
    assert got.kinds == ["version"] and "version 2" in got.events[0].message
    assert not got.packets and got.receiver.counters()["packets_failed"] == [5]


@pytest.mark.parametrize("code", ["none", "conv", "ldpc"])
@pytest.mark.parametrize("waveform", [{"frame_len": 240}, {"waveform": "ofdm", "subcarriers": 48}])
def test_two_senders_with_one_id_are_named_and_not_spliced(receive, waveform, code):
    link, waves = {"packets": True, "code": code, **waveform}, []
    for user, letter in (1, b"a"), (1, b"b"), (2, b"c"):
        sender = Transmitter(3, **link, user=user)
        sender.write(letter * 4 * sender.capacity, user)
        waves.append(sender.shape(sender.frames(4)).ravel())
    channel = Channel(16, 3, **waveform, snr_db=25)
    samples = np.concatenate([channel.push(np.transpose(waves)), channel.flush()])
    got = receive(StreamReceiver(16, 3, **link), [samples])
    assert [each.user for each in got.packets] == [2] * 4
    (found,) = (event for event in got.events if event.cause == "same-id")
    assert "ID 1" in found.message
