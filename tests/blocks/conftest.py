"""Small flowgraphs of stock sources and sinks around the blocks under test."""

import os
import runpy
import shutil
import subprocess
import sys
import textwrap
import threading
from pathlib import Path

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio.blindmimo.channels.simulator import Channel
from gnuradio.blindmimo.doctor import grc
from gnuradio.blindmimo.frames.transmitter import Transmitter

ROOT = Path(__file__).parents[2]
HANG_SECONDS = 120
SINKS = {"c": blocks.vector_sink_c, "u": blocks.vector_sink_b, "f": blocks.vector_sink_f}


class Tap:
    """What came out of one port."""

    def __init__(self, width, kind):
        self.width, self.kind = width, kind
        self.sink = SINKS[np.dtype(kind).kind](width)

    @property
    def items(self):
        return np.array(self.sink.data(), self.kind).reshape(-1, self.width)

    def tags(self, key):
        found = [tag for tag in self.sink.tags() if str(tag.key) == key]
        found.sort(key=lambda tag: tag.offset)
        return [(tag.offset, pmt.to_python(tag.value)) for tag in found]


class Graph(gr.top_block):
    has_ended = False

    def play(self, items, block, *, tags=(), streams=False, port=0):
        """Feeds (n, width) items to a block, with tags given as (offset, key, value)."""
        made = []
        for offset, key, value in tags:
            tag = gr.tag_t()
            tag.offset, tag.key, tag.value = offset, pmt.intern(key), pmt.to_pmt(value)
            if key == "rx_time" and isinstance(value, tuple):
                tag.value = pmt.make_tuple(pmt.from_uint64(value[0]), pmt.from_double(value[1]))
            made.append(tag)
        for index, part in enumerate(np.split(items, items.shape[1] if streams else 1, axis=1)):
            source = blocks.vector_source_c(part.ravel().tolist(), False, part.shape[1], made)
            self.connect(source, (block, port + index))

    def tap(self, endpoint, width, kind=np.complex64):
        tap = Tap(width, kind)
        self.connect(endpoint, tap.sink)
        return tap

    def listen(self, block, port):
        """A function that gives a port's messages so far."""
        store = blocks.message_debug()
        self.msg_connect(block, port, store, "store")

        overtaken = []  # by the flowgraph's end. While it runs, they are only on their way.

        def messages():
            while self.has_ended and not store.empty_p(pmt.intern("store")):
                overtaken.append(store.delete_head_nowait(pmt.intern("store")))
            return [store.get_message(index) for index in range(store.num_messages())] + overtaken

        return messages

    def start(self, *chunk):
        self.has_ended = False
        super().start(*chunk)

    def wait(self):
        try:
            super().wait()
        finally:
            self.has_ended = True

    def finish(self, *chunk):
        """Runs the flowgraph, which must end by itself."""
        self.start(*chunk)
        self.end()

    def end(self):
        """Waits for the flowgraph, which must end by itself."""
        watchdog = threading.Timer(HANG_SECONDS, self.stop)
        watchdog.start()
        try:
            self.wait()
            assert watchdog.is_alive(), "the flowgraph did not end by itself"
        finally:
            watchdog.cancel()
            watchdog.join()


@pytest.fixture
def graph():
    return Graph()


@pytest.fixture
def new_graph():
    return Graph


@pytest.fixture(scope="session")
def simulate():
    """(snapshots, sent symbols) of some QPSK frames, made without GNU Radio."""

    def make(array, users, frame_len, frames, *, sps=1, **channel_options):
        sender = Transmitter(users, frame_len, sps=sps)
        channel = Channel(array, users, frame_len, sps=sps, **channel_options)
        sent = sender.frames(frames)
        samples = np.concatenate([sender.shape(sent), sender.flush()])
        return np.concatenate([channel.push(samples), channel.flush()]), sent

    return make


@pytest.fixture(scope="session")
def script():
    """The command that runs some Python in a process of its own."""
    imports = "from gnuradio import blindmimo, blocks, gr\n"
    return lambda text: [sys.executable, "-c", imports + textwrap.dedent(text)]


@pytest.fixture(scope="session")
def execute():
    def run(command, **options):
        return subprocess.run(
            command, capture_output=True, text=True, timeout=HANG_SECONDS, **options
        )

    return run


@pytest.fixture(scope="session")
def grc_environment(tmp_path_factory):
    """Shows GRC the checkout's blocks, and keeps its cache and Qt's settings out of the home."""
    home = str(tmp_path_factory.mktemp("home"))
    return os.environ | {
        "HOME": home,
        "XDG_CACHE_HOME": home,
        "XDG_RUNTIME_DIR": home,
        "GRC_BLOCKS_PATH": str(ROOT / "grc"),
        "GR_CONF_GRC_GLOBAL_BLOCKS_PATH": str(grc.stock_definitions()),
        "GR_CONF_GRC_LOCAL_BLOCKS_PATH": home,
        "QT_QPA_PLATFORM": "offscreen",
    }


@pytest.fixture(scope="session")
def compiled(tmp_path_factory, grc_environment, execute):
    """The folder of the scripts that grcc makes from the examples."""
    folder, examples = tmp_path_factory.mktemp("compiled"), sorted(ROOT.glob("examples/*.grc"))
    grcc = [sys.executable, shutil.which("grcc")]
    done = execute([*grcc, "-o", folder, *examples], env=grc_environment)
    assert done.returncode == 0, done.stdout + done.stderr
    return folder


@pytest.fixture(scope="session")
def load_example(compiled):
    """Gives the flowgraph class of a compiled example."""
    return lambda name: runpy.run_path(str(compiled / f"{name}.py"))[name]
