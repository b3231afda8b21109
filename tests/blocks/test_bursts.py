"""The transmitter with slow inputs and with PDUs, and asynchronous links of blocks."""

import time

import numpy as np
import pmt
import pytest
from gnuradio import blindmimo, blocks, gr, pdu

T, CAPACITY, TAILS = 240, 48, 32
FREE = {"asynchronous": True, "symbol_rate": 250e3, "sample_rate": 1.024e6}


def message(data, **facts):
    return pmt.cons(pmt.to_pmt(facts), pmt.init_u8vector(len(data), list(data)))


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def payloads(messages, user):
    own = [each for each in messages if pmt.to_python(pmt.car(each))["user"] == user]
    return [bytes(pmt.u8vector_elements(pmt.cdr(each))) for each in own]


def air(graph, sender, users=2, asynchronous=True, **rates):
    """The packets that a receiver gets from that transmitter."""
    channel = blindmimo.mmwave_channel(6, users, T, fading_frames=0, snr_db=25, **rates)
    receiver = blindmimo.receiver(6, users, T, packets=True, asynchronous=asynchronous, **rates)
    graph.connect(sender, channel, receiver)
    return graph.listen(receiver, "packets")


@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_stalled_input_holds_up_nobody_and_loses_nothing(graph, asynchronous):
    data = np.random.default_rng(0).bytes(60 * CAPACITY)
    sender = blindmimo.transmitter(2, T, packets=True, sps=2, asynchronous=asynchronous)
    slow = pdu.pdu_to_tagged_stream(gr.types.byte_t, "length")
    graph.connect(blocks.vector_source_b(list(data)), (sender, 0))
    graph.connect(slow, (sender, 1))
    packets = air(graph, sender, asynchronous=asynchronous, sps=2)
    slow.to_basic_block()._post(pmt.intern("pdus"), message(b"early"))
    graph.start()
    until(lambda: len(payloads(packets(), 0)) > 30)
    slow.to_basic_block()._post(pmt.intern("pdus"), message(b"late"))
    until(lambda: sender.nitems_read(1) == 9)
    slow.to_basic_block()._post(
        pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1))
    )
    graph.end()
    assert b"".join(payloads(packets(), 0)) == data
    assert b"".join(payloads(packets(), 1)) == b"earlylate"


@pytest.mark.parametrize(("size", "frames"), [(10, 1), (2 * CAPACITY, 2)])
def test_an_asynchronous_input_that_pauses_ends_its_burst(graph, size, frames):
    sender = blindmimo.transmitter(2, T, user=0, packets=True, sps=4, asynchronous=True)
    source = pdu.pdu_to_tagged_stream(gr.types.byte_t, "length")
    graph.connect(source, sender)
    tap, length = graph.tap(sender, 1), (frames * T + TAILS) * 4
    source.to_basic_block()._post(pmt.intern("pdus"), message(bytes(size)))
    graph.start()
    until(lambda: len(tap.sink.data()) == length)
    graph.stop()
    graph.wait()
    assert (tap.tags("tx_sob"), tap.tags("tx_eob")) == ([(0, True)], [(length - 1, True)])


def test_pdus_go_out_at_once_as_tagged_bursts(graph):
    sender = blindmimo.transmitter(2, T, user=1, pdus=True, sps=4)
    tap, sizes = graph.tap(sender, 1), [(frames * T + TAILS) * 4 for frames in (1, 3, 1)]
    graph.start()
    for count, (data, last) in enumerate([(b"hi", False), (bytes(100), False), (b"", True)], 1):
        sender.to_basic_block()._post(pmt.intern("pdus"), message(data, last=last))
        until(lambda count=count: len(tap.sink.data()) == sum(sizes[:count]))
    graph.end()
    ends = np.cumsum(sizes)
    assert tap.tags("tx_sob") == [(offset, True) for offset in [0, *ends[:-1]]]
    assert tap.tags("tx_eob") == [(offset - 1, True) for offset in ends]
    assert abs(tap.items[np.r_[0, ends - 1]]).max() < 0.01


def test_pdus_arrive_whole_and_the_flowgraph_ends_with_their_source(graph):
    sent = [np.random.default_rng(size).bytes(size) for size in (30, 30, 30)]
    sender = blindmimo.transmitter(2, T, pdus=True, **FREE)
    chain = (
        blocks.vector_source_b(list(b"".join(sent))),
        blocks.stream_to_tagged_stream(1, 1, 30, "length"),
        pdu.tagged_stream_to_pdu(gr.types.byte_t, "length"),
    )
    label = pdu.pdu_set(pmt.intern("user"), pmt.from_long(1))
    graph.connect(*chain)
    graph.msg_connect(chain[-1], "pdus", label, "pdus")
    graph.msg_connect(label, "pdus", sender, "pdus")
    packets = air(graph, sender, **FREE)
    graph.finish()
    assert payloads(packets(), 1) == sent and payloads(packets(), 0) == []


@pytest.mark.parametrize(
    ("pdus", "sent", "words"),
    [
        (True, pmt.intern("text"), "no PDU"),
        (True, message(b"a", user=2), "one of"),
        (False, message(b"a"), "Turn pdus on"),
    ],
)
def test_a_message_that_cannot_be_sent_is_an_error(graph, pdus, sent, words):
    sender = blindmimo.transmitter(2, T, pdus=pdus)
    graph.connect(sender, blocks.null_sink(16))
    sender.to_basic_block()._post(pmt.intern("pdus"), sent)
    with pytest.raises(blindmimo.InputError, match=words):
        graph.finish()


def test_the_source_and_the_receiver_make_an_asynchronous_link(graph):
    source = blindmimo.mmwave_source(6, 3, T, frames=6, snr_db=25, **FREE)
    receiver = blindmimo.receiver(6, 3, T, **FREE)
    graph.connect(source, receiver)
    sent, got = graph.tap((source, 1), 3), graph.tap(receiver, 3)
    graph.finish()
    starts = [value["snapshot"] for _, value in got.tags("frame")]
    assert len(starts) > 6 and np.diff(starts).min() > 0.99 * T * 4.096
    for ours, theirs in zip(got.items.T, sent.items.T, strict=True):
        np.testing.assert_allclose(ours[ours != 0], theirs, atol=0.5)
