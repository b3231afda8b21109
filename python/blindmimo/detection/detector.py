"""`Detector`: checks the settings and the frames, and hands them to a back end."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..allocation import Allocation, settled_by, with_priors
from ..blas import one_blas_thread
from ..dsp.linalg import complex_normal, random_stiefel
from ..errors import InputError, as_array, one_of, whole_number
from ..limits import MAX_THREADS
from ..link import Link
from . import l3
from .interference import MAX_INTERFERERS
from .native import NativeBackend
from .reference import NumpyBackend
from .result import Detection
from .scaling import normalize, restore
from .semi_blind import semi_blind
from .separation import MAX_ATTEMPTS
from .settings import PaperSettings, RefinedSettings, Settings
from .streams import Streams, blank_arrays
from .subspace import sketch_len

METHODS = ("refined", "l3")
BACKENDS = ("native", "numpy")
MAX_ITERATIONS = 100_000  # a thousand times what Algorithm 1 needs
MIN_GAIN = 1e-10  # of the largest: the gradient's square then still fits float32


class Detector:
    """Separates the K users in frames Y = H X + Z of M antennas by T symbols, with no pilots.

    Without a `header`, every symbol is data, and the users' order and rotation are arbitrary. An
    `allocation` stands in place of the modulation and the header.

    array is (rows, cols); a line is (1, M). method is "refined" or "l3", the paper's algorithm.
    backend is "native" or "numpy". max_cfo is the largest carrier offset that "refined" follows,
    as a share of the symbol rate. seed picks the random starts. threads spreads the frames of a
    batch over cores, and changes no result.

    For "l3" alone: precondition is the paper's remedy for short frames, rounding its last step,
    gains the diagonal of G, iterations a fixed number of steps in place of the stopping rule,
    and trace keeps the objective and η of each step.
    """

    def __init__(
        self,
        array: Sequence[int] | int,
        users: int,
        frame_len: int,
        modulation: str = "qpsk",
        *,
        header: bool = True,
        allocation: Allocation | None = None,
        method: str = "refined",
        backend: str = "native",
        precondition: bool = False,
        rounding: bool = True,
        gains: Sequence[float] | np.ndarray | None = None,
        iterations: int | None = None,
        trace: bool = False,
        seed: int = 0,
        max_cfo: float = 0.0,
        threads: int = 1,
    ) -> None:
        self._given = allocation
        self.allocation, modulation, header = settled_by(allocation, modulation, header)
        link = Link.of(locals())
        if allocation is not None:
            allocation.checked(link.users, (link.frame_len,))
        if self.allocation and method == "l3":
            raise InputError("The paper's method takes no allocation. Use 'refined'.")
        self._options: dict[str, Any] = {
            "header": False,
            "backend": backend,
            "seed": seed,
            "max_cfo": max_cfo,
        }
        self._blind: dict[str, Detector] = {}
        self.array, self.antennas, self.layout = link.shape, link.antennas, link.layout
        self.users, self.frame_len = link.users, link.frame_len
        self.modulation, self.header, self.max_cfo = link.modulation, link.header, link.max_cfo
        self.method = one_of("method", method, METHODS)
        self.backend = one_of("backend", backend, BACKENDS)
        self.threads = whole_number("threads", threads, 1, MAX_THREADS)
        rng = np.random.default_rng(whole_number("seed", seed, 0))
        weights = _weights(gains, self.users)
        steps = l3.MAX_STEPS
        if iterations is not None:
            steps = whole_number("iterations", iterations, 1, MAX_ITERATIONS)

        settings: Settings
        if method == "l3":
            start = random_stiefel(rng, self.frame_len, self.users)
            tolerance = l3.TOLERANCE if iterations is None else 0.0
            options = bool(precondition), bool(rounding), steps, tolerance
            settings = PaperSettings(self.array, self.layout, start, weights, *options)
        else:
            sketch = complex_normal(rng, (sketch_len(self.users, self.frame_len), self.users))
            most = min(self.users + MAX_INTERFERERS, self.antennas)
            restarts = complex_normal(rng, (MAX_ATTEMPTS - 1, most, most))
            settings = RefinedSettings(self.array, self.layout, self.max_cfo, sketch, restarts)
        self._traced_steps = steps if trace and method == "l3" else 0
        self._preconditioned = bool(precondition)
        kind = NativeBackend if backend == "native" else NumpyBackend
        self._backend = kind(settings, self.threads)

    def detect(
        self, frame: np.ndarray, priors: Sequence[Any] | np.ndarray | None = None
    ) -> Detection:
        """Detects one (M, T) frame or an (N, M, T) batch, of any strides.

        A frame of zeros, or with a NaN or an infinity, gives zero symbols and no active user.
        `priors` stand in place of the allocation's, for this frame.
        """
        frames = self._checked(frame)
        allocation = with_priors(self._given, priors, frames.ndim == 3) or self.allocation
        streams = self.streams(frames if frames.ndim == 3 else frames[None], allocation=allocation)
        return Detection.of(streams if frames.ndim == 3 else streams[0], self.layout, allocation)

    def streams(
        self, batch: np.ndarray, filters: bool = False, allocation: Allocation | None = None
    ) -> Streams:
        """Internal: `detect` for the receiver's later steps, on a batch of the right shape."""
        sizes = len(batch), self.antennas, self.users, self.frame_len
        blank = blank_arrays(*sizes, self._traced_steps, filters)
        if allocation := allocation or self.allocation:
            return self._by_allocation(batch, allocation, blank)
        if self._backend.reads(batch):
            return self._backend.detect(batch, blank)
        scaled, exponents = normalize(batch)
        streams = self._backend.detect(scaled, blank)
        return restore(streams, exponents, scaled_trace=not self._preconditioned)

    def _by_allocation(
        self, batch: np.ndarray, allocation: Allocation, arrays: dict[str, Any]
    ) -> Streams:
        scaled, exponents = normalize(batch)
        arrays["held_out"] = np.zeros_like(arrays["symbols"])
        arrays["held_variance"] = np.zeros(arrays["symbols"].shape, np.float32)
        for number in np.flatnonzero(scaled.any(axis=(1, 2))):
            with one_blas_thread():
                fields = semi_blind(scaled[number], allocation, self._blindly, self.max_cfo)
            for name, value in fields.items():
                arrays[name][number] = value
        return restore(Streams(self.layout.constellation, **arrays), exponents, scaled_trace=False)

    def _blindly(self, frame: np.ndarray, modulation: str) -> Streams:
        if modulation not in self._blind:
            sizes = self.array, self.users, self.frame_len
            self._blind[modulation] = Detector(*sizes, modulation, **self._options)
        return self._blind[modulation].streams(frame[None])[0]

    def _checked(self, frame: np.ndarray) -> np.ndarray:
        frames = as_array("The frame", frame)
        shape = (self.antennas, self.frame_len)
        if frames.ndim not in (2, 3) or frames.shape[-2:] != shape:
            swapped = frames.shape[-2:] == shape[::-1]
            raise InputError(
                f"The frame has shape {frames.shape}, but {shape[0]} antennas by {shape[1]} "
                f"symbols need {shape}, or (N, {shape[0]}, {shape[1]}) for a batch."
                + (" Swap its last two axes." if swapped else "")
            )
        if frames.dtype.kind not in "cfiu":
            raise InputError(f"The frame holds {frames.dtype} values. Pass complex samples.")
        return frames


def _weights(gains: Sequence[float] | np.ndarray | None, users: int) -> np.ndarray:
    """The diagonal of G^-½, for G scaled to a mean of one."""
    if gains is None:
        return np.ones(users, np.float32)
    values = as_array("gains", gains)
    real = values.shape == (users,) and values.dtype.kind in "fiu"
    if not real or not np.all(np.isfinite(values) & (values > 0)):
        raise InputError(f"gains must be {users} positive powers, one a user, not {gains!r}.")
    shares = np.maximum(values / values.max(), MIN_GAIN)
    return np.sqrt(shares.mean() / shares).astype(np.float32)
