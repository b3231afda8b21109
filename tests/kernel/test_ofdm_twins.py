"""The native loop on OFDM slots against its numpy twin, on every SIMD target."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from gnuradio.blindmimo.dsp.linalg import complex_normal
from gnuradio.blindmimo.link import Link
from gnuradio.blindmimo.tracking.ofdm.backends import loop_on
from gnuradio.blindmimo.tracking.ofdm.band import band_of
from gnuradio.blindmimo.tracking.ofdm.demodulation import Tuning, packed, unpacked
from gnuradio.blindmimo.tracking.ofdm.loop import ALWAYS, NEVER
from gnuradio.blindmimo.tracking.ofdm.records import Given, Outputs
from gnuradio.blindmimo.tracking.ofdm.tracker import SlotTracker
from gnuradio.blindmimo.waveforms.nr import Nr
from numpy.testing import assert_allclose

pytestmark = pytest.mark.usefixtures("parts")

SMALL = {"fft": 64, "prefix": 8, "subcarriers": 40, "symbols": 7, "skip": (-7, 11)}
CASES = {
    "qpsk": {},
    "bpsk, one antenna": {"modulation": "bpsk", "array": 1, "users": 1},
    "8psk, no spare antenna": {"modulation": "8psk", "array": 2, "noise": 1e-3},
    "16qam, fast": {"modulation": "16qam", "array": 9, "doppler": 0.01},
    "64qam, still": {"modulation": "64qam", "array": 18, "doppler": 0, "symbols": 17},
    "many users": {"array": 16, "users": 7},
    "a station": {"station": 10},
    "two pieces": {"fft": 256, "prefix": 6, "subcarriers": 240, "symbols": 4},
}


def tuning_for(link):
    return Tuning(0.0, link.frame_snapshots, link.prefix / 2, 0.0, np.zeros(link.antennas, "F"), 1)


@cache
def case(name):
    """A tracker that has taken the users in, two slots, and what was sent in the first."""
    options = SMALL | {"array": 5, "users": 2, "noise": 0.01, "doppler": 0.003} | CASES[name]
    link, rng = Link.of(options | {"waveform": "ofdm"}), np.random.default_rng(1)
    tracker = SlotTracker.empty(link, "numpy", tuning_for(link))
    users, times, band = link.users, np.arange(2 * link.symbols), tracker.band
    along = np.exp(2j * np.pi * options["doppler"] * rng.uniform(-1, 1, (users, 3, 1)) * times)
    gains = complex_normal(rng, (users, 3, link.antennas)) * [[1], [0.4], [0.2]]
    sent = rng.choice(tracker.points[0].points, (users, len(times), len(band.numbers)))
    paths = gains, along, band.turns(rng.uniform(0, 2, (users, 3)))
    grid = np.einsum("kpm,kps,kpn,ksn->snm", *paths, sent)
    grid += options["noise"] ** 0.5 * complex_normal(rng, grid.shape)
    grid[:, 3:6] += options.get("station", 0) * complex_normal(rng, (len(times), 3, 1))
    grids = np.array([packed(each, band) for each in np.split(grid, 2)])
    first = np.ascontiguousarray(sent[:, : link.symbols])
    given = Given(first, np.zeros(first.shape, np.float32))
    tracker.admit(
        grids[0], np.arange(users), np.zeros(users), lambda x: given if len(x.users) else None
    )
    return tracker, grids, given


def native(tracker):
    return replace(tracker.copy(), loop=loop_on("native", tracker.band, tracker.points))


def assert_near(ours, twin, name):
    """Rounding can move a decision, so only the typical difference is small."""
    assert np.mean(abs(ours - twin) ** 2) <= 1e-4 * np.mean(abs(twin) ** 2) + 1e-12, name


@pytest.mark.parametrize("smoothing", [NEVER, ALWAYS])
@pytest.mark.parametrize("name", CASES)
def test_the_outputs_and_the_states(name, smoothing):
    tracker, grids, given = case(name)
    ours, twin = native(tracker), tracker.copy()
    found, expected = ours.run(grids, smoothing), twin.run(grids, smoothing)
    assert np.median(abs(expected.symbols[0] - given.mean)) < 0.2
    assert bool(tracker.noise.rank) == (name == "a station")
    assert (len(tracker.band.pieces) > 1) == (name == "two pieces")
    for one, other in (found, expected), (ours.users, twin.users), (ours.noise, twin.noise):
        for field, value in vars(other).items():
            if value.size:
                assert_near(getattr(one, field), value, field)


@pytest.mark.parametrize("name", CASES)
def test_what_is_given_and_what_is_left(name):
    tracker, grids, given = case(name)
    variance = np.ones_like(given.variance)
    variance[0, :, ::2], variance[0, :, 1::2] = 0, 0.3
    some = Given(given.mean * (variance < 1), variance)
    for ours, twin in zip(
        *(x.residuals(grids[0], some) for x in (native(tracker), tracker)), strict=True
    ):
        assert_near(ours, twin, name)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize(("antennas", "options"), [(1, {}), (4, {"skip": ()}), (7, {"fft": 45})])
def test_the_front_end_also_beyond_the_snapshots(normal, antennas, options, order):
    link = Link(array=antennas, users=1, waveform="ofdm", **SMALL | options)
    tuning = Tuning(995.3, link.frame_snapshots + 0.02, 2.6, 0.004, normal(antennas), 0.5)
    held = np.asarray(normal(2 * link.frame_snapshots - 20, antennas), order=order), 1000
    ours, twin = (SlotTracker.empty(link, x, tuning).grids(held, 2) for x in ("native", "numpy"))
    assert twin.any(axis=(2, 3, 4)).all()
    assert_allclose(ours, twin, atol=1e-4)


@pytest.mark.parametrize(("prbs", "spacing"), [(3, 15), (8, 60)])
def test_the_front_end_with_nrs_prefixes_phases_and_middle_subcarrier(normal, prbs, spacing):
    band, held = band_of(Nr.of(prbs, spacing, 0, 900_005_000)), (normal(8000, 2), 0)
    tuning = Tuning(5.3, 1920.02, 6, 0.004, normal(2), 0.5, number=7)
    ours, twin = (SlotTracker.on(band, [], x, tuning).grids(held, 4) for x in ("native", "numpy"))
    assert_allclose(ours, twin, atol=1e-4)


@pytest.mark.parametrize("spoiler", [np.nan, np.inf, 1e35, 0])
def test_a_spoilt_grid_is_no_sound_slot(spoiler):
    tracker, grids, _ = case("qpsk")
    spoilt = packed(unpacked(grids[0], tracker.band, 5) * 0 + spoiler, tracker.band)
    for each in native(tracker), tracker.copy():
        out = each.run(spoilt[None], ALWAYS)
        assert not (0.5 < np.median(out.level[..., 0]) < 2 and out.rise.max() < 2)


def test_arrays_that_do_not_fit_are_refused():
    tracker, grids, _ = case("qpsk")
    tracker = native(tracker)
    users, out = tracker.users, Outputs.blank(2, 2, tracker.band, 5)
    for wrong in {"rows": users.rows + 1}, {"order": users.order + 99}, {"power": users.power[:1]}:
        with pytest.raises(ValueError, match="range|size"):
            tracker.loop.run(grids, replace(users, **wrong), tracker.noise, None, NEVER, out, None)
    with pytest.raises(ValueError, match="size"):
        tracker.loop.run(grids[:1], users, tracker.noise, None, NEVER, out, None)
    with pytest.raises(ValueError, match="finite"):
        tracker.tuning = replace(tracker.tuning, origin=np.nan)
        tracker.grids((np.zeros((9, 5), "F"), 0), 1)
