"""Each repair on a batch in which one frame has been spoilt."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio.blindmimo.acquisition import repair

POOR = np.array([2])


@pytest.fixture
def batch(scene):
    """A recording, its excerpt, and its good streams."""
    made = scene(5, antennas=16, snr_db=25)
    extractor = made.extractor()
    excerpt = extractor.cut(made.starts)
    return made, excerpt, excerpt.refit(extractor.detector.streams(excerpt.aligned()[0], True))[0]


def worst_error(streams, made):
    return np.mean(abs(streams.symbols - made.sent) ** 2, axis=2).max()


def test_good_frames_are_left_alone(batch):
    made, excerpt, good = batch
    assert worst_error(good, made) < 0.02
    assert np.array_equal(repair.repair(excerpt, good, made.link.layout).symbols, good.symbols)


def test_a_missed_carrier_is_borrowed(batch):
    made, excerpt, good = batch
    miss = np.array([0.004, 0, 0, 0], np.float32)
    spoilt = replace(
        good[POOR],
        symbols=good.symbols[POOR] * np.exp(-2j * np.pi * np.outer(miss, np.arange(240))),
        cfo=good.cfo[POOR] + miss,
        sinr_db=np.where(miss, 5, good.sinr_db[POOR]),
    )
    found = good.with_frames(POOR, spoilt)
    assert worst_error(found, made) > 1
    assert worst_error(repair.borrow_carriers(excerpt, found, made.link.layout), made) < 0.02


def test_swapped_users_are_told_by_their_carriers(batch):
    made, _, good = batch
    symbols = good.symbols[POOR].copy()
    symbols[0, :2, 1] = symbols[0, :2, 1].mean()  # both IDs lie half-way between the two
    symbols[0, :2, 1] += 0.05 * (made.sent[2, 0, 1] - made.sent[2, 1, 1])
    swapped = replace(good[POOR], symbols=symbols).renamed(
        np.array([[1, 0, 2, 3]]), np.ones((1, 4))
    )
    found = repair.reread_headers(good.with_frames(POOR, swapped), made.link.layout)
    assert worst_error(found, made) < 0.03


@pytest.mark.parametrize("fading_frames", [0, 1])
def test_a_failed_start_takes_the_best_channel_only_if_that_is_still(scene, fading_frames):
    made = scene(5, antennas=16, fading_frames=fading_frames)
    extractor = made.extractor()
    excerpt = extractor.cut(made.starts)
    good, _ = excerpt.refit(extractor.detector.streams(excerpt.aligned()[0], True))
    failed = replace(good[POOR], symbols=good.symbols[POOR, ::-1], sinr_db=np.full((1, 4), 8.0))
    found = repair.borrow_channel(excerpt, good.with_frames(POOR, failed), made.link.layout)
    if fading_frames:
        assert np.array_equal(found.symbols[POOR], failed.symbols)
    else:
        assert worst_error(found, made) < 0.02
