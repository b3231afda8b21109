"""The gain control for outputs of a few bits."""

import numpy as np
import pytest
from gnuradio.blindmimo.separation.agc import Agc
from gnuradio.blindmimo.separation.results import Event, Separation


@pytest.mark.parametrize("scale", [1e-20, 1e6])
@pytest.mark.parametrize("size", [777, 40_000])
def test_each_burst_gets_its_own_gain_and_nothing_clips(scale, size):
    samples = np.random.default_rng(0).normal(size=(40_000, 2)).view(complex) / np.sqrt(2)
    spans = {1000: (5000, 15_000), 30: (15_300, 25_000)}
    events = []
    for level, (first, stop) in spans.items():
        samples[first:stop] += level
        events += [Event("start", first, 0), Event("stop", stop, 0)]
    agc, given = Agc(0, has_bursts=True), (samples * scale).astype("c8")
    pieces = [
        Separation(n, given[n : n + size], [x for x in events if n <= x.snapshot < n + size])
        for n in range(0, len(given), size)
    ]
    got = abs(np.concatenate(list(map(agc, pieces))))
    assert got.max() < 0.701 and all(got[a:b].min() > 0.55 for a, b in spans.values())
    assert 0.04 < np.sqrt(np.mean(got[26_000:] ** 2)) < 0.07
    np.testing.assert_array_equal(given, (samples * scale).astype("c8"))
