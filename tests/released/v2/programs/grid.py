"""`GridDetector` and its result, on a slot that is taken apart as docs/formats.md says."""

import numpy as np
from gnuradio import blindmimo

M, K, S, N, FFT, PREFIX = 8, 4, 14, 48, 64, 16
PLACES = [52, 188, 276, 412, 500, 588]
B = 2 * (S * N - len(PLACES))
link = {"waveform": "ofdm", "fft": FFT, "prefix": PREFIX, "subcarriers": N}
transmitter = blindmimo.Transmitter(K, **link)
symbols = transmitter.frames(2)
waveform = np.concatenate([transmitter.shape(symbols), transmitter.flush()])

pieces = waveform.T.reshape(K, 2, S, FFT + PREFIX).swapaxes(0, 1)
assert np.allclose(pieces[..., :PREFIX], pieces[..., FFT:], atol=1e-5)
sent = np.fft.fft(pieces[..., PREFIX:])[..., np.arange(-N // 2, N // 2 + 1)] * np.sqrt(N) / FFT
data = np.delete(sent, N // 2, axis=-1).reshape(2, K, S * N)
assert np.allclose(data, symbols.reshape(2, S * N, K).swapaxes(1, 2), atol=1e-4)
bits = np.stack([data.real < 0, data.imag < 0], axis=-1)
assert (bits[:, 1, PLACES] @ [2, 1]).tolist() == [[3, 1, 2, 0, 3, 1]] * 2
bits = np.delete(bits, PLACES, axis=2).reshape(2, K, B)

# Two paths a user. One user is silent in the second slot.
rng = np.random.default_rng(0)
sent[1, 2] = bits[1, 2] = 0
gains = rng.normal(size=(M, K, 2, 2)) @ [1, 1j] * [1, 0.3]
channel = gains @ np.exp(-2j * np.pi * np.outer([0, 1], np.arange(N + 1)) / FFT)
noise = 0.2 * rng.normal(size=(2, M, S, N + 1, 2)) @ [1, 1j]
grids = np.einsum("mkn,bksn->bmsn", channel, sent) + noise

detector = blindmimo.GridDetector(array=M, users=K, modulation="qpsk", skip=[N // 2])
batch, single = detector.detect(grids), detector.detect(grid=grids[0])
assert isinstance(batch, blindmimo.GridDetection) and isinstance(single, blindmimo.GridDetection)
ARRAYS = {
    "symbols": ((K, S, N + 1), np.complex64),
    "symbol_sinr_db": ((K, S, N + 1), np.float32),
    "channel": ((M, K, S, N + 1), np.complex64),
    "active": ((K,), bool),
    "sinr_db": ((K,), np.float32),
    "bits": ((K, B), np.uint8),
    "llrs": ((K, B), np.float32),
    "noise_power": ((), np.float64),
    "converged": ((), bool),
}
for name, (shape, kind) in ARRAYS.items():
    assert (getattr(batch, name).shape, getattr(batch, name).dtype) == ((2, *shape), kind), name
    assert (getattr(single, name).shape, getattr(single, name).dtype) == (shape, kind), name
    assert np.array_equal(getattr(batch[0], name), getattr(single, name)), name

assert batch.active.tolist() == [[True] * K, [True, True, False, True]] and batch.converged.all()
assert batch.sinr_db[1, 2] == -100 and not batch.symbols[1, 2].any()
assert not batch.symbols[..., N // 2].any()
assert np.array_equal(batch.bits, bits) and np.array_equal(batch.llrs < 0, bits)
measured = -10 * np.log10(np.mean(abs(single.symbols - sent[0]) ** 2, axis=(1, 2)))
assert measured.min() > 17 and np.allclose(single.sinr_db, measured, atol=2)
assert np.allclose(np.median(single.symbol_sinr_db, axis=(1, 2)), measured, atol=2)
assert np.mean(np.delete(abs(single.channel - channel[:, :, None]), N // 2, axis=-1) ** 2) < 0.01
assert 0.06 < single.noise_power < 0.1

foreign = blindmimo.GridDetector(M, K, header=False, skip=[N // 2]).detect(grids[0])
assert foreign.bits.shape == (K, 2 * S * N)
likeness = np.einsum("ksn,jsn->kj", foreign.symbols, sent[0].conj()) / (S * N)
rows = abs(likeness).argmax(axis=0)
assert sorted(rows) == list(range(K)) and np.allclose(likeness[rows, range(K)] ** 4, 1, atol=0.2)

try:
    detector.detect(grids[0, 1:])
except blindmimo.InputError:
    pass
else:
    raise AssertionError("a grid that lacks an antenna was let through")
