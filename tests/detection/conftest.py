from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio.blindmimo.channels.models import clustered, noise_power
from gnuradio.blindmimo.dsp.linalg import complex_normal


def _traffic(detector, frames, snr_db, *, model=clustered, cfo=0.0, silent=(), seed=0):
    """Frames for a detector, with what went into them and a known-channel receiver's output."""
    rng, layout = np.random.default_rng(seed), detector.layout
    bits = rng.integers(0, 2, (frames, layout.users, layout.data_bits), dtype=np.uint8)
    sent = layout.build(bits)
    channel = np.array([model(rng, detector.array, layout.users) for _ in range(frames)])
    channel[..., list(silent)] = 0
    offsets = rng.uniform(-cfo, cfo, (frames, layout.users))
    waves = np.exp(2j * np.pi * offsets[..., None] * np.arange(layout.frame_len))
    noise = noise_power(layout.users, snr_db)
    received = channel @ (sent * waves).astype(np.complex64)
    received += np.sqrt(noise) * complex_normal(rng, received.shape)
    matched = channel.conj().swapaxes(1, 2)
    filters = np.linalg.inv(matched @ channel + noise * np.eye(layout.users)) @ matched
    gain = np.einsum("nkm,nmk->nk", filters, channel).real + 1e-30
    bound = filters @ received / gain[..., None] / waves
    return SimpleNamespace(
        frames=received,
        bits=bits,
        sent=sent,
        channel=channel,
        cfo=offsets,
        noise=noise,
        bound=bound,
    )


@pytest.fixture(scope="session")
def traffic():
    return _traffic


@pytest.fixture(scope="session")
def evm_db():
    return lambda symbols, sent: 10 * np.log10(np.mean(abs(symbols - sent) ** 2, axis=-1))
