"""What `Detector` takes, what it refuses, and what must not change its result."""

import multiprocessing
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from gnuradio.blindmimo import Detector, InputError
from hypothesis import given, settings
from hypothesis import strategies as st

FIELDS = (
    "symbols",
    "active",
    "sinr_db",
    "channel",
    "cfo",
    "noise_power",
    "iterations",
    "converged",
)
SIZES = {"array": (4, 6), "users": 3, "frame_len": 90}


def assert_same(found, expected):
    for name in FIELDS:
        assert np.array_equal(getattr(found, name), getattr(expected, name)), name


@pytest.fixture(scope="module")
def frames(traffic):
    return traffic(Detector(**SIZES), 7, 18).frames


def test_shapes_and_types(frames):
    detector = Detector(**SIZES)
    one, none = detector.detect(frames[0]), detector.detect(frames[:0])
    assert (one.symbols.shape, one.symbols.dtype) == ((3, 90), np.complex64)
    assert (one.active.shape, one.active.dtype) == ((3,), bool)
    assert one.bits.shape == one.llrs.shape == (3, 176) and one.llrs.dtype == np.float32
    assert one.channel.shape == (24, 3) and one.objective is None
    assert none.symbols.shape == (0, 3, 90) and none.llrs.shape == (0, 3, 176)


@settings(max_examples=15)
@given(
    threads=st.integers(1, 5),
    order=st.permutations(range(7)),
    count=st.integers(1, 7),
    method=st.sampled_from(["refined", "l3"]),
    backend=st.sampled_from(["native", "numpy"]),
)
def test_batching_and_threads_change_nothing(frames, threads, order, count, method, backend):
    options = {**SIZES, "method": method, "backend": backend}
    batch = Detector(**options, threads=threads).detect(frames[order[:count]])
    for place, index in enumerate(order[:count]):
        assert_same(batch[place], Detector(**options).detect(frames[index]))


@settings(max_examples=60)
@given(
    exponent=st.floats(-30, 30),
    phase=st.floats(0, 6.3),
    dtype=st.sampled_from(["<c8", ">c8", "<c16"]),
    method=st.sampled_from(["refined", "l3"]),
)
def test_scale_phase_and_type_change_no_decision(frames, exponent, phase, dtype, method):
    detector = Detector(**SIZES, method=method)
    changed = (frames.astype(complex) * 10**exponent * np.exp(1j * phase)).astype(dtype)
    found, expected = detector.detect(changed), detector.detect(frames)
    assert np.array_equal(found.active, expected.active)
    assert abs(found.symbols - expected.symbols).max() < 0.02
    sure = abs(expected.llrs) > 1  # a symbol on a boundary may round to either side
    assert np.array_equal(found.bits[sure], expected.bits[sure])


def test_double_precision_may_lie_outside_float32(frames):
    detector = Detector(**SIZES)
    for scale in (1e-200, 1e200):
        result = detector.detect(frames.astype(complex) * scale)
        assert np.array_equal(result.bits, detector.detect(frames).bits)
        assert np.isfinite(result.channel).all() and np.isfinite(result.noise_power).all()


def test_any_strides_give_the_same_symbols_and_the_input_is_untouched(frames):
    detector, kept = Detector(**SIZES), frames.copy()
    packed = np.zeros(frames.shape, [("pad", "u1"), ("sample", "c8")])
    packed["sample"] = frames
    views = [
        frames.swapaxes(1, 2).copy().swapaxes(1, 2),
        np.asfortranarray(frames),
        np.repeat(frames, 2, axis=2)[..., ::2],
        frames[::-1, ::-1, ::-1].copy()[::-1, ::-1, ::-1],
        packed["sample"],
    ]
    for view in views:
        view.flags.writeable = False
        assert abs(detector.detect(view).symbols - detector.detect(frames).symbols).max() < 1e-4
    assert np.array_equal(frames, kept)


def test_one_detector_serves_many_threads_and_survives_pickling(frames):
    detector = Detector(**SIZES, max_cfo=0.01, threads=3)
    expected = detector.detect(frames)
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(detector.detect, [frames] * 12):
            assert_same(result, expected)
    assert_same(pickle.loads(pickle.dumps(detector)).detect(frames), expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"users": 25}, "25 users .* 24 antennas"),
        ({"users": 20, "frame_len": 20}, "20 users .* 20 symbols"),
        ({"users": 2, "frame_len": 2}, "frame_len 2 leaves no room"),
        ({"users": 0}, "users is 0"),
        ({"users": 2.5}, "whole number, not 2.5"),
        ({"array": (2, 3, 4)}, r"\(2, 3, 4\)"),
        ({"array": "4x6"}, "'4x6'"),
        ({"array": (1000, 1000)}, "1000000 antennas, but the limit is 16384"),
        ({"array": 4096, "users": 257, "frame_len": 999}, "limit is 256"),
        ({"frame_len": 10**12}, "limit is 1000000"),
        ({"array": 16384, "frame_len": 10**6}, "131072000000 bytes"),
        ({"modulation": "fm"}, "'fm'.*qpsk"),
        ({"method": "magic"}, "'magic'.*refined"),
        ({"backend": "gpu"}, "'gpu'.*native"),
        ({"max_cfo": 0.2}, "max_cfo is 0.2.*0.125"),
        ({"max_cfo": float("nan")}, "max_cfo is nan"),
        ({"gains": [1, 2]}, "3 positive powers"),
        ({"gains": [1, 0, 2]}, "3 positive powers"),
        ({"gains": [1, [2, 3], 2]}, "gains must have rows"),
        ({"array": (4, (2, 3))}, "array must have rows"),
        ({"threads": 0}, "threads is 0"),
        ({"seed": -1}, "seed is -1"),
    ],
)
def test_bad_settings_are_named(change, message):
    with pytest.raises(InputError, match=message):
        Detector(**SIZES | change)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_the_widest_gains_stay_finite(frames, backend):
    detector = Detector(**SIZES, method="l3", backend=backend, gains=[1e300, 1e-20, 1e295])
    result = detector.detect(frames)
    assert np.isfinite(result.symbols).all() and result.symbols.any()


def test_the_stated_limits_are_accepted():
    assert Detector(4096, 128, 100_000).antennas == 4096


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (np.zeros((90, 24), complex), r"\(90, 24\).*Swap"),
        (np.zeros(24, complex), r"\(24,\).*\(24, 90\)"),
        (np.zeros((1, 1, 24, 90), complex), r"\(1, 1, 24, 90\)"),
        (np.full((24, 90), "x"), "Pass complex samples"),
        ([np.zeros((24, 90)), np.zeros((24, 50))], "of one length"),
    ],
)
def test_bad_frames_are_named(frame, message):
    with pytest.raises(InputError, match=message):
        Detector(**SIZES).detect(frame)


def test_threads_work_in_a_forked_child(frames):
    detector = Detector(**SIZES, threads=2)
    expected = detector.detect(frames)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_same(pool.apply_async(detector.detect, [frames]).get(60), expected)
