"""4.0 does what 4 does, wherever a whole number is meant."""

import argparse
import importlib
from fractions import Fraction

import numpy as np
import pmt
import pytest
from gnuradio import blindmimo, blocks, gr
from gnuradio.blindmimo import cli
from gnuradio.blindmimo.channels.impairments import Impairments
from gnuradio.blindmimo.errors import InputError, whole_number
from gnuradio.blindmimo.study.scenario import Scenario
from gnuradio.blindmimo.sync.results import Frames


@pytest.mark.parametrize(
    "value", [3, 3.0, 0.3 / 0.1, np.float32(3), np.float64(3), np.uint8(3), Fraction(6, 2)]
)
def test_every_spelling_gives_an_int(value):
    number = whole_number("sps", value, 1)
    assert number == 3 and type(number) is int


@pytest.mark.parametrize("value", [3.5, 3.000001, np.nan, np.inf, Fraction(7, 2), True, "3", 3j])
def test_other_values_are_refused(value):
    with pytest.raises(InputError, match="sps must be a whole number"):
        whole_number("sps", value, 1)


def sent(sps=1):
    sender = blindmimo.Transmitter(2, 40, sps=sps)
    return sender.shape(sender.frames(6))


def heard(sps=1):
    return blindmimo.Channel(4, 2, 40, sps=sps, fading_frames=0).push(sent(sps))


def through(block, *inputs):
    """What a block puts out, and where the tags in it lie."""
    graph, sinks = gr.top_block(), []
    for port, items in enumerate(inputs):
        tag = gr.python_to_tag((50, pmt.intern("mark"), pmt.PMT_T, pmt.PMT_F))
        source = blocks.vector_source_c(items.ravel().tolist(), False, items.shape[1], [tag])
        graph.connect(source, (block, port))
    signature = block.output_signature()
    for port in range(signature.max_streams()):
        sinks.append(blocks.vector_sink_b(signature.sizeof_stream_item(port)))
        graph.connect((block, port), sinks[-1])
    graph.run()
    return [(bytes(sink.data()), sorted(tag.offset for tag in sink.tags())) for sink in sinks]


def detector(n, folder):
    options = {"method": "l3", "iterations": n(5), "seed": n(1), "threads": n(2)}
    made = blindmimo.Detector((n(1), n(4)), n(2), n(40), **options)
    return made.detect(heard()[:40].T).symbols.tobytes()


def stream_receiver(n, folder):
    made = blindmimo.StreamReceiver(n(4), n(2), n(40), sps=n(1))
    results = made.push(heard()[:50]) + made.gap(n(7)) + made.push(heard()[57:]) + made.flush()
    return [
        each.detection.symbols.tobytes() if isinstance(each, Frames) else each for each in results
    ]


def sender(n, folder):
    made = blindmimo.Transmitter(n(2), n(120), user=n(1), packets=True, sps=n(2), seed=n(1))
    made.write(b"some bytes", n(1))
    return made.shape(made.frames(n(2))).tobytes()


def channel(n, folder):
    faults = Impairments(start=n(3), dead_antennas=[n(1)])
    options = {"sps": n(2), "paths": n(2), "fading_frames": n(2), "seed": n(1)}
    made = blindmimo.Channel(n(4), n(2), n(40), impairments=faults, **options)
    by_frame = made.matrix(n(3)), made.sending(n(3)), made.as_recorded(sent(), n(1))
    return [each.tobytes() for each in (made.push(sent(2)), *by_frame)]


def link_meter(n, folder):
    meter = blindmimo.link_meter(n(2), n(40), header=False, report=False)
    through(meter, sent(), sent())
    return meter.results()


def symbol_sink(n, folder):
    through(blindmimo.symbol_sink(folder / "a", n(2), n(40)), sent())
    return (folder / "a.sigmf-meta").read_text()


def packet_sink(n, folder):
    receiver = blindmimo.receiver(n(4), n(2), n(120), packets=True)
    graph = gr.top_block()
    graph.connect(blindmimo.mmwave_source(4, 2, 120, frames=1), receiver)
    graph.msg_connect(receiver, "packets", blindmimo.packet_sink(folder, n(2)), "packets")
    graph.run()
    return sorted(path.name for path in folder.iterdir())


def recording_source(n, folder):
    heard().tofile(folder / "a.cf32")
    return through(blindmimo.recording_source(folder / "a.cf32", (n(2), n(2))))


USES = {
    use.__name__: use
    for use in (detector, stream_receiver, sender, channel, link_meter, symbol_sink, packet_sink)
} | {
    "recording_source": recording_source,
    "scenario": lambda n, _: repr(Scenario((n(2), n(2)), n(2), n(40), paths=n(2), pilots=n(3))),
    "receiver": lambda n, _: through(
        blindmimo.receiver(n(4), n(2), n(40), sps=n(2), offset=n(2), threads=n(2)), heard(2)
    ),
    "l3_detector": lambda n, _: through(blindmimo.l3_detector(n(4), n(2), n(40)), heard()),
    "frame_buffer": lambda n, _: through(blindmimo.frame_buffer(n(4), n(40), offset=n(3)), heard()),
    "transmitter": lambda n, _: through(
        blindmimo.transmitter(n(2), n(40), user=n(1), frames=n(2), sps=n(2), seed=n(1))
    ),
    "mmwave_source": lambda n, _: through(
        blindmimo.mmwave_source(n(4), n(2), n(40), frames=n(2), sps=n(2), start=n(3), seed=n(1))
    ),
    "mmwave_channel": lambda n, _: through(
        blindmimo.mmwave_channel(n(4), n(2), n(40), sps=n(2), start=n(3)), sent(2)
    ),
}


@pytest.mark.parametrize("name", USES)
def test_classes_and_blocks(name, tmp_path):
    results = []
    for number in (int, float):
        (folder := tmp_path / number.__name__).mkdir()
        results.append(USES[name](number, folder))
    assert results[0] and results[0] == results[1]


@pytest.mark.parametrize("command", cli.COMMANDS)
def test_no_flag_insists_on_digits_alone(command):
    parser = argparse.ArgumentParser()
    importlib.import_module(f"gnuradio.blindmimo.cli.{command}").configure(parser)
    assert [action.dest for action in parser._actions if action.type is int] == []


def test_flags(tmp_path, capsys):
    line = "simulate --array 2{0}x2{0} --users 2{0} --frames 3{0} --sps 2{0} --dead-antennas 1{0}"
    for name, point in (("a", ""), ("b", ".0")):
        assert cli.main([*line.format(point).split(), "--out", str(tmp_path / name)]) == 0
    assert (tmp_path / "a.sigmf-meta").read_text() == (tmp_path / "b.sigmf-meta").read_text()
    assert cli.main(["simulate", "--users", "2.5", "--out", str(tmp_path / "c")]) == 2
    assert "--users: '2.5' is not a whole number" in capsys.readouterr().err
