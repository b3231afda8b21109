"""The stored recordings of each kind of link, through `StreamReceiver` and the `receiver` block."""

import json
from pathlib import Path

import numpy as np
import pmt
from gnuradio import blindmimo, blocks, gr
from gnuradio.blindmimo.sync.results import Event, Frames

FILES = Path(__file__).parents[1] / "files"
ARRAY, M, K = (2, 2), 4, 2
CARRIER = {"frame_len": 120, "packets": True}
OFDM = {"waveform": "ofdm", "fft": 64, "prefix": 16, "subcarriers": 52, "skip": (-21, -7, 7, 21)}
LONG, SHORT = ("long.bin", "other.bin"), ("a.bin", "c.bin")
# The settings, the files sent, T, the snapshots of a frame, and where each user's first starts.
LINKS = {
    "tracked": (CARRIER | {"code": "ldpc", "rate": "5/6"}, LONG, 120, 120, (0, 0)),
    "tracked-pulses": (CARRIER | {"sps": 2, "max_cfo": 0.01}, LONG, 120, 240, (32, 32)),
    "clocks": (
        CARRIER | {"sps": 2, "max_cfo": 0.01, "asynchronous": True}, LONG, 120, 240, (52, 372.8),
    ),
    "fraction": (
        CARRIER | {"sps": 2.56, "code": "ldpc", "rate": "5/6"}, SHORT, 120, 307.2, (41, 41),
    ),
    "slots": (
        OFDM | {"symbols": 6, "packets": True, "code": "ldpc", "rate": "3/4", "max_cfo": 0.02},
        LONG, 288, 480, (0, 0),
    ),
}  # fmt: skip


def recording(name):
    pairs = np.fromfile(FILES / f"{name}.sigmf-data", "<i2") / np.float32(2**15)
    return pairs.view(np.complex64).reshape(-1, M)


def receive(snapshots, chunks, **settings):
    receiver = blindmimo.StreamReceiver(ARRAY, K, **settings)
    results = [each for chunk in np.array_split(snapshots, chunks) for each in receiver.push(chunk)]
    results += receiver.flush()
    events = [each for each in results if isinstance(each, Event)]
    return [each for each in results if isinstance(each, Frames)], events, receiver.counters()


def joined(batches, name):
    return np.concatenate([getattr(batch.detection, name) for batch in batches])


def payloads(batches):
    packets = [each for batch in batches for each in batch.packets]
    return [b"".join(each.packet.payload for each in packets if each.user == k) for k in range(K)]


def messages(store):
    stored = [store.get_message(index) for index in range(store.num_messages())]
    while not store.empty_p(pmt.intern("store")):  # overtaken by the flowgraph's end
        stored.append(store.delete_head_nowait(pmt.intern("store")))
    return [pmt.to_python(each) for each in stored]


