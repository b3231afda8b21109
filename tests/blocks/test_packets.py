import gc

import numpy as np
import pmt
import pytest
from gnuradio import blindmimo, blocks
from gnuradio.blindmimo.coding.packets import PacketFormat
from gnuradio.blindmimo.frames.layout import FrameLayout

ARRAY, K, T = (4, 4), 4, 240
CAPACITY = PacketFormat(FrameLayout(K, T)).capacity
FILES = [bytes(5 * CAPACITY), np.random.default_rng(0).bytes(777), b"x", b""]


def link(graph, **options):
    sender = blindmimo.transmitter(K, T, packets=True)
    for user, data in enumerate(FILES):
        graph.connect(blocks.vector_source_b(list(data)), (sender, user))
    receiver = blindmimo.receiver(ARRAY, K, T, packets=True, **options)
    graph.connect(sender, blindmimo.mmwave_channel(ARRAY, K, T), receiver)
    return receiver


@pytest.mark.parametrize("chunk", [5, 10**7])
def test_pdus_hold_each_users_bytes_with_frame_time_and_sinr(graph, chunk):
    receiver = link(graph, sample_rate=1000)
    messages = graph.listen(receiver, "packets")
    graph.finish(chunk)
    received, ended = [b""] * K, []
    for message in messages():
        facts = pmt.to_python(pmt.car(message))
        assert facts["offset"] == len(received[facts["user"]]) == facts["frame"] * CAPACITY
        assert facts["time"] == pytest.approx(facts["frame"] * T / 1000)
        assert 15 < facts["sinr_db"] < 45
        received[facts["user"]] += bytes(pmt.u8vector_elements(pmt.cdr(message)))
        ended += [facts["user"]] * facts["last"]
    assert received == FILES
    assert sorted(ended) == list(range(K))
    assert receiver.counters()["frames"] == 777 // CAPACITY + 1


def test_the_sink_writes_the_files_and_keeps_existing_ones(graph, tmp_path, capfd):
    graph.msg_connect(link(graph), "packets", blindmimo.packet_sink(tmp_path / "out", K), "packets")
    graph.finish()
    assert capfd.readouterr().out.count("complete") == K
    with pytest.raises(blindmimo.InputError, match="user-0.bin exists already"):
        blindmimo.packet_sink(tmp_path / "out", K)
    assert [(tmp_path / "out" / f"user-{user}.bin").read_bytes() for user in range(K)] == FILES


@pytest.mark.parametrize("lost", [(), range(2, 6)])
def test_the_sink_splices_no_files(graph, tmp_path, capfd, lost):
    contents, frames = [FILES[1][n : n + 4 * CAPACITY] for n in (0, 1)], []
    for data in contents:
        sender = blindmimo.Transmitter(1, T, packets=True)
        sender.write(data)
        sender.end()
        frames += np.split(sender.frames(4), 4)
    sent = np.concatenate([frame * (n not in lost) for n, frame in enumerate(frames)])
    (tmp_path / "user-0-3.bin").write_text("of an earlier run")
    with pytest.raises(blindmimo.InputError, match="user-0-3.bin exists already"):
        blindmimo.packet_sink(tmp_path, 1)
    receiver = blindmimo.receiver(2, 1, T, packets=True)
    graph.play(sent * [1, 1j], receiver)
    sink = blindmimo.packet_sink(tmp_path, 1, overwrite=True)
    graph.msg_connect(receiver, "packets", sink, "packets")
    graph.finish()
    said, written = capfd.readouterr().out, {p.name: p.read_bytes() for p in tmp_path.iterdir()}
    if lost:
        assert "complete" not in said and f"another file from byte {2 * CAPACITY}" in said
    else:
        assert written == dict(zip(["user-0.bin", "user-0-2.bin"], contents, strict=True))
        assert said.count(", complete") == 2


def test_a_file_that_is_being_sent_survives_its_replacement(graph, tmp_path):
    path, data = tmp_path / "user-0.bin", np.random.default_rng(1).bytes(100_000)
    path.write_bytes(data)
    receiver = blindmimo.receiver(2, 1, 4000, packets=True)
    graph.connect(
        blocks.file_source(1, str(path)),
        blindmimo.transmitter(1, 4000, packets=True),
        blindmimo.mmwave_channel(2, 1, 4000, snr_db=40),
        receiver,
    )
    sink = blindmimo.packet_sink(tmp_path, 1, overwrite=True)
    graph.msg_connect(receiver, "packets", sink, "packets")
    graph.finish()
    assert path.read_bytes() == data


def test_a_full_disk_ends_the_flowgraph(graph, tmp_path):
    (tmp_path / "user-1.bin").symlink_to("/dev/full")
    sink = blindmimo.packet_sink(tmp_path, K, overwrite=True)
    graph.msg_connect(link(graph), "packets", sink, "packets")
    with pytest.raises(OSError, match="disk is full.*user-1.bin"):
        graph.finish()


def test_a_sink_that_is_dropped_closes_its_files(tmp_path):
    sink = blindmimo.packet_sink(tmp_path, 2, report=False)
    sink.on_start()
    files = [each.received[0][1].file for each in sink._files]
    del sink
    gc.collect()
    assert [file.closed for file in files] == [True, True]
