"""What holds for every mode, on a band as it is and on a channel of it."""

import tracemalloc

import numpy as np
import pytest
from gnuradio.blindmimo import Separator
from gnuradio.blindmimo.benchmark.bands import heard, with_noise
from gnuradio.blindmimo.benchmark.signals import waveforms

COUNT, WINDOW = 40_000, 4096
CHANNEL = {"sample_rate": 1e5, "tune": 1e3, "bandwidth": 50e3, "out_rate": 60_001}
SCENES = {  # for each mode, one that takes its most involved way
    "sources": ("fsk qpsk", {"doppler": 2e-5}),
    "bursts": ("bursts bursts", {}),
    "combine": ("fsk", {"echoes": (2, 5)}),
    "cancel": ("gaussian", {"echoes": (1, 2, 3, 5)}),
}

pytestmark = pytest.mark.parametrize("mode", SCENES)


@pytest.fixture
def snapshots(mode):
    rng, (kinds, channel) = np.random.default_rng(0), SCENES[mode]
    waves = waveforms(rng, kinds.split(), COUNT).T
    return with_noise(rng, sum(heard(rng, wave, 4, 22, **channel) for wave in waves))


@pytest.mark.parametrize("channel", [{}, CHANNEL])
def test_chunks_change_nothing(separate, snapshots, mode, channel):
    cuts = np.sort(np.random.default_rng(1).integers(COUNT, size=60))
    whole, cut = (
        separate(snapshots, cuts=x, mode=mode, window=WINDOW, **channel) for x in ((), cuts)
    )
    np.testing.assert_array_equal(whole.samples, cut.samples)
    assert whole.events == cut.events and whole.samples.any()


def test_the_back_ends_agree(separate, snapshots, mode):
    ours, twin = (
        separate(snapshots, mode=mode, window=WINDOW, backend=x) for x in ("native", "numpy")
    )
    assert np.mean(abs(ours.samples - twin.samples) ** 2) < 1e-4 * np.mean(abs(ours.samples) ** 2)


@pytest.mark.parametrize("scale", [1e-25, 1e25])
@pytest.mark.parametrize("channel", [{}, CHANNEL])
def test_the_scale_of_the_samples_does_not_matter(separate, snapshots, mode, scale, channel):
    usual, scaled = (
        separate(snapshots * x, mode=mode, window=WINDOW, **channel) for x in (1, scale)
    )
    powers = [np.mean(abs(x.samples.astype(complex)) ** 2) for x in (usual, scaled)]
    assert powers[1] / scale**2 == pytest.approx(powers[0], rel=0.1)
    assert usual.causes == scaled.causes


@pytest.mark.parametrize("channel", [{}, CHANNEL])
@pytest.mark.parametrize("count", [0, 1, 31, 700, 2049, 9000])
def test_a_short_stream_and_one_of_zeros_keep_their_length(
    separate, snapshots, mode, channel, count
):
    expected = np.ceil(count * (0.60001 if channel else 1))
    for given in snapshots[:count], np.zeros((count, 4)):
        samples = separate(given, mode=mode, window=WINDOW, **channel).samples
        assert np.isfinite(samples).all() and samples.any() <= given.any()
        assert (
            len(samples) >= expected
            if mode == "bursts" and given.any()
            else abs(len(samples) - expected) <= 1
        )


@pytest.mark.parametrize("fault", ["dead", "doubled", "nan", "silence", "gap"])
def test_faults_of_the_radio_leave_the_rest_usable(separate, snapshots, mode, fault):
    clean = separate(snapshots, mode=mode, window=WINDOW)
    given = snapshots.copy()
    if fault in ("dead", "doubled"):
        given[:, 0] = given[:, 1] * (fault == "doubled")
    elif fault != "gap":
        given[15_000:24_000] = np.nan if fault == "nan" else 0
    result = separate(*np.split(given, [20_001] * (fault == "gap")), mode=mode, window=WINDOW)
    powers = [np.mean(abs(each.samples[-10_000:]) ** 2) for each in (clean, result)]
    assert np.isfinite(result.samples).all() and 0.2 < powers[1] / powers[0] < 5
    expected = {"dead": "dead-antenna", "doubled": "dead-antenna", "nan": "not-a-number"}
    assert fault not in expected or {expected[fault], "low-rank"} & set(result.causes)


def test_memory_does_not_grow_with_the_stream(snapshots, mode):
    separator, held = Separator(4, mode=mode, window=WINDOW, sample_rate=1e4), []
    tracemalloc.start()
    try:
        for _ in range(8):
            separator.push(snapshots)
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert max(held[4:]) < max(held[:4]) + snapshots.nbytes / 4
