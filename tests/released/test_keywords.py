"""Each released keyword, judged by real calls, so that it may be named or sit behind `**`."""

import functools
import json
from pathlib import Path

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
L3, PULSES, OFDM = {"method": "l3"}, {"sps": 2}, {"waveform": "ofdm"}
SLOT = 14 * 192  # symbols, with OFDM's defaults
ECHOES = np.stack([np.eye(ANTENNAS, USERS), np.ones((ANTENNAS, USERS))], axis=-1)

# For each keyword a value other than its default, and the settings under which that shows.
TRIALS = {
    "activity": (0.3, {}),
    "align_tag": ("burst", {}),
    "antenna_gain_db": (3, {}),
    "antenna_phase": (90, {}),
    "array": (ARRAY, {}),
    "asynchronous": (True, PULSES | {"packets": True}),
    "backend": ("numpy", {}),
    "bits": (True, {}),
    "cables": (0.5, PULSES),
    "cfo": (0.01, {}),
    "checkpoint": (lambda: None, {}),
    "clock_ppm": (50, PULSES),
    "code": ("conv", {"packets": True}),
    "datatype": ("cu8", {"paths": "raw.bin", "array": ARRAY, "datatype": "ci8"}),
    "dc": (0.5, {}),
    "dead_antennas": ([1], {}),
    "delay_spread": (2, {}),
    "doppler": (0.01, {}),
    "fading_frames": (0, {}),
    "fft": (320, OFDM),
    "frame_len": (LENGTH // 2, {}),
    "frames": (1, {}),
    "gains": ([1, 2, 9], L3),
    "header": (False, {}),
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
    "path_delays": ([[0, 2]] * USERS, {"matrices": ECHOES, "path_delays": [[0, 1]] * USERS}),
    "path_loss": (True, {}),
    "paths": (2, {}),
    "pdus": (True, {"packets": True}),
    "phase_drift": (10, {}),
    "precondition": (True, L3),
    "prefix": (32, OFDM),
    "rate": ("3/4", {"packets": True, "code": "ldpc"}),
    "remove_dc": (False, {}),
    "repeat": (True, {}),
    "report": (False, {}),
    "rolloff": (0.5, PULSES),
    "rounding": (False, L3),
    "sample_rate": (1e3, {}),
    "seed": (1, {}),
    "skip": ([3], OFDM),
    "snr_db": (5, {}),
    "sources": (1, {}),
    "spacing": (0.3, {}),
    "sparsity": (0.9, {"model": "bernoulli-gaussian"}),
    "sps": (2, {}),
    "stagger": (5, PULSES),
    "start": (7, {}),
    "streams": (True, {}),
    "subcarriers": (96, OFDM),
    "swap_iq": (True, {}),
    "symbol_rate": (500, {"sample_rate": 1000}),
    "symbols": (7, OFDM),
    "sync": (True, {}),
    "threads": (2, {}),
    "timing": (0.2, PULSES),
    "trace": (True, L3),
    "track": (False, {}),
    "user": (1, {}),
    "user_ppm": (100, PULSES),
    "variable": ("second", {"matrices": "two.npz", "variable": "first"}),
    "verify": (False, {}),
    "waveform": ("ofdm", {}),
    "window": (2048, {}),
}
# These must be accepted, but need not change what is observed here.
UNSEEN = {"array", "backend", "checkpoint", "ignore_times", "sample_rate", "threads", "verify"}
UNSEEN_IN = {
    "Detector": {"seed"},
    "GridDetector": {"seed"},
    "StreamReceiver": {"seed", "track"},  # the programs' streams are long enough to be tracked
    "receiver": {"seed", "trace", "track"},
    "l3_detector": {"seed", "trace"},
    "transmitter": {"asynchronous"},  # the programs see its burst's tags
    "link_meter": {"report", "fft", "prefix"},
    "packet_sink": {"report"},
}


@functools.cache
def snapshots(sps, code="none"):
    sender = Transmitter(USERS, LENGTH, packets=True, code=code, sps=sps)
    for user in range(USERS):
        sender.write(bytes(FRAMES * sender.capacity), user)
    channel = Channel(*LINK, sps=sps, fading_frames=0, impairments=Impairments(cfo=0.001))
    return channel.push(np.concatenate([sender.shape(sender.frames(FRAMES)), sender.flush()]))


@functools.cache
def slot():
    sender = Transmitter(USERS, **OFDM)
    channel = Channel(ARRAY, USERS, **OFDM, snr_db=30)
    return np.concatenate([channel.push(sender.shape(sender.frames(1))), channel.flush()])


def heard(settings):
    if settings.get("waveform") == "ofdm":
        return slot()
    if settings.get("code") == "ldpc":
        return snapshots(1, "ldpc")
    return snapshots(2 if settings.get("symbol_rate") else settings.get("sps", 1))


def symbols(settings=None):
    ofdm = settings and settings.get("waveform") == "ofdm"
    return Transmitter(USERS, SLOT if ofdm else LENGTH).frames(2 if ofdm else FRAMES)


def mixture():
    sent = np.exp(0.3j * np.random.default_rng(0).normal(size=(4096, 2)).cumsum(axis=0) + 1j)
    return Channel(ARRAY, 2, LENGTH, fading_frames=0, impairments=Impairments(dc=1)).push(sent)


def framed(settings):
    """`frame_len` has no default that can be used, except with OFDM."""
    if settings.get("waveform") == "ofdm":
        return settings
    return settings | {"frame_len": settings.get("frame_len") or LENGTH}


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
    samples = heard(settings)
    ports = block.input_signature().max_streams()
    output = run(block, *np.split(samples, ports, axis=1))
    counters = block.counters() if hasattr(block, "counters") else {}
    return ports, output, counters.get("packets")


def detector(**settings):
    frames = snapshots(1).reshape(-1, LENGTH, ANTENNAS).swapaxes(1, 2)
    result = blindmimo.Detector(*LINK, **settings).detect(frames)
    return result.symbols, result.objective, result.bits


def grid_detector(**settings):
    grid = snapshots(1).T.reshape(ANTENNAS, 12, -1)
    result = blindmimo.GridDetector(ARRAY, USERS, **settings).detect(grid)
    return result.symbols, result.bits


def stream_separator(**settings):
    made = blindmimo.Separator(ARRAY, **settings)
    return made.push(mixture()).samples, made.flush().samples, made.delay


def separator(**settings):
    block = blindmimo.separator(ARRAY, **settings)
    ports = block.input_signature().max_streams()
    return ports, run(block, *np.split(mixture(), ports, axis=1)), block.delay


def stream_receiver(**settings):
    receiver = StreamReceiver(ARRAY, USERS, **framed(settings))
    results = receiver.push(heard(settings)) + receiver.flush()
    found = [each.detection for each in results if isinstance(each, Frames)]
    return [(each.symbols, each.objective) for each in found], receiver.counters()["packets"]


def sender(**settings):
    made = Transmitter(USERS, **framed(settings))
    return made.shape(made.frames(2))


def transmitter(**settings):
    block = blindmimo.transmitter(USERS, **framed(settings))
    data = [np.ones((50, 1), np.uint8)] * block.input_signature().max_streams()
    if settings.get("pdus"):  # it would wait for them
        return len(data)
    return run(block, *data, limit=3 * LENGTH)


def mmwave_source(**settings):
    block = blindmimo.mmwave_source(ARRAY, USERS, **framed(settings))
    return run(block, limit=3 * LENGTH)


def impairments(**settings):
    return Channel(*LINK, sps=2, impairments=Impairments(**settings)).push(symbols())


def recording_source(paths="bytes.sigmf-meta", **settings):
    return run(blindmimo.recording_source(paths, **settings), limit=500)


def link_meter(**settings):
    meter = blindmimo.link_meter(USERS, **framed(settings))
    run(meter, symbols(settings), symbols(settings))
    return meter.results()


def symbol_sink(**settings):
    run(
        blindmimo.symbol_sink("new", USERS, **framed(settings | {"overwrite": True})),
        symbols(settings),
    )
    written = json.loads(Path("new.sigmf-meta").read_text())["global"]
    return written, refuses(blindmimo.symbol_sink, "plain", USERS, **framed(settings))


def refuses(block, *arguments, **settings):
    try:
        block(*arguments, **settings)
    except blindmimo.InputError:
        return True
    return False


OBSERVERS = {
    "Detector": detector,
    "GridDetector": grid_detector,
    "Separator": stream_separator,
    "StreamReceiver": stream_receiver,
    "Transmitter": sender,
    "Channel": lambda **s: Channel(ARRAY, USERS, **framed(s)).push(symbols(s)),
    "Impairments": impairments,
    "receiver": lambda **s: receive(blindmimo.receiver(ARRAY, USERS, **framed(s)), s),
    "separator": separator,
    "l3_detector": lambda **s: receive(blindmimo.l3_detector(*LINK, **s), s),
    "frame_buffer": lambda **s: receive(blindmimo.frame_buffer(ARRAY, LENGTH, **s), s),
    "transmitter": transmitter,
    "mmwave_channel": lambda **s: run(
        blindmimo.mmwave_channel(ARRAY, USERS, **framed(s)), symbols(s)
    ),
    "mmwave_source": mmwave_source,
    "recording_source": recording_source,
    "link_meter": link_meter,
    "symbol_sink": symbol_sink,
    "packet_sink": lambda **s: refuses(blindmimo.packet_sink, "coded-results", USERS, **s),
}


READ_FILES = {"recording_source", "symbol_sink", "packet_sink"}
SEEN = {}  # so that releases share the calls that they have in common


def constructors():
    """Each release, with the keywords of each constructor that it has."""
    for path in sorted(Path(__file__).parent.glob("v[0-9]*")):
        for key, keywords in json.loads((path / "interface.json").read_text())["keywords"].items():
            name = key.rpartition(":")[2]
            yield pytest.param(path, name, keywords, id=f"{path.name}-{name}")


@pytest.mark.parametrize(
    ("release", "name", "keywords"), list(constructors()), indirect=["release"]
)
def test_each_keyword_acts_and_keeps_its_default(name, keywords, files):
    defaults = {key: value for key, value in keywords.items() if value != "callable"}
    np.savez("two.npz", first=1j * np.eye(ANTENNAS, USERS), second=np.full((ANTENNAS, USERS), 1j))
    seen = {} if name in READ_FILES else SEEN.setdefault(name, {})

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
