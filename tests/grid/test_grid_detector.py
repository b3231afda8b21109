"""`GridDetector` against a receiver that knows the channel, and its account of itself."""

import pickle

import numpy as np
import pytest
from gnuradio.blindmimo import GridDetector, InputError
from gnuradio.blindmimo.detection.overlap import SentMatcher
from gnuradio.blindmimo.dsp.linalg import complex_normal
from gnuradio.blindmimo.grid.merging import merged
from gnuradio.blindmimo.grid.spread import delay_spread
from gnuradio.blindmimo.grid.tracks import Tracks


def detector_for(given, **options):
    layout = given.layout
    return GridDetector(len(given.grid), layout.users, layout.constellation.name, **options)


CASES = {
    "bpsk": {"modulation": "bpsk", "snr_db": 3},
    "qpsk": {"snr_db": 8},
    "8psk": {"modulation": "8psk"},
    "16qam": {"modulation": "16qam"},
    "64qam": {"modulation": "64qam", "snr_db": 27},
    "flat and still": {"spread": 0, "doppler": 0},
    "fast": {"doppler": 0.02},
    "long echoes": {"spread": 0.09},
    "echoes that fill a long prefix": {"spread": 0.2, "modulation": "16qam", "snr_db": 25},
    "one antenna": {"antennas": 1, "users": 1, "snr_db": 30, "spread": 0.01},
    "no spare antenna": {"antennas": 2, "users": 2, "snr_db": 35, "spread": 0.01, "seed": 1},
    "many users": {"antennas": 32, "users": 8},
    "a large array": {"antennas": 150, "snr_db": 0},
    "few symbols": {"shape": (4, 200), "spread": 0.02},
    "few subcarriers": {"shape": (50, 10)},
    "long and fast": {"shape": (90, 24), "doppler": 0.02},
}


@pytest.mark.parametrize("name", CASES)
def test_as_accurate_as_a_known_channel(slot, name):
    given = slot(**CASES[name])
    result = detector_for(given).detect(given.grid * 1e5)
    error_db = given.error_db(result.symbols)
    assert np.all(error_db < given.bound_db() + 1)
    assert result.active.all() and abs(result.sinr_db + error_db).max() < 0.5
    assert np.mean(result.bits != given.bits) < 0.01
    wrong = abs(result.channel / 1e5 - given.channel) ** 2
    assert wrong.mean() < 0.01 + 0.1 * given.noise


@pytest.mark.parametrize("name", ["qpsk", "16qam"])
def test_both_back_ends_find_the_same(slot, name):
    given = slot(**CASES[name], shape=(14, 40))
    one, other = (detector_for(given, backend=x).detect(given.grid) for x in ("native", "numpy"))
    assert one.active.all() and np.mean(abs(one.symbols - other.symbols) ** 2) < 1e-4


@pytest.mark.parametrize("spread", [0, 0.005, 0.02, 0.05])
def test_the_delay_spread_is_measured_blindly(spread):
    rng = np.random.default_rng(0)
    across = np.exp(2j * np.pi * rng.normal(0, spread, (3, 200, 1)) * np.arange(300))
    channel = np.einsum("kpm,kpn->nkm", complex_normal(rng, (3, 200, 32)), across) / np.sqrt(200)
    snapshots = np.einsum("snk,nkm->snm", rng.choice([1, 1j, -1, -1j], (14, 300, 3)), channel)
    snapshots += complex_normal(rng, snapshots.shape)
    snapshots[:, 100] = 0
    assert delay_spread(snapshots) == pytest.approx(spread, rel=0.2)


def test_the_noise_is_measured_and_the_llrs_are_calibrated(slot):
    margins, errors = [], []
    for seed in range(4):
        given = slot(modulation="16qam", snr_db=10, seed=seed)
        result = detector_for(given).detect(given.grid)
        assert result.noise_power == pytest.approx(given.noise, rel=0.1)
        margins.append(result.llrs * (1 - 2.0 * given.bits))
        errors.append(abs(result.symbols - given.sent) ** 2 * 10 ** (result.symbol_sinr_db / 10))
    predicted = np.exp(-np.logaddexp(0, np.abs(margins))).sum()
    assert predicted > 50 and 0.7 < np.sum(np.less(margins, 0)) / predicted < 1.3
    assert 0.75 < np.mean(errors) < 1


def test_each_symbol_has_its_own_sinr(slot):
    given = slot(antennas=2, users=1, snr_db=25, spread=0.03, seed=2)
    result = detector_for(given).detect(given.grid)
    true_db = 10 * np.log10((abs(given.channel) ** 2).sum(axis=0) / given.noise)
    assert np.ptp(true_db) > 6 and np.mean(abs(result.symbol_sinr_db - true_db)) < 1.2


