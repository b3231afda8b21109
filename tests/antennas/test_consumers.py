"""Behind the antenna stage, the receiver and the separator do as well as on a clean recording."""

import numpy as np
import pytest
from gnuradio.blindmimo import Separator, StreamReceiver
from gnuradio.blindmimo.antennas.tuners import tuner_phases
from gnuradio.blindmimo.benchmark.links import Transfer
from gnuradio.blindmimo.benchmark.signals import sinrs_db
from gnuradio.blindmimo.dsp.linalg import complex_normal
from gnuradio.blindmimo.separation.results import joined
from gnuradio.blindmimo.sync.results import Frames
from scipy.signal import correlate

# Each with its finding, and the decibels that it may cost.
FAULTS = {
    "far": ("delays", [0, 100_000, 0, 31_337, 100_000, 0], "antenna-delays", 0.5),
    "fractions": ("delays", [0, 288.5, 0.25, 682, 413.7, 0], "antenna-delays", 0.5),
    "oscillator": ("offsets", [0, 0, 0, 0, 0.01, 0.01], "oscillators", 1.5),
    "one gain": ("gains", [0, -40, 0, 0, 0, 0], "antenna-gains", 0.5),
    "all gains": ("gains", [25, -15, 4, -6, 0, 0], "antenna-gains", 0.5),
    "common mode": ("common_mode", False, "low-rank", 3),
    "in integers": ("common_mode", True, "low-rank", 3),
    "impulses": ("impulses", 6, "impulses", 1),
}
LINKS = {
    "one clock": {"asynchronous": False},
    "own clocks": {"sps": 5.5},
    "ofdm": {"waveform": "ofdm", "sps": 1, "frame_len": None, "asynchronous": False},
    "aligned": {"sps": 1, "asynchronous": False, "cfo": 0, "max_cfo": 0, "dc": 0},
}


def separated(*stretches, **options):
    separator, pieces = Separator(stretches[0].shape[1], **options), []
    for samples in stretches:
        pieces += [separator.push(samples), separator.gap()]
    samples = joined([each.samples for each in pieces], pieces[-1].samples.shape[1])
    return separator, samples, [event for each in pieces for event in each.events]


def sinr_of(results):
    found = [each.detection for each in results if isinstance(each, Frames)]
    return np.median(np.concatenate([each.sinr_db[each.active] for each in found]))


@pytest.mark.parametrize(
    ("fault", "link"),
    [(x, y) for x in FAULTS for y in LINKS if y != "aligned" or FAULTS[x][0][0] in "gc"],
)
def test_every_packet_arrives(spoil, fault, link):
    name, values, cause, loss = FAULTS[fault]
    transfer = Transfer.of(6 if link == "ofdm" else 20, array=6, users=2, snr_db=25, **LINKS[link])
    clean = sinr_of(transfer.receive())
    transfer.snapshots = getattr(spoil, name)(transfer.snapshots, values)
    results = transfer.receive()
    assert transfer.lost(results) == 0 and sinr_of(results) > clean - loss
    assert [each.cause for each in results if getattr(each, "cause", None)] == [cause]


@pytest.mark.parametrize("fault", FAULTS)
def test_each_sender_is_one_source_with_an_honest_sinr(air, spoil, fault):
    name, values, cause, loss = FAULTS[fault]
    given = air("qpsk fsk", 6)
    _, samples, events = separated(getattr(spoil, name)(given.snapshots, values))
    first = int(max(values)) if name == "delays" else 0
    found = sinrs_db(samples[first:][: len(given.sources)][200:], given.sources[200:], 8192)
    assert samples.shape[1] == 2 and np.all(found > sinrs_db(given.best, given.sources) - loss)
    assert [each.cause for each in events if each.cause] == [cause]
    assert max(each.sinr_db for each in events if each.kind == "stop") < found.max() + 3


@pytest.mark.parametrize("delay", [20_000, 60_000])
def test_the_zeros_before_a_late_antenna_are_no_pause(air, spoil, delay):
    given = air("qpsk fsk", 3)
    _, samples, events = separated(spoil.delays(given.snapshots, [0, delay, 0]))
    assert samples.shape[1] == 2 and [x.cause for x in events if x.cause] == ["antenna-delays"]
    claims = sorted(each.sinr_db for each in events if each.kind == "stop")
    np.testing.assert_allclose(claims, sorted(sinrs_db(given.best, given.sources)), atol=2)


@pytest.mark.parametrize("kinds", ["fsk", "qpsk fsk", "qpsk fsk bpsk"])
def test_a_lack_of_rank_is_named_with_no_direction_to_spare(air, spoil, kinds):
    given = air(kinds, len(kinds.split()) + 1)
    _, samples, events = separated(spoil.common_mode(given.snapshots))
    assert samples.shape == given.sources.shape and "low-rank" in [each.cause for each in events]
    claims = np.sort([each.sinr_db for each in events if each.kind == "stop"])
    assert np.all(claims < np.sort(sinrs_db(samples, given.sources)) + 3)


