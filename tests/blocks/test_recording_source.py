import os
import threading
import time

import numpy as np
import pytest
from gnuradio import blindmimo, blocks
from gnuradio.blindmimo.recordings.writer import SigmfWriter

ARRAY, M, K, T = (2, 4), 8, 3, 60


@pytest.fixture(scope="module")
def snapshots(simulate):
    return simulate(ARRAY, K, T, 8)[0]


def write_sigmf(folder, snapshots):
    with SigmfWriter(folder / "a", M, sample_rate=1e6) as writer:
        writer.write(snapshots)
    return {"paths": folder / "a.sigmf-meta"}


def write_interleaved(folder, snapshots):
    snapshots.astype(">c16").tofile(folder / "a.raw")
    return {"paths": str(folder / "a.raw"), "array": ARRAY, "datatype": "cf64_be"}


def write_one_an_antenna(folder, snapshots):
    paths = [folder / f"ch{antenna}" for antenna in range(M)]
    for path, samples in zip(paths, snapshots.T, strict=True):
        samples.tofile(path)
    return {"paths": paths, "datatype": "cf32_le"}


def write_matrix(folder, snapshots):
    np.save(folder / "a.npy", snapshots.T)
    return {"paths": folder / "a.npy", "array": ARRAY}


@pytest.mark.parametrize(
    "write", [write_sigmf, write_interleaved, write_one_an_antenna, write_matrix]
)
def test_each_form_gives_the_same_snapshots(graph, tmp_path, snapshots, write):
    tap = graph.tap(blindmimo.recording_source(**write(tmp_path, snapshots)), M)
    graph.finish()
    np.testing.assert_array_equal(tap.items, snapshots)


@pytest.mark.parametrize("rate", [None, 1e6])
def test_a_gap_costs_its_frame_with_or_without_a_rate(graph, tmp_path, snapshots, rate):
    with SigmfWriter(tmp_path / "a", M, sample_rate=rate) as writer:
        writer.write(snapshots[:130])
        writer.capture(150)
        writer.write(snapshots[150:])
    receiver = blindmimo.receiver(ARRAY, K, T)
    graph.connect(blindmimo.recording_source(tmp_path / "a"), receiver)
    tap = graph.tap(receiver, K)
    graph.finish()
    frames = np.delete(snapshots.reshape(-1, T, M), 2, axis=0).swapaxes(1, 2)
    expected = blindmimo.Detector(ARRAY, K, T).detect(frames).symbols
    np.testing.assert_array_equal(tap.items, expected.swapaxes(1, 2).reshape(-1, K))
    assert receiver.counters()["lost_samples"] == 20


def test_repeating_starts_the_frames_anew(graph, tmp_path, snapshots):
    source = blindmimo.recording_source(**write_sigmf(tmp_path, snapshots[:100]), repeat=True)
    head = blocks.head(8 * M, 3 * T)
    graph.connect(source, blindmimo.frame_buffer(ARRAY, T), head)
    tap = graph.tap(head, M)
    graph.finish()
    np.testing.assert_array_equal(tap.items, np.tile(snapshots[:T], (3, 1)))
    assert tap.tags("rx_rate")[0] == (0, 1e6)


def test_another_array_than_the_recordings_is_refused(tmp_path, snapshots):
    with pytest.raises(blindmimo.InputError, match="8 channels.*16"):
        blindmimo.recording_source(**write_sigmf(tmp_path, snapshots), array=(4, 4))


def test_a_file_that_shrinks_ends_the_flowgraph(graph, tmp_path, snapshots):
    graph.tap(blindmimo.recording_source(**write_sigmf(tmp_path, snapshots)), M)
    (tmp_path / "a.sigmf-data").write_bytes(b"")
    with pytest.raises(blindmimo.InputError, match="a.sigmf-data"):
        graph.finish()


def test_swapping_i_and_q(graph, tmp_path, snapshots):
    tap = graph.tap(blindmimo.recording_source(**write_sigmf(tmp_path, snapshots), swap_iq=True), M)
    graph.finish()
    np.testing.assert_array_equal(tap.items, snapshots.imag + 1j * snapshots.real)


def test_every_retune_is_tagged(graph, tmp_path, snapshots):
    with SigmfWriter(tmp_path / "a", M) as writer:
        for start, position, frequency in [(0, 0, 1e9), (100, 100, 2e9), (200, 250, 3e9)]:
            writer.capture(position, frequency=frequency)
            writer.write(snapshots[start : start + 100])
    tap = graph.tap(blindmimo.recording_source(tmp_path / "a"), M)
    graph.finish()
    assert tap.tags("rx_freq") == [(0, 1e9), (100, 2e9), (200, 3e9)]
    assert tap.tags("gap") == [(200, 50)]


@pytest.fixture
def pipe(tmp_path):
    os.mkfifo(tmp_path / "a.cf32")
    return tmp_path / "a.cf32"


def test_a_pipe_s_writer_may_start_with_the_flowgraph(graph, pipe, snapshots):
    tap = graph.tap(blindmimo.recording_source(pipe, ARRAY), M)
    threading.Timer(0.3, pipe.write_bytes, [snapshots.tobytes()]).start()
    graph.finish()
    np.testing.assert_array_equal(tap.items, snapshots)


def test_a_flowgraph_stops_while_its_pipe_is_silent(graph, pipe, snapshots):
    tap = graph.tap(blindmimo.recording_source(pipe, ARRAY), M)
    with pipe.open("wb", buffering=0) as file:
        file.write(snapshots[:10].tobytes())
        graph.start()
        deadline = time.monotonic() + 60
        while len(tap.items) < 10 and time.monotonic() < deadline:
            time.sleep(0.01)
        graph.stop()
        graph.wait()
    np.testing.assert_array_equal(tap.items, snapshots[:10])


def test_a_pipe_cannot_repeat(pipe):
    with pytest.raises(blindmimo.InputError, match="read once"):
        blindmimo.recording_source(pipe, ARRAY, repeat=True)


def test_parts_of_a_csv_recording_are_played_at_the_given_centre(graph, tmp_path, snapshots):
    paths = [tmp_path / f"part{n}.csv" for n in range(2)]
    for path, part in zip(paths, np.array_split(snapshots, 2), strict=True):
        np.savetxt(path, np.ascontiguousarray(part).view(np.float32), delimiter=";")
    tap = graph.tap(blindmimo.recording_source(paths, join=True, centre=868e6), M)
    graph.finish()
    np.testing.assert_array_equal(tap.items, snapshots)
    assert tap.tags("rx_freq") == [(0, 868e6)]
