"""The native decoders against their numpy twins, to the bit, on every SIMD target."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from gnuradio.blindmimo.coding import layered
from gnuradio.blindmimo.coding.codes import Uncoded
from gnuradio.blindmimo.coding.convolutional import viterbi
from gnuradio.blindmimo.coding.ldpc import graph_of
from gnuradio.blindmimo.coding.packets import PacketFormat
from gnuradio.blindmimo.detection.native import kernel
from gnuradio.blindmimo.dsp.linalg import complex_normal
from gnuradio.blindmimo.frames.constellations import MODULATIONS
from gnuradio.blindmimo.frames.layout import FrameLayout
from gnuradio.blindmimo.frames.slots import SlotLayout
from numpy.testing import assert_array_equal

pytestmark = pytest.mark.usefixtures("parts")

ODD = [np.nan, np.inf, -np.inf, 0, 3e38, -1e-40]
# Liftings below, at and between the vectors' widths. The last block is sent more than twice over.
BLOCKS = [(2, 12, 30), (2, 40, 90), (1, 352, 473), (1, 790, 1203), (1, 8448, 10200), (2, 96, 2001)]


@cache
def case(block):
    """Words that are clean, near the threshold, hopeless, huge, empty and full of odd values."""
    graph, rng = graph_of(*block), np.random.default_rng(0)
    signs = 1 - 2.0 * graph.encode(rng.integers(0, 2, graph.data_bits))
    variance = np.array([[0.1], [0.75], [4], [1e-3], [1], [0.3]]) / (4 ** (block[1] / block[2]) - 1)
    llrs = 2 / variance * (signs + variance**0.5 * rng.standard_normal((6, len(signs))))
    llrs *= [[1], [1], [1], [1e30], [0], [1]]
    llrs[5, rng.choice(len(signs), len(ODD), replace=False)] = ODD
    return graph, llrs.astype(np.float32), layered.decode(graph, llrs, False)


@pytest.mark.parametrize("block", BLOCKS)
def test_the_ldpc_decoder(block):
    graph, llrs, expected = case(block)
    for pair in zip(layered.decode(graph, llrs, True), expected, strict=True):
        assert_array_equal(*pair)
    assert (expected[2][[0, 2, 3, 4]] > 0).tolist() == [True, False, True, False]


@pytest.mark.parametrize("steps", [0, 1, 7, 300])
def test_the_viterbi_decoder(rng, steps):
    llrs = rng.standard_normal((4, 2 * steps)).astype(np.float32) * np.float32(
        [[1], [1e6], [0], [1]]
    )
    llrs[3, ::5] = np.resize(ODD, llrs[3, ::5].shape)
    assert_array_equal(kernel().coding.viterbi(llrs), viterbi(llrs))


def test_sizes_that_do_not_fit_are_refused():
    graph, llrs, _ = case(BLOCKS[1])
    with pytest.raises(ValueError, match="needs an LLR"):
        layered.decode(graph, llrs[:, 1:], True)
    with pytest.raises(ValueError, match="outside itself"):
        layered.decode(replace(graph, shifts=graph.shifts + graph.lifting), llrs, True)
    with pytest.raises(ValueError, match="two LLRs"):
        kernel().coding.viterbi(llrs[:, 1:])


@pytest.mark.parametrize("modulation", ["qpsk", "16qam", "64qam"])
@pytest.mark.parametrize("slots", [False, True])
def test_hard_decisions(modulation, slots):
    layout = SlotLayout(3, 7, 33, modulation) if slots else FrameLayout(3, 101, modulation)
    symbols = complex_normal(np.random.default_rng(0), (6, layout.frame_len))
    symbols[0, 10:13] = np.inf, -1e30j, 0
    ours, theirs = (Uncoded(layout.data_bits, native) for native in (True, False))
    given = symbols, layout.constellation, np.arange(layout.frame_len)[layout.data_at]
    assert np.array_equal(ours.of_symbols(*given), theirs.of_symbols(*given))


@pytest.mark.parametrize("modulation", MODULATIONS)
@pytest.mark.parametrize("count", [0, 3, 16, 45])
def test_the_llrs_are_numpys_but_for_rounding(rng, modulation, count):
    layout, symbols = FrameLayout(1, 240, modulation), complex_normal(rng, (2, count))
    variance = (10 ** rng.uniform(-4, 1, (2, count)) * (np.arange(count) != 1)).astype(np.float32)
    ours, twin = (PacketFormat(layout, native=x).llrs(symbols, variance) for x in (True, False))
    np.testing.assert_allclose(ours, twin, rtol=1e-4, atol=1e-2)
    assert not ours.reshape(2, count, layout.constellation.bits_per_symbol)[:, 1:2].any()
