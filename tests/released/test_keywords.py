"""Each released keyword, judged by real calls, so that it may be named or sit behind `**`."""

import functools

import numpy as np
import pmt
import pytest
from gnuradio import blindmimo, blocks, gr
from gnuradio.blindmimo.channels.impairments import Impairments
from gnuradio.blindmimo.channels.simulator import Channel
from gnuradio.blindmimo.frames.transmitter import Transmitter
from gnuradio.blindmimo.sync.receiver import StreamReceiver
from gnuradio.blindmimo.sync.results import Frames

ARRAY, ANTENNAS, USERS, LENGTH, FRAMES = (2, 3), 6, 3, 120, 3
LINK = (ARRAY, USERS, LENGTH)
L3, PULSES = {"method": "l3"}, {"sps": 2}

# For each keyword a value other than its default, and the settings under which that shows.
TRIALS = {
    "activity": (0.3, {}),
    "align_tag": ("burst", {}),
    "antenna_gain_db": (3, {}),
    "antenna_phase": (90, {}),
    "array": (ARRAY, {}),
    "backend": ("numpy", {}),
    "bits": (True, {}),
    "cfo": (0.01, {}),
    "checkpoint": (lambda: None, {}),
    "clock_ppm": (50, PULSES),
    "code": ("conv", {"packets": True}),
    "datatype": ("cu8", {"paths": "raw.bin", "array": ARRAY, "datatype": "ci8"}),
    "dc": (0.5, {}),
    "dead_antennas": ([1], {}),
    "fading_frames": (0, {}),
    "frames": (1, {}),
    "gains": ([1, 2, 9], L3),
    "ignore_times": (True, {}),
    "impairments": (Impairments(dc=0.5), {}),
    "iterations": (2, L3),
    "llrs": (True, {}),
    "matrices": (np.eye(ANTENNAS, USERS), {}),
    "max_cfo": (0.02, {}),
    "method": ("l3", {}),
    "model": ("bernoulli-gaussian", {}),
    "modulation": ("16qam", {}),
    "offset": (LENGTH, {}),
    "overwrite": (True, {}),
    "packets": (True, {}),
    "path_loss": (True, {}),
    "paths": (2, {}),
    "phase_drift": (10, {}),
    "precondition": (True, L3),
    "repeat": (True, {}),
    "report": (False, {}),
    "rolloff": (0.5, PULSES),
    "rounding": (False, L3),
    "sample_rate": (1e3, {}),
    "seed": (1, {}),
    "snr_db": (5, {}),
    "spacing": (0.3, {}),
    "sparsity": (0.9, {"model": "bernoulli-gaussian"}),
    "sps": (2, {}),
    "start": (7, {}),
    "streams": (True, {}),
    "sync": (True, {}),
    "threads": (2, {}),
    "timing": (0.2, PULSES),
    "trace": (True, L3),
    "user": (1, {}),
    "variable": ("second", {"matrices": "two.npz", "variable": "first"}),
    "verify": (False, {}),
}
# These must be accepted, but need not change what is observed here.
UNSEEN = {"array", "backend", "checkpoint", "ignore_times", "sample_rate", "threads", "verify"}
UNSEEN_IN = {
    "Detector": {"seed"},
    "StreamReceiver": {"seed"},
    "receiver": {"seed", "trace"},
    "l3_detector": {"seed", "trace"},
    "link_meter": {"report"},
    "packet_sink": {"report"},
}


@functools.cache
def snapshots(sps):
    sender = Transmitter(USERS, LENGTH, packets=True, sps=sps)
    for user in range(USERS):
        sender.write(bytes(FRAMES * sender.capacity), user)
    channel = Channel(*LINK, sps=sps, fading_frames=0, impairments=Impairments(cfo=0.001))
    return channel.push(np.concatenate([sender.shape(sender.frames(FRAMES)), sender.flush()]))


def symbols():
    return Transmitter(USERS, LENGTH).frames(FRAMES)


def run(block, *inputs, limit=10_000):
    """The bytes that a block puts out on each port, up to `limit` items if it has no input."""
    graph, sinks = gr.top_block(), []
    burst = gr.python_to_tag((LENGTH, pmt.intern("burst"), pmt.PMT_T, pmt.PMT_F))
    for port, items in enumerate(inputs):
        data = np.ascontiguousarray(items).view(np.uint8)
        source = blocks.vector_source_b(data.ravel().tolist(), False, data.shape[1], [burst])
        graph.connect(source, (block, port))
    for port in range(block.output_signature().max_streams()):
        size = block.output_signature().sizeof_stream_item(port)
        sinks.append(blocks.vector_sink_b(size))
        graph.connect((block, port), *([] if inputs else [blocks.head(size, limit)]), sinks[-1])
        if not inputs:
            break
    graph.run()
    return [bytes(sink.data()) for sink in sinks]


