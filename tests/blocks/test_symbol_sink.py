import json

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


def tunings(name):
    captures = json.loads(name.with_suffix(".sigmf-meta").read_text())["captures"]
    return [(each["core:sample_start"], each.get("core:frequency")) for each in captures]


@pytest.mark.parametrize("chunk", [10, 10**7])
def test_a_retune_opens_a_capture_with_the_next_frame(graph, tmp_path, chunk):
    tags = [(10, 1e9), (23, 5e9), (27, 2e9), (40, 2e9), (50, "junk"), (60, 3000), (75, 4e9)]
    tags = [(offset, "rx_freq", value) for offset, value in tags]
    graph.play(numbered(80), blindmimo.symbol_sink(tmp_path / "out", K, 10), tags=tags)
    graph.finish(chunk)
    assert tunings(tmp_path / "out") == [(0, None), (10, 1e9), (30, 2e9), (60, 3000)]
    np.testing.assert_array_equal(stored(tmp_path / "out"), numbered(80))


@pytest.mark.parametrize("silent_frames", [20, 600])
def test_a_tuning_outside_every_frame_is_kept(graph, simulate, tmp_path, silent_frames):
    burst, _ = simulate(4, K, 60, 30, sps=2, fading_frames=0)
    silence = np.zeros((silent_frames * 120, 4), np.complex64)
    receiver = blindmimo.receiver(4, K, 60, sps=2)
    retune = len(silence) + len(burst) + 15 * 120
    tags = [(0, "rx_freq", 5e9), (1, "rx_freq", 1e9), (retune, "rx_freq", 2e9)]
    graph.play(np.concatenate([silence, burst, silence, burst]), receiver, tags=tags)
    graph.connect(receiver, blindmimo.symbol_sink(tmp_path / "out", K, 60))
    graph.finish()
    assert tunings(tmp_path / "out") == [(0, 1e9), (30 * 60, 2e9)]
