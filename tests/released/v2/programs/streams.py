"""Bytes from `Transmitter` through `Channel` to `StreamReceiver`, by the released paths."""

import dataclasses

import numpy as np
from gnuradio import blindmimo
from gnuradio.blindmimo import Detection
from gnuradio.blindmimo.channels.impairments import Impairments
from gnuradio.blindmimo.channels.simulator import Channel
from gnuradio.blindmimo.frames.transmitter import Transmitter
from gnuradio.blindmimo.sync.receiver import StreamReceiver
from gnuradio.blindmimo.sync.results import Delivery, Event, Frames

assert blindmimo.Transmitter is Transmitter and blindmimo.Channel is Channel
assert blindmimo.StreamReceiver is StreamReceiver

K, T = 4, 240
texts = [bytes([user]) * 100 for user in range(K)]
transmitter = Transmitter(K, T, "qpsk", packets=True, code="conv", sps=2)
assert (transmitter.capacity, transmitter.channels) == (18, K)
for user, text in enumerate(texts):
    transmitter.write(text, user)
    transmitter.end(user)
assert (transmitter.queued(0), transmitter.ready, transmitter.done) == (100, 6, False)
sent = transmitter.frames(transmitter.ready)
assert transmitter.done and (sent.shape, sent.dtype) == ((6 * T, K), np.complex64)

faults = dataclasses.replace(Impairments(timing=0.2, cfo=0.005), dc=0.3, start=5)
channel = Channel((4, 4), K, T, sps=2, fading_frames=0, impairments=faults)
channel.snr_db = 25
assert (channel.array, channel.antennas, channel.users) == ((4, 4), 16, K)
assert (channel.frame_len, channel.sps, channel.snr_db) == (T, 2, 25)
assert channel.impairments == faults and channel.delays.shape == channel.cfo.shape == (K,)
assert channel.matrix(0).shape == (16, K) and channel.sending(0).all()
assert channel.frame_start(0) == 27 and np.array_equal(channel.as_recorded(sent, 0), sent)
waveform = np.concatenate([transmitter.shape(sent), transmitter.flush()])
snapshots = np.concatenate([channel.push(waveform), channel.flush()])

receiver = StreamReceiver((4, 4), K, T, sps=2, packets=True, code="conv", max_cfo=0.01)
results = [each for chunk in np.array_split(snapshots, 5) for each in receiver.push(chunk)]
results += receiver.flush()

received, count, ended = [b""] * K, 0, set()
for result in results:
    if isinstance(result, Event):
        assert result.kind == "lock" and result.snapshot >= 0 and result.message
        assert result.cause is None
        continue
    assert isinstance(result, Frames) and isinstance(result.detection, Detection)
    assert result.first == count and abs(result.starts[0] - channel.frame_start(count)) < 1
    assert result.detection.symbols.shape == (len(result), K, T)
    assert result.failed.shape == (len(result), K) and not result.failed.any()
    count += len(result)
    for delivery in result.packets:
        assert isinstance(delivery, Delivery) and delivery.sinr_db > 10
        assert delivery.start == result.starts[delivery.frame - result.first]
        assert delivery.packet.offset == len(received[delivery.user])
        received[delivery.user] += delivery.packet.payload
        if delivery.packet.last:
            ended.add(delivery.user)
assert received == texts and len(ended) == K

counters = receiver.counters()
assert (counters["snapshots"], counters["frames"], counters["locks"]) == (len(snapshots), 6, 1)
assert (counters["packets"], counters["bytes"]) == ([6] * K, [100] * K)
assert counters["antenna_delays"] == [0] * 16

aligned = StreamReceiver(16, K, T)
assert "antenna_delays" not in aligned.counters()
assert [event.kind for event in aligned.gap(10) + aligned.gap()] == ["gap", "gap"]
assert (aligned.counters()["gaps"], aligned.counters()["lost_samples"]) == (2, 10)

# `send` does not wait for a full packet. With own clocks, a user with no bytes is silent.
burst = Transmitter(K, T, packets=True, asynchronous=True, sps=2)
burst.write(b"waits", 1)
assert burst.ready == 0
burst.send(data=b" no more", user=1)
assert burst.ready == 1 and list(burst.frames(1).any(axis=0)) == [False, True, False, False]

rates = "1/2", "2/3", "3/4", "5/6"
coded = [Transmitter(K, T, packets=True, code="ldpc", rate=rate) for rate in rates]
assert [each.capacity for each in coded] == [18, 28, 33, 38]

# Paths of one's own: an echo three samples late.
gains = np.random.default_rng(0).normal(size=(16, K, 2, 2)) @ [1, 1j]
echoes = Channel(16, K, T, matrices=gains, path_delays=[[0, 3]] * K, snr_db=np.inf)
assert np.allclose(echoes.matrix(0), gains.sum(axis=2), atol=1e-5)
heard = np.concatenate([echoes.push(waveform), echoes.flush()])[3 : len(waveform)]
assert np.allclose(
    heard, waveform[3:] @ gains[..., 0].T + waveform[:-3] @ gains[..., 1].T, atol=0.05
)
