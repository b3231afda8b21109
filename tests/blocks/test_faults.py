"""How an error inside a block reaches the program, and what it says of memory."""

import shutil

import numpy as np
import pytest
from gnuradio import blindmimo, blocks, gr
from gnuradio.blindmimo.blocks import memory

K, T = 2, 60

# A flowgraph with a fault, in a program that has a file open and an exit handler of its own.
UNSEEN_FAULT = """
    import atexit, sys, threading
    atexit.register(lambda: print("cleaned"))
    log = open("log.txt", "w")
    log.write("results")
    failing = threading.Event()

    class Source(blindmimo.mmwave_source):
        def step(self, inputs):
            failing.set()
            raise RuntimeError("the antenna fell off")

    def main():
        graph = gr.top_block()
        graph.connect(Source(4, 2, 60), blindmimo.receiver(4, 2, 60))
        graph.start()
        failing.wait()
        return graph
"""

# Allows the process 1.5 GiB of address space more than it has.
LITTLE_MEMORY = """
    import resource
    graph, item = gr.top_block(), 8 * 1024
    source = blocks.null_source(item)
    blindmimo.receiver
    limit = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize() + 3 * 2**29
    resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
    def attempt(*actions):
        try:
            for action in actions:
                action()
        except blindmimo.InputError as error:
            print("raised", isinstance(error, MemoryError), error)
"""


@pytest.mark.parametrize(
    ("ending", "status"),
    [("graph = main(); graph.lock()", 1), ("main().stop()", 1), ("main(); sys.exit(3)", 3)],
)
def test_an_unseen_fault_fails_the_program_after_its_own_cleanup(
    script, execute, tmp_path, ending, status
):
    done = execute(script(f"{UNSEEN_FAULT}\n    {ending}"), cwd=tmp_path)
    assert done.returncode == status
    assert done.stderr.endswith("RuntimeError: the antenna fell off\n")
    assert "cleaned" in done.stdout
    assert (tmp_path / "log.txt").read_text() == "results"


@pytest.mark.parametrize("paused", [False, True])
def test_wait_raises_an_error_that_comes_during_a_stop_or_a_pause(graph, tmp_path, paused):
    sink = blindmimo.symbol_sink(tmp_path / "out" / "symbols", K, T)
    graph.connect(blocks.null_source(8 * K), blocks.throttle(8 * K, 1e4), sink)
    graph.start()
    shutil.move(tmp_path / "out", tmp_path / "moved")
    (tmp_path / "out").touch()
    if paused:
        graph.lock()
        graph.unlock()
    else:
        graph.stop()
    with pytest.raises(OSError, match="symbols"):
        graph.end()


def test_the_error_of_a_reused_block_goes_to_the_flowgraph_that_runs_it(new_graph):
    detector, graphs = blindmimo.l3_detector(4, K, T), [new_graph() for _ in range(3)]
    for graph in graphs:
        graph.play(np.ones((T, 4), np.complex64), detector)
        graph.tap(detector, K)
    graphs[0].finish()
    graphs[2].finish()
    detector.step = lambda inputs: 1 / 0
    graphs[1].start()
    graphs[0].wait()
    graphs[2].wait()
    with pytest.raises(ZeroDivisionError):
        graphs[1].end()


def test_wait_raises_the_error_of_a_block_that_a_hierarchical_one_added_while_running(graph):
    signature = gr.io_signature(0, 0, 0)
    inner, source = gr.hier_block2("inner", signature, signature), blindmimo.mmwave_source(4, K, T)
    inner.connect(source, blocks.null_sink(32))
    graph.connect(inner)
    graph.start()
    receiver = blindmimo.receiver(4, K, T)
    receiver._reception.step = lambda inputs: 1 / 0
    inner.lock()
    inner.connect(source, receiver)
    inner.unlock()
    with pytest.raises(ZeroDivisionError):
        graph.end()


def test_every_block_says_what_its_frames_need(script, execute, tmp_path):
    program = """
    T = 2**16
    receiver = blindmimo.receiver(1024, 4, T)
    for chain in (
        (source, receiver),
        (source, blindmimo.frame_buffer(1024, T), blocks.null_sink(item)),
        (blindmimo.mmwave_source(1024, 4, T), blocks.null_sink(item)),
        (blocks.null_source(32), blindmimo.mmwave_channel(1024, 4, T), blocks.null_sink(item)),
        (blindmimo.transmitter(256, 4 * T), blocks.null_sink(2048)),
        (blocks.null_source(2048), blindmimo.symbol_sink("symbols", 256, 4 * T)),
    ):
        graph.disconnect_all()
        graph.connect(*chain)
        attempt(graph.run)
    graph.disconnect_all()
    graph.connect(source, blocks.throttle(item, 1e3), blocks.null_sink(item))
    graph.start()
    graph.lock()
    graph.connect(source, receiver)
    attempt(graph.unlock, graph.wait)
    """
    done = execute(script(LITTLE_MEMORY + program), cwd=tmp_path)
    raised = [line for line in done.stdout.splitlines() if line.startswith("raised True")]
    names = "receiver frame_buffer mmwave_source mmwave_channel transmitter symbol_sink receiver"
    assert done.returncode == 0, done.stderr
    for line, name in zip(raised, names.split(), strict=True):
        assert f"do not fit in memory: {name}" in line
        assert "GiB of buffers for frames of 512 MiB" in line


def test_memory_that_runs_out_at_work_is_explained(graph):
    source = blindmimo.mmwave_source(1024, K, 128)
    source.step = lambda inputs: np.empty(2**60, np.uint8)
    graph.connect(source, blocks.null_sink(8 * 1024))
    with pytest.raises(MemoryError, match="ran out: mmwave_source.* 32 MiB .* frames of 1 MiB"):
        graph.finish()


def test_buffers_larger_than_the_machine_are_refused(graph, monkeypatch, tmp_path):
    graph.connect(blocks.null_source(8 * 1024), blindmimo.receiver(1024, K, 2**16))
    (tmp_path / "none").write_text("max\n")
    (tmp_path / "small").write_text(f"{2**28}\n")
    monkeypatch.setattr(memory, "LIMIT_FILES", [tmp_path / "absent", *tmp_path.iterdir()])
    with pytest.raises(blindmimo.InputError, match="only 256 MiB of memory: receiver.* 1.0 GiB"):
        graph.start()
