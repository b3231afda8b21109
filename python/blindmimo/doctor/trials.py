"""Checks that run the kernel and the blocks: both can load, and still fail at their first use."""

import importlib
from typing import Any

from .. import _BLOCKS
from ..loading import REINSTALL, load_extension, load_gnuradio
from .finding import Finding, Level

ANTENNAS, USERS, FRAME_LEN, SNR_DB = 16, 2, 120, 30
MOST_EVM = 0.02  # that SNR gives about 0.0001, and a wrong user over 1


def check_kernel() -> Finding:
    file = str(load_extension("_kernel").__file__)
    package, sent, snapshots = _simulated_frame()
    detector = package.Detector(ANTENNAS, USERS, FRAME_LEN, backend="native")
    return _verdict(detector.detect(snapshots.T).symbols.T.ravel(), sent, file)


def check_blocks() -> Finding:
    gr = load_gnuradio()
    gr.logging().set_default_level(gr.log_levels.warn)  # its notes would land among the findings
    package, sent, snapshots = _simulated_frame()
    for name in _BLOCKS:
        getattr(package, name)
    blocks = importlib.import_module("gnuradio.blocks")
    source = blocks.vector_source_c(snapshots.ravel().tolist(), False, ANTENNAS)
    buffer = package.frame_buffer(ANTENNAS, FRAME_LEN)
    receiver = package.receiver(ANTENNAS, USERS, FRAME_LEN)
    sink = blocks.vector_sink_c(USERS)
    flowgraph = gr.top_block()
    flowgraph.connect(source, buffer, receiver, sink)
    flowgraph.run()
    return _verdict(sink.data(), sent, ", ".join(_BLOCKS))


def _simulated_frame() -> tuple[Any, Any, Any]:
    """The package, one frame's symbols, and its snapshots."""
    package = importlib.import_module("..", __package__)
    sent = package.Transmitter(USERS, FRAME_LEN).frames(1)
    return package, sent, package.Channel(ANTENNAS, USERS, FRAME_LEN, snr_db=SNR_DB).push(sent)


def _verdict(received: Any, sent: Any, text: str) -> Finding:
    if len(received) == sent.size and (abs(sent.ravel() - received) ** 2).mean() < MOST_EVM:
        return Finding(Level.OK, text)
    return Finding(Level.PROBLEM, f"A simulated frame came out wrong. {REINSTALL}.")
