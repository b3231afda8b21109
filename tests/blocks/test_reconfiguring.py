"""What `lock()`, `unlock()` and a second start keep, and how they report the rest."""

import time
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import numpy as np
import pmt
import pytest
from gnuradio import blindmimo, blocks, gr
from gnuradio.blindmimo.blocks.shell import native
from gnuradio.blindmimo.recordings.reader import open_recording
from gnuradio.blindmimo.recordings.writer import SigmfWriter

ARRAY, M, K, T = (2, 4), 8, 3, 60
LETTER = np.random.default_rng(0).bytes(3000)


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


class Gate(gr.sync_block):
    """Lets items and their tags pass up to a limit, so that the rest waits upstream."""

    def __init__(self, width=M, kind=np.complex64):
        item = np.dtype((kind, (width,)))
        super().__init__("gate", [item], [item])
        self.limit = self.passed = 0

    def work(self, inputs, outputs):
        count = min(len(outputs[0]), self.limit - self.passed)
        if count == 0:
            time.sleep(0.002)
        outputs[0][:count] = inputs[0][:count]
        self.passed += count
        return count

    def let(self, limit):
        self.limit = limit
        until(lambda: self.passed == limit)

    def open(self):
        self.limit = 2**62


@pytest.fixture
def graph(new_graph):
    """A flowgraph that does not outlive its blocks if the test fails."""
    graph = new_graph()
    yield graph
    graph.stop()


def pause_at(graph, gate, *limits):
    graph.start()
    for limit in limits:
        gate.let(limit)
        graph.lock()
        graph.unlock()
    gate.open()
    graph.end()


def assert_same_symbols(received, sent):
    np.testing.assert_array_equal(np.sign(received.view("f4")), np.sign(sent.view("f4")))


@pytest.fixture
def transfer(graph, tmp_path):
    """(gate, transmitter, channel) of a link that sends LETTER to user-0.bin."""
    gate, sender = Gate(1, np.uint8), blindmimo.transmitter(1, 240, packets=True)
    receiver = blindmimo.receiver(4, 1, 240, packets=True)
    channel = blindmimo.mmwave_channel(4, 1, 240, snr_db=30)
    graph.connect(blocks.vector_source_b(list(LETTER)), gate, sender, channel, receiver)
    graph.msg_connect(receiver, "packets", blindmimo.packet_sink(tmp_path, 1), "packets")
    return gate, sender, channel


def test_a_file_arrives_whole_through_pauses(graph, transfer, tmp_path, capfd):
    pause_at(graph, transfer[0], 1, 700, 701, 2999)
    assert (tmp_path / "user-0.bin").read_bytes() == LETTER
    assert capfd.readouterr().out.endswith("3000 bytes, complete\n")


def test_bytes_lost_between_two_runs_leave_a_hole_of_their_size(graph, transfer, tmp_path, capfd):
    gate, sender, _ = transfer
    graph.start()
    gate.let(10)
    until(lambda: sender.nitems_read(0) == 10)
    graph.stop()
    graph.wait()
    gate.open()
    graph.finish()
    assert (tmp_path / "user-0.bin").read_bytes() == LETTER[:10] + bytes(2990)
    printed = capfd.readouterr().out
    assert "Missed at least 2990 of user 0's bytes" in printed
    assert printed.endswith("3000 bytes, 2990 of them lost\n")


def test_a_block_put_in_before_the_transmitter_costs_no_bytes(graph, transfer, tmp_path):
    gate, sender, _ = transfer
    graph.start()
    gate.let(10)
    graph.lock()
    graph.disconnect(gate, sender)
    graph.connect(gate, blocks.copy(1), sender)
    graph.unlock()
    gate.open()
    graph.end()
    assert (tmp_path / "user-0.bin").read_bytes() == LETTER


