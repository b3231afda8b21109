"""Times whole flowgraphs, for the benchmark."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from gnuradio import blocks, digital, filter, gr

from ..limits import SAMPLE_BYTES
from .receiver import receiver

POLL_SECONDS = 0.002
WARM_SHARE = 0.25  # of the time measured: for the buffers to be paged in and the batches to grow


def seconds_per_frame(
    frames: np.ndarray,
    array: Sequence[int] | int,
    users: int,
    modulation: str = "qpsk",
    *,
    seconds: float = 1.0,
    cores: Sequence[int] = (),
    **options: Any,
) -> float:
    """The sustained time a frame of vector source → `receiver` → null sink.

    The source repeats the (N, M, T) frames. Two `cores` hold the source and the receiver, which
    the system may otherwise run on one. Further keywords are those of `receiver`.
    """
    _, antennas, frame_len = frames.shape
    samples = frames.swapaxes(1, 2).ravel().tolist()
    sink = blocks.null_sink(users * SAMPLE_BYTES)
    graph = gr.top_block()
    source = blocks.vector_source_c(samples, True, antennas)
    detector = receiver(array, users, frame_len, modulation, **options)
    graph.connect(source, detector, sink)
    for block, core in zip((source, detector), cores, strict=False):
        block.set_processor_affinity([core])
    graph.start()
    try:
        time.sleep(WARM_SHARE * seconds)
        began, first = _next_batch(sink)
        time.sleep(seconds)
        ended, last = _next_batch(sink)
    finally:
        graph.stop()
        graph.wait()
    return (ended - began) * frame_len / (last - first)


def stock_seconds(snapshots: np.ndarray, sps: int, rolloff: float) -> float:
    """The processor time of a matched filter, a symbol clock and a Costas loop on each antenna."""
    graph, taps = gr.top_block(), filter.firdes.root_raised_cosine(1, sps, 1, rolloff, 11 * sps + 1)
    for antenna in snapshots.T:
        graph.connect(
            blocks.vector_source_c(antenna.tolist()),
            filter.fir_filter_ccf(1, taps),
            digital.symbol_sync_cc(digital.TED_GARDNER, sps, 0.01, 1, 1, 0.1, 1),
            digital.costas_loop_cc(0.02, 4),
            blocks.null_sink(SAMPLE_BYTES),
        )
    began = time.process_time()
    graph.run()
    return time.process_time() - began


def _next_batch(sink: gr.block) -> tuple[float, int]:
    """When the sink next gets symbols, and how many it has then. Frames come in batches."""
    before = sink.nitems_read(0)
    while (count := sink.nitems_read(0)) == before and not sink.detail().done():
        time.sleep(POLL_SECONDS)
    return time.perf_counter(), count
