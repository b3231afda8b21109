"""Only flowgraphs that hold one of these blocks are changed, whatever their classes are like."""

import gc
import threading
import weakref
from dataclasses import dataclass

import numpy as np
import pytest
from gnuradio import blindmimo, blocks, gr
from gnuradio.blindmimo.blocks.scheduler.flowgraphs import flowgraph_of

M, K, T = 4, 2, 60
NO_PORTS = gr.io_signature(0, 0, 0)


@dataclass
class Unhashable(gr.top_block):
    def __post_init__(self):
        gr.top_block.__init__(self)


class AllEqual(gr.top_block):
    __slots__ = ()

    def __eq__(self, other):
        return True

    def __hash__(self):
        return 0

    def __len__(self):
        return 0


def failing_source():
    source = blindmimo.mmwave_source(M, K, T)
    source.step = lambda inputs: 1 / 0
    return source


def endless(graph):
    throttle = blocks.throttle(8 * M, 1e5)
    graph.connect(blocks.null_source(8 * M), throttle, blocks.null_sink(8 * M))
    return throttle


def nested(graph):
    """A hierarchical block two levels down."""
    outer, inner = (gr.hier_block2(name, NO_PORTS, NO_PORTS) for name in ("outer", "inner"))
    outer.connect(inner)
    graph.connect(outer)
    return inner


def test_an_import_changes_nothing(script, execute):
    program = """
        before = [dict(vars(each)) for each in (gr.top_block, gr.hier_block2)]
        from gnuradio.blindmimo import *
        assert before == [dict(vars(each)) for each in (gr.top_block, gr.hier_block2)]
    """
    done = execute(script(program))
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("kind", [Unhashable, AllEqual])
def test_a_fault_ends_its_own_flowgraph_and_no_other(kind):
    failing, sound, foreign = kind(), kind(), kind()
    nested(failing).connect(failing_source(), blocks.null_sink(8 * M))
    endless(failing)
    receiver = blindmimo.receiver(M, K, T)
    sound.connect(blindmimo.mmwave_source(M, K, T, frames=3), receiver)
    sink = blocks.vector_sink_b()
    foreign.connect(blocks.null_source(1), blocks.head(1, 10), sink)
    failing.start()
    sound.run()
    foreign.run()
    with pytest.raises(ZeroDivisionError):
        failing.wait()
    assert (receiver.counters()["frames"], len(sink.data())) == (3, 10)
    assert flowgraph_of(sound) is not None and flowgraph_of(foreign) is None


def test_another_flowgraph_is_paused_as_gnu_radio_does_it(graph):
    graph.connect(
        blindmimo.mmwave_source(M, K, T), blocks.throttle(8 * M, 1e4), blocks.null_sink(32)
    )
    graph.start()
    foreign, head, sink = gr.top_block(), blocks.head(1, 10), blocks.vector_sink_b()
    attributes = set(vars(foreign))
    foreign.connect(blocks.null_source(1), head, sink)
    endless(foreign)
    foreign.start()
    while len(sink.data()) < 10:
        pass
    foreign.lock()
    foreign.unlock()
    assert head.nitems_written(0) == 0  # with one of these blocks, the count would go on
    with pytest.raises(RuntimeError, match="unpaired"):
        foreign.unlock()
    for each in (foreign, graph):
        each.stop()
        each.wait()
    assert set(vars(foreign)) == attributes
    gone = weakref.ref(foreign)
    del foreign, each
    gc.collect()
    assert gone() is None


def test_a_flowgraph_is_let_go_with_the_last_of_these_blocks(graph):
    graph.connect(blindmimo.mmwave_source(M, K, T, frames=1), blocks.null_sink(8 * M))
    graph.finish()
    assert flowgraph_of(graph) is not None
    graph.disconnect_all()
    graph.connect(blocks.vector_source_b([1]), blocks.null_sink(1))
    graph.finish()
    assert flowgraph_of(graph) is None


def test_a_lock_of_another_class_keeps_its_place():
    class Guarded:
        lock = threading.Lock()

    class Graph(gr.top_block, Guarded):
        pass

    blindmimo.link_meter(K, T)
    graph, own = Graph(), threading.Lock()
    assert graph.lock is Graph.lock is Guarded.lock and not hasattr(Unhashable, "lock")
    graph.lock = own
    assert graph.lock is own


