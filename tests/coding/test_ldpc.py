"""5G NR's LDPC code against the standard's own rules, and its decoder in noise."""

from fractions import Fraction

import numpy as np
import pytest
from gnuradio.blindmimo.coding import layered
from gnuradio.blindmimo.coding.checks import CRC24B
from gnuradio.blindmimo.coding.ldpc import LIFTINGS, base_graph_for, graph_of
from gnuradio.blindmimo.coding.transport import Ldpc


def random_bits(*shape):
    return np.random.default_rng(0).integers(0, 2, shape, np.uint8)


def noisy_llrs(bits, snr_db):
    """Of Gray-mapped QPSK at that Es/N0."""
    variance = 10 ** (-snr_db / 10)
    noise = np.random.default_rng(1).standard_normal(bits.shape)
    return (2 / variance * (1 - 2.0 * bits + variance**0.5 * noise)).astype(np.float32)


@pytest.mark.parametrize(
    ("base", "columns", "rows", "entries"), [(1, 22, 46, 316), (2, 10, 42, 197)]
)
def test_every_check_holds_at_every_lifting_size(base, columns, rows, entries):
    assert len(LIFTINGS) == 51
    for lifting in (size for size in LIFTINGS if base == 1 or size > 64):
        data = random_bits(columns * lifting)
        graph = graph_of(base, len(data), (columns + rows - 2) * lifting)
        assert (graph.lifting, len(graph.columns)) == (lifting, entries)
        word = graph.word(data).reshape(-1, lifting)
        for row in map(range, graph.starts[:-1], graph.starts[1:]):
            assert not np.any(
                sum(np.roll(word[graph.columns[n]], -graph.shifts[n]) for n in row) % 2
            )
        assert np.array_equal(word[:columns].ravel(), data)
        assert np.array_equal(graph.encode(data), word[2:].ravel())


@pytest.mark.parametrize(
    ("data_bits", "lifting"),
    [(40, 7), (192, 32), (200, 26), (560, 72), (568, 64), (640, 72), (648, 72), (3824, 384)],
)
def test_short_blocks_fill_fewer_columns(data_bits, lifting):
    graph, data = graph_of(2, data_bits, 2 * data_bits), random_bits(data_bits)
    assert graph.lifting == lifting and not graph.parities(graph.word(data)).any()


@pytest.mark.parametrize(
    ("data_bits", "rate", "base"),
    [
        (292, 0.9, 2),
        (293, 0.9, 1),
        (3824, 2 / 3, 2),
        (3825, 2 / 3, 1),
        (1000, 0.75, 1),
        (8000, 0.25, 2),
    ],
)
def test_the_choice_of_base_graph(data_bits, rate, base):
    assert base_graph_for(data_bits, rate) == base


@pytest.mark.parametrize("coded_bits", [600, 4200])
def test_rate_matching_skips_the_zeros_wraps_round_and_interleaves(coded_bits):
    data = random_bits(500)
    whole = graph_of(2, 500, 10**4)
    ring = np.delete(whole.word(data), range(500, 10 * whole.lifting))[2 * whole.lifting :]
    selected = [ring[bit % len(ring)] for bit in range(coded_bits)]
    assert graph_of(2, 500, coded_bits).encode(data).tolist() == selected
    mixed = [
        selected[bit * coded_bits // 6 + at] for at in range(coded_bits // 6) for bit in range(6)
    ]
    assert graph_of(2, 500, coded_bits, 6).encode(data).tolist() == mixed


def test_the_block_crc_has_its_published_check_value():
    bits = np.unpackbits(np.frombuffer(b"123456789", np.uint8))
    assert np.packbits(CRC24B.of(bits[None])).tobytes().hex() == "23ef52"


def test_a_long_frame_is_cut_into_blocks_that_each_have_a_crc():
    code = Ldpc.filling(4 * 6001, Fraction(3, 4), 4, True)
    assert code.size == 3 * (750 - 3)
    data = random_bits(3, 6000 - 24)
    blocks = np.hstack([data, CRC24B.of(data)])
    graphs = [graph_of(1, 6000, length, 4) for length in (8000, 8000, 8004)]

    def decoded():
        bits = np.concatenate(
            [graph.encode(each) for graph, each in zip(graphs, blocks, strict=True)]
        )
        return bits, code.decode(noisy_llrs(bits[None], 8))

    bits, got = decoded()
    assert np.array_equal(code.encode(np.packbits(data).tobytes()), bits)
    assert got.ok.all() and np.array_equal(got.data[0], np.packbits(data))
    blocks[1, 77] ^= 1  # another word of the code, which only the CRC can refuse
    assert not decoded()[1].ok.any()


# Belief propagation with 20 iterations loses 1% of the blocks at these values of Es/N0.
@pytest.mark.parametrize(("size", "snr_db"), [((1000, 2000), 1.59), ((6000, 8000), 4.30)])
def test_it_decodes_as_well_as_belief_propagation_and_stops_early(size, snr_db):
    graph, data = graph_of(base_graph_for(size[0], size[0] / size[1]), *size), random_bits(size[0])
    llrs = noisy_llrs(np.tile(graph.encode(data), (500, 1)), snr_db)
    bits, _, iterations = layered.decode(graph, llrs, True)
    wrong = (bits != data).any(axis=1)
    assert wrong.mean() <= 0.01 and not iterations[wrong].any()
    assert 3 < np.median(iterations) < layered.MAX_ITERATIONS / 2


def test_a_block_that_fails_says_so_and_still_improves_its_llrs():
    code = Ldpc.filling(4000, Fraction(1, 2), 2, True)
    bits = np.tile(code.encode(np.packbits(random_bits(2000)).tobytes()), (20, 1))
    llrs = noisy_llrs(bits, 0.2)
    got = code.decode(llrs)
    before, after = (np.logaddexp(0, (2.0 * bits - 1) * each).mean() for each in (llrs, got.llrs))
    assert not got.ok.any() and after < 0.95 * before


@pytest.mark.parametrize("native", [True, False])
def test_no_evidence_is_not_the_word_of_zeros(native):
    assert not Ldpc.filling(476, Fraction(1, 2), 2, native).decode(np.zeros((1, 476))).ok.any()


@pytest.mark.parametrize("room", [476, 4000, 20_000])
@pytest.mark.parametrize("rate", ["1/2", "2/3", "3/4", "5/6"])
def test_bits_that_are_sure_and_wrong_are_outvoted(room, rate):
    code, rng = Ldpc.filling(room, Fraction(rate), 2, True), np.random.default_rng(0)
    llrs = np.tile(1000 - 2000.0 * code.encode(rng.bytes(code.size)), (100, 1))
    for row in llrs:
        row[rng.choice(room, room // 400)] *= -1
    assert code.decode(llrs).ok.all()
