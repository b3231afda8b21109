"""A frame's bytes as a transport block of 5G NR: 3GPP TS 38.212, sections 5.2.2, 5.4.2 and 5.5."""

from fractions import Fraction

import numpy as np

from . import layered
from .checks import CRC24B
from .interface import Decoded
from .ldpc import DATA_COLUMNS, MAX_LIFTING, Graph, base_graph_for, graph_of

BLOCK_CRC = CRC24B


class Ldpc:
    """Carries `size` bytes in `room` bits, as `count` blocks. If there are several, each has a CRC,
    which counts among its `block_bits`."""

    is_soft = True

    def __init__(
        self, base: int, count: int, block_bits: int, room: int, bits_per_symbol: int, native: bool
    ) -> None:
        self._native = native
        self._crc_bits = BLOCK_CRC.bits * (count > 1)
        self.size = count * (block_bits - self._crc_bits) // 8
        # Runs of equal blocks: (how many, their graph). The later ones are a symbol longer.
        self._runs: list[tuple[int, Graph]] = []
        symbols, longer = divmod(room // bits_per_symbol, count)
        for blocks, length in (count - longer, symbols), (longer, symbols + 1):
            if blocks and self.size:
                graph = graph_of(base, block_bits, length * bits_per_symbol, bits_per_symbol)
                self._runs.append((blocks, graph))

    @classmethod
    def filling(cls, room: int, rate: Fraction, bits_per_symbol: int, native: bool) -> "Ldpc":
        """With as many whole bytes as that rate allows."""
        most = int(room * rate) // 8 * 8
        base = base_graph_for(most, float(rate))
        count = max(-(-most // (DATA_COLUMNS[base] * MAX_LIFTING)), 1)
        return cls(base, count, most // count // 8 * 8, room, bits_per_symbol, native)

    def encode(self, data: bytes) -> np.ndarray:
        graphs = [graph for blocks, graph in self._runs for _ in range(blocks)]
        pieces = np.unpackbits(np.frombuffer(data, np.uint8)).reshape(len(graphs), -1)
        if self._crc_bits:
            pieces = np.hstack([pieces, BLOCK_CRC.of(pieces)])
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
                sound &= (BLOCK_CRC.of(bits[:, :kept]) == bits[:, kept:]).all(axis=1)
            data.append(np.packbits(bits[:, :kept], axis=1).reshape(frames, blocks * kept // 8))
            posterior.append(totals.reshape(frames, blocks * length))
            ok &= sound.reshape(frames, blocks).all(axis=1)
            first += blocks * length
        return Decoded(np.hstack(data), np.hstack(posterior) if posterior[1:] else posterior[0], ok)