def test_without_a_header_the_order_and_rotation_are_arbitrary(slot):
    given = slot(header=False)
    result = detector_for(given, header=False).detect(given.grid)
    flat = [each.reshape(1, 3, -1).swapaxes(1, 2) for each in (result.symbols, given.sent)]
    matched = SentMatcher(3, given.layout.constellation).match(*flat)
    assert np.mean(abs(matched - flat[1]) ** 2) < 0.01 and result.llrs.shape == (3, 2 * 14 * 72)
    named = detector_for(given).detect(given.grid)
    assert not named.converged and named.sinr_db.max() <= 0


@pytest.mark.parametrize("snr_db", [10, 40])
@pytest.mark.parametrize("silent", [1, 3, 4])
def test_silent_users_are_not_active(slot, silent, snr_db):
    given = slot(users=4, silent=silent, snr_db=snr_db)
    result = detector_for(given).detect(given.grid)
    assert result.active.tolist() == [False] * silent + [True] * (4 - silent)
    assert not result.symbols[:silent].any() and not result.llrs[:silent].any()
    assert np.all(result.sinr_db[:silent] == -100) and not result.channel[:, :silent].any()
    assert np.all((given.error_db(result.symbols) < given.bound_db() + 1)[silent:])


def test_a_weak_user_is_found_beside_strong_ones(slot):
    given = slot(snr_db=45)
    weak = given.channel[:, 0] * given.sent[0]
    result = detector_for(given).detect(given.grid - 0.97 * weak)
    assert given.error_db(result.symbols).max() < -15


def test_skipped_subcarriers_may_hold_anything(slot):
    given, skip = slot(), [0, 30, 31, 74]
    used = ~np.isin(np.arange(76), skip)
    wide = slot(shape=(14, 76))
    sent = np.zeros_like(wide.sent)
    sent[..., used] = given.sent
    grid = wide.grid + (wide.channel * (sent - wide.sent)).sum(axis=1)
    grid[..., skip] = [np.nan, 1e9, 0, 5]
    result = detector_for(given, skip=skip).detect(grid)
    assert np.array_equal(result.bits, given.bits) and not result.symbols[..., skip].any()


@pytest.mark.parametrize("kind", ["jammer", "uneven noise", "phase noise"])
def test_other_impairments(slot, kind):
    given = slot(modulation="16qam", snr_db=24)
    rng, grid = given.rng, given.grid
    direction = complex_normal(rng, (16, 1, 1))
    if kind == "jammer":
        grid = grid + 4 * direction * complex_normal(rng, grid.shape[1:])
    elif kind == "uneven noise":
        grid[:3] += complex_normal(rng, grid[:3].shape)
    else:
        drift = np.exp(1j * np.radians(4) * rng.normal(size=(3, 14, 1)).cumsum(axis=1))
        grid = grid + (given.channel * given.sent * (drift - 1)).sum(axis=1)
    result = detector_for(given).detect(grid)
    assert np.all(given.error_db(result.symbols) < given.bound_db() + 3)


def station(given, level_db, middle=50.4):
    """An FM signal that swings over two subcarriers, and leaks into all, from its own direction."""
    antennas, symbols, size = given.grid.shape
    swing = np.sin(np.arange(symbols * size) / 97 + given.rng.uniform(0, 7))
    wave = np.exp(2j * np.pi * np.cumsum(middle + swing) / size).reshape(symbols, size)
    direction = np.exp(2j * np.pi * given.rng.random((antennas, 1, 1)))
    return 10 ** (level_db / 20) * given.grid.std() * direction * np.fft.fft(wave, norm="ortho")


@pytest.mark.parametrize("level_db", [-10, 15, 30])
@pytest.mark.parametrize("middle", [2.2, 36, 50.4])
def test_a_narrow_interferer_is_cancelled(slot, level_db, middle):
    given = slot(antennas=8, modulation="16qam", snr_db=24, spread=0.02)
    result = detector_for(given).detect(given.grid + station(given, level_db, middle))
    assert np.array_equal(result.bits, given.bits)
    error_db = given.error_db(result.symbols)
    assert np.all(error_db < given.bound_db() + 3) and abs(result.sinr_db + error_db).max() < 1


