"""Each of the separator's native passes against its numpy twin, on every SIMD target."""

import numpy as np
import pytest
from gnuradio.blindmimo.antennas import levels
from gnuradio.blindmimo.separation.bursts.collisions import TICK
from gnuradio.blindmimo.separation.cells import CELL
from gnuradio.blindmimo.separation.stages import NativeStages, NumpyStages
from numpy.testing import assert_allclose

SIZES = [(2, 1), (2, 2), (5, 3), (16, 9), (67, 32)]  # antennas and outputs


def agree(name, *given):
    ours, theirs = (getattr(stages, name)(*given) for stages in (NativeStages(), NumpyStages()))
    pairs = zip(ours, theirs, strict=True) if isinstance(theirs, tuple) else [(ours, theirs)]
    for one, other in pairs:
        assert one.shape == other.shape
        assert_allclose(one, other, atol=2e-5 * abs(other).max(initial=0))


@pytest.mark.parametrize(("antennas", "size"), SIZES)
def test_passes_over_snapshots(parts, normal, antennas, size):
    snapshots, filters = normal(3 * CELL, antennas), normal(size, antennas)
    agree("covariance", snapshots)
    agree("covariance", snapshots, filters)
    agree("filtered", snapshots, filters)
    for count in (0, 1, CELL - 1, 2 * CELL + 5):
        agree("glided", snapshots[:count], filters, normal(size, antennas) / np.float32(CELL))
    agree("glided", snapshots, filters[:0], filters[:0])


@pytest.mark.parametrize("size", [size for _, size in SIZES])
def test_passes_over_signals(parts, rng, normal, size):
    signals = normal(3, size, CELL)
    agree("second_moments", signals)
    agree("bin_covariances", signals, 64)
    agree("envelopes", signals, normal(size, size), rng.uniform(0.5, 2, (3, size)).astype("f4"))


@pytest.mark.parametrize(("frames", "size", "bins"), [(1, 1, 8), (7, 5, 32), (9, 16, 1080)])
def test_passes_over_spectra(parts, normal, frames, size, bins):
    spectra = normal(frames, size, bins)
    agree("bin_covariances", spectra, bins)
    agree("bin_outputs", spectra, normal(2, size, bins))


@pytest.mark.parametrize(("antennas", "size"), SIZES[1:4])
def test_passes_over_ticks(parts, normal, antennas, size):
    snapshots = normal(19 * TICK, antennas)
    agree("ticks", snapshots, normal(antennas, antennas))
    agree("piece_covariances", snapshots, np.array([[0, 1], [2, 19], [5, 13]]))
    agree("piece_covariances", snapshots, np.empty((0, 2), int))


@pytest.mark.parametrize(("size", "ticks"), [(2, 1), (2, 9), (3, 40), (5, 21)])
def test_a_collision_is_unmixed_alike(parts, rng, normal, size, ticks):
    steps = rng.normal(np.linspace(-1, 1, size), 0.3, (ticks * TICK, size))
    snapshots = (np.exp(1j * steps.cumsum(axis=0)) @ normal(size, 6)).astype("c8")
    powers, axes = np.linalg.eigh(snapshots.T @ snapshots.conj() / len(snapshots))
    filters = (axes[:, -size:] / np.sqrt(powers[-size:])).T.conj().astype("c8")
    ours, theirs = (each.unmixed(snapshots, filters) for each in (NativeStages(), NumpyStages()))
    for one, other in zip(ours, theirs, strict=True):
        assert_allclose(one, other, atol=2e-3 * abs(other).max())


def test_sizes_that_do_not_fit_are_refused(normal):
    stages, snapshots = NativeStages(), normal(CELL, 4)
    for call, words in (
        (lambda: stages.covariance(snapshots[1:]), "whole cells"),
        (lambda: stages.filtered(snapshots, normal(2, 3)), "do not fit"),
        (lambda: stages.glided(snapshots, normal(2, 4), normal(1, 4)), "needs a change"),
        (lambda: stages.second_moments(normal(2, 3, CELL - 1)), "Signals are"),
        (lambda: stages.envelopes(normal(2, 3, CELL), normal(3, 3), np.ones(5, "f4")), "units"),
        (lambda: stages.bin_covariances(normal(2, 3, 12), 12), "multiple of 8"),
        (lambda: stages.bin_outputs(normal(2, 3, 16), normal(1, 2, 16)), "do not fit"),
        (lambda: stages.piece_covariances(snapshots, np.array([[3, 9]])), "must lie within"),
        (lambda: stages.unmixed(snapshots[:0], normal(2, 4)), "needs snapshots"),
    ):
        with pytest.raises(ValueError, match=words):
            call()


@pytest.mark.parametrize("antennas", [1, 2, 5, 16, 17, 67])
def test_the_antenna_stages_levels(parts, normal, antennas):
    for cells in 0, 3:
        snapshots = normal(cells * levels.CELL, antennas)
        ours, theirs = (levels.meter_of(each)(snapshots) for each in ("native", "numpy"))
        assert_allclose(ours[0], theirs[0], rtol=1e-5)
        assert np.all((0.9999 * theirs[1] <= ours[1]) & (ours[1] < 4 * theirs[1]))
    with pytest.raises(ValueError, match="whole cells"):
        levels.meter_of("native")(snapshots[1:])
