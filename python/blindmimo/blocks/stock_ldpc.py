"""gr-fec's LDPC decoder in a flowgraph, for the benchmark."""

import tempfile
import time
from pathlib import Path

import numpy as np
from gnuradio import blocks, fec, gr
from scipy.sparse import csr_matrix


class StockDecoder:
    """For the code of a parity-check matrix."""

    def __init__(self, checks: csr_matrix, iterations: int) -> None:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "code.alist")
            path.write_text(_alist(checks))
            # Older releases divide their input by 2σ². Newer ones take LLRs as they are.
            older = {"sigma": 0.5**0.5} if "sigma" in fec.ldpc_decoder.make.__doc__ else {}
            self._decoder = fec.ldpc_decoder.make(str(path), max_iterations=iterations, **older)

    def decode(self, llrs: np.ndarray) -> tuple[np.ndarray, float]:
        """The bits that it takes for the data of (n, bits) LLRs, and the seconds that it ran."""
        source = blocks.vector_source_f((-llrs).ravel().tolist())  # to gr-fec, positive is a one
        graph, sink = gr.top_block(), blocks.vector_sink_b()
        graph.connect(source, fec.decoder(self._decoder, gr.sizeof_float, gr.sizeof_char), sink)
        began = time.perf_counter()
        graph.run()
        seconds = time.perf_counter() - began
        return np.array(sink.data()).reshape(len(llrs), -1), seconds


def _alist(checks: csr_matrix) -> str:
    """MacKay's format: the sizes, the weights, then the ones of each column and of each row."""
    sides = [list(side.tolil().rows) for side in (checks.T, checks)]
    weights = [[len(ones) for ones in side] for side in sides]
    lines = [checks.shape[::-1], [max(each) for each in weights], *weights]
    lines += [[place + 1 for place in ones] for side in sides for ones in side]
    return "".join(" ".join(map(str, line)) + "\n" for line in lines)
