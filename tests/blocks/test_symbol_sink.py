import numpy as np
import pytest
from gnuradio import blindmimo, blocks
from gnuradio.blindmimo.recordings.reader import open_recording
from gnuradio.blindmimo.recordings.writer import SigmfWriter

K = 3


def numbered(count):
    return (np.arange(count)[:, None] + 1j * np.arange(K)).astype(np.complex64)


def stored(name):
    recording = open_recording(name)
    assert recording.checksum_bytes and not recording.verify()
    return recording.read(0, recording.snapshots)


@pytest.fixture
def earlier(tmp_path):
    with SigmfWriter(tmp_path / "earlier", K) as writer:
        writer.write(numbered(50))
    return tmp_path / "earlier"


@pytest.mark.parametrize(("frame_len", "chunk"), [(10, 3), (10, 10**7), (20_000, 10**7)])
def test_whole_frames_are_written_and_a_second_run_adds_to_them(graph, tmp_path, frame_len, chunk):
    source = blocks.vector_source_c(numbered(2 * frame_len + 7).ravel().tolist(), False, K)
    graph.connect(source, blindmimo.symbol_sink(tmp_path / "out", K, frame_len))
    for runs in (1, 2):
        graph.finish(chunk)
        expected = np.tile(numbered(2 * frame_len), (runs, 1))
        np.testing.assert_array_equal(stored(tmp_path / "out"), expected)
        source.rewind()


def test_an_existing_recording_is_replaced_only_if_asked(graph, earlier):
    with pytest.raises(blindmimo.InputError, match="exists already. Set overwrite"):
        blindmimo.symbol_sink(earlier, K, 10)
    sink = blindmimo.symbol_sink(earlier, K, 10, overwrite=True)
    np.testing.assert_array_equal(stored(earlier), numbered(50))
    graph.play(-numbered(10), sink)
    graph.finish()
    np.testing.assert_array_equal(stored(earlier), -numbered(10))


def test_a_recording_that_the_same_flowgraph_plays_is_never_replaced(new_graph, earlier):
    graph, sink = new_graph(), blindmimo.symbol_sink(earlier, K, 10, overwrite=True)
    graph.connect(blindmimo.recording_source(earlier), sink)
    with pytest.raises(blindmimo.InputError, match="both an input and an output"):
        graph.finish()
    np.testing.assert_array_equal(stored(earlier), numbered(50))
    other = new_graph()
    other.play(-numbered(10), blindmimo.symbol_sink(earlier, K, 10, overwrite=True))
    other.finish()
    np.testing.assert_array_equal(stored(earlier), -numbered(10))


def test_a_tilde_in_a_sinks_name_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    blindmimo.symbol_sink("~/symbols/first", K, 10)
    blindmimo.packet_sink("~/packets", K)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["packets", "symbols"]


def test_a_full_disk_ends_the_flowgraph_with_whole_frames(script, execute, tmp_path):
    program = """
        import resource
        graph = gr.top_block()
        graph.connect(blocks.null_source(24), blindmimo.symbol_sink("out", 3, 70))
        resource.setrlimit(resource.RLIMIT_FSIZE, (10**7, 10**7))
        graph.run()
    """
    done = execute(script(program), cwd=tmp_path)
    assert done.returncode == 1
    assert "disk is full" in done.stderr.splitlines()[-1]
    assert len(stored(tmp_path / "out")) % 70 == 0
