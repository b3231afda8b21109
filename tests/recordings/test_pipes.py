import io
import os
import threading
import tracemalloc
from contextlib import ExitStack, suppress

import numpy as np
import pytest
from gnuradio.blindmimo.recordings import pipes
from gnuradio.blindmimo.recordings.reader import open_pipes, open_recording

RAW = {"datatype": "cf32_le", "antennas": 4}


def feed(*turns):
    """Makes pipes, to which one thread writes each (name, bytes) in turn. Returns their names."""
    names = list(dict.fromkeys(name for name, _ in turns))
    for name in names:
        os.mkfifo(name)

    def write():
        with suppress(BrokenPipeError), ExitStack() as stack:
            files = {name: stack.enter_context(open(name, "wb")) for name in names}
            for name, stored in turns:
                files[name].write(stored)
                files[name].flush()

    threading.Thread(target=write, daemon=True).start()
    return names


def chunks(recording, size=77):
    while chunk := recording.chunk(recording.snapshots, size):
        yield chunk.samples


def whole(recording, size=77):
    return np.concatenate(list(chunks(recording, size)))


@pytest.mark.parametrize("swap_iq", [False, True])
def test_writes_may_end_anywhere(swap_iq, snapshots):
    stored = snapshots.tobytes()
    names = feed(*(("a", stored[at : at + 1001]) for at in range(0, len(stored), 1001)))
    recording = open_recording(names, swap_iq=swap_iq, **RAW)
    np.testing.assert_array_equal(whole(recording), 1j * snapshots.conj() if swap_iq else snapshots)
    assert (recording.snapshots, recording.warnings) == (600, [])


def test_one_program_may_fill_the_pipes_in_turn_and_in_another_order(snapshots):
    long = np.tile(snapshots, (50, 1))  # more than a pipe holds
    names = feed(*((f"ch{m}.cf32", long[:, m].tobytes()) for m in (2, 0, 3, 1)))
    recording = open_recording(sorted(names))
    np.testing.assert_array_equal(whole(recording, 4000), long)
    assert recording.warnings == []


def test_a_file_beside_a_pipe(snapshots):
    snapshots[:, 0].tofile("a.cf32")
    recording = open_recording(["a.cf32", *feed(("b.cf32", snapshots[:, 1].tobytes()))])
    np.testing.assert_array_equal(whole(recording), snapshots[:, :2])


def test_samples_are_given_before_the_pipe_ends(snapshots):
    os.mkfifo("a")
    opened = open_pipes("a")
    with open("a", "wb", buffering=0) as file:
        file.write(snapshots[:10].tobytes())
        chunk = open_recording(opened, **RAW).chunk(0, 1000)
    np.testing.assert_array_equal(chunk.samples, snapshots[:10])


def test_what_is_left_over_is_reported(snapshots):
    turns = ("a.cf32", snapshots[:, 0].tobytes()), ("b.cf32", snapshots[:500, 1].tobytes()[:-3])
    recording = open_recording(feed(*turns))
    np.testing.assert_array_equal(whole(recording), snapshots[:499, :2])
    cut, unequal = recording.warnings
    assert "b.cf32 ends inside a snapshot: 5 bytes" in cut and "unequal length" in unequal


def test_doubles_beyond_single_precision_are_scaled(snapshots):
    names = feed(("a", (snapshots.astype(complex) * 2.0**200).tobytes()))
    samples = whole(open_recording(names, datatype="cf64_le", antennas=4))
    np.testing.assert_array_equal(samples, snapshots)  # their median lies between 1/2 and 1


def test_memory_does_not_grow_with_the_length():
    piece = bytes(2**20)
    recording = open_recording(feed(*[("a", piece)] * 64), **RAW)
    tracemalloc.start()
    try:
        assert sum(map(len, chunks(recording, 2**14))) == 2**21
        assert tracemalloc.get_traced_memory()[1] < 2**23
    finally:
        tracemalloc.stop()


def give_up(message):
    raise TimeoutError(message)


def test_a_pipe_with_no_writer_is_named(monkeypatch):
    monkeypatch.setattr(pipes, "STALL_SECONDS", 0)
    os.mkfifo("a")
    opened = open_pipes("a", give_up)
    with pytest.raises(TimeoutError, match="Waiting for a program to write to a"):
        opened.peek(opened.members[0], 0, 8)


def test_a_pipe_that_runs_far_ahead_is_held_back_and_named(monkeypatch):
    monkeypatch.setattr(pipes, "AHEAD_BYTES", 0)
    monkeypatch.setattr(pipes, "STALL_SECONDS", 0)
    names = feed(("a", bytes(2**23)), ("b", bytes(2**23)))
    opened = open_pipes(names, lambda message: "behind" in message and give_up(message))
    with pytest.raises(TimeoutError, match="Waiting for b.* behind a"):
        opened.wait(dict.fromkeys(opened.members, 8))
    assert len(opened.members[0].waiting) <= 2 * pipes.READ_BYTES


def npy():
    np.save(stream := io.BytesIO(), np.ones((9, 4), complex))
    return stream.getvalue()


@pytest.mark.parametrize(
    ("stored", "options", "cause"),
    [
        (b"", RAW, "is empty"),
        (bytes(64), {}, "--format"),
        (bytes(64), {"datatype": "ci8"}, "--array"),
        (npy(), RAW, "neither raw samples nor WAV"),
        (b'{\n "global": {}}', RAW, "neither raw samples nor WAV"),
        (b"12, -7\n" * 9, RAW, "neither raw samples nor WAV"),
        (b"\x5a\xb9\xf7\x2b" + bytes(1020), RAW, "neither raw samples nor WAV"),
    ],
    ids=range(7),
)
def test_refusals(stored, options, cause, refusal):
    message = refusal(feed(("radio", stored)), **options)
    assert message.startswith("radio") and cause in message


def test_sdriq_through_a_pipe(snapshots, write_sdriq):
    with open(write_sdriq("a.sdriq", snapshots[:, 0], bits=24), "rb") as file:
        recording = open_recording(feed(("radio", file.read())))
    assert recording.longest_stretch(600) == 600
    chunk = recording.chunk(0, 600)
    np.testing.assert_array_equal(chunk.samples, snapshots[:, :1])
    assert (recording.sample_rate, chunk.frequency) == (250_000, 5.8e9)


def test_a_pipe_is_given_once(refusal):
    os.mkfifo("a")
    assert "given twice" in refusal(["a", "./a"], **RAW)
