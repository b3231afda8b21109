"""`Separator` and its block, on two FM signals: one steady, and one from 2048 to 4096."""

from pathlib import Path

import numpy as np
import pmt
from gnuradio import blindmimo, blocks, gr

FILES = Path(__file__).parents[1] / "files"
M, GAP, END, SLACK = 3, 6144, 8192, 128
BURSTS = {0: [0, GAP, GAP, END], 1: [2048, 4096]}
COUNTERS = {"snapshots", "window", "blanked", "alike", "crowded", "left_out", "on", "sinr_db"}


def recording(name, channels):
    pairs = np.fromfile(FILES / f"{name}.sigmf-data", "<i2") / np.float32(2**15)
    return pairs.view(np.complex64).reshape(-1, channels)


def messages(store):
    stored = [store.get_message(index) for index in range(store.num_messages())]
    while not store.empty_p(pmt.intern("store")):  # overtaken by the flowgraph's end
        stored.append(store.delete_head_nowait(pmt.intern("store")))
    return [pmt.to_python(each) for each in stored]


def tags(sink, key):
    found = [tag for tag in sink.tags() if str(tag.key) == key]
    return [(tag.offset, pmt.to_python(tag.value)) for tag in sorted(found, key=lambda t: t.offset)]


heard, sent = recording("mix", M), recording("mix-sent", 2)
separator = blindmimo.Separator(array=M, window=2048)
assert separator.most == M and 0 < separator.delay <= 2048 + 2048
results = []
for start in range(0, GAP, 1024):
    results.append(separator.push(snapshots=heard[start : start + 1024]))
    assert sum(len(each.samples) for each in results) >= start + 1024 - separator.delay
results.append(separator.gap())
assert sum(len(each.samples) for each in results) == GAP
results += [separator.push(heard[GAP:]), separator.flush()]

samples, events, count = np.zeros((END, 2), np.complex64), [], 0
for result in results:
    assert isinstance(result, blindmimo.Separation) and result.samples.dtype == np.complex64
    assert result.first == count
    count += len(result.samples)
    assert all(result.first <= event.snapshot <= count for event in result.events)
    samples[result.first : count, : result.samples.shape[1]] = result.samples
    events += result.events
assert count == END and len(events) == 6

assert separator.channels.shape == (M, 2) and separator.filters.shape == (2, M)
assert abs(separator.filters[0] @ separator.channels[:, 0] - 1) < 0.05
assert np.allclose(heard[-100:] @ separator.filters[0], samples[-100:, 0], atol=0.01)
for source, edges in BURSTS.items():
    own = [event for event in events if event.source == source]
    assert [event.kind for event in own] == ["start", "stop"] * (len(edges) // 2)
    assert np.allclose([event.snapshot for event in own], edges, rtol=0, atol=SLACK)
    assert all(22 < event.sinr_db < 32 for event in own)
    got, truth = (each[edges[0] + SLACK : edges[1] - SLACK, source] for each in (samples, sent))
    gain = np.vdot(truth, got) / np.vdot(truth, truth)
    assert abs(abs(gain) - 1) < 0.1 and np.mean(abs(got / gain - truth) ** 2) < 0.01 / 200

graph, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in range(M)]
marks = [
    gr.python_to_tag((offset, pmt.intern(key), pmt.from_long(value), pmt.PMT_F))
    for offset, key, value in ((7, "mine", 1), (GAP, "gap", 500))
]
block = blindmimo.separator(array=M, window=2048, sample_rate=1000)
stores = {port: blocks.message_debug() for port in ("events", "counters")}
graph.connect(blocks.vector_source_c(heard.ravel(), False, M, marks), block)
for port, sink in enumerate(sinks):
    graph.connect((block, port), sink)
for port, store in stores.items():
    graph.msg_connect(block, port, store, "store")
graph.run()

outputs = np.transpose([sink.data() for sink in sinks])
assert np.allclose(outputs[:, :2], samples, atol=1e-5) and not outputs[:, 2].any()
announced = messages(stores["events"])
for facts, event in zip(announced, events, strict=True):
    assert (
        facts.keys() >= {"kind", "snapshot", "source", "sinr_db", "time"} and "cause" not in facts
    )
    assert (facts["kind"], facts["source"]) == (event.kind, event.source)
    assert facts["snapshot"] == event.snapshot and abs(facts["sinr_db"] - event.sinr_db) < 0.1
    assert event.snapshot >= GAP or abs(facts["time"] - event.snapshot / 1000) < 1e-6
for source, sink in enumerate(sinks):
    assert tags(sink, "mine") == [(7, 1)]
    for kind, before in ("start", 0), ("stop", 1):
        own = [facts for facts in announced if (facts["source"], facts["kind"]) == (source, kind)]
        assert tags(sink, f"source_{kind}") == [(each["snapshot"] - before, each) for each in own]
for counters in separator.counters(), block.counters(), messages(stores["counters"])[-1]:
    assert counters.keys() >= COUNTERS
    assert (counters["snapshots"], counters["window"]) == (END, 2048)
    assert [counters[key] for key in ("blanked", "alike", "crowded", "left_out")] == [0] * 4
    assert list(counters["on"]) == [False] * 2 and len(counters["sinr_db"]) == 2

spoilt = heard[:GAP].copy()
spoilt[1000:1010] = np.nan
separator = blindmimo.Separator(M, sources=3)
results = separator.push(spoilt), separator.flush()
samples = np.concatenate([each.samples for each in results])
assert samples.shape == (GAP, 3) and not samples[1000:1010].any() and not samples[:, 2].any()
findings = [event for each in results for event in each.events if event.kind == "finding"]
assert sorted(event.cause for event in findings) == ["not-a-number", "too-few"]
assert all(event.message for event in findings) and separator.counters()["blanked"] == 10
