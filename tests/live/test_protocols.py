"""Both of the KrakenSDR's protocols, against stand-ins."""

import itertools
import socket
import threading
import time

import numpy as np
import pytest
from gnuradio.blindmimo import InputError
from gnuradio.blindmimo.benchmark.stand_ins import CENTRE, RATE, heimdall_frame, suite_packet
from gnuradio.blindmimo.recordings.radios import connection, feed, live, sorting
from gnuradio.blindmimo.recordings.radios.address import Address
from gnuradio.blindmimo.recordings.reader import open_recording

SCHEMES = "heimdall", "kraken"


def framed(scheme, snapshots, index, **options):
    if scheme == "heimdall":
        return heimdall_frame(snapshots, index, **options)
    return suite_packet(snapshots, **options)


def frames(scheme, pieces, first=0):
    return [framed(scheme, each, index) for index, each in enumerate(pieces, first)]


def read(recording, count, size=700):
    chunks = []
    while recording.snapshots < count:
        chunks.append(recording.chunk(recording.snapshots, min(size, count - recording.snapshots)))
    return np.concatenate([chunk.samples for chunk in chunks]), chunks


def gaps(chunks):
    return [(chunk.start, chunk.lost) for chunk in chunks if chunk.lost != 0]


@pytest.mark.parametrize("piece", [0, 37, 1021])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_samples_arrive_whole_however_the_bytes_are_cut(stand_in, radio, pieces, scheme, piece):
    recording = radio(stand_in(scheme, frames(scheme, pieces[:3]), piece=piece))
    assert (recording.antennas, recording.sample_rate) == (5, RATE)
    samples, chunks = read(recording, 3000)
    np.testing.assert_array_equal(samples, np.vstack(pieces[:3]))
    assert not gaps(chunks) and not recording.warnings and not recording.findings
    assert {chunk.frequency for chunk in chunks} == {CENTRE}


@pytest.mark.parametrize(
    ("scheme", "odd"),
    [
        ("heimdall", {"kind": 1}),
        ("heimdall", {"kind": 3}),
        ("heimdall", {"in_step": False}),
        ("kraken", {"noise_source": True}),
        ("kraken", {"retuning": True}),
        ("kraken", {"state": 0x404}),
    ],
)
def test_frames_that_are_not_the_antennas_become_a_gap(stand_in, radio, pieces, scheme, odd):
    sent = [framed(scheme, pieces[n], n, **(odd if n in (0, 2) else {})) for n in range(4)]
    recording = radio(stand_in(scheme, sent))
    samples, chunks = read(recording, 2000)
    np.testing.assert_array_equal(samples, np.vstack(pieces[[1, 3]]))
    assert gaps(chunks) == [(1000, None)] and not recording.dropped_frames


def test_antennas_that_never_come_into_step_are_taken_with_a_warning(
    stand_in, radio, pieces, monkeypatch
):
    monkeypatch.setattr(sorting, "UNALIGNED_SECONDS", 2500 / RATE)
    sent = [heimdall_frame(pieces[n], n, in_step=False) for n in range(4)]
    recording = radio(stand_in("heimdall", sent))
    np.testing.assert_array_equal(read(recording, 2000)[0], np.vstack(pieces[2:4]))
    assert "not brought its antennas into step" in recording.warnings[0]


def test_frames_that_heimdall_dropped_are_a_gap_of_their_length(stand_in, radio, pieces):
    sent = [heimdall_frame(pieces[n], n, rate=10_000) for n in (0, 1, 4, 5, 7)]
    recording = radio(stand_in("heimdall", sent))
    _, chunks = read(recording, 5000)
    assert gaps(chunks) == [(2000, 2000), (4000, 1000)] and recording.dropped_frames == 3
    assert chunks[-1].end == 8000 and chunks[-1].time - chunks[0].time == pytest.approx(0.77)
    assert len(recording.warnings) == 1 and "does not keep up" in recording.warnings[0]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_an_overdriven_adc_is_one_finding(stand_in, radio, pieces, scheme):
    loud = pieces[1] * [1, 1, 9, 1, 1]
    clipped = framed(scheme, loud, 1, **{"overdriven": 4} if scheme == "heimdall" else {})
    recording = radio(stand_in(scheme, [framed(scheme, pieces[0], 0), clipped, clipped]))
    read(recording, 3000)
    (finding,) = recording.findings
    assert (finding.cause, finding.snapshot) == ("clipping", 1000)
    assert "at antenna 2." in finding.message


