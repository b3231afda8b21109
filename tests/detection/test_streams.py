"""`Streams`: no step can write into another's result."""

import numpy as np
import pytest
from gnuradio.blindmimo import Detector
from numpy.testing import assert_allclose, assert_array_equal


@pytest.fixture(params=["native", "numpy"])
def streams(request, traffic):
    detector = Detector(8, 3, 60, backend=request.param)
    return detector.streams(traffic(detector, 2, 20).frames)


def test_no_array_can_be_written(streams):
    ones = np.ones((2, 3), np.complex64)
    for each in streams, streams[np.array([1])], streams.rotated(ones), streams.without(ones == 1):
        arrays = [value for value in vars(each).values() if isinstance(value, np.ndarray)]
        assert arrays and not any(array.flags.writeable for array in arrays)


def test_renaming_moves_and_rotates_a_stream_with_all_that_is_its_own(streams):
    rows = np.array([[1, 2, 0], [0, 1, 2]])
    rotations = np.array([[1j, 1, -1], [1, 1, 1]], np.complex64)
    renamed = streams.renamed(rows, rotations)
    assert_array_equal(renamed.symbols[0, 1], 1j * streams.symbols[0, 0])
    assert_array_equal(renamed.sinr_db[0, rows[0]], streams.sinr_db[0])
    assert_array_equal(renamed.symbols[1], streams.symbols[1])
    assert_allclose(renamed.channel @ renamed.symbols, streams.channel @ streams.symbols, atol=1e-5)


def test_dropping_and_replacing_leave_the_original(streams):
    before = streams.symbols.copy()
    fewer = streams.without(np.array([[False, True, False], [False] * 3]))
    assert fewer.active.tolist() == [[True, False, True], [True] * 3]
    assert not fewer.symbols[0, 1].any() and not fewer.channel[0, :, 1].any()
    assert fewer.sinr_db[0, 1] == -100
    mixed = streams.with_frames(np.array([1]), fewer[:1])
    assert_array_equal(mixed.symbols, [before[0], fewer.symbols[0]])
    assert_array_equal(streams.symbols, before)
