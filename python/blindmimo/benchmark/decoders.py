"""The LDPC decoder beside gr-fec's, on the same code and the same LLRs."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from ..coding import layered
from ..coding.ldpc import Graph, base_graph_for, graph_of
from ..loading import load_gnuradio
from .workload import seconds_of, side_by_side

# Data bits, coded bits, and QPSK's Es/N0: 1 dB above where 20 iterations of belief propagation
# lose 1% of the blocks.
CODES = ((1000, 2000, 2.59), (6000, 8000, 5.30))
BATCH_BITS = 200_000
STOCK_BITS = 12_000  # enough for gr-fec to run many times as long as its flowgraph takes to start


def ldpc(data_bits: int, coded_bits: int, snr_db: float, seconds: float) -> dict[str, Any]:
    """Each decoder's data bits a second and share of wrong blocks. gr-fec's need GNU Radio."""
    graph = graph_of(base_graph_for(data_bits, data_bits / coded_bits), data_bits, coded_bits)
    rng, variance = np.random.default_rng(0), 10 ** (-snr_db / 10)
    data = rng.integers(0, 2, (BATCH_BITS // data_bits, data_bits), np.uint8)
    words = np.array([graph.word(row) for row in data])
    signs = 1 - 2.0 * words[:, graph.sent]
    llrs = (2 / variance * (signs + variance**0.5 * rng.standard_normal(signs.shape))).astype("f")
    wrong = {"native": (layered.decode(graph, llrs, True)[0] != data).any(axis=1).mean()}
    timers: dict[str, Callable[[], float]] = {
        "native": lambda: seconds_of(lambda: layered.decode(graph, llrs, True)) / data.size
    }
    count = STOCK_BITS // data_bits
    if stock := _stock(graph, words[:count], llrs[:count]):
        timers["gr-fec"], wrong["gr-fec"] = stock
    decoders = {
        name: {"bits_per_second": 1 / taken, "block_error_rate": float(wrong[name])}
        for name, taken in side_by_side(timers, seconds).items()
    }
    return {"data_bits": data_bits, "coded_bits": coded_bits, "snr_db": snr_db, **decoders}


def _stock(
    graph: Graph, words: np.ndarray, llrs: np.ndarray
) -> tuple[Callable[[], float], float] | None:
    """A timer of gr-fec's seconds a bit, and its share of wrong blocks."""
    try:
        load_gnuradio()
    except ImportError:
        return None
    from ..blocks.stock_ldpc import StockDecoder

    rows = np.repeat(np.arange(len(graph.starts) - 1), np.diff(graph.starts))
    checks = (rows[:, None] * graph.lifting + np.arange(graph.lifting)).ravel()
    matrix = csr_matrix((np.ones(len(checks), int), (checks, graph.places.ravel())))
    kept = np.delete(np.arange(graph.size), graph.data_bits + np.arange(graph.zeros))
    decoder = StockDecoder(matrix[:, kept], layered.MAX_ITERATIONS)
    whole = np.full(words.shape, 1e-3)  # for the bits not sent: older releases divide by a zero
    whole[:, graph.sent] = llrs
    # It chooses the data's places itself, so the words that were sent show what is right.
    right, _ = decoder.decode(1 - 2.0 * words[:, kept])
    wrong = (decoder.decode(whole[:, kept])[0] != right).any(axis=1).mean()
    return lambda: decoder.decode(whole[:, kept])[1] / right.size, wrong
