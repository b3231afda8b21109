"""What comes out while senders are followed, and what interrupts it."""

import tracemalloc

import numpy as np
import pytest
from gnuradio.blindmimo import StreamReceiver
from gnuradio.blindmimo.benchmark.links import Transfer, deliveries
from gnuradio.blindmimo.dsp.linalg import complex_normal
from gnuradio.blindmimo.sync.results import Event, Frames

SHARED = {"asynchronous": False, "timing": 0.2}


def field(results, name):
    return np.concatenate([getattr(x.detection, name) for x in results if isinstance(x, Frames)])


def kinds(results):
    return [each.cause or each.kind for each in results if isinstance(each, Event)]


def rows(results, user):
    return field(results, "symbols")[field(results, "active")[:, user], user]


@pytest.mark.parametrize("packets", [True, False])
@pytest.mark.parametrize("frames", [1, 12])
def test_each_row_holds_its_users_own_frames_with_their_true_sinr(packets, frames):
    transfer = Transfer.of(frames, packets=packets)
    results = transfer.receive()
    assert kinds(results) == ["lock"] and abs(results[0].snapshot - results[1].starts[0]) <= 1
    for user in range(3):
        error = np.mean(abs(rows(results, user) - transfer.sent[:, user]) ** 2)
        reported = field(results, "sinr_db")[field(results, "active")[:, user], user]
        assert reported.mean() == pytest.approx(-10 * np.log10(error), abs=1) and error < 0.03
        cfo = field(results, "cfo")[field(results, "active")[:, user], user]
        np.testing.assert_allclose(cfo, transfer.channel.cfo[user], atol=3e-4)
        found = field(results, "channel")[field(results, "active")[:, user], :, user][0]
        true = transfer.channel.matrix(0)[:, user]
        assert abs(np.vdot(true, found)) / np.vdot(true, true).real == pytest.approx(1, abs=0.05)
    noise = 3 / 100  # of three users at 20 dB
    assert field(results, "noise_power")[-1] == pytest.approx(noise, rel=0.3)
    assert np.array_equal(field(results, "llrs") < 0, field(results, "bits"))


def test_headers_alone_find_the_frames_of_a_recording_that_starts_late():
    transfer = Transfer.of(14, packets=False, start=2500, stagger=200)
    results = transfer.receive()
    for user in range(3):
        got = rows(results, user)
        np.testing.assert_allclose(got, transfer.sent[-len(got) :, user], atol=0.6)
        assert len(got) in (11, 12)


def test_a_shared_clock_keeps_the_frames_side_by_side_through_echoes_and_a_pause():
    transfer = Transfer.of(12, packets=False, delay_spread=3, **SHARED)
    first, stop = (round(transfer.channel.frame_start(frame)) for frame in (5, 7))
    transfer.snapshots[first:stop] = 0.3 * complex_normal(
        np.random.default_rng(0), (stop - first, 8)
    )
    transfer.sent[5:7] = 0
    errors = np.mean(abs(field(transfer.receive(), "symbols") - transfer.sent) ** 2, axis=2)
    assert errors.max() < 0.1


@pytest.mark.parametrize("options", [{}, SHARED | {"delay_spread": 3}])
def test_with_no_header_each_sender_has_one_row_and_loses_no_symbol(options):
    transfer = Transfer.of(8, packets=False, header=False, **options)
    results, points = transfer.receive(), transfer.link.layout.constellation
    matched = set()
    for row in range(3):
        got = rows(results, row).ravel()
        got = points.nearest(got[got != 0])
        for user, sent in enumerate(transfer.sent.swapaxes(0, 1).reshape(3, -1)):
            if len(got) == len(sent) and abs(np.vdot(got, sent)) > 0.999 * len(sent):
                matched.add(user)
    assert matched == {0, 1, 2}


@pytest.mark.parametrize(
    "options", [{"activity": 0.7}, {"sps": 2.56}, SHARED | {"delay_spread": 3, "sps": 9.6}]
)
def test_chunk_sizes_change_nothing(options):
    transfer = Transfer.of(14, **options)
    whole, receiver = transfer.receive(), StreamReceiver(**transfer.link.settings())
    cuts = np.sort(np.random.default_rng(0).integers(len(transfer.snapshots), size=150))
    cut = [x for each in np.split(transfer.snapshots, cuts) for x in receiver.push(each)]
    cut += receiver.flush()
    np.testing.assert_array_equal(field(cut, "symbols"), field(whole, "symbols"))
    assert deliveries(cut) == deliveries(whole) and kinds(cut) == kinds(whole)


