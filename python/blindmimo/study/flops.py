"""Operations a frame, counted as in the paper's per-iteration table.

A complex multiplication and a complex addition count one each, so an (M, T) by (T, K) product is
2 M T K. Only the leading terms are counted, and the DFT to beamspace is left out.
"""

from typing import NamedTuple

from ..detection.l3 import ROUNDING_STEPS

BIGAMP_PRODUCTS = 10  # matrix products in one step of message passing
REFINED_PASSES = 3  # over the frame, that its subspace usually takes at most


class Work(NamedTuple):
    """The sizes of a frame, and the iterations that a method took on it."""

    m: int
    k: int
    t: int
    overhead: int
    iterations: int
    inner_iterations: int

    @property
    def frame_pass(self) -> int:
        """The frame times K vectors."""
        return 2 * self.m * self.t * self.k

    @property
    def beam_pass(self) -> int:
        """An (M, K) by a (K, K) matrix."""
        return 2 * self.m * self.k**2

    @property
    def stream_pass(self) -> int:
        """A (K, K) by a (K, T) matrix, or the polar factor of a (T, K) one."""
        return 2 * self.t * self.k**2

    @property
    def subspace(self) -> int:
        """The K leading singular vectors, by way of the Gram matrix."""
        side = min(self.m, self.t)
        return 2 * self.m * self.t * side + side**3 + self.frame_pass


def polar_iterations(w: Work, precondition: bool = False) -> float:
    step = 2 * w.frame_pass + 2 * w.m * w.k + w.stream_pass
    return w.iterations * step + precondition * (w.subspace + 2 * w.frame_pass)


def l3(w: Work, precondition: bool = False, rounding: bool = True) -> float:
    last = w.frame_pass + 2 * ROUNDING_STEPS * w.beam_pass
    return polar_iterations(w, precondition) + rounding * last


def gradient(w: Work, precondition: bool = False) -> float:
    search = w.inner_iterations * (w.frame_pass + w.stream_pass)
    return polar_iterations(w, precondition) + w.iterations * w.stream_pass + search


def refined(w: Work) -> float:
    """An estimate: each step is two products, on the beams or on the streams."""
    return REFINED_PASSES * w.frame_pass + w.iterations * (w.beam_pass + w.stream_pass)


def bigamp(w: Work) -> float:
    return w.subspace + w.inner_iterations * BIGAMP_PRODUCTS * w.beam_pass


def l1(w: Work) -> float:
    step = 2 * w.beam_pass + 2 * w.m * w.k + 6 * w.k**3
    return -(-w.t // w.k) * (w.iterations * step + 4 * w.beam_pass)


def fastica(w: Work) -> float:
    return w.subspace + w.iterations * 2 * w.stream_pass


def lmmse(w: Work) -> float:
    return 2 * w.beam_pass + w.frame_pass


def pilot_lmmse(w: Work) -> float:
    """Each iteration fits the channel to the decisions, and equalises again."""
    return w.beam_pass + lmmse(w) + w.iterations * (w.stream_pass + w.frame_pass + lmmse(w))


def pilot_lasso(w: Work) -> float:
    return 2 * w.m * w.k * w.overhead + w.iterations * w.beam_pass + lmmse(w)