for name, (settings, sent, T, span, firsts) in LINKS.items():
    snapshots, texts = recording(name), [(FILES / each).read_bytes() for each in sent]
    stored = json.loads((FILES / f"{name}-results/report.json").read_text())
    slack = 8 if name == "slots" else 1.5  # half a prefix, or about half a symbol
    batches, events, counters = receive(snapshots, 7, **settings)
    assert payloads(batches) == texts, name
    assert [event.kind for event in events][:1] == ["lock"] * (name != "tracked"), name

    count = 0
    for batch in batches:
        size = len(batch.starts)
        assert batch.first == count and batch.tracked in (True, False), name
        assert isinstance(batch.detection, blindmimo.Detection), name
        assert batch.detection.symbols.shape == (size, K, T), name
        assert batch.detection.channel.shape == (size, M, K), name
        assert batch.detection.symbols.dtype == batch.detection.channel.dtype == np.complex64, name
        assert batch.failed.shape == (size, K) and not batch.failed.any(), name
        assert not batch.tracked or (batch.detection.iterations == 1).all(), name
        assert all(count <= each.frame < count + size for each in batch.packets), name
        count += size
    tracked = sum(len(batch.starts) for batch in batches if batch.tracked)
    assert counters["frames"] == count == stored["frames"], name
    assert counters["tracked_frames"] == tracked >= stored["tracked_frames"] / 2, name
    packets = [each for batch in batches for each in batch.packets]
    for user, first in enumerate(firsts):
        own = [each for each in packets if each.user == user]
        starts = first + span * np.arange(len(own))
        assert np.allclose([each.start for each in own], starts, rtol=0, atol=slack), name
        assert [each.packet.last for each in own] == [False] * (len(own) - 1) + [True], name
        assert min(each.sinr_db for each in own) > 14, name

    symbols, active = joined(batches, "symbols"), joined(batches, "active")
    assert np.array_equal(symbols.any(axis=2), active), name
    assert np.array_equal(joined(batches, "llrs") < 0, joined(batches, "bits")), name

    # The block has other chunks, which change nothing.
    graph, sink = gr.top_block(), blocks.vector_sink_c(K)
    rates = {"sps": 1, "symbol_rate": 1000 / settings["sps"]} if "sps" in settings else {}
    block = blindmimo.receiver(ARRAY, K, **settings | rates, sample_rate=1000)
    stores = {port: blocks.message_debug() for port in ("packets", "events", "counters", "channel")}
    graph.connect(blocks.vector_source_c(snapshots.ravel(), False, M), block, sink)
    for port, store in stores.items():
        graph.msg_connect(block, port, store, "store")
    graph.run()
    assert np.allclose(sink.data(), symbols.swapaxes(1, 2).ravel(), atol=1e-4), name

    tags = sorted((tag for tag in sink.tags() if str(tag.key) == "frame"), key=lambda t: t.offset)
    assert [tag.offset for tag in tags] == [T * n for n in range(count)], name
    starts = np.concatenate([batch.starts for batch in batches])
    cfo_unit = 1000 / settings.get("fft", settings.get("sps", 1))
    for number, tag in enumerate(pmt.to_python(tag.value) for tag in tags):
        assert tag["frame"] == number and abs(tag["snapshot"] - starts[number]) <= 1, name
        assert list(tag["active"]) == list(active[number]), name
        assert np.array_equal(np.array(tag["sinr_db"]) > 14, active[number]), name
        assert np.allclose(tag["cfo_hz"], np.array(tag["cfo"]) * cfo_unit, atol=1e-3), name
        assert tag["noise_power"] > 0 and isinstance(tag["iterations"], int), name
        assert isinstance(tag["converged"], bool), name

    for (facts, payload), each in zip(messages(stores["packets"]), packets, strict=True):
        assert (facts["user"], facts["frame"]) == (each.user, each.frame), name
        assert (facts["offset"], facts["last"]) == (each.packet.offset, each.packet.last), name
        assert bytes(payload) == each.packet.payload, name
        assert abs(facts["time"] * 1000 - each.start) <= 1, name
        assert abs(facts["sinr_db"] - each.sinr_db) < 0.1, name
    for facts, event in zip(messages(stores["events"]), events, strict=True):
        assert (facts["kind"], facts["snapshot"]) == (event.kind, event.snapshot), name
        assert facts["message"] and abs(facts["time"] * 1000 - event.snapshot) <= 1, name
    facts, estimate = messages(stores["channel"])[-1]
    assert [facts[key] for key in ("frame", "rows", "cols", "users")] == [count - 1, *ARRAY, K]
    assert np.allclose(estimate, joined(batches, "channel")[-1].ravel(), atol=1e-4), name
    for totals in block.counters(), messages(stores["counters"])[-1]:
        assert totals.keys() >= counters.keys(), name
        assert (totals["frames"], totals["tracked_frames"]) == (count, tracked), name
        assert list(totals["bytes"]) == [len(text) for text in texts], name

    if stored["tracked_frames"]:
        blind, _, counters = receive(snapshots, 1, **settings, track=False)
        assert counters["tracked_frames"] == 0 and not any(each.tracked for each in blind), name
        assert payloads(blind) == texts, name

settings, _, T, span, _ = LINKS["tracked-pulses"]
snapshots = recording("tracked-pulses")
graph, block = gr.top_block(), blindmimo.receiver(ARRAY, K, **settings, track=False)
graph.connect(blocks.vector_source_c(snapshots.ravel(), False, M), block, blocks.null_sink(8 * K))
graph.run()
assert (block.counters()["tracked_frames"], block.counters()["bytes"]) == (0, [400] * K)

# A gap costs the frame that it falls in, while tracking too.
receiver = blindmimo.StreamReceiver(ARRAY, K, **LINKS["tracked"][0])
whole = recording("tracked")
results = receiver.push(whole[:2410]) + receiver.gap(50) + receiver.push(whole[2460:])
results += receiver.flush()
assert [(each.kind, each.snapshot) for each in results if isinstance(each, Event)] == [
    ("gap", 2410)
]
texts = [(FILES / each).read_bytes() for each in LONG]
kept = payloads([each for each in results if isinstance(each, Frames)])
assert kept == [text[: 20 * 13] + text[21 * 13 :] for text in texts]

# An antenna that is late is named, measured and corrected.
late = snapshots.copy()
late[:, 1] = np.roll(late[:, 1], 9)
batches, events, counters = receive(late, 1, **settings)
assert counters["antenna_delays"] == [0, 9, 0, 0] and payloads(batches) == texts
assert ("diagnosis", "antenna-delays") in [(event.kind, event.cause) for event in events]

dead = whole[:1200] * [1, 1, 0, 1]
graph, store = gr.top_block(), blocks.message_debug()
block = blindmimo.receiver(ARRAY, K, 120)
graph.connect(blocks.vector_source_c(dead.ravel(), False, M), block, blocks.null_sink(8 * K))
graph.msg_connect(block, "events", store, "store")
graph.run()
(facts,) = messages(store)
assert (facts["kind"], facts["cause"]) == ("diagnosis", "dead-antenna") and facts["message"]