def test_another_transmitter_sends_the_rest_to_its_place(graph, transfer, tmp_path, capfd):
    gate, sender, channel = transfer
    graph.start()
    gate.let(10)
    until(lambda: sender.nitems_read(0) == 10)
    graph.lock()
    graph.disconnect(gate, sender, channel)
    graph.connect(gate, blindmimo.transmitter(1, 240, packets=True), channel)
    graph.unlock()
    gate.open()
    graph.end()
    assert (tmp_path / "user-0.bin").read_bytes() == bytes(10) + LETTER[10:]
    assert capfd.readouterr().out.endswith("3000 bytes, 10 of them lost\n")


def test_what_a_transmitter_missed_while_disconnected_is_reported(graph, transfer, capfd):
    gate, sender, channel = transfer
    drain, silence = blocks.null_sink(1), (blocks.null_source(8), blocks.throttle(8, 1e5), channel)
    graph.start()
    gate.let(10)
    sending, idle = [(gate, sender, channel)], [(gate, drain), silence]
    for before, after in (sending, idle), (idle, sending):
        graph.lock()
        for chain in before:
            graph.disconnect(*chain)
        for chain in after:
            graph.connect(*chain)
        graph.unlock()
    gate.open()
    graph.end()
    printed = capfd.readouterr().out
    assert "missed whatever passed while it was disconnected" in printed
    assert printed.endswith("of them lost\n")


def test_a_stock_filter_keeps_its_history_through_a_pause(graph):
    samples, gate = np.arange(100, dtype=np.complex64)[:, None], Gate(1)
    average = blocks.moving_average_cc(4, 1)
    average.set_block_alias("a name: with a colon")
    graph.play(samples, gate)
    graph.connect(gate, average, blindmimo.frame_buffer(1, 10), blocks.null_sink(8))
    tap = graph.tap(average, 1)
    pause_at(graph, gate, 33, 34)
    np.testing.assert_array_equal(tap.items[:, 0], np.convolve(samples[:, 0], [1] * 4)[:100])


@pytest.mark.parametrize(
    "options", [{}, {"offset": T}, {"streams": True}, {"align_tag": "go"}, {"sps": 2}], ids=str
)
def test_pauses_change_no_symbol_tag_or_counter(new_graph, simulate, options):
    snapshots = simulate(ARRAY, K, T, 14, sps=options.get("sps", 1), fading_frames=0)[0]
    tags = [(T, "go", 1), (3 * T + 5, "mark", 2), (9 * T, "mark", 3)]
    results = []
    for limits in ((), (7, 2 * T + 31, 8 * T + 1)):
        graph, gate, receiver = new_graph(), Gate(), blindmimo.receiver(ARRAY, K, T, **options)
        graph.play(snapshots, gate, tags=tags)
        if options.get("streams"):
            split = blocks.vector_to_streams(8, M)
            graph.connect(gate, split)
            for antenna in range(M):
                graph.connect((split, antenna), (receiver, antenna))
        else:
            graph.connect(gate, receiver)
        tap = graph.tap(receiver, K)
        pause_at(graph, gate, *limits)
        frames = [(offset, value["snapshot"]) for offset, value in tap.tags("frame")]
        counters = receiver.counters() | {"load": 0}
        results.append((tap.items.tolist(), frames, tap.tags("mark"), counters))
    assert len(results[0][1]) >= 13 and len(results[0][2]) == 2
    assert results[1] == results[0]


def test_pauses_cost_the_sources_sinks_and_meter_nothing(graph, tmp_path):
    source, gate = blindmimo.mmwave_source(ARRAY, K, T, frames=600, snr_db=40), Gate()
    detector, meter = blindmimo.l3_detector(ARRAY, K, T), blindmimo.link_meter(K, T, report=False)
    graph.connect(source, gate, blindmimo.frame_buffer(ARRAY, T), detector, meter)
    graph.connect((source, 1), (meter, 1))
    graph.connect(detector, blindmimo.symbol_sink(tmp_path / "out", K, T))
    tap = graph.tap(detector, K)
    pause_at(graph, gate, 17, 100 * T + 1, 599 * T + 30)
    assert meter.results()["frames"] == [600] * K
    assert max(meter.results()["ser"]) < 0.01
    np.testing.assert_array_equal(open_recording(tmp_path / "out").read(0, 600 * T), tap.items)


