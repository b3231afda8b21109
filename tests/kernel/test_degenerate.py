"""Frames that break the model give finite output, in bounded steps, with an honest SINR."""

import numpy as np
import pytest
from gnuradio import blindmimo
from gnuradio.blindmimo.channels.models import clustered
from gnuradio.blindmimo.dsp.linalg import complex_normal
from gnuradio.blindmimo.frames.constellations import MODULATIONS
from gnuradio.blindmimo.frames.layout import FrameLayout
from hypothesis import given, settings
from hypothesis import strategies as st

ANTENNAS, USERS, FRAME_LEN = 32, 4, 200
MOST_STEPS = 2 * 130 + 2 * 60  # two separations, each with its last attempt and its further taps
HEADER_PROVES_DB = 13  # below this, noise can turn one QPSK header into another
VARIANTS = [{}, {"backend": "numpy"}, {"method": "l3"}, {"method": "l3", "precondition": True}]


def clipped(channel, sent, noise, rng):
    frame = channel @ sent + noise
    return np.clip(frame.real, -0.5, 0.5) + 1j * np.clip(frame.imag, -0.5, 0.5)


def shared_channel(channel, sent, noise, rng):
    return channel[:, [0, 0, 2, 3]] @ sent + noise


def tone(cycles):
    def add(channel, sent, noise, rng):
        wave = 30 * np.exp(2j * np.pi * cycles * np.arange(FRAME_LEN))
        return channel @ sent + clustered(rng, (1, ANTENNAS), 1) * wave + noise

    return add


def one_sample(channel, sent, noise, rng):
    frame = np.zeros_like(noise)
    frame[3, 0] = 1
    return frame


SCENES = {
    "clipped": clipped,
    "two users on one channel": shared_channel,
    "a strong tone": tone(0.0123),
    "a tone that lands on the points": tone(0.25),
    "strong DC": tone(0),
    "one sample": one_sample,
    "a constant": lambda channel, sent, noise, rng: np.ones_like(noise),
    "rank one, no noise": lambda channel, sent, noise, rng: channel[:, :1] @ sent[:1],
    "a huge spike": lambda channel, sent, noise, rng: channel @ sent + 1e30 * (abs(noise) > 0.28),
    "Gaussian users": lambda channel, sent, noise, rng: channel @ complex_normal(rng, sent.shape),
}


def assert_finite(result):
    for name in ("symbols", "sinr_db", "channel", "cfo", "noise_power", "llrs"):
        assert np.isfinite(getattr(result, name)).all(), name
    assert not result.symbols[~result.active].any()
    assert np.all(result.iterations <= MOST_STEPS)


@pytest.mark.parametrize("options", VARIANTS, ids=str)
@pytest.mark.parametrize("scene", SCENES)
def test_a_claimed_sinr_is_a_true_one(rng, normal, scene, options):
    detector = blindmimo.Detector(ANTENNAS, USERS, FRAME_LEN, **options)
    for _ in range(4):
        sent, channel = detector.layout.random(rng), clustered(rng, (1, ANTENNAS), USERS)
        frame = SCENES[scene](channel, sent, 0.1 * normal(ANTENNAS, FRAME_LEN), rng)
        result = detector.detect(frame.astype(np.complex64))
        assert_finite(result)
        true_db = -10 * np.log10(np.mean(abs(result.symbols - sent) ** 2, axis=1) + 1e-12)
        assert np.all(result.sinr_db < np.maximum(true_db + 1.5, HEADER_PROVES_DB))


@pytest.mark.parametrize("options", VARIANTS, ids=str)
def test_more_transmitters_than_users(rng, normal, options):
    """A stranger's header may be a user's, so the SINR is held to whoever the stream is."""
    detector = blindmimo.Detector(ANTENNAS, USERS, FRAME_LEN, **options)
    for _ in range(8):
        sent = FrameLayout(USERS + 2, FRAME_LEN).random(rng)
        frame = clustered(rng, (1, ANTENNAS), USERS + 2) @ sent
        result = detector.detect(frame + 0.1 * normal(*frame.shape))
        assert_finite(result)
        turned = np.concatenate([sent * 1j**turn for turn in range(4)])
        errors = np.mean(abs(result.symbols[:, None] - turned) ** 2, axis=2).min(axis=1)
        assert np.all(result.sinr_db < np.maximum(1.5 - 10 * np.log10(errors), 7))


@pytest.mark.parametrize("options", VARIANTS, ids=str)
@pytest.mark.parametrize("poison", [np.nan, np.inf, complex(0, -np.inf), None])
def test_an_unusable_frame_gives_nobody_and_spares_its_neighbours(rng, normal, poison, options):
    detector = blindmimo.Detector(ANTENNAS, USERS, FRAME_LEN, **options)
    frames = np.array([normal(ANTENNAS, USERS) @ detector.layout.random(rng) for _ in range(3)])
    before = detector.detect(frames)
    if poison is None:
        frames[1] = 0
    else:
        frames[1, 7, 101] = poison
    after = detector.detect(frames)
    assert_finite(after)
    assert not after.active[1].any() and not after.converged[1] and not after.llrs[1].any()
    assert after.active[::2].all()
    assert np.array_equal(after.symbols[::2], before.symbols[::2])


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize("scale", [1e-41, 1e-22, 1e-7, 1e11, 1e19, 3e37])
def test_denormal_and_huge_frames_are_received(rng, normal, backend, scale):
    detector = blindmimo.Detector(ANTENNAS, USERS, FRAME_LEN, backend=backend)
    sent, channel = detector.layout.random(rng), normal(ANTENNAS, USERS)
    result = detector.detect(((channel @ sent).astype(complex) * scale).astype(np.complex64))
    assert_finite(result)
    assert abs(result.symbols - sent).max() < 0.01
    assert abs(result.channel.astype(complex) / scale - channel).max() < 0.01


@pytest.mark.filterwarnings("error")
@settings(max_examples=300)
@given(
    users=st.integers(1, 10),
    spare=st.integers(0, 9),
    extra=st.integers(5, 40),
    rank=st.integers(1, 12),
    modulation=st.sampled_from(MODULATIONS),
    options=st.sampled_from([*VARIANTS, {"max_cfo": 0.05}, {"method": "l3", "backend": "numpy"}]),
    kind=st.sampled_from(["smooth", "sparse", "integers", "graded"]),
    seed=st.integers(0, 2**16),
)
def test_any_small_frame_gives_finite_output(
    users, spare, extra, rank, modulation, options, kind, seed
):
    rng, antennas, frame_len = np.random.default_rng(seed), users + spare, users + extra
    frame = complex_normal(rng, (antennas, rank)) @ complex_normal(rng, (rank, frame_len))
    if kind == "sparse":
        frame *= rng.random(frame.shape) < 0.05
    elif kind == "integers":
        frame = np.sign(frame.real).astype(np.complex64)
    elif kind == "graded":
        frame *= 10 ** rng.uniform(-20, 20, (antennas, 1))
    assert_finite(
        blindmimo.Detector(antennas, users, frame_len, modulation, **options).detect(frame)
    )