def test_channels_and_filters_are_in_the_inputs_units(air, spoil):
    snapshots = spoil.gains(air("qpsk fsk").snapshots, [0, -40, 0, 10, 0])
    separator, samples, _ = separated(snapshots)
    np.testing.assert_allclose(snapshots @ separator.filters.T, samples, atol=0.02)
    errors = (samples @ separator.channels.T - snapshots).std(axis=0)
    assert np.all(errors < snapshots.std(axis=0) / 4)

    transfer = Transfer.of(6, array=5, users=2, **LINKS["aligned"])
    (before, *_), gains = transfer.receive(), np.array([0, -40, 0, 10, 0])
    transfer.snapshots = spoil.gains(transfer.snapshots, gains)
    after = next(each for each in transfer.receive() if isinstance(each, Frames))
    channel = after.detection.channel[0] / 10 ** (gains[:, None] / 20)
    np.testing.assert_allclose(channel, before.detection.channel[0], atol=0.02)


@pytest.mark.parametrize("link", [None, *LINKS])
def test_random_bytes_as_floats_give_no_numpy_warning(link):
    """Some are signalling NaNs, which even a cast complains of."""
    samples = np.frombuffer(np.random.default_rng(1).bytes(32 * 20_000), "c8").reshape(-1, 4)
    if link is None:
        assert "not-a-number" in [each.cause for each in separated(samples, window=8192)[2]]
        return
    receiver = StreamReceiver(**Transfer.of(1, array=4, **LINKS[link]).link.settings())
    receiver.push(samples)
    receiver.flush()
    assert not any(receiver.counters()["packets"])


def test_lone_pulses_can_be_kept():
    rng = np.random.default_rng(0)
    samples = 0.01 * complex_normal(rng, (2**15, 4))
    samples[1000::700] += 1
    assert abs(separated(samples, blank=False)[1][1000::700]).min() > 0.9
    assert not separated(samples)[1].size


@pytest.mark.parametrize("kinds", ["fm", "fm fsk", "qpsk fm bpsk"])
@pytest.mark.parametrize("line_of_sight", [False, True])
def test_after_an_overflow_each_source_has_its_old_output(air, kinds, line_of_sight):
    given, rng = air(kinds, 4, 3 * 2**14), np.random.default_rng(2)
    snapshots = given.snapshots
    if line_of_sight:  # equally strong on each antenna, and as strong as each other
        snapshots = given.sources @ np.exp(2j * np.pi * rng.random((len(kinds.split()), 4)))
        snapshots += 0.05 * complex_normal(rng, snapshots.shape)
    parts = [each * np.exp(2j * np.pi * rng.random(4)) for each in np.split(snapshots, 3)]
    samples = separated(*parts)[1]
    assert samples.shape == given.sources.shape
    pairs = zip(np.split(samples, 3), np.split(given.sources, 3), strict=True)
    outputs = [abs(sent.conj().T @ got).argmax(axis=1).tolist() for got, sent in pairs]
    assert outputs[0] == outputs[1] == outputs[2]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("link", LINKS)
def test_after_an_overflow_each_sender_has_its_old_row(link, seed):
    options = LINKS[link] | {"array": 6, "users": 3, "header": False, "packets": False, "dc": 0}
    transfer, rng = (
        Transfer.of(6 if link == "ofdm" else 30, seed, **options),
        np.random.default_rng(0),
    )
    receiver, senders = StreamReceiver(**transfer.link.settings()), []
    for part in np.array_split(transfer.snapshots, 3):
        results = receiver.push(part * np.exp(2j * np.pi * rng.random(6))) + receiver.gap()
        rows = np.hstack([np.hstack(x.detection.symbols) for x in results if isinstance(x, Frames)])
        sent = np.hstack(transfer.sent)
        peaks = [[abs(correlate(each, row)).max() for each in sent] for row in rows]
        senders.append(np.argmax(peaks, axis=1).tolist())
    assert sorted(senders[0]) == [0, 1, 2] and senders[0] == senders[1] == senders[2]


def test_a_stranger_is_not_taken_for_a_sender_from_before_the_overflow():
    channels = complex_normal(np.random.default_rng(0), (200, 2, 8, 1))
    assert sum(tuner_phases(old, new) is not None for old, new in channels) <= 2


def test_the_separator_recovers_from_a_slip(air):
    given = air("qpsk am", count=2**18)
    snapshots = given.snapshots.copy()
    snapshots[150_000:-37, 3:] = given.snapshots[150_037:, 3:]
    _, samples, events = separated(snapshots)
    assert "antenna-delays" in [each.cause for each in events]
    assert sinrs_db(samples[225_000:-37, :2], given.sources[225_000:-37]).min() > 22