def receive(block, settings):
    samples = snapshots(settings.get("sps", 1))
    ports = block.input_signature().max_streams()
    output = run(block, *np.split(samples, ports, axis=1))
    counters = block.counters() if hasattr(block, "counters") else {}
    return ports, output, counters.get("packets")


def detector(**settings):
    frames = snapshots(1).reshape(-1, LENGTH, ANTENNAS).swapaxes(1, 2)
    result = blindmimo.Detector(*LINK, **settings).detect(frames)
    return result.symbols, result.objective


def stream_receiver(**settings):
    receiver = StreamReceiver(*LINK, **settings)
    results = receiver.push(snapshots(settings.get("sps", 1))) + receiver.flush()
    found = [each.detection for each in results if isinstance(each, Frames)]
    return [(each.symbols, each.objective) for each in found], receiver.counters()["packets"]


def sender(**settings):
    made = Transmitter(USERS, LENGTH, **settings)
    return made.shape(made.frames(2))


def transmitter(**settings):
    block = blindmimo.transmitter(USERS, LENGTH, **settings)
    data = [np.ones((50, 1), np.uint8)] * block.input_signature().max_streams()
    return run(block, *data, limit=3 * LENGTH)


def impairments(**settings):
    return Channel(*LINK, sps=2, impairments=Impairments(**settings)).push(symbols())


def recording_source(paths="bytes.sigmf-meta", **settings):
    return run(blindmimo.recording_source(paths, **settings), limit=500)


def link_meter(**settings):
    meter = blindmimo.link_meter(USERS, LENGTH, **settings)
    run(meter, symbols(), symbols())
    return meter.results()


def refuses(block, *arguments, **settings):
    try:
        block(*arguments, **settings)
    except blindmimo.InputError:
        return True
    return False


OBSERVERS = {
    "Detector": detector,
    "StreamReceiver": stream_receiver,
    "Transmitter": sender,
    "Channel": lambda **s: Channel(*LINK, **s).push(symbols()),
    "Impairments": impairments,
    "receiver": lambda **s: receive(blindmimo.receiver(*LINK, **s), s),
    "l3_detector": lambda **s: receive(blindmimo.l3_detector(*LINK, **s), s),
    "frame_buffer": lambda **s: receive(blindmimo.frame_buffer(ARRAY, LENGTH, **s), s),
    "transmitter": transmitter,
    "mmwave_channel": lambda **s: run(blindmimo.mmwave_channel(*LINK, **s), symbols()),
    "mmwave_source": lambda **s: run(blindmimo.mmwave_source(*LINK, **s), limit=3 * LENGTH),
    "recording_source": recording_source,
    "link_meter": link_meter,
    "symbol_sink": lambda **s: refuses(blindmimo.symbol_sink, "plain", USERS, LENGTH, **s),
    "packet_sink": lambda **s: refuses(blindmimo.packet_sink, "coded-results", USERS, **s),
}


def test_every_constructor_is_observed(released):
    assert {name.rpartition(":")[2] for name in released["keywords"]} <= OBSERVERS.keys()


@pytest.mark.parametrize("name", OBSERVERS)
def test_each_keyword_acts_and_keeps_its_default(name, released, files):
    known = {key.rpartition(":")[2]: value for key, value in released["keywords"].items()}
    keywords = known.get(name, {})
    defaults = {key: value for key, value in keywords.items() if value != "callable"}
    np.savez("two.npz", first=1j * np.eye(ANTENNAS, USERS), second=np.full((ANTENNAS, USERS), 1j))
    seen = {}

    def observe(settings):
        if repr(settings) not in seen:
            seen[repr(settings)] = plain(OBSERVERS[name](**settings))
        return seen[repr(settings)]

    for keyword in keywords:
        value, context = TRIALS[keyword]
        context = {k: v for k, v in context.items() if k in keywords or name == "recording_source"}
        if (name, keyword) == ("recording_source", "variable"):
            context = {"paths": "two.npz", "variable": "first"}
        elif name == "mmwave_source" and keyword != "frames":
            context["frames"] = FRAMES  # an endless source is slow to stop
        same = observe(defaults | context) == observe(context)
        assert same, f"a default has changed, with {context}"
        acts = observe(context | {keyword: value}) != observe(context)
        assert acts or keyword in UNSEEN | UNSEEN_IN.get(name, set()), f"{keyword} is ignored"


def plain(value):
    """Nested arrays in a form that `==` compares."""
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return value.tobytes() if isinstance(value, np.ndarray) else value
