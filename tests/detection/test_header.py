"""Naming streams by their headers."""

import numpy as np
import pytest
from gnuradio.blindmimo.detection.header import by_header
from gnuradio.blindmimo.frames.constellations import MODULATIONS
from gnuradio.blindmimo.frames.layout import FrameLayout


@pytest.mark.parametrize("modulation", MODULATIONS)
def test_any_order_and_rotation_is_undone(modulation):
    rng, layout = np.random.default_rng(0), FrameLayout(7, 20, modulation)
    sent, users = layout.random(rng), rng.permutation(7)
    mixed = sent[users] * rng.choice(layout.constellation.rotations, (7, 1))
    rows, rotations = by_header(mixed, np.ones(7), layout)
    assert rows.tolist() == users.tolist()
    np.testing.assert_allclose(mixed * rotations[:, None], sent[users], atol=1e-6)


def test_the_cleaner_of_two_streams_keeps_the_id_that_both_show():
    layout = FrameLayout(2, 20)
    both = layout.random(np.random.default_rng(0))[[1, 1]]
    assert by_header(both, np.array([0.01, 0.3]), layout)[0].tolist() == [1, 0]
    assert by_header(both, np.array([0.3, 0.01]), layout)[0].tolist() == [0, 1]
