"""Files from packets: repeats fill holes, and two files are never called one."""

import io
import itertools

import numpy as np
import pytest
from gnuradio.blindmimo.coding.packets import Packet, PacketFormat
from gnuradio.blindmimo.coding.reassembly import Reassembler
from gnuradio.blindmimo.coding.rounds import Rounds
from gnuradio.blindmimo.frames.layout import FrameLayout
from hypothesis import given
from hypothesis import strategies as st

FORMAT, SPAN = PacketFormat(FrameLayout(4, 240)), 960.0
SIZE = FORMAT.capacity


class Kept(io.BytesIO):
    def close(self):
        pass


def content(seed, packets):
    """No byte is zero, which is what a lost packet leaves."""
    return np.random.default_rng(seed).integers(1, 256, round(packets * SIZE), np.uint8).tobytes()


def packets_of(data, lone_end=False):
    starts = range(0, len(data), SIZE)
    packets = [Packet(data[n : n + SIZE], n, not lone_end and n == starts[-1]) for n in starts]
    return packets + [Packet(b"", len(data), True)] * lone_end


def files_from(frames):
    """Each frame holds a packet, or None if none was heard."""
    rounds, assembler = Rounds(FORMAT, SPAN), Reassembler(Kept)
    for frame, packet in enumerate(frames):
        if packet:
            assembler.add(packet, rounds.number(0, packet, frame * SPAN))
    return assembler.files


def without(packets, *lost):
    return [None if number in lost else each for number, each in enumerate(packets)]


def states(files):
    return [(each.file.getvalue(), each.complete) for each in files]


A, B = content(0, 3.5), content(1, 3.5)


@pytest.mark.parametrize("lone_end", [False, True])
@pytest.mark.parametrize(
    "second",
    [B, B[: 2 * SIZE], B + B[:SIZE], A[: 2 * SIZE], A + B[:SIZE], A[:SIZE] + B[SIZE:]],
    ids=["equal", "shorter", "longer", "cut", "grown", "same header"],
)
def test_whatever_is_lost_nothing_mixed_is_complete_and_nothing_heard_is_gone(second, lone_end):
    sent = packets_of(A, lone_end) + packets_of(second, lone_end)
    for heard in itertools.product([False, True], repeat=len(sent)):
        files = states(files_from([p if h else None for p, h in zip(sent, heard, strict=True)]))
        assert {data for data, complete in files if complete} <= {A, second}, heard
        for packet in itertools.compress(sent, heard):
            assert any(data[packet.offset :].startswith(packet.payload) for data, _ in files), heard
    assert files == [(A, True), (second, True)]  # with nothing lost


def test_any_files_with_any_losses_give_only_files_that_were_sent():
    rng, sources, whole = np.random.default_rng(0), [A, B, content(2, 6), content(3, 2)], 0
    for _ in range(3000):
        sent = [packets_of(sources[n])[: rng.integers(1, 12)] for n in rng.integers(0, 4, 5)]
        loss = rng.uniform(0.1, 0.7)
        files = files_from([None if rng.random() < loss else p for each in sent for p in each])
        complete = [data for data, complete in states(files) if complete]
        assert set(complete) <= set(sources)
        whole += len(complete)
    assert whole > 1000


@pytest.mark.parametrize("lost", [[(2, 4), (3, 7)], [(0, 1, 2), (8, 9)], [(9,), (0,)], [(), (5,)]])
def test_a_repeat_fills_the_holes(lost):
    data = content(4, 10)
    frames = [each for own in lost for each in without(packets_of(data), *own)]
    assert states(files_from(frames)) == [(data, True)]


def test_a_hole_is_not_filled_from_a_file_that_differs_only_later():
    first = content(5, 6)
    second = first[:SIZE] + B[:SIZE] + first[2 * SIZE : 4 * SIZE] + B[: 2 * SIZE]
    files = files_from(without(packets_of(first), 1) + packets_of(second))
    holed = first[:SIZE] + bytes(SIZE) + first[2 * SIZE :]
    assert states(files) == [(holed, False), (second, True)]
    assert files[0].missing == [(SIZE, 2 * SIZE)]


def test_padding_that_matches_does_not_show_two_files_to_be_one():
    first, second = (each[:SIZE] + bytes(SIZE) + each[:SIZE] for each in (A, B))
    (file,) = files_from(without(packets_of(first), 2) + without(packets_of(second), 0))
    assert (file.complete, file.missing, file.joins) == (False, [], [2 * SIZE])


def test_only_a_pause_in_which_the_sender_could_have_begun_again_needs_another_round():
    sent = packets_of(A)
    assert states(files_from(sent[:2] + [None] + sent[2:])) == [(A, True)]
    paused = sent[:2] + [None] * 2 + sent[2:]
    (file,) = files_from(paused)
    assert (file.file.getvalue(), file.complete, file.joins) == (A, False, [2 * SIZE])
    assert states(files_from(paused + without(sent, 0, 3))) == [(A, True)]
    idle = [Packet(b"", 2 * SIZE)] * 9
    assert states(files_from(sent[:2] + idle + sent[2:])) == [(A, True)]
    messages = [Packet(b"one"), *[None] * 99, Packet(b"two", 3, True)]
    assert states(files_from(messages)) == [(b"onetwo", True)]


@pytest.mark.parametrize(("lost", "number"), [(100, 0), (2 * 960, 1), (None, 1)])
def test_a_gap_counts_as_time_unheard(lost, number):
    rounds, sent = Rounds(FORMAT, SPAN), packets_of(A)
    assert [rounds.number(0, sent[n], n * SPAN) for n in range(2)] == [0, 0]
    rounds.gap(lost)
    assert rounds.number(0, sent[2], 2 * SPAN) == number


def test_a_packet_that_comes_twice_changes_nothing():
    assembler = Reassembler(Kept)
    for packet in packets_of(bytes(200)):
        assembler.add(packet)
        assembler.add(packet)
    assert states(assembler.files) == [(bytes(200), True)]


@given(st.lists(st.tuples(st.integers(0, 60), st.integers(1, 20)), max_size=12))
def test_packets_in_any_order_land_in_their_places(pieces):
    data, assembler = bytes(range(1, 71)), Reassembler(Kept)
    for start, length in pieces:
        assembler.add(Packet(data[start : start + length], start, start + length >= len(data)))
    have = {i for start, length in pieces for i in range(start, min(start + length, len(data)))}
    size, (file,) = max(have, default=-1) + 1, assembler.files
    assert file.file.getvalue() == bytes(data[i] if i in have else 0 for i in range(size))
    assert [i for hole in file.missing for i in range(*hole)] == sorted(set(range(size)) - have)


@pytest.mark.parametrize(
    ("offsets", "sizes"),
    [
        ([2**32 - 2, 0], [2**32 + 2]),
        ([0, 3 * 2**30, 0], [3 * 2**30 + 2, 2]),
        ([2**31, 2**32 - 2, 0, 2**30], [2**32 + 2**30 + 2]),
    ],
)
def test_offsets_wrap_at_four_gigabytes_and_a_new_start_does_not(tmp_path, offsets, sizes):
    names = (tmp_path / str(number) for number in itertools.count())
    assembler = Reassembler(lambda: next(names).open("w+b"))
    for number, offset in enumerate(offsets):
        assembler.add(Packet(bytes([number + 1, 9]), offset))
    assembler.files[-1].file.close()
    assert [file.size for file in assembler.files] == sizes
    for sparse in tmp_path.iterdir():
        sparse.unlink()
