"""Semi-blind reception by a user's own `Allocation`, in all three receivers."""

import numpy as np
import pytest
from gnuradio.blindmimo import (
    Allocation,
    Channel,
    Detector,
    GridDetector,
    InputError,
    StreamReceiver,
    Transmitter,
)
from gnuradio.blindmimo.channels.impairments import Impairments
from gnuradio.blindmimo.dsp.linalg import complex_normal
from gnuradio.blindmimo.frames.constellations import MODULATIONS, constellation
from gnuradio.blindmimo.sync.results import Frames

RINGS = np.r_[1j ** np.arange(0.5, 4), 2.7 * 1j ** (np.arange(0.5, 12) / 3)]
APSK = RINGS / np.sqrt(np.mean(abs(RINGS) ** 2))
MIXED = ["qpsk", "256qam", "pi/2-bpsk", APSK]
SHAPES = {"frame": (300,), "grid": (14, 48)}
ANTENNAS = 8


def pilots(rng, shape, users, count=None, shared=False):
    """At a frame's start or on a grid's third symbol, or else so many at random places."""
    known = np.full((users, np.prod(shape)), np.nan, complex)
    at = np.arange(12) if len(shape) == 1 else 2 * shape[1] + np.arange(shape[1])
    at = at if count is None else rng.choice(known.shape[1], count, replace=False)
    known[:, at] = 1j ** (rng.integers(4, size=(1 if shared else users, len(at))) + 0.5)
    return known.reshape(users, *shape)


def heard(rng, allocation, snr_db):
    """The bits, the symbols, the channel, and what arrives."""
    bits = [rng.integers(2, size=count) for count in allocation.data_bits]
    sent, users = allocation.build(bits), allocation.users
    channel = complex_normal(rng, (ANTENNAS, users, 1))
    if len(allocation.shape) == 2:
        along, across = (np.arange(each) for each in allocation.shape)
        paths = np.exp(1j * rng.uniform(-0.01, 0.01, (users, 3, 1, 1)) * along[:, None])
        paths = paths * np.exp(-1j * rng.uniform(0, 0.2, (users, 3, 1, 1)) * across) / 3**0.5
        channel = np.einsum("mkp,kpsn->mksn", complex_normal(rng, (ANTENNAS, users, 3)), paths)
    snapshots = (channel * sent).sum(axis=1)
    return (
        bits,
        sent,
        channel,
        snapshots + 10 ** (-snr_db / 20) * complex_normal(rng, snapshots.shape),
    )


def detector_for(allocation, antennas=ANTENNAS, **options):
    if len(allocation.shape) == 2:
        return GridDetector(antennas, allocation.users, allocation=allocation, **options)
    return Detector(antennas, allocation.users, allocation.size, allocation=allocation, **options)


def errors(found, bits):
    return max(np.mean(row[: len(own)] != own) for row, own in zip(found.bits, bits, strict=True))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(params=SHAPES)
def shape(request):
    return SHAPES[request.param]


