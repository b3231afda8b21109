"""The passes over a steady OFDM link against their numpy twins."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from gnuradio.blindmimo.benchmark.links import Transfer
from gnuradio.blindmimo.steady.stages import NativePass, NumpyPass

OFDM = {"asynchronous": False, "sps": 1, "frame_len": None, "waveform": "ofdm", "fft": 36}
OFDM |= {"prefix": 4, "subcarriers": 24, "skip": (3,), "users": 2, "array": 5, "delay_spread": 0.3}
FITS = np.array([True, False])


@cache
def rehearsed():
    """The reference pass, and what the receiver has given it at the end of the rehearsal."""
    calls, begin = [], NativePass.begin

    def noted(run, stretches, starts, fits, known):
        snapshots, origin = stretches[0]
        calls.append((run._reference, snapshots.copy(), origin, starts[[0, -1]], known))
        return begin(run, stretches, starts, fits, known)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(NativePass, "begin", noted)
        Transfer.of(6, snr_db=25, **OFDM).receive()
    return calls[2]


def measured(run, snapshots, origin, starts, known):
    return run.begin([(snapshots, origin)] * 2, starts, FITS, known).take(2)


@pytest.mark.parametrize("stale", [False, True])
def test_passes(parts, stale):
    twin, snapshots, origin, starts, known = rehearsed()
    if stale:  # the beams take in the next user
        known = replace(known, beams=known.beams + np.roll(known.beams, 1, axis=2) / 30)
        known = replace(known, channel=known.channel - np.roll(known.channel, -1, axis=2) / 30)
    ours, theirs = (
        measured(run, snapshots, origin, starts, known)
        for run in (NativePass(twin, 2), NumpyPass(twin))
    )
    assert theirs.error.max() < 0.05
    for field in vars(theirs):
        frames = FITS if field in ("gram", "matched", "dc", "probes") else slice(None)
        found, expected = getattr(ours, field)[frames], getattr(theirs, field)[frames]
        floor = 0.02 if field in ("late", "turned", "opening", "closing", "dc") else 0
        tolerance = 0.02 * max(abs(expected).max(initial=0), floor)
        np.testing.assert_allclose(found, expected, atol=tolerance, err_msg=field)


def test_frames_that_are_missing_or_beyond_range_get_an_infinite_error():
    twin, snapshots, origin, starts, known = rehearsed()
    for run in (NativePass(twin, 1), NumpyPass(twin)):
        for given in (snapshots[:50], snapshots * np.nan, snapshots * np.float32(1e20)):
            assert np.isinf(measured(run, given, origin, starts, known).error).all()
        assert np.isinf(measured(run, snapshots, origin + 10**6, starts, known).error).all()


def test_sizes_that_do_not_fit_are_refused():
    twin, snapshots, origin, starts, known = rehearsed()
    for given in (
        (snapshots[:, :3], starts),
        (snapshots, starts[:, :1]),
        (snapshots, starts * np.nan),
    ):
        with pytest.raises(ValueError, match="fit together|starts"):
            measured(NativePass(twin, 1), given[0], origin, given[1], known)