def test_with_no_spare_antenna_a_tone_is_erased_and_the_sinr_says_so(slot):
    given = slot(**CASES["no spare antenna"])
    given.grid[..., 50] += 20 * np.outer([1, 1j], np.exp(1j * np.arange(14)))
    result = detector_for(given).detect(given.grid)
    assert np.delete(abs(result.symbols - given.sent) ** 2, 50, axis=2).mean() < 0.01
    assert result.symbol_sinr_db[..., 50].max() < -99
    assert np.all(result.llrs * (1 - 2.0 * given.bits) >= 0) and not result.llrs.all()
    assert abs(result.sinr_db + given.error_db(result.symbols)).max() < 0.5


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize("kind", ["zeros", "NaN", "infinity", "noise", "constant", "impulse"])
def test_grids_with_no_user(slot, kind, backend):
    grid = complex_normal(np.random.default_rng(0), (8, 14, 40))
    if kind != "noise":
        grid = slot(8, shape=(14, 40)).grid if kind in ("NaN", "infinity") else 0 * grid
        grid[3, 4, 5] = {"NaN": np.nan, "infinity": np.inf, "impulse": 1}.get(kind, 0)
        grid += kind == "constant"
    result = GridDetector(8, 3, backend=backend).detect(grid)
    assert not result.active.any() and not result.converged
    assert not (result.symbols.any() or result.llrs.any() or result.channel.any())


@pytest.mark.parametrize("seed", range(6))
def test_a_scrap_of_signal_in_one_symbol_is_no_user(slot, seed):
    given = slot(6, 2, shape=(14, 48), snr_db=25, seed=seed)
    signal = (given.channel * given.sent).sum(axis=1)
    grid = given.grid - signal
    grid[:, -1] += 0.6 * np.fft.fft(np.fft.ifft(signal[:, 0]) * (np.arange(48) < 6))
    assert not detector_for(given).detect(grid).active.any()


@pytest.mark.parametrize("scale", [1e-38, 1e30, 1e300])
def test_a_noiseless_grid_at_any_scale(slot, scale):
    given = slot(snr_db=300, spread=0, doppler=0, shape=(14, 30))
    result = detector_for(given).detect(given.grid * scale)
    assert given.error_db(result.symbols).max() < -40 and np.isfinite(result.llrs).all()
    assert np.isfinite(result.channel).all() and np.isfinite(result.noise_power)


def test_batches_threads_and_pickling_change_nothing(slot):
    grids = np.array([slot(shape=(14, 30), seed=seed).grid for seed in range(3)])
    detector = GridDetector(16, 3)
    batch = pickle.loads(pickle.dumps(GridDetector(16, 3, threads=2))).detect(grids)
    assert batch.symbols.shape == (3, 3, 14, 30) and batch.channel.shape == (3, 16, 3, 14, 30)
    for name in "symbols", "llrs", "channel", "sinr_db":
        assert np.array_equal(getattr(batch[1], name), getattr(detector.detect(grids[1]), name))
    assert detector.detect(grids[:0]).symbols.shape == (0, 3, 14, 30)


@pytest.mark.parametrize(
    ("options", "shape", "words"),
    [
        ({}, (14, 48, 8), "Move the antennas"),
        ({}, (8, 48), "need \\(8, symbols, subcarriers\\)"),
        ({"users": 8}, (8, 2, 48), "at least 3 symbols"),
        ({"skip": [48]}, (8, 14, 48), "from 0 to 47"),
        ({"users": 9}, (8, 14, 48), "at most 8 users"),
        ({}, (8, 0, 48), "holds no data"),
    ],
)
def test_what_cannot_work_is_refused(options, shape, words):
    with pytest.raises(InputError, match=words):
        GridDetector(**{"array": 8, "users": 2} | options).detect(np.zeros(shape))


@pytest.mark.parametrize("seed", range(4))
def test_8psk_in_a_short_slot_comes_out_of_a_fade_unrotated(slot, seed):
    given = slot(16, 4, "8psk", (12, 192), 14, 0.01, seed=seed)
    echo = -0.5 * np.exp(-2j * np.pi * (np.arange(192) - 96) / 100)
    given.grid += given.channel[:, 0] * echo * given.sent[0]
    found = given.layout.constellation.nearest(detector_for(given).detect(given.grid).symbols)
    assert np.mean(found != given.sent, axis=(1, 2)).max() < 0.15


def test_two_attempts_are_joined_in_a_fade(slot):
    """Each is right up to the fade from its own side, in its own rotation, and drifts after it."""
    given = slot(users=1)
    sent, past = given.sent[0], np.arange(72) - 40
    attempts = []
    for side, rotation in (1, 1j), (-1, -1):
        tracks, drift = Tracks.blank((14, 72), 1), 0.1 * np.maximum(side * past, 0)
        tracks.outputs[..., 0] = sent * rotation * np.exp(1j * drift)
        tracks.nats[..., 0] = drift == 0
        attempts.append(tracks)
    joined = merged(*attempts, given.layout.constellation, 1)
    np.testing.assert_allclose(joined.outputs[..., 0], -sent, atol=1e-6)
