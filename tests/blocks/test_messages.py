"""Any message output of these blocks can be connected to any message input."""

import json

import numpy as np
import pmt
import pytest
from gnuradio import blindmimo, blocks

K, T = 2, 240
LETTERS = [np.random.default_rng(user).bytes(300) for user in range(K)]

# Prints, for each port, what a panel shows of it at each of its own ports.
PANELS = """
    import json
    from PyQt5 import QtWidgets

    application, graph, panels = QtWidgets.QApplication([]), gr.top_block(), {}
    sender = blindmimo.transmitter(2, 240, packets=True)
    for user in range(2):
        graph.connect(blocks.vector_source_b([user, 7] * 1000), (sender, user))
    channel = blindmimo.mmwave_channel(4, 2, 240, fading_frames=0)
    graph.connect(sender, channel)
    for name, block, ports in (
        ("receiver", blindmimo.receiver(4, 2, 240, packets=True, sync=True),
         ("packets", "events", "counters", "channel")),
        ("separator", blindmimo.separator(4, 2), ("events", "counters")),
    ):
        graph.connect(channel, block)
        for port in ports:
            for own in ("counters", "channel"):
                panels[name, port, own] = panel = blindmimo.status_panel()
                graph.msg_connect(block, port, panel, own)
    graph.run()
    application.processEvents()
    shown = {}
    for (name, port, own), panel in panels.items():
        widget, table = panel.qwidget(), panel.qwidget().table
        shown.setdefault(f"{name} {port}", []).append({
            "summary": widget.summary.text(),
            "news": widget.news.text(),
            "table": [table.rowCount(), table.horizontalHeaderItem(0).text()],
            "tiles": len(widget.picture.levels),
        })
    print(json.dumps(shown))
"""


def test_the_panel_shows_every_message_at_either_port(script, execute, grc_environment):
    done = execute(script(PANELS), env=grc_environment)
    assert done.returncode == 0, done.stderr
    both = json.loads(done.stdout.splitlines()[-1])
    assert all(first == second for first, second in both.values())
    shown = {port: first for port, (first, _) in both.items()}
    assert shown["receiver counters"]["table"] == [2, "User"]
    assert shown["receiver channel"]["tiles"] == 2
    assert "bytes at offset" in shown["receiver packets"]["news"]
    assert shown["receiver events"]["news"].startswith("Snapshot")
    assert shown["separator counters"]["table"] == [2, "Source"]
    assert "of 2 sources on" in shown["separator counters"]["summary"]
    assert shown["separator events"]["news"].endswith("stops.")


def test_the_panel_refuses_a_foreign_message(script, execute, grc_environment):
    program = """
        import pmt
        from PyQt5 import QtWidgets
        application, graph = QtWidgets.QApplication([]), gr.top_block()
        strobe = blocks.message_strobe(pmt.to_pmt([1, 2]), 10)
        graph.msg_connect(strobe, "strobe", blindmimo.status_panel(), "counters")
        graph.run()
    """
    assert "InputError: status_panel got" in execute(script(program), env=grc_environment).stderr


@pytest.mark.parametrize(
    ("name", "port"),
    [
        *(("receiver", port) for port in ("events", "counters", "channel")),
        *(("separator", port) for port in ("events", "counters")),
    ],
)
def test_blocks_that_take_bytes_pass_over_reports(graph, tmp_path, capfd, name, port):
    block = blindmimo.receiver(4, K, T, sync=True) if name == "receiver" else blindmimo.separator(4)
    sink, sender = blindmimo.packet_sink(tmp_path, K), blindmimo.transmitter(K, T, pdus=True)
    graph.connect(blindmimo.mmwave_source(4, K, T, frames=20, fading_frames=0), block)
    graph.msg_connect(block, port, sink, "packets")
    graph.msg_connect(block, port, sender, "pdus")
    tap = graph.tap(sender, K)
    graph.finish()
    assert capfd.readouterr().out.count(f"port {port} hold no bytes") == 2
    assert len(tap.items) == 0 and (tmp_path / "user-0.bin").read_bytes() == b""


def hop(graph, sender):
    receiver = blindmimo.receiver(6, K, T, packets=True, asynchronous=True, sps=2)
    channel = blindmimo.mmwave_channel(6, K, T, snr_db=30, fading_frames=0, sps=2)
    graph.connect(sender, channel, receiver)
    return receiver


def test_a_transmitter_relays_a_receivers_packets(graph, tmp_path):
    sender = blindmimo.transmitter(K, T, packets=True, sps=2)
    for user, letter in enumerate(LETTERS):
        graph.connect(blocks.vector_source_b(list(letter)), (sender, user))
    relay = blindmimo.transmitter(K, T, pdus=True, asynchronous=True, sps=2)
    graph.msg_connect(hop(graph, sender), "packets", relay, "pdus")
    graph.msg_connect(hop(graph, relay), "packets", blindmimo.packet_sink(tmp_path, K), "packets")
    graph.finish()
    assert [(tmp_path / f"user-{user}.bin").read_bytes() for user in range(K)] == LETTERS


def test_a_relayed_packet_keeps_its_place(graph, capfd):
    """There is a hole, the sender begins again, and then come another user and a second file."""
    relayed = [(0, b"ab", False), (10, b"cd", False), (0, b"ef", False), (2, b"g", True)]
    sender = blindmimo.transmitter(K, T, user=0, pdus=True)
    for user, (offset, data, last) in zip([1] * 4 + [0, 1], relayed + relayed[:2], strict=True):
        facts = pmt.to_pmt({"user": user, "offset": offset, "last": last})
        pdu = pmt.cons(facts, pmt.init_u8vector(len(data), list(data)))
        sender.to_basic_block()._post(pmt.intern("pdus"), pdu)
    receiver = blindmimo.receiver(4, K, T, packets=True)
    graph.connect(sender, blindmimo.mmwave_channel(4, 1, T, snr_db=30), receiver)
    packets = graph.listen(receiver, "packets")
    graph.finish()
    facts = [(pmt.to_python(pmt.car(each)), pmt.to_python(pmt.cdr(each))) for each in packets()]
    assert [(each["offset"], bytes(data), each["last"]) for each, data in facts] == relayed
    log = capfd.readouterr().out
    assert "relays user 1 and not user 0" in log and "file has ended" in log