def damaged(scheme, snapshots, fault):
    whole = framed(scheme, snapshots, 2)
    if fault == "gigabytes" and scheme == "heimdall":
        return heimdall_frame(snapshots, 2, claimed=2**24)
    return {
        "sync": b"junk" + whole[4:],
        "gigabytes": whole[:8] + (2**31).to_bytes(4, "big") + whole[12:],
        "cut in the samples": whole[:5000],
        "cut in the header": whole[:20],
    }[fault]


@pytest.mark.parametrize("fault", ["sync", "gigabytes", "cut in the samples", "cut in the header"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_damaged_frame_ends_the_connection_and_the_next_follows_a_gap(
    stand_in, radio, pieces, scheme, fault, monkeypatch
):
    monkeypatch.setattr(feed, "RETRY_SECONDS", 0.01)
    monkeypatch.setattr(connection, "SILENT_SECONDS", 1.0)
    first = [*frames(scheme, pieces[:2]), damaged(scheme, pieces[2], fault)]
    recording = radio(stand_in(scheme, first, frames(scheme, pieces[3:5])))
    samples, chunks = read(recording, 4000)
    np.testing.assert_array_equal(samples, np.vstack(pieces[[0, 1, 3, 4]]))
    assert gaps(chunks) == [(2000, None)] and recording.feed.reconnections == 1
    assert "is lost" in recording.news[0] and "is back" in recording.news[1]


@pytest.mark.parametrize(
    ("fault", "words"), [("sync", "does not open with"), ("gigabytes", "limit")]
)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_first_frame_that_is_damaged_is_an_error(stand_in, pieces, scheme, fault, words):
    with pytest.raises(InputError, match=f"is not that kind of radio.*{words}"):
        open_recording(stand_in(scheme, [damaged(scheme, pieces[0], fault)]).address)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_an_absent_server_is_an_error_with_the_remedy(stand_in, scheme):
    (server := stand_in(scheme)).close()
    with pytest.raises(InputError, match="cannot be read: connection refused. Start"):
        open_recording(server.address)


def test_a_server_that_sends_nothing_is_an_error(monkeypatch):
    monkeypatch.setattr(connection, "SILENT_SECONDS", 0.3)
    with (
        socket.create_server(("127.0.0.1", 0)) as busy,
        pytest.raises(InputError, match="one program"),
    ):
        open_recording(f"heimdall://127.0.0.1:{busy.getsockname()[1]}")


def following(scheme, servers, snapshots, obeys=True):
    for index in itertools.count():
        time.sleep(0.005)
        frequency = servers[0].frequency if servers and obeys else CENTRE
        yield framed(scheme, snapshots, index, frequency=frequency)


@pytest.mark.parametrize(
    ("scheme", "commands"),
    [
        ("heimdall", [("GAIN", [297] * 5), ("FREQ", 1_090_100_000)]),
        ("kraken", [("set_gain", 29.7), ("set_frequency", 1_090_100_000)]),
    ],
)
def test_the_frequency_and_the_gain_are_set_and_again_after_a_restart(
    stand_in, radio, pieces, scheme, commands
):
    servers, restart = [], threading.Event()
    first = itertools.takewhile(
        lambda _: not restart.is_set(), following(scheme, servers, pieces[0])
    )

    def second():
        servers[0].frequency = CENTRE
        yield from following(scheme, servers, pieces[1])

    servers.append(stand_in(scheme, first, second()))
    recording = radio(servers[0], centre=1090.1e6, gain_db=30)
    assert recording.chunk(0, 1000).frequency == 1090.1e6 and servers[0].commands == commands
    restart.set()
    while len(recording.tunings) < 3:
        recording.chunk(recording.snapshots, 1000)
    assert [each.frequency for each in recording.tunings] == [1090.1e6, CENTRE, 1090.1e6]
    assert servers[0].commands == 2 * commands


def test_a_radio_that_is_there_already_is_not_made_to_calibrate_again(stand_in, radio, pieces):
    server = stand_in("heimdall", following("heimdall", [], pieces[0]))
    read(radio(server, centre=CENTRE), 20_000)
    assert not server.commands


def test_a_radio_that_does_not_follow_keeps_its_true_frequency(
    stand_in, radio, pieces, monkeypatch
):
    monkeypatch.setattr(live, "RETUNE_SECONDS", 0.1)
    recording = radio(stand_in("heimdall", following("heimdall", [], pieces[0])), centre=100e6)
    assert recording.chunk(0, 10).frequency == CENTRE
    assert "stays at 433.5 MHz, and not at 100 MHz" in recording.warnings[0]


def test_the_suite_says_its_sample_rate(stand_in, radio, pieces):
    assert (
        radio(stand_in("kraken", frames("kraken", pieces), rate=1_024_000)).sample_rate == 1.024e6
    )


def test_a_reader_that_is_slow_costs_the_suite_counted_frames(stand_in, radio, pieces, monkeypatch):
    """The Suite's server would drop them with no sign."""
    monkeypatch.setattr(feed, "QUEUE_SECONDS", 0.1)
    monkeypatch.setattr(feed, "FASTEST_CLOCK", np.inf)
    resume = threading.Event()

    def sent():
        yield from frames("kraken", pieces[:1])
        resume.wait()
        yield from frames("kraken", pieces[1:11])
        resume.clear()
        resume.wait()
        yield from frames("kraken", pieces[11:])

    recording = radio(stand_in("kraken", sent(), rate=40_000))
    resume.set()
    while recording.dropped_frames < 6 or resume.is_set():
        time.sleep(0.01)
    np.testing.assert_array_equal(read(recording, 5000)[0], np.vstack(pieces[:5]))
    resume.set()
    samples, chunks = read(recording, 6000)
    np.testing.assert_array_equal(samples, pieces[11])
    assert gaps(chunks) == [(5000, 6000)]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_server_that_is_faster_than_a_radio_is_kept_waiting(stand_in, radio, pieces, scheme):
    sent = (
        framed(scheme, pieces[n % 12], n, **{"rate": 2000} if scheme == "heimdall" else {})
        for n in range(120)
    )
    recording = radio(stand_in(scheme, sent, rate=2000))
    time.sleep(0.2)
    assert len(recording.feed._queue) <= 4
    np.testing.assert_array_equal(read(recording, 120_000)[0], np.vstack([*pieces] * 10))


def test_the_suite_is_asked_for_its_rate_at_each_connection(stand_in, radio, pieces):
    def first():
        yield from frames("kraken", pieces[:2])
        server.rate = 2_048_000

    server = stand_in("kraken", first(), frames("kraken", pieces[2:]), rate=1_024_000)
    recording = radio(server)
    read(recording, 2000)
    assert recording.chunk(2000, 10) is None and "at 2.048 MHz" in str(recording.failure)


@pytest.mark.parametrize(
    ("text", "address"),
    [
        ("heimdall://pi.local", ("heimdall", "pi.local", 5000)),
        ("Kraken://10.0.0.2/", ("kraken", "10.0.0.2", 8091)),
        ("heimdall://[::1]:6000", ("heimdall", "::1", 6000)),
        ("folder/heimdall:5000", None),
    ],
)
def test_addresses(text, address):
    assert Address.of(text) == address


@pytest.mark.parametrize(
    ("paths", "options", "words"),
    [
        *(
            (x, {}, "no radio's address")
            for x in ("heimdall://", "kraken://a:0", "kraken://a:70000")
        ),
        *(
            (x, {}, "no radio's address")
            for x in ("rtl_tcp://a", "heimdall://a/b", "simulated://a")
        ),
        (["simulated://", "a.cf32"], {}, "Give it alone"),
        ("simulated://", {"centre": 2.4e9}, "from 24 MHz to 1.766 GHz"),
        ("simulated://", {"gain_db": 197}, "between 0 and 50"),
        ("simulated://", {"sample_rate": 2.4e6}, "has 960000 samples a second"),
        ("simulated://", {"antennas": 4}, "holds 5 channels"),
        ("a.cf32", {"gain_db": 20}, "Only a radio"),
    ],
)
def test_what_is_refused(paths, options, words):
    with pytest.raises(InputError, match=words):
        open_recording(paths, **options)
