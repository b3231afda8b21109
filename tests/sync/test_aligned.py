"""`StreamReceiver` on a stream that starts on a frame."""

import json

import numpy as np
import pytest
from gnuradio.blindmimo.channels.simulator import Channel
from gnuradio.blindmimo.detection.detector import Detector
from gnuradio.blindmimo.errors import InputError
from gnuradio.blindmimo.frames.transmitter import Transmitter
from gnuradio.blindmimo.sync.receiver import StreamReceiver

SHAPE = 16, 3, 60
SAMPLES = Channel(*SHAPE).push(Transmitter(3, 60).frames(11))[:617]
FRAMES = SAMPLES[:600].reshape(10, 60, 16).swapaxes(1, 2)


@pytest.mark.parametrize("chunk", [1, 59, 60, 250, None])
def test_any_chunks_give_the_detectors_result(receive, chunk):
    got = receive(StreamReceiver(*SHAPE), [SAMPLES], chunk)
    assert np.array_equal(got.symbols, Detector(*SHAPE).detect(FRAMES).symbols)
    assert got.starts.tolist() == list(range(0, 600, 60))
    assert [batch.first for batch in got.batches] == [b.starts[0] // 60 for b in got.batches]
    counters = json.loads(json.dumps(got.receiver.counters()))
    assert (counters["frames"], counters["leftover_samples"]) == (10, 17)
    assert counters["active_frames"] == [10, 10, 10]


def test_whole_frames_are_read_in_place(monkeypatch):
    receiver, seen = StreamReceiver(*SHAPE), []
    detect = receiver.detector.streams
    monkeypatch.setattr(receiver.detector, "streams", lambda x, _: seen.append(x) or detect(x))
    receiver.push(SAMPLES)
    assert sum(map(len, seen)) == 10 and all(np.shares_memory(each, SAMPLES) for each in seen)


@pytest.mark.parametrize(
    ("pieces", "kept"),
    [
        ([SAMPLES[:130], 5, SAMPLES[135:]], [0, 1, *range(3, 10)]),
        ([SAMPLES[:120], 120, SAMPLES[240:]], [0, 1, *range(4, 10)]),
        ([SAMPLES[:70], 3, SAMPLES[73:80], 50, SAMPLES[130:]], [0, *range(3, 10)]),
        ([SAMPLES[:70], None, SAMPLES[300:]], [0, *range(5, 10)]),
        ([SAMPLES[:70], 0, SAMPLES[70:]], list(range(10))),
    ],
)
def test_a_gap_costs_the_frames_that_it_touches(receive, pieces, kept):
    got = receive(StreamReceiver(*SHAPE), pieces)
    assert np.array_equal(got.symbols, Detector(*SHAPE).detect(FRAMES[kept]).symbols)
    assert got.kinds == ["gap"] * sum(lost != 0 for lost in pieces[1::2])


def test_the_method_switches_while_running():
    receiver = StreamReceiver(*SHAPE)
    receiver.push(SAMPLES[:90])
    receiver.method = "l3"
    symbols = receiver.push(SAMPLES[90:120])[0].detection.symbols
    assert np.array_equal(symbols, Detector(*SHAPE, method="l3").detect(FRAMES[1:2]).symbols)
    with pytest.raises(InputError, match="l4"):
        receiver.method = "l4"
    assert receiver.method == "l3"


@pytest.mark.parametrize(
    ("options", "named"),
    [({"sps": 1.5}, "sps is 1.5"), ({"rolloff": 0}, "rolloff is 0"), ({"code": "conv"}, "packets")],
)
def test_bad_settings_are_named(options, named):
    with pytest.raises(InputError, match=named):
        StreamReceiver(*SHAPE, **options)


def test_a_wrong_shape_is_named():
    with pytest.raises(InputError, match=r"\(n, 16\).*\(16, 617\)"):
        StreamReceiver(*SHAPE).push(SAMPLES.T)