def test_a_pause_in_another_flowgraph_does_not_hold_up_a_stop(graph):
    source, foreign = blindmimo.mmwave_source(M, K, T), gr.top_block()
    steps = [threading.Event() for _ in range(4)]
    outcomes = []

    def step(inputs):
        for reached, going_on in (steps[:2], steps[2:]):
            reached.set()
            going_on.wait(30)
            source.leave_if_stopped()
            outcomes.append("passed")

    source.step = step
    graph.connect(source, blocks.null_sink(8 * M))
    endless(inner := nested(foreign))
    foreign.start()
    graph.start()
    assert steps[0].wait(30)
    inner.lock()
    steps[1].set()
    assert steps[2].wait(30)
    graph.stop()
    steps[3].set()
    graph.wait()
    inner.unlock()
    foreign.stop()
    foreign.wait()
    assert outcomes == ["passed"]


def test_a_hierarchical_block_can_bring_in_the_first_block(script, execute):
    """Its flowgraph has run since before the import. The stream must go on, and so its frames."""
    program = """
        none = gr.io_signature(0, 0, 0)
        graph, inner = gr.top_block(), gr.hier_block2("inner", none, none)
        throttle, sink = blocks.throttle(32, 1e5), blocks.null_sink(32)
        inner.connect(blocks.null_source(32), throttle, sink)
        graph.connect(inner)
        graph.start()
        while not sink.nitems_read(0):
            pass
        inner.lock()
        detector = blindmimo.l3_detector(4, 2, 60)
        detector.step = lambda inputs: print("at", detector.nitems_read(0)) or 1 / 0
        inner.connect(throttle, detector, blocks.null_sink(16))
        inner.unlock()
        graph.wait()
    """
    done = execute(script(program))
    assert "in _wait" in done.stderr and done.stderr.endswith("division by zero\n")
    first = int(done.stdout.split("\nat ")[1].split()[0])
    assert first > 0 and first % 60 == 0


def test_a_program_can_exit_while_a_hierarchical_block_holds_a_lock(script, execute):
    program = """
        graph, receiver = gr.top_block(), blindmimo.receiver(4, 2, 60)
        graph.connect(blindmimo.mmwave_source(4, 2, 60), receiver)
        graph.start()
        receiver.lock()
    """
    assert execute(script(program)).returncode == 0


def test_messages_come_out_of_nested_blocks(graph):
    block = blindmimo.receiver(M, K, T)
    receiver, signature = block, gr.io_signature(1, 1, 8 * M)
    for name in ("inner", "outer"):
        around = gr.hier_block2(name, signature, NO_PORTS)
        around.connect(around, block)
        around.message_port_register_hier_out("counters")
        around.msg_connect(block, "counters", around, "counters")
        block = around
    graph.play(np.ones((2 * T, M), np.complex64), block)
    counters = graph.listen(block, "counters")
    graph.finish()
    assert receiver.counters()["frames"] == 2 and counters()


@pytest.mark.parametrize(
    ("version", "checked"),
    [("3.10.13.0", False), ("v3.11.0.0git-9", False), ("3.10.4.0", False), ("v3.10.9.2-3", True)],
)
def test_an_unchecked_release_keeps_its_buffers_to_itself(script, execute, version, checked):
    """Only the release's name is another. A pause then loses bytes, and that is reported."""
    program = f"""
        import tempfile
        gr.version = lambda: {version!r}
        graph, folder = gr.top_block(), tempfile.TemporaryDirectory()
        source, throttle = blocks.vector_source_b(list(range(256)) * 4), blocks.throttle(32, 2e4)
        sender = blindmimo.transmitter(1, 240, packets=True)
        receiver = blindmimo.receiver(4, 1, 240, packets=True)
        throttle.set_max_noutput_items(240)
        graph.connect(source, sender, blindmimo.mmwave_channel(4, 1, 240), throttle, receiver)
        graph.msg_connect(receiver, "packets", blindmimo.packet_sink(folder.name, 1), "packets")
        graph.start()
        while not receiver.counters()["frames"]:
            pass
        graph.lock()
        graph.unlock()
        graph.wait()
    """
    done = execute(script(program))
    assert done.returncode == 0, done.stderr
    assert ("was not checked against" in done.stdout) != checked
    assert ("an unlock() on this GNU Radio. Lost are" in done.stdout) != checked
    assert done.stdout.endswith("1024 bytes, complete\n") == checked