def test_a_recording_plays_on_through_a_pause(graph, simulate, tmp_path):
    snapshots, gate = simulate(ARRAY, K, T, 4)[0], Gate()
    with SigmfWriter(tmp_path / "in", M) as writer:
        writer.write(snapshots)
    graph.connect(blindmimo.recording_source(tmp_path / "in"), gate)
    tap = graph.tap(gate, M)
    pause_at(graph, gate, 100)
    np.testing.assert_array_equal(tap.items, snapshots)


@pytest.mark.parametrize("from_inside", [False, True])
def test_a_pause_waits_for_a_search_and_its_messages(graph, simulate, from_inside):
    receiver = blindmimo.receiver(ARRAY, K, T, sync=True)
    core, searching = receiver._reception.core, Event()
    push = core.push

    def push_once_locked(snapshots):
        if len(snapshots):  # the one frame that is played stands for all
            searching.set()
            until(native.stop_requested)
            return push(simulate(ARRAY, K, T, 20)[0])
        return []

    core.push = push_once_locked
    graph.play(np.ones((T, M), np.complex64), receiver)
    graph.msg_connect(receiver, "events", store := blocks.message_debug(), "store")
    graph.start()
    assert searching.wait(60)
    if from_inside:
        receiver.lock()
        receiver.unlock()
    else:
        graph.lock()
        assert store.num_messages() or not store.empty_p(pmt.intern("store"))
        graph.unlock()
    graph.end()
    assert (receiver.counters()["frames"], receiver.counters()["gaps"]) == (20, 0)


def test_a_file_arrives_whole_if_one_thread_pauses_while_another_waits(graph, transfer, tmp_path):
    gate = transfer[0]

    def pause():
        for limit in (500, 1500):
            gate.let(limit)
            graph.lock()
            graph.unlock()
        gate.open()

    graph.start()
    with ThreadPoolExecutor(1) as pool:
        pausing = pool.submit(pause)
        graph.end()
        pausing.result()
    assert (tmp_path / "user-0.bin").read_bytes() == LETTER


@pytest.mark.parametrize("offset", [0, 11])
def test_a_receiver_joins_stock_blocks_on_the_next_frame(graph, simulate, offset):
    long = 1500  # more than the buffer that the gate has had holds
    snapshots, sent = simulate(ARRAY, K, long, 4, snr_db=40)
    snapshots = np.concatenate([snapshots[:offset], snapshots])
    gate = Gate()
    graph.play(snapshots, gate, tags=[(offset + 2 * long + 5, "mark", 1)])
    older = graph.tap(gate, M)
    graph.start()
    gate.let(long + 100)
    receiver = blindmimo.receiver(ARRAY, K, long, offset=offset)
    graph.lock()
    graph.connect(gate, blocks.copy(8 * M), receiver)
    graph.connect(gate, direct := blindmimo.receiver(ARRAY, K, long, offset=offset))
    taps = [graph.tap(receiver, K), graph.tap(direct, K)]
    graph.unlock()
    gate.open()
    graph.end()
    np.testing.assert_array_equal(older.items, snapshots)
    for tap in taps:
        assert_same_symbols(tap.items, sent[2 * long :])
        assert tap.tags("mark") == [(tap.tags("frame")[0][0] + 5, 1)]


def test_a_block_from_an_earlier_run_can_be_added(graph, new_graph, simulate):
    snapshots = simulate(ARRAY, K, T, 2)[0]
    earlier, gate, detector = new_graph(), Gate(), blindmimo.l3_detector(ARRAY, K, T)
    earlier.play(snapshots, detector)
    earlier.tap(detector, K)
    earlier.finish()
    frames = 2 * detector.min_output_buffer(0) // T  # more than the old reader lets by
    graph.play(np.tile(snapshots[:T], (frames, 1)), gate)
    graph.tap(gate, M)
    graph.start()
    graph.lock()
    graph.connect(gate, detector)
    tap = graph.tap(detector, K)
    graph.unlock()
    gate.open()
    graph.end()
    assert len(tap.items) == frames * T


