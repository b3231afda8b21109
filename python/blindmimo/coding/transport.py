"""A frame's bytes as a transport block of 5G NR: 3GPP TS 38.212, sections 5.2.2, 5.4.2 and 5.5."""

from fractions import Fraction
from functools import cache

import numpy as np

from . import layered
from .interface import Decoded
from .ldpc import DATA_COLUMNS, MAX_LIFTING, Graph, base_graph_for, graph_of

CRC_BITS = 24
CRC_POLYNOMIAL = 0x1800063  # CRC24B


class Ldpc:
    """Carries `size` bytes in `room` bits. If one block cannot hold them, each has a CRC."""

    is_soft = True

    def __init__(self, room: int, rate: Fraction, bits_per_symbol: int, native: bool) -> None:
        self._native = native
        most = int(room * rate) // 8 * 8
        base = base_graph_for(most, float(rate))
        count = max(-(-most // (DATA_COLUMNS[base] * MAX_LIFTING)), 1)
        self._crc_bits = CRC_BITS * (count > 1)
        block_bits = most // count // 8 * 8
        self.size = count * (block_bits - self._crc_bits) // 8
        # Runs of equal blocks: (how many, their graph). The later ones are a symbol longer.
        self._runs: list[tuple[int, Graph]] = []
        symbols, longer = divmod(room // bits_per_symbol, count)
        for blocks, length in (count - longer, symbols), (longer, symbols + 1):
            if blocks and self.size:
                graph = graph_of(base, block_bits, length * bits_per_symbol, bits_per_symbol)
                self._runs.append((blocks, graph))

    def encode(self, data: bytes) -> np.ndarray:
        graphs = [graph for blocks, graph in self._runs for _ in range(blocks)]
        pieces = np.unpackbits(np.frombuffer(data, np.uint8)).reshape(len(graphs), -1)
        if self._crc_bits:
            pieces = np.hstack([pieces, crc24b(pieces)])
        return np.concatenate(list(map(Graph.encode, graphs, pieces)))

    def decode(self, llrs: np.ndarray) -> Decoded:
        frames, first = len(llrs), 0
        data, posterior, ok = [], [], np.ones(frames, bool)
        for blocks, graph in self._runs:
            length, kept = len(graph.sent), graph.data_bits - self._crc_bits
            own = llrs[:, first : first + blocks * length].reshape(-1, length)
            bits, totals, iterations = layered.decode(graph, own, self._native)
            sound = iterations > 0
            if self._crc_bits:
                sound &= (crc24b(bits[:, :kept]) == bits[:, kept:]).all(axis=1)
            data.append(np.packbits(bits[:, :kept], axis=1).reshape(frames, blocks * kept // 8))
            posterior.append(totals.reshape(frames, blocks * length))
            ok &= sound.reshape(frames, blocks).all(axis=1)
            first += blocks * length
        return Decoded(np.hstack(data), np.hstack(posterior) if posterior[1:] else posterior[0], ok)


def crc24b(bits: np.ndarray) -> np.ndarray:
    """The (n, 24) check bits of (n, length) bits."""
    sums = np.bitwise_xor.reduce(bits * _remainders()[bits.shape[1] - 1 :: -1], axis=1)
    return (sums[:, None] >> np.arange(CRC_BITS - 1, -1, -1) & 1).astype(np.uint8)


@cache
def _remainders() -> np.ndarray:
    """What a one leaves, by how many bits follow it."""
    values = [CRC_POLYNOMIAL ^ 1 << CRC_BITS]
    for _ in range(DATA_COLUMNS[1] * MAX_LIFTING):
        doubled = values[-1] << 1
        values.append(doubled ^ CRC_POLYNOMIAL * (doubled >> CRC_BITS))
    return np.array(values, np.int32)
