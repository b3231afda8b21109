"""The synchroniser's C++ stages against their numpy twins."""

import numpy as np
import pytest
from gnuradio import blindmimo
from gnuradio.blindmimo.channels.impairments import Impairments
from gnuradio.blindmimo.channels.simulator import Channel
from gnuradio.blindmimo.frames.transmitter import Transmitter
from gnuradio.blindmimo.sync.extraction import Extractor
from gnuradio.blindmimo.sync.stages import NativeStages, NumpyStages
from gnuradio.blindmimo.sync.timing import Shaped
from numpy.testing import assert_allclose

FRAMES = 3


def record(antennas=12, users=3, frame_len=150, modulation="qpsk", sps=2, snr_db=20, **faults):
    """An extractor that holds a recording, the frames' starts, and the clock's stretch."""
    rolloff, silent = faults.pop("rolloff", 0.35), faults.pop("silent", [])
    transmitter = Transmitter(users, frame_len, modulation, sps=sps, rolloff=rolloff)
    symbols = transmitter.frames(FRAMES + 3)
    symbols[:, silent] = 0
    faults = {"cfo": 0.01, "timing": 0.25 * (sps > 1)} | faults
    shape = antennas, users, frame_len
    channel = Channel(
        *shape, sps=sps, fading_frames=1, snr_db=snr_db, impairments=Impairments(**faults)
    )
    scout = blindmimo.Detector(*shape, modulation, max_cfo=0.02, threads=2)
    extractor = Extractor(scout, sps, rolloff, lambda: None)
    extractor.history.append(channel.push(transmitter.shape(symbols)))
    starts = np.array([channel.frame_start(frame + 1) for frame in range(FRAMES)])
    return extractor, starts, 1 + faults.get("clock_ppm", 0) * 1e-6


CASES = {
    "usual": {},
    "no pulses": {"sps": 1, "dc": 0.1},
    "weak": {"snr_db": 2},
    "a silent user": {"silent": [1]},
    "drift": {"phase_drift": 15, "sps": 3, "rolloff": 0.2},
    "a slipping clock": {"clock_ppm": 100, "frame_len": 301, "modulation": "16qam", "snr_db": 30},
    "bpsk": {"modulation": "bpsk", "users": 1, "rolloff": 1.0},
    "no spare antenna": {"antennas": 3, "modulation": "8psk", "snr_db": 40},
}


@pytest.mark.parametrize("name", CASES)
def test_stages(parts, name):
    extractor, starts, stretch = record(**CASES[name])
    scout, matched = extractor.scout, extractor.matched
    native, twin = NativeStages(matched, scout), NumpyStages(matched)
    windows, signal = extractor.signal(starts, stretch)
    if isinstance(signal, Shaped):
        found, expected = native.shape(windows), twin.shape(windows)
        assert_allclose(found.spectra, expected.spectra, atol=1e-4 * abs(expected.spectra).max())
        assert_allclose(found.plain, expected.plain, atol=1e-4)
    frames, dc = twin.align(signal, scout.users)
    found = native.align(signal, scout.users)
    assert abs(frames - signal.plain).max() > 0.003
    assert_allclose(found[0], frames, atol=1e-3)
    assert_allclose(found[1], dc, atol=1e-4)

    detection = scout.detect(frames)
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
    scout = blindmimo.Detector(4, users, frame_len)
    extractor = Extractor(scout, 2, rolloff, lambda: None)
    extractor.history.append(level * normal(400, 1) * np.array([1, 1, 0, 1e-12]))
    windows, signal = extractor.signal(np.array([-30.0, 150.5, 390.0]))
    stages = NativeStages(extractor.matched, scout)
    frames, _ = stages.align(signal, users)
    assert np.isfinite(frames).all() and abs(frames).max() <= 100 * abs(windows.samples).max()
    detection = scout.detect(frames)
    detection.active[:] = True  # also those who have no channel
    fits = stages.fit_users(signal, detection)
    assert all(np.isfinite(values).all() for values in vars(fits).values())
    assert (fits.variance > 0).all()


def test_arrays_that_do_not_fit_are_refused():
    extractor, starts, _ = record()
    _, signal = extractor.signal(starts)
    stages = NativeStages(extractor.matched, extractor.scout)
    with pytest.raises(ValueError, match="do not fit"):
        stages.fit_users(signal, extractor.scout.detect(signal.plain)[:2])
