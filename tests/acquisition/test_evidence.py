"""The evidence of headers is a log-likelihood ratio, as evidence.py derives it."""

import math

import numpy as np
import pytest
from gnuradio.blindmimo.acquisition.evidence import MIN_MISREAD, WORST_FRAME, HeaderEvidence
from gnuradio.blindmimo.detection.streams import Streams, blank_arrays
from gnuradio.blindmimo.frames.layout import FrameLayout

LAYOUT = FrameLayout(4, 40)
RNG = np.random.default_rng(0)


def clean(symbols, sinr_db=30.0):
    """The streams of (N, K, T) symbols, on a still channel."""
    arrays = blank_arrays(len(symbols), 4, *symbols.shape[1:])
    arrays["active"][:], arrays["sinr_db"][:], arrays["channel"][:] = True, sinr_db, np.eye(4)
    return Streams(LAYOUT.constellation, **arrays | {"symbols": symbols})


def sent(frames):
    return np.array([LAYOUT.random(RNG) for _ in range(frames)])


def evidence(streams, **options):
    return HeaderEvidence(LAYOUT, None).scan(streams, 1, **options)[:, 0]


def test_four_distinct_ids_are_as_unlikely_as_counting_says():
    assert evidence(clean(sent(1)))[0] == pytest.approx(math.log(4**4 / 24), abs=4 * MIN_MISREAD)


def test_a_repeated_id_speaks_against_the_start():
    assert evidence(clean(sent(1)[:, [0, 1, 2, 2]]))[0] < -3


def test_a_still_channel_adds_the_id_and_the_phase():
    first, second = evidence(clean(sent(2)))
    assert second == pytest.approx(4 * math.log(16), abs=0.6)
    assert evidence(clean(sent(2)), linked=False)[1] == first
    jumped = sent(2) * np.array([1, 1j])[:, None, None]
    assert first - 3 < evidence(clean(jumped))[1] < first


def test_noisy_streams_say_little_either_way():
    frames = np.concatenate([sent(1), sent(1)[:, [0, 0, 0, 0]]])
    assert abs(evidence(clean(frames, sinr_db=-8), linked=False)).max() < 1.5


def test_on_random_data_the_ratio_averages_one():
    data = RNG.choice(LAYOUT.constellation.points, (600, 4, 40))
    nats = HeaderEvidence(LAYOUT, None).scan(clean(data), 39, linked=False)
    assert nats.min() == WORST_FRAME
    assert np.exp(nats).mean() == pytest.approx(1, abs=0.07)
