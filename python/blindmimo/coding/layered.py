"""The LDPC decoder: one row of checks after another. lib/kernel/coding/layered.cc is the twin.

Two sizes a and b of LLRs give that of their bits' sum, a ⊞ b = min(a, b) − g(|a − b|) + g(a + b),
with g(x) = log(1 + exp(−x)) taken as a falling straight line. A check tells its weakest bit the ⊞
of all the others, and tells those the ⊞ of all, which for them is nearly the same (Jones, Vallés,
Smith and Villasenor, "Approximate-min* constraint node updating for LDPC code decoding", 2003).
All values are 16-bit whole numbers, so the twins agree to the bit.
"""

import numpy as np

from ..loading import load_extension
from .ldpc import Graph

STEPS_A_NAT = 32
LIMIT = 768  # of a message. A bit in 30 checks then sums to less than 2¹⁵.
# Of an LLR. Many parity bits are in one check only, which must outvote a bit that an impulse or a
# wrong phase has made sure and wrong.
MOST_HEARD = 384
# g(x) = max(KNEE − x, 0) / 2^SLOPE_SHIFT
KNEE = 84
SLOPE_SHIFT = 2
MAX_ITERATIONS = 30

Result = tuple[np.ndarray, np.ndarray, np.ndarray]


def decode(graph: Graph, llrs: np.ndarray, native: bool) -> Result:
    """From (n, coded bits) LLRs: the data bits, the LLRs with the code's word added, and the
    iterations until all checks held, which are 0 if they never did. A NaN counts as zero."""
    if native:
        return load_extension("_kernel").coding.decode_ldpc(graph, llrs)
    with np.errstate(over="ignore"):
        steps = np.clip(llrs.astype(np.float32) * np.float32(STEPS_A_NAT), -MOST_HEARD, MOST_HEARD)
    totals = np.zeros((len(llrs), graph.size), np.int32)
    np.add.at(totals.T, graph.sent, np.rint(np.nan_to_num(steps.T)).astype(np.int32))
    totals = np.clip(totals, -MOST_HEARD, MOST_HEARD).astype(np.int16)
    totals[:, graph.data_bits : graph.data_bits + graph.zeros] = LIMIT
    iterations = np.array([_iterate(graph, word) for word in totals], np.int32)
    bits = (totals[:, : graph.data_bits] < 0).astype(np.uint8)
    return bits, totals[:, graph.sent] / np.float32(STEPS_A_NAT), iterations


def _iterate(graph: Graph, totals: np.ndarray) -> int:
    """Works on one word's totals in place."""
    messages = np.zeros(graph.places.shape, np.int16)
    for iteration in range(1, MAX_ITERATIONS + 1):
        for row in map(slice, graph.starts[:-1], graph.starts[1:]):
            own = totals[graph.places[row]] - messages[row]
            messages[row] = _answers(own)
            totals[graph.places[row]] = own + messages[row]
        # Bits about which nothing is known would pass for zeros.
        if totals[: graph.data_bits].all() and not graph.parities(totals < 0).any():
            return iteration
    return 0


def _answers(own: np.ndarray) -> np.ndarray:
    """What Z checks tell each of their bits, given the (bits, Z) LLRs without their last word."""
    sizes = abs(own)
    least, others = np.full((2, own.shape[1]), [[2 * LIMIT], [LIMIT]], np.int16)
    for size in sizes:
        others = _of_sum(others, np.maximum(size, least))
        least = np.minimum(size, least)
    answers = np.where(sizes == least, others, _of_sum(others, least))
    return np.where(np.bitwise_xor.reduce(own) ^ own < 0, -answers, answers)


def _of_sum(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    low, high = np.minimum(one, other), np.maximum(one, other)
    near, both = np.maximum(KNEE - high + low, 0), np.maximum(KNEE - high - low, 0)
    return low - ((near - both) >> SLOPE_SHIFT)
