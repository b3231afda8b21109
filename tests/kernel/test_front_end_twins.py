"""The front end's C++ stages against their numpy twins."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio import blindmimo
from gnuradio.blindmimo.acquisition.front_end.carrier import CarrierFrontEnd
from gnuradio.blindmimo.acquisition.front_end.stages import NumpyStages
from gnuradio.blindmimo.channels.impairments import Impairments
from gnuradio.blindmimo.channels.simulator import Channel
from gnuradio.blindmimo.frames.transmitter import Transmitter
from gnuradio.blindmimo.link import Link
from numpy.testing import assert_allclose

FRAMES = 3


def receiver_parts(array, users, frame_len, modulation, sps, rolloff):
    link = Link.of(locals())
    detector = blindmimo.Detector(array, users, frame_len, modulation, max_cfo=0.02)
    return detector, CarrierFrontEnd(link, "native", 2)


def record(antennas=12, users=3, frame_len=150, modulation="qpsk", sps=2, snr_db=20, **faults):
    """A detector, a front end that holds a recording, the frames' starts, and the stretch."""
    rolloff, silent = faults.pop("rolloff", 0.35), faults.pop("silent", [])
    told = faults.pop("told", users)
    transmitter = Transmitter(users, frame_len, modulation, sps=sps, rolloff=rolloff)
    symbols = transmitter.frames(FRAMES + 3)
    symbols[:, silent] = 0
    faults = {"cfo": 0.01, "timing": 0.25 * (sps > 1)} | faults
    shape = antennas, users, frame_len
    channel = Channel(
        *shape, sps=sps, fading_frames=1, snr_db=snr_db, impairments=Impairments(**faults)
    )
    detector, front_end = receiver_parts(antennas, told, frame_len, modulation, sps, rolloff)
    front_end.history.append(channel.push(transmitter.shape(symbols)))
    starts = np.array([channel.frame_start(frame + 1) for frame in range(FRAMES)])
    return detector, front_end, starts, 1 + faults.get("clock_ppm", 0) * 1e-6


CASES = {
    "usual": {},
    "no pulses": {"sps": 1, "dc": 0.1},
    "weak": {"snr_db": 2},
    "a silent user": {"silent": [1]},
    "drift": {"phase_drift": 15, "sps": 3, "rolloff": 0.2},
    "a slipping clock": {"clock_ppm": 100, "frame_len": 301, "modulation": "16qam", "snr_db": 30},
    "bpsk": {"modulation": "bpsk", "users": 1, "rolloff": 1.0},
    "an interferer": {"users": 4, "told": 3},
    "no spare antenna": {"antennas": 3, "modulation": "8psk", "snr_db": 40},
}


@pytest.mark.parametrize("name", CASES)
def test_stages(parts, name):
    detector, front_end, starts, stretch = record(**CASES[name])
    excerpt = front_end.cut(starts, stretch)
    native, twin = excerpt.stages, NumpyStages(excerpt.matched, detector.layout)
    windows, signal = excerpt.windows, excerpt.signal
    if excerpt.matched.sps > 1:
        found, expected = native.shape(windows), twin.shape(windows)
        assert_allclose(found.spectra, expected.spectra, atol=1e-4 * abs(expected.spectra).max())
        assert_allclose(found.plain, expected.plain, atol=1e-4)
    frames, dc = twin.align(signal)
    found = native.align(signal)
    assert abs(frames - signal.plain).max() > 0.003
    assert_allclose(found[0], frames, atol=1e-3)
    assert_allclose(found[1], dc, atol=1e-4)

    detection = detector.streams(frames, filters=True)
    assert detection.active.any(axis=1).all()
    found, expected = native.fit_users(signal, detection), twin.fit_users(signal, detection)
    assert_allclose(found.symbols, expected.symbols, atol=5e-3)
    assert_allclose(found.variance, expected.variance, rtol=1e-2)
    assert_allclose(found.cfo, expected.cfo, atol=1e-5)
    for field in "mean", "phase", "delays":
        assert_allclose(getattr(found, field), getattr(expected, field), atol=1e-3, err_msg=field)


@pytest.mark.parametrize(("users", "frame_len", "rolloff"), [(1, 2, 0.05), (4, 5, 1), (3, 40, 0.3)])
@pytest.mark.parametrize("level", [0, 1e-30, 1])
def test_degenerate_windows_stay_finite(normal, users, frame_len, rolloff, level):
    detector, front_end = receiver_parts(4, users, frame_len, "qpsk", 2, rolloff)
    front_end.history.append(level * normal(400, 1) * np.array([1, 1, 0, 1e-12]))
    excerpt = front_end.cut(np.array([-30.0, 150.5, 390.0]))
    windows, signal, stages = excerpt.windows, excerpt.signal, excerpt.stages
    frames, _ = stages.align(signal)
    assert np.isfinite(frames).all() and abs(frames).max() <= 100 * abs(windows.samples).max()
    detection = detector.streams(frames, filters=True)
    detection = replace(detection, active=np.ones((3, users), bool))  # also those with no channel
    fits = stages.fit_users(signal, detection)
    assert all(np.isfinite(values).all() for values in vars(fits).values())
    assert (fits.variance > 0).all()


def test_arrays_that_do_not_fit_are_refused():
    detector, front_end, starts, _ = record()
    excerpt = front_end.cut(starts)
    with pytest.raises(ValueError, match="do not fit"):
        excerpt.refit(detector.streams(excerpt.plain, filters=True)[:2])