@pytest.mark.parametrize("seed", range(4))
def test_chunk_sizes_change_nothing_in_short_bursts(seed):
    transfer = Transfer.of(40, seed, frame_len=120, activity=0.8)
    receiver, snapshots = StreamReceiver(**transfer.link.settings()), transfer.snapshots
    cut = [x for n in range(0, len(snapshots), 311) for x in receiver.push(snapshots[n:][:311])]
    symbols = field(cut + receiver.flush(), "symbols")
    np.testing.assert_array_equal(symbols, field(transfer.receive(), "symbols"))


@pytest.mark.parametrize("ppm", [100, -100])
def test_with_no_header_a_pause_loses_no_symbol_of_a_clock_that_has_drifted(ppm):
    plain = {"users": 1, "packets": False, "header": False, "dc": 0}
    transfer = Transfer.of(80, asynchronous=False, clock_ppm=ppm, **plain)
    noise = 0.1 * complex_normal(np.random.default_rng(0), (4 * 140, 8))
    transfer.snapshots[4 * (240 * 60 + 150) :][: len(noise)] = noise
    symbols = field(transfer.receive(asynchronous=True), "symbols")
    assert np.count_nonzero(symbols) == pytest.approx(80 * 240 - 140, abs=2)


def test_a_burst_comes_out_within_the_stated_delay():
    transfer = Transfer.of(1, users=1, stagger=(300,))
    noise = 0.2 * complex_normal(np.random.default_rng(0), (4 * 2600, 8))
    receiver = StreamReceiver(**transfer.link.settings())
    results = receiver.push(transfer.snapshots) + receiver.push(noise)
    assert len(deliveries(results)) == 1
    assert kinds(results + receiver.push(noise)) == ["lock", "loss"]


@pytest.mark.parametrize("told", [777, None, 0])
@pytest.mark.parametrize("sps", [4, 5.5])
def test_a_gap_costs_the_frames_that_it_touches(told, sps):
    transfer = Transfer.of(20, sps=sps)
    receiver = StreamReceiver(**transfer.link.settings())
    results = receiver.push(transfer.snapshots[:9000]) + receiver.gap(told)
    results += receiver.push(transfer.snapshots[9777:]) + receiver.flush()
    assert 3 <= transfer.lost(results) <= (9 if told == 0 else 6)  # 0 tells nothing


@pytest.mark.parametrize("sps", [4, 5.5])
def test_a_sample_that_is_no_number_costs_at_most_its_frames(sps):
    transfer = Transfer.of(10, sps=sps)
    transfer.snapshots[5000, 2], transfer.snapshots[5001] = np.nan, np.inf
    assert transfer.lost(transfer.receive()) <= 3


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_the_scale_does_not_matter(scale):
    transfer = Transfer.of(14, users=4, activity=0.8)
    transfer.snapshots *= np.float32(scale)
    assert transfer.lost(transfer.receive()) == 0


@pytest.mark.parametrize("kind", ["zeros", "noise", "tone", "fm", "nan"])
def test_what_is_no_sender_gives_no_frame(kind):
    rng = np.random.default_rng(0)
    steps = {"tone": np.full(16_000, 0.02), "fm": 0.3 * rng.normal(size=16_000)}.get(kind, [0])
    snapshots = complex_normal(rng, (16_000, 5)) + 9 * np.exp(1j * np.cumsum(steps))[:, None]
    receiver = StreamReceiver(5, 3, 240, sps=4, asynchronous=True, max_cfo=0.02)
    results = receiver.push(snapshots * {"zeros": 0, "nan": np.nan}.get(kind, 1)) + receiver.flush()
    assert not any(isinstance(each, Frames) for each in results)


def test_antennas_out_of_step_are_put_in_step():
    transfer, delays = Transfer.of(10, array=5), [0, 90, 17, 55, 3]
    late = [np.pad(each, (n, 90 - n)) for each, n in zip(transfer.snapshots.T, delays, strict=True)]
    transfer.snapshots = np.column_stack(late)
    results = transfer.receive()
    assert transfer.lost(results) == 0 and "antenna-delays" in kinds(results)


def test_two_senders_with_one_id_are_named_and_not_spliced():
    one, two = (Transfer.of(6, seed, users=2, stagger=(50 * seed, 0), cfo=0.01) for seed in (1, 2))
    count = min(len(one.snapshots), len(two.snapshots))
    receiver = StreamReceiver(**one.link.settings() | {"users": 4})
    results = receiver.push(one.snapshots[:count] + two.snapshots[:count]) + receiver.flush()
    assert "same-id" in kinds(results) and len(deliveries(results)) <= 2


def test_memory_stays_flat():
    transfer = Transfer.of(120, users=2, array=4)
    receiver, held = StreamReceiver(**transfer.link.settings()), []
    tracemalloc.start()
    try:
        for chunk in np.array_split(transfer.snapshots, 10):
            receiver.push(chunk)
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert held[-2] < max(held[1:4]) + chunk.nbytes / 2