def test_sinks_join_on_a_frame_and_a_meter_pairs_the_right_ones(graph, tmp_path):
    long = 3000
    source = blindmimo.mmwave_source(ARRAY, K, long, frames=5, snr_db=40)
    receiver, gates = blindmimo.receiver(ARRAY, K, long), [Gate(K), Gate(K)]
    graph.connect(source, receiver, gates[0])
    graph.connect((source, 1), gates[1])
    received = graph.tap(gates[0], K)
    graph.tap(gates[1], K)
    graph.start()
    gates[0].let(100)
    gates[1].let(long + 7)
    meter = blindmimo.link_meter(K, long, report=False)
    graph.lock()
    graph.connect(gates[0], blindmimo.symbol_sink(tmp_path / "out", K, long))
    for port, gate in enumerate(gates):
        graph.connect(gate, (meter, port))
    graph.unlock()
    for gate in gates:
        gate.open()
    graph.end()
    assert (meter.results()["frames"], meter.results()["symbol_errors"]) == ([3] * K, [0] * K)
    stored = open_recording(tmp_path / "out")
    np.testing.assert_array_equal(stored.read(0, stored.snapshots), received.items[long:])


def test_an_open_output_can_be_connected_while_running(graph):
    source, receiver = blindmimo.mmwave_source(ARRAY, K, T), blindmimo.receiver(ARRAY, K, T)
    meter = blindmimo.link_meter(K, T, report=False)
    graph.connect(source, receiver)
    graph.start()
    until(lambda: receiver.counters()["frames"])
    graph.lock()
    graph.connect(receiver, meter)
    graph.connect((source, 1), (meter, 1))
    graph.unlock()
    until(lambda: meter.results()["frames"][0] > 100)
    graph.stop()
    graph.wait()
    assert max(meter.results()["ser"]) < 0.02


def test_a_receiver_takes_over_where_the_one_it_replaces_stopped(graph, simulate):
    snapshots, sent = simulate(ARRAY, K, T, 5, snr_db=40)
    gate, first, second = Gate(), *(blindmimo.l3_detector(ARRAY, K, T) for _ in range(2))
    graph.play(snapshots, gate)
    graph.connect(gate, first)
    before = graph.tap(first, K)
    graph.start()
    gate.let(2 * T + 20)
    until(lambda: len(before.items) == 2 * T)
    graph.lock()
    graph.disconnect(gate, first, before.sink)
    graph.connect(gate, second)
    after = graph.tap(second, K)
    graph.unlock()
    gate.open()
    graph.end()
    assert_same_symbols(np.concatenate([before.items, after.items]), sent)


def test_another_source_is_a_gap_and_the_loss_is_logged(graph, simulate, capfd):
    snapshots, sent = simulate(ARRAY, K, T, 3, snr_db=40)
    old, new = (blocks.vector_source_c(snapshots.ravel().tolist(), False, M) for _ in range(2))
    gate, receiver = Gate(), blindmimo.receiver(ARRAY, K, T)
    graph.connect(old, gate, receiver)
    tap, events = graph.tap(receiver, K), graph.listen(receiver, "events")
    graph.start()
    gate.let(T + 20)
    until(lambda: len(tap.items) == T and old.nitems_written(0) == 3 * T)
    graph.lock()
    graph.disconnect(old, gate)
    graph.connect(new, gate)
    graph.unlock()
    gate.open()
    graph.end()
    assert_same_symbols(tap.items, np.concatenate([sent[:T], sent]))
    assert [pmt.to_python(event)["kind"] for event in events()] == ["gap"]
    assert f"Lost are {2 * T} items on their way" in capfd.readouterr().out