def test_mixed_users_come_out_named_upright_and_measured(rng, shape):
    occupied = np.ones((4, *shape), bool)
    occupied[0, ..., shape[-1] // 2 :] = False
    known = np.where(occupied, pilots(rng, shape, 4), np.nan)
    allocation = Allocation(shape, MIXED, known=known, occupied=occupied)
    bits, sent, channel, snapshots = heard(rng, allocation, 32)
    found = detector_for(allocation).detect(1e3 * snapshots)
    assert errors(found, bits) < 2e-3 and found.converged and not found.symbols[~occupied].any()
    evm = (abs(found.symbols - sent) ** 2).reshape(4, -1).sum(1) / occupied.reshape(4, -1).sum(1)
    np.testing.assert_allclose(found.sinr_db, -10 * np.log10(evm), atol=2)
    misses = found.channel.reshape(channel.shape)[:, 1:] / 1e3 - channel[:, 1:]
    assert np.mean(abs(misses) ** 2) < 2e-3
    assert np.array_equal(found.llrs < 0, found.bits) and not found.llrs[2, len(bits[2]) :].any()


def test_users_who_share_their_pilots_are_told_by_their_modulations(rng, shape):
    allocation = Allocation(shape, ["qpsk", "16qam"], known=pilots(rng, shape, 2, shared=True))
    bits, _, _, snapshots = heard(rng, allocation, 20)
    found = detector_for(allocation).detect(snapshots)
    assert errors(found, bits) == 0 and found.converged


def test_users_who_could_change_places_have_not_converged(rng, shape):
    allocation = Allocation(shape, ["qpsk"] * 2, known=pilots(rng, shape, 2, shared=True))
    found = detector_for(allocation).detect(heard(rng, allocation, 20)[3])
    assert found.active.all() and not found.converged


def test_a_few_known_symbols_name_what_the_blind_start_finds(rng, shape):
    allocation = Allocation(shape, ["qpsk", "qpsk", "16qam"], known=pilots(rng, shape, 3, 9))
    bits, _, _, snapshots = heard(rng, allocation, 20)
    assert errors(detector_for(allocation).detect(snapshots), bits) == 0


def test_blurred_points_do_not_flatter_the_sinr(rng, shape):
    excess, (antennas, count) = [], (3, 24) if len(shape) == 1 else (ANTENNAS, None)
    for snr_db in (5, 10, 15) * 3:
        allocation = Allocation(shape, ["256qam"] * 3, known=pilots(rng, shape, 3, count))
        _, sent, _, snapshots = heard(rng, allocation, snr_db)
        found = detector_for(allocation, antennas).detect(snapshots[:antennas])
        errors = (abs(found.symbols - sent) ** 2).reshape(3, -1).mean(axis=1)
        excess.append(max(found.sinr_db + 10 * np.log10(errors)))
        assert not found.converged
    assert np.quantile(excess, 0.75) < 3


def test_priors_start_the_channel_and_stay_out_of_the_llrs(rng, shape):
    allocation = Allocation(shape, ["qpsk"] * 3)
    bits, _, _, snapshots = heard(rng, allocation, 0)
    priors = [2 - 4 * each + 2 * rng.normal(size=len(each)) for each in bits]
    found = detector_for(allocation).detect(snapshots, priors)
    assert errors(found, bits) < 0.04 < np.mean((priors[0] < 0) != bits[0])
    assert np.array_equal(found.bits, found.llrs + np.float32(priors) < 0)
    again = detector_for(allocation.with_priors(priors)).detect(snapshots)
    np.testing.assert_array_equal(again.llrs, found.llrs)


def test_with_nothing_known_the_result_is_the_blind_one(rng, shape):
    allocation = Allocation(shape, ["16qam"] * 2)
    snapshots, sizes = heard(rng, allocation, 20)[3], (ANTENNAS, 2, *shape[: 2 - len(shape)])
    blind = (Detector if len(shape) == 1 else GridDetector)(*sizes, "16qam", header=False)
    found = detector_for(allocation).detect(snapshots)
    np.testing.assert_array_equal(found.symbols, blind.detect(snapshots).symbols)


def test_a_silent_user_noise_and_zeros_are_not_active(rng, shape):
    allocation = Allocation(shape, ["qpsk"] * 2, known=pilots(rng, shape, 2))
    _, sent, channel, snapshots = heard(rng, allocation, 15)
    rests = [snapshots - (channel * sent)[:, first:].sum(axis=1) for first in (1, 0)]
    found = detector_for(allocation).detect(np.array([*rests, 0 * snapshots, snapshots * np.nan]))
    assert found.active.tolist() == [[True, False]] + [[False, False]] * 3
    assert np.isfinite(found.symbols).all() and found.converged.tolist() == [True] + [False] * 3


def test_the_numpy_loop_takes_mixed_modulations_as_the_kernel_does(rng):
    allocation = Allocation((14, 24), ["bpsk", "8psk", "64qam"], known=pilots(rng, (14, 24), 3))
    snapshots = heard(rng, allocation, 25)[3]
    ours, twin = (
        detector_for(allocation, backend=x).detect(snapshots) for x in ("native", "numpy")
    )
    assert np.median(abs(ours.symbols - twin.symbols)) < 2e-3


@pytest.mark.parametrize("count", [None, 40])
def test_a_stream_of_slots_is_found_by_its_known_symbols(rng, count):
    link, shape = {"waveform": "ofdm", "fft": 64, "prefix": 8, "subcarriers": 48}, SHAPES["grid"]
    turns = [Allocation(shape, MIXED[:3], known=pilots(rng, shape, 3, count)) for _ in range(3)]
    bits = [[rng.integers(2, size=n) for n in turns[0].data_bits] for _ in range(7)]
    sent = np.concatenate([turns[n % 3].build(x).reshape(3, -1).T for n, x in enumerate(bits)])
    faults = Impairments(start=500, cfo=(0.2, 0.205, 0.2))
    channel = Channel(ANTENNAS, 3, **link, snr_db=40, fading_frames=0, impairments=faults)
    receiver = StreamReceiver(ANTENNAS, **link, allocation=turns)
    results = receiver.push(channel.push(Transmitter(3, **link).shape(sent))) + receiver.flush()
    frames = [each for each in results if isinstance(each, Frames)]
    assert [each.slots[0] for each in frames] == [1, 2, 0, 1, 2, 0]
    assert max(errors(x.detection[0], own) for x, own in zip(frames, bits[1:], strict=True)) < 5e-3


def test_aligned_frames_keep_their_turns_over_a_gap(rng):
    turns = [Allocation(100, ["qpsk", "16qam"], known=pilots(rng, (100,), 2)) for _ in range(2)]
    frames = [heard(rng, turns[n % 2], 25) for n in range(5)]
    stream, receiver = np.hstack([x[3] for x in frames]).T, StreamReceiver(8, allocation=turns)
    results = receiver.push(stream[:150]) + receiver.gap(130) + receiver.push(stream[280:])
    found = [x.detection[0] for x in results + receiver.flush() if isinstance(x, Frames)]
    assert [errors(x, frames[n][0]) for x, n in zip(found, (0, 3, 4), strict=True)] == [0] * 3


@pytest.mark.parametrize("name", MODULATIONS)
def test_soft_symbols_are_the_bits_expectation(rng, name):
    points = constellation(name)
    llrs = 2 * rng.normal(size=(5, points.bits_per_symbol))
    weights = np.exp(-llrs @ points.bits(np.arange(len(points.points))[:, None]).T)
    weights /= weights.sum(axis=1, keepdims=True)
    mean, variance = points.soft(llrs.ravel())
    np.testing.assert_allclose(mean, weights @ points.points, atol=1e-5)
    np.testing.assert_allclose(variance + abs(mean) ** 2, weights @ abs(points.points) ** 2, 1e-4)


def test_half_pi_bpsk_is_the_standards():
    sent = Allocation(4, ["pi/2-bpsk"]).build([[0, 0, 1, 1]])[0]
    np.testing.assert_allclose(sent * 2**0.5, [1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j], atol=1e-6)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Allocation(50, "qpsk"), "an entry for each user"),
        (lambda: Allocation(50, ["32qam"]), "Use one of .* pi/2-bpsk"),
        (lambda: Allocation(50, [[1, -1, 1j]]), "2, 4, 8 or up to"),
        (lambda: Allocation(50, [[3, -3]]), "Divide its points.* by 3"),
        (lambda: Allocation(50, ["qpsk"], known=np.zeros(50)), r"must be \(1, 50\)"),
        (lambda: Allocation(50, ["qpsk"], known=np.zeros((1, 50))), "Mark those with NaN"),
        (lambda: Allocation(50, ["qpsk"], priors=[np.zeros(50)]), "has 100 data bits"),
        (lambda: Detector(4, 2, 60, allocation=Allocation(50, MIXED[:2])), r"2 users on \(60,\)"),
        (lambda: Detector(4, 1, 50).detect(np.ones((4, 50)), [np.zeros(100)]), "has an allocation"),
        (lambda: GridDetector(4, 2, allocation=Allocation(50, MIXED[:2])), "symbols, subcarriers"),
        (lambda: StreamReceiver(4, sps=2, allocation=Allocation(50, MIXED[:2])), "aligned frames"),
        (
            lambda: StreamReceiver(4, waveform="ofdm", allocation=Allocation((14, 192), MIXED[:2])),
            "found by their known symbols",
        ),
    ],
)
def test_what_is_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()
