"""How flowgraphs end, and what keeps their blocks alive."""

import gc
import signal
import subprocess
import time
import weakref
from threading import Event

import pytest
from gnuradio import blindmimo, blocks

ARRAY, K, T = (2, 4), 3, 60

# An endless flowgraph whose source fails on its third step, beside a branch that does not.
FAILING = """
    class Source(blindmimo.mmwave_source):
        steps = 0

        def step(self, inputs):
            self.steps += 1
            if self.steps == 3:
                raise RuntimeError("the antenna fell off")
            super().step(inputs)

    graph = gr.top_block()
    graph.connect(Source((2, 4), 3, 60), blindmimo.receiver((2, 4), 3, 60), blocks.null_sink(24))
    graph.connect(blocks.null_source(1), blocks.throttle(1, 1e6), blocks.null_sink(1))
"""


@pytest.mark.parametrize("ending", ["graph.run()", "graph.start(); import time; time.sleep(0.7)"])
def test_an_error_ends_the_program_with_that_error(script, execute, ending):
    done = execute(script(f"{FAILING}\n    {ending}"))
    assert done.returncode == 1
    assert done.stderr.splitlines()[-1] == "RuntimeError: the antenna fell off"


def test_an_error_is_raised_once_and_the_frames_done_come_out(graph, monkeypatch):
    detect, seen = blindmimo.Detector.streams, []

    def fail_later(detector, frames, filters):
        if len(seen) == 2:
            raise ZeroDivisionError("inside")
        seen.append(len(frames))
        return detect(detector, frames, filters)

    monkeypatch.setattr(blindmimo.Detector, "streams", fail_later)
    receiver = blindmimo.receiver(ARRAY, K, T)
    graph.connect(blindmimo.mmwave_source(ARRAY, K, T), receiver)
    tap = graph.tap(receiver, K)
    with pytest.raises(ZeroDivisionError, match="inside"):
        graph.finish()
    graph.wait()
    assert len(tap.items) == sum(seen) * T


def test_ctrl_c_ends_an_endless_run(script):
    command = script("""
        import signal
        signal.signal(signal.SIGINT, signal.default_int_handler)
        graph, meter = gr.top_block(), blindmimo.link_meter(3, 60)
        source = blindmimo.mmwave_source((2, 4), 3, 60)
        graph.connect(source, blindmimo.receiver((2, 4), 3, 60), meter)
        graph.connect((source, 1), (meter, 1))
        graph.start()
        print("running", flush=True)
        graph.wait()
    """)
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "running\n"
            time.sleep(0.3)
            process.send_signal(signal.SIGINT)
            output, _ = process.communicate(timeout=30)
        finally:
            process.kill()
    assert process.returncode == 0
    assert "EVM" in output


def test_users_need_keep_no_reference_and_nothing_leaks(new_graph):
    graph, source = new_graph(), blindmimo.mmwave_source(ARRAY, K, T, frames=5)
    receiver = blindmimo.receiver(ARRAY, K, T, streams=True)
    split = blocks.vector_to_streams(8, 8)
    graph.connect(source, split)
    for antenna in range(8):
        graph.connect((split, antenna), (receiver, antenna))
    tap, channel = graph.tap(receiver, K), weakref.ref(source._channel)
    del source, receiver
    gc.collect()
    blindmimo.link_meter(K, T)  # making a block frees those that no flowgraph holds
    graph.finish()
    assert len(tap.items) == 5 * T
    del graph
    gc.collect()
    blindmimo.link_meter(K, T)
    gc.collect()
    assert channel() is None


def test_after_reconfiguring_the_frames_are_still_in_step(graph):
    sender = blindmimo.transmitter(K, T)
    receiver, meter = blindmimo.receiver(ARRAY, K, T), blindmimo.link_meter(K, T, report=False)
    graph.connect(sender, blindmimo.mmwave_channel(ARRAY, K, T), receiver, meter)
    graph.connect((sender, 1), (meter, 1))

    def await_frames():
        goal, deadline = meter.results()["frames"][0] + 300, time.monotonic() + 60
        while meter.results()["frames"][0] < goal:
            assert time.monotonic() < deadline
            time.sleep(0.01)

    graph.start()
    try:
        await_frames()
        graph.lock()
        graph.unlock()
        await_frames()
    finally:
        graph.stop()
        graph.wait()
    assert max(meter.results()["ser"]) < 0.02


def test_a_second_run_starts_afresh_with_the_same_buffers(graph, simulate, capfd):
    source = blocks.vector_source_c(simulate(ARRAY, K, T, 3)[0].ravel().tolist(), False, 8)
    receiver = blindmimo.receiver(ARRAY, K, T, offset=T)
    graph.connect(source, receiver)
    tap = graph.tap(receiver, K)
    graph.finish()
    first = tap.items.tolist()
    source.rewind()
    graph.finish()
    assert len(first) == 2 * T
    assert tap.items.tolist() == 2 * first
    assert receiver.counters()["frames"] == 2
    assert "buffer" not in capfd.readouterr().out


def test_a_255_by_1001_frame_runs_in_400_mb(script, execute):
    command = script("""
        graph, receiver = gr.top_block(), blindmimo.receiver((15, 17), 4, 1001)
        source = blindmimo.mmwave_source((15, 17), 4, 1001, frames=24)
        buffer = blindmimo.frame_buffer((15, 17), 1001)
        graph.connect(source, buffer, receiver, blocks.null_sink(32))
        graph.run()
        peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
        print(receiver.counters()["frames"], peak.split()[1])
    """)
    frames, kilobytes = map(int, execute(command).stdout.split()[-2:])
    assert frames == 24
    assert kilobytes < 400_000


def test_the_receiver_takes_a_core_affinity_and_a_log_level(script, execute):
    command = script("""
        import os
        cores = [min(os.sched_getaffinity(0))]
        graph, receiver = gr.top_block(), blindmimo.receiver(8, 2, 60, offset=60)
        graph.connect(blindmimo.mmwave_source(8, 2, 60, frames=3), receiver)
        receiver.set_processor_affinity(cores)
        receiver.unset_processor_affinity()
        assert receiver.processor_affinity() == []
        receiver.set_processor_affinity(cores)
        receiver.set_log_level("error")
        graph.run()
        assert (receiver.processor_affinity(), receiver.log_level()) == (cores, "error")
        assert receiver.counters()["frames"] == 2
    """)
    run = execute(command)
    assert run.returncode == 0, run.stderr


def test_a_stop_abandons_a_search_for_lock(graph, simulate):
    snapshots = simulate(ARRAY, K, T, 8)[0]
    receiver = blindmimo.receiver(ARRAY, K, T, sync=True)
    extractor = receiver._reception.core._framer._extractor
    checkpoint, searching, stopped, outcomes = extractor._checkpoint, Event(), Event(), []

    def wait_for_the_stop():
        searching.set()
        stopped.wait(30)
        outcomes.append("reached")
        checkpoint()
        outcomes.append("passed")

    extractor._checkpoint = wait_for_the_stop
    graph.connect(blocks.vector_source_c(snapshots.ravel().tolist(), True, 8), receiver)
    graph.start()
    assert searching.wait(30)
    graph.stop()
    stopped.set()
    graph.wait()
    assert outcomes == ["reached"]
