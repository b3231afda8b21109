"""Flowgraphs that read the second release's tags, messages and counters."""

import numpy as np
import pmt
from gnuradio import blindmimo, blocks, gr

ARRAY, M, K, T = (2, 4), 8, 3, 120
COUNTERS = {
    "snapshots", "frames", "leftover_samples", "gaps", "lost_samples", "locked", "locks", "losses",
    "ambiguous", "clock_ppm", "load", "sinr_db", "active_frames", "packets", "packets_failed",
    "bytes", "tracked_frames",
}  # fmt: skip


def tags(sink, key):
    found = [tag for tag in sink.tags() if str(tag.key) == key]
    return [(tag.offset, pmt.to_python(tag.value)) for tag in sorted(found, key=lambda t: t.offset)]


def messages(store):
    stored = [store.get_message(index) for index in range(store.num_messages())]
    while not store.empty_p(pmt.intern("store")):  # overtaken by the flowgraph's end
        stored.append(store.delete_head_nowait(pmt.intern("store")))
    return stored


# Five frames of packets, with a gap in the third.
graph, air = gr.top_block(), blocks.vector_sink_c(M)
transmitter = blindmimo.transmitter(K, T, packets=True)
channel = blindmimo.mmwave_channel(ARRAY, K, T, fading_frames=0)
channel.set_snr_db(30)
for user in range(K):
    graph.connect(blocks.vector_source_b([user] * 80), (transmitter, user))
graph.connect(transmitter, channel, air)
graph.run()
samples = np.delete(np.reshape(air.data(), (5 * T, M)), range(250, 260), axis=0).ravel().tolist()
marks = [
    gr.python_to_tag((offset, pmt.intern(key), pmt.from_long(value), pmt.PMT_F))
    for offset, key, value in ((250, "gap", 10), (7, "mine", 1))
]

graph = gr.top_block()
source = blocks.vector_source_c(samples, False, M, marks)
receiver = blindmimo.receiver(ARRAY, K, T, packets=True, bits=True, llrs=True, sample_rate=1000)
receiver.set_method("refined")
sinks = blocks.vector_sink_c(K), blocks.vector_sink_b(K), blocks.vector_sink_f(K)
stores = {port: blocks.message_debug() for port in ("packets", "events", "counters", "channel")}
graph.connect(source, receiver)
for port, sink in enumerate(sinks):
    graph.connect((receiver, port), sink)
for port, store in stores.items():
    graph.msg_connect(receiver, port, store, "store")
buffer, whole = blindmimo.frame_buffer(ARRAY, T), blocks.vector_sink_c(M)
detector, detected = blindmimo.l3_detector(ARRAY, K, T), blocks.vector_sink_c(K)
graph.connect(source, buffer, detector, detected)
graph.connect(buffer, whole)
graph.run()

for sink, items in zip(sinks, (T, 2 * (T - 2), 2 * (T - 2)), strict=True):
    frames = tags(sink, "frame")
    assert [offset for offset, _ in frames] == [items * n for n in range(4)]
    assert [tag["frame"] for _, tag in frames] == [0, 1, 2, 3]
    assert [tag["snapshot"] for _, tag in frames] == [0, 120, 350, 470]
    for _, tag in frames:
        assert list(tag["active"]) == [True] * K and min(tag["sinr_db"]) > 15
        assert len(tag["cfo"]) == len(tag["cfo_hz"]) == K
        assert tag["converged"] is True and tag["iterations"] > 0 and tag["noise_power"] > 0
assert np.array_equal(np.array(sinks[2].data()) < 0, sinks[1].data())
assert tags(sinks[0], "mine") == [(7, 1)]
assert tags(whole, "gap") == [(2 * T, T)]
assert np.allclose(detected.data(), sinks[0].data(), atol=0.1) and len(tags(detected, "frame")) == 4

packets = [pmt.to_python(message) for message in messages(stores["packets"])]
assert len(packets) == 4 * K
for facts, payload in packets:
    number = [0, 1, 3, 4][facts["frame"]]
    assert bytes(payload) == bytes([facts["user"]]) * (8 if number == 4 else 18)
    assert (facts["offset"], facts["last"]) == (18 * number, number == 4)
    assert abs(facts["time"] - number * T / 1000) < 1e-6 and facts["sinr_db"] > 15

(event,) = map(pmt.to_python, messages(stores["events"]))
assert (event["kind"], event["snapshot"]) == ("gap", 250)
assert abs(event["time"] - 0.26) < 1e-6 and event["message"]

facts, estimate = pmt.to_python(messages(stores["channel"])[-1])
assert [facts[key] for key in ("frame", "rows", "cols", "users")] == [3, *ARRAY, K]
last = np.reshape(sinks[0].data(), (-1, K))[-T:]
assert np.allclose(last @ estimate.reshape(M, K).T, np.reshape(samples, (-1, M))[-T:], atol=0.5)

for counters in receiver.counters(), pmt.to_python(messages(stores["counters"])[-1]):
    assert counters.keys() >= COUNTERS
    assert [counters[key] for key in ("snapshots", "frames", "leftover_samples")] == [590, 4, 110]
    assert (counters["gaps"], counters["lost_samples"]) == (1, 10)
    assert list(counters["packets"]) == list(counters["active_frames"]) == [4] * K
    assert list(counters["bytes"]) == [62] * K

graph, link = gr.top_block(), {"users": K, "frame_len": T, "modulation": "qpsk"}
source = blindmimo.mmwave_source(array=ARRAY, **link, frames=3, fading_frames=0)
source.set_snr_db(30)
meter = blindmimo.link_meter(**link, report=False)
graph.connect(source, blindmimo.receiver(array=ARRAY, **link), meter)
graph.connect((source, 1), (meter, 1))
graph.run()
results = meter.results()
assert max(results["evm"]) < 0.02
assert [results[key] for key in ("frames", "symbols", "bits")] == [[n] * K for n in (3, 354, 708)]
for key in "ser", "ber", "lost_frames", "symbol_errors", "bit_errors":
    assert results[key] == [0] * K
