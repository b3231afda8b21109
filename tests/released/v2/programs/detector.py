"""`Detector`, its result, `polar` and `InputError`, as a user of the second release has them."""

import pickle

import numpy as np
from gnuradio import blindmimo

N, M, K, T = 3, 16, 4, 240
B = 2 * (T - 2)
rng = np.random.default_rng(0)
points = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]) / np.sqrt(2)
labels = rng.integers(4, size=(N, K, T))
labels[..., 0], labels[..., 1] = 0, range(K)
sent = points[labels]
sent[2, 3] = 0
channel = rng.normal(size=(M, K, 2)) @ [1, 1j]
frames = channel @ sent + 0.3 * rng.normal(size=(N, M, T, 2)) @ [1, 1j]

detector = blindmimo.Detector((1, M), K, T, "qpsk")
assert (detector.array, detector.users, detector.frame_len) == ((1, M), K, T)
assert (detector.modulation, detector.method, detector.antennas) == ("qpsk", "refined", M)

batch, single = detector.detect(frames), detector.detect(frame=frames[1])
assert isinstance(batch, blindmimo.Detection) and isinstance(batch[1], blindmimo.Detection)
ARRAYS = {
    "symbols": ((K, T), np.complex64),
    "active": ((K,), bool),
    "sinr_db": ((K,), np.float32),
    "bits": ((K, B), np.uint8),
    "llrs": ((K, B), np.float32),
    "channel": ((M, K), np.complex64),
    "cfo": ((K,), np.float32),
    "noise_power": ((), np.float64),
    "iterations": ((), np.int32),
    "converged": ((), bool),
}
restored = pickle.loads(pickle.dumps(batch))
for name, (shape, kind) in ARRAYS.items():
    values = getattr(batch, name)
    assert (values.shape, values.dtype) == ((N, *shape), kind), name
    assert (getattr(single, name).shape, getattr(single, name).dtype) == (shape, kind), name
    assert np.array_equal(getattr(batch[1], name), getattr(single, name)), name
    assert np.array_equal(getattr(batch[1:], name), values[1:]), name
    assert np.array_equal(getattr(batch[np.array([2, 0])], name), values[[2, 0]]), name
    assert np.array_equal(getattr(restored, name), values), name
assert batch.objective is None and batch.optimality is None
assert [each.active.sum() for each in batch] == [4, 4, 3]

assert abs(batch.symbols - sent).max() < 0.5
assert abs(single.channel - channel).max() < 0.2
assert 0.12 < single.noise_power < 0.24 and single.converged and single.sinr_db.min() > 15
data = labels[1, :, 2:]
assert np.array_equal(single.bits, np.stack([data >> 1, data & 1], axis=-1).reshape(K, B))
assert np.array_equal(single.llrs < 0, single.bits)
assert batch.sinr_db[2, 3] == -100
assert not batch.symbols[2, 3].any() and not batch.llrs[2, 3].any()

# The arrays are the caller's: they take writes, and no later call touches them.
kept = batch.symbols.copy()
for result in batch, single:
    for name in ARRAYS:
        if getattr(result, name).ndim:
            getattr(result, name)[...] = 0
again = pickle.loads(pickle.dumps(detector)).detect(frames)
assert np.array_equal(again.symbols, kept)
assert np.array_equal(detector.detect(frames).symbols, kept)
assert not any(getattr(batch, name).any() for name in ARRAYS)

paper = blindmimo.Detector(array=M, users=K, frame_len=T, method="l3", iterations=7, trace=True)
traced = paper.detect(frames[0])
assert traced.objective.shape == traced.optimality.shape == (7,) and traced.active.all()

# With no header every symbol is data, and the rows have any order and rotation.
foreign = blindmimo.Detector(M, K, T, header=False)
assert detector.header is True and foreign.header is False
found = foreign.detect(frames[0])
assert found.active.all() and found.bits.shape == found.llrs.shape == (K, 2 * T)
likeness = found.symbols @ sent[0].conj().T / T
rows = abs(likeness).argmax(axis=0)
assert sorted(rows) == list(range(K)) and np.allclose(likeness[rows, range(K)] ** 4, 1, atol=0.2)

u, _, vh = np.linalg.svd(channel, full_matrices=False)
assert np.allclose(blindmimo.polar(channel), u @ vh)
assert blindmimo.polar(matrix=channel.astype(np.complex64)).dtype == np.complex64

assert isinstance(blindmimo.__version__, str) and issubclass(blindmimo.InputError, ValueError)
for mistake in lambda: blindmimo.Detector(2, K, T), lambda: detector.detect(frames[0].T):
    try:
        mistake()
    except blindmimo.InputError:
        continue
    raise AssertionError("a mistake was let through")
