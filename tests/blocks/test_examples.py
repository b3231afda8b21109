"""The GRC definitions in the real compiler, and the examples that it makes."""

import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pmt
import pytest
import yaml
from gnuradio import blindmimo, blocks
from gnuradio.blindmimo.doctor import grc
from gnuradio.blindmimo.recordings.writer import SigmfWriter

ROOT = Path(__file__).parents[2]
EXAMPLES = sorted((ROOT / "examples").glob("*.grc"))
DEFINITIONS = sorted((ROOT / "grc").glob("*.block.yml"))
TUNED = {"band": "tune", "sample_rate": 2.4e6}
OFDM = {"waveform": '"ofdm"', "frame_len": 0}
OFDM_BLOCKS = "receiver transmitter mmwave_source mmwave_channel link_meter symbol_sink"


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_each_example_compiles_with_all_its_blocks(compiled, example):
    """grcc leaves out a block that it does not know, and succeeds."""
    source = (compiled / f"{example.stem}.py").read_text()
    drawn = yaml.safe_load(example.read_text())
    virtual = {block["name"] for block in drawn["blocks"] if block["id"].startswith("virtual_")}
    for name in {end for ends in drawn["connections"] for end in ends[::2]} - virtual:
        assert f"self.{name} = " in source and f"(self.{name}, " in source
    compile(source, example.stem, "exec")


def test_loopback_prints_each_users_evm_and_errors(compiled, execute):
    done = execute([sys.executable, compiled / "loopback.py", "--frames", "30"])
    assert done.returncode == 0, done.stderr
    table = np.loadtxt(done.stdout.splitlines()[-8:])
    np.testing.assert_array_equal(table[:, :3], [(user, 30, 0) for user in range(8)])
    assert np.all(table[:, 3] < -20)
    assert not table[:, 4:].any()


def test_ofdm_loopback_has_no_errors(compiled, execute):
    done = execute([sys.executable, compiled / "ofdm_loopback.py", "--frames", "3"])
    assert done.returncode == 0, done.stderr
    table = np.loadtxt(done.stdout.splitlines()[-4:])
    np.testing.assert_array_equal(table[:, :3], [(user, 3, 0) for user in range(4)])
    assert np.all(table[:, 3] < -15)
    assert not table[:, 4:].any()


def test_the_uplink_gives_each_users_transport_blocks_as_pdus(load_example, tmp_path):
    graph, pdus = load_example("nr_uplink")(out=str(tmp_path), slots=6), blocks.message_debug()
    graph.msg_connect(graph.rx, "packets", pdus, "store")
    graph.run()
    for user, size in enumerate((480, 896)):
        sent = np.random.default_rng([0, user]).bytes(6 * size)
        assert (tmp_path / f"user-{user}.bin").read_bytes() == sent
    facts = pmt.to_python(pmt.car(pdus.get_message(3)))
    assert (facts["user"], facts["rnti"], facts["slot"]) == (1, 101, 1)


def test_sigterm_ends_the_loopback_with_the_frames_done(compiled):
    command = [sys.executable, compiled / "loopback.py", "--frames", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            threads = Path(f"/proc/{process.pid}/task")
            while not any("link_meter" in name.read_text() for name in threads.glob("*/comm")):
                assert process.poll() is None
                time.sleep(0.05)
            time.sleep(0.5)
            process.send_signal(signal.SIGTERM)
            output, _ = process.communicate(timeout=30)
        finally:
            process.kill()
    assert process.returncode == 0
    assert np.loadtxt(output.splitlines()[-8:])[:, 0].tolist() == list(range(8))


def test_recording_to_symbols(load_example, simulate, tmp_path):
    snapshots, sent = simulate((8, 8), 4, 240, 5)
    with SigmfWriter(tmp_path / "capture", 64) as writer:
        writer.write(snapshots[:-9])
    flowgraph, out = load_example("recording_to_symbols"), tmp_path / "symbols.sigmf-data"
    settings = {"recording": str(tmp_path / "capture"), "out": str(tmp_path / "symbols")}
    out.write_bytes(b"earlier")
    with pytest.raises(ValueError, match="exists already"):
        flowgraph(**settings)
    assert out.read_bytes() == b"earlier"
    flowgraph(overwrite=1, **settings).run()
    np.testing.assert_allclose(np.fromfile(out, np.complex64), sent[: 4 * 240].ravel(), atol=0.3)


def test_file_transfer_is_byte_for_byte(load_example, tmp_path):
    rng = np.random.default_rng(1)
    files = [bytes(700), rng.bytes(900), b"the same text " * 40, rng.bytes(333)]
    paths = {f"file{user}": tmp_path / f"sent{user}" for user in range(4)}
    for path, data in zip(paths.values(), files, strict=True):
        path.write_bytes(data)
    settings = {name: str(path) for name, path in paths.items()}
    flowgraph = load_example("file_transfer")
    (tmp_path / "user-0.bin").write_bytes(b"earlier")
    with pytest.raises(ValueError, match="exists already"):
        flowgraph(out=str(tmp_path), **settings)
    flowgraph(out=str(tmp_path), overwrite=1, **settings).run()
    assert [(tmp_path / f"user-{user}.bin").read_bytes() for user in range(4)] == files


def test_the_live_link_tracks_three_moving_senders(compiled, execute, tmp_path):
    files = [np.random.default_rng(user).bytes(10_000) for user in range(3)]
    for name, data in zip("ABC", files, strict=True):
        (tmp_path / name).write_bytes(data)
    comment = yaml.safe_load((ROOT / "examples/live_link.grc").read_text())["options"]
    command = comment["parameters"]["comment"].partition("blindmimo")[2].split()
    assert execute([sys.executable, "-m", "gnuradio.blindmimo", *command], cwd=tmp_path).stdout
    done = execute([sys.executable, compiled / "live_link.py"], cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert [(tmp_path / f"received/user-{user}.bin").read_bytes() for user in range(3)] == files
    assert re.search(r"\b(\d+) of \1 frames were tracked", done.stdout)


DASHBOARD = """
    import time
    from PyQt5 import Qt
    import dashboard

    def until(condition):
        while not condition():
            Qt.QApplication.processEvents()
            time.sleep(0.01)
"""
DRIVE_DASHBOARD = """
    class Driven(dashboard.dashboard):
        def show(self):
            super().show()
            panel = self.panel.qwidget()
            sinr = lambda: panel.table.cellWidget(0, 1).value()
            until(lambda: "Locked" in panel.summary.text() and panel.picture.levels.size)
            until(lambda: int(panel.table.item(3, 3).text()) > 0)
            assert panel.picture.levels.shape == (4, 16, 16) and not self.grab().isNull()
            assert sinr() < 30
            self.set_snr_db(30)
            until(lambda: sinr() > 33)
            self.set_method("l3")  # which has an error floor
            until(lambda: sinr() < 28)
            print("driven", flush=True)
            self.rx._reception.core.push = lambda snapshots: 1 / 0

    dashboard.main(Driven)
"""
DRIVE_OFDM_DASHBOARD = """
    class Driven(dashboard.dashboard):
        def show(self):
            super().show()
            panel = self.panel.qwidget()
            self.set_method("l3")  # which OFDM passes over
            until(lambda: "Locked" in panel.summary.text() and panel.picture.levels.size)
            until(lambda: int(panel.table.item(3, 3).text()) > 0)
            print(self.rx._reception.core.link.waveform, panel.picture.levels.shape, flush=True)
            Qt.QTimer.singleShot(0, self.close)  # which stops the Qt sinks before Qt ends

    dashboard.main(Driven, dashboard.argument_parser().parse_args(["--waveform", "ofdm"]))
"""


def test_the_dashboard_follows_its_controls_and_closes_on_an_error(
    compiled, grc_environment, script, execute
):
    done = execute(script(DASHBOARD + DRIVE_DASHBOARD), cwd=compiled, env=grc_environment)
    assert "driven" in done.stdout, done.stderr
    assert done.returncode == 1
    assert "ZeroDivisionError" in done.stderr


def test_the_dashboard_shows_ofdm(compiled, grc_environment, script, execute):
    done = execute(script(DASHBOARD + DRIVE_OFDM_DASHBOARD), cwd=compiled, env=grc_environment)
    assert "ofdm (4, 16, 16)" in done.stdout and done.returncode == 0, done.stderr


@pytest.fixture(scope="module")
def editor(tmp_path_factory):
    """Puts one block, with some of its settings changed, into an empty GRC flowgraph."""
    platform = grc.platform()
    with pytest.MonkeyPatch.context() as patch:
        # Older releases name the cache in a constant, and newer ones go by the environment.
        cache = tmp_path_factory.mktemp("cache")
        patch.setattr("gnuradio.grc.core.Constants.CACHE_FILE", str(cache / "a"), raising=False)
        patch.setenv("XDG_CACHE_HOME", str(cache))
        patch.setattr(platform._docstring_extractor, "query", lambda *_, **__: None)
        needed = tmp_path_factory.mktemp("stock")
        for pattern in ("options.block.yml", "*.domain.yml"):
            for path in grc.stock_definitions().glob(pattern):
                shutil.copy(path, needed)
        platform.build_library([str(needed), str(ROOT / "grc")])

    def place(name, **settings):
        graph = platform.make_flow_graph()
        block = graph.new_block(f"blindmimo_{name}")
        for key, value in {"id": "placed", **settings}.items():
            block.params[key].set_value(str(value))
        graph.rewrite()
        graph.validate()
        return block

    return place


def complaints(block):
    return [text for _, text in block.iter_error_messages() if "not connected" not in text]


def test_every_block_has_a_documented_definition_in_one_category():
    definitions = [yaml.safe_load(path.read_text()) for path in DEFINITIONS]
    blocks = blindmimo._BLOCKS
    assert {each["id"] for each in definitions} == {f"blindmimo_{name}" for name in blocks}
    assert {each["category"] for each in definitions} == {"[Blind MIMO]"}
    assert all(len(each["documentation"]) > 100 for each in definitions)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("frame_buffer", {}),
        ("frame_buffer", {"streams": True, "array": (2, 3), "align_tag": "burst"}),
        ("l3_detector", {}),
        ("l3_detector", {"llrs": True}),
        ("link_meter", {}),
        ("mmwave_channel", {}),
        ("mmwave_source", {}),
        ("mmwave_source", {"sps": 2, "timing": [0, 0.1, 0.2, 0], "dead_antennas": 3}),
        ("receiver", {}),
        ("receiver", {"streams": True, "bits": True, "llrs": True, "code": '"conv"'}),
        ("separator", {}),
        ("separator", {"streams": True, "array": (2, 3), "sources": 2}),
        ("separator", {"mode": '"bursts"', "max_delay": 0.5, "sample_rate": 48e3}),
        ("separator", TUNED | {"tune": [1e5, 3e5], "sources": 2, "centre": 0}),
        ("separator", TUNED | {"tune": 433.92e6, "mode": '"cancel"', "sources": 2}),
        ("separator", TUNED | {"band": "scan", "channels": 3}),
        ("symbol_sink", {}),
        ("transmitter", {}),
        ("transmitter", {"packets": True}),
        ("transmitter", {"packets": True, "pdus": True, "symbol_rate": 3, "sample_rate": 10}),
        ("receiver", {"asynchronous": True, "sps": 8.192}),
        ("mmwave_source", {"asynchronous": True, "sps": 2.5, "cables": 0.5}),
        ("transmitter", {"packets": True, "single": True, "user": 3}),
        *((name, OFDM | {"skip": (-7, 7)}) for name in OFDM_BLOCKS.split()),
        *(
            (name, OFDM | {"subcarrier_spacing": 15e3, "sample_rate": 5e6})
            for name in ("receiver", "transmitter", "mmwave_source", "mmwave_channel")
        ),
        ("receiver", {"subcarrier_spacing": 15e3}),
        ("receiver", OFDM | {"max_cfo": 0.4, "skip": 7}),
        ("mmwave_source", OFDM | {"timing": 3, "delay_spread": 2, "doppler": 0.01}),
    ],
)
def test_the_editors_ports_are_the_blocks(editor, name, settings, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    drawn = editor(name, **settings)
    assert complaints(drawn) == []
    made = eval(drawn.templates.render("make"), {"blindmimo": blindmimo})
    for ports, signature in (
        (drawn.active_sinks, made.input_signature()),
        (drawn.active_sources, made.output_signature()),
    ):
        sizes = [(int(port.key), port.item_size) for port in ports if port.domain == "stream"]
        count = signature.max_streams()
        assert sizes == [(port, signature.sizeof_stream_item(port)) for port in range(count)]


@pytest.mark.parametrize("name", ["transmitter", "receiver"])
@pytest.mark.parametrize(("code", "rate"), [("ldpc", "3/4"), ("conv", "1/2")])
def test_the_editor_shows_and_passes_the_rate_for_ldpc_only(editor, name, code, rate):
    drawn = editor(name, packets=True, code=f'"{code}"', rate='"3/4"')
    assert complaints(drawn) == [] and (drawn.params["rate"].hide == "all") == (code == "conv")
    assert f'rate="{rate}"' in drawn.templates.render("make").replace("'", '"')


@pytest.mark.parametrize(
    ("name", "settings", "words"),
    [
        ("receiver", {"array": (1, 3)}, "users <= array"),
        ("receiver", {"frame_len": 4}, "users < frame_len"),
        ("receiver", {"sps": 1.5}, "2 <= sps"),
        ("receiver", {"asynchronous": True}, "asynchronous"),
        ("transmitter", {"symbol_rate": 1e5}, "sample_rate > 0"),
        ("l3_detector", {"gains": [1, 2]}, "len(gains)"),
        ("l3_detector", {"array": (2, 2, 2)}, "len(array)"),
        ("mmwave_channel", {"timing": 0.2}, "sps > 1"),
        ("mmwave_source", {"dead_antennas": [64]}, "dead_antennas"),
        ("separator", {"sources": 6}, "sources <="),
        ("separator", {"window": 5000}, "window"),
        ("separator", TUNED | {"bandwidth": 3e5}, "bandwidth <= min(out_rate"),
        ("separator", TUNED | {"tune": 2e6, "centre": 0}, "centre"),
        ("separator", TUNED | {"tune": [0, 2e6], "centre": 0}, "centre"),
        ("transmitter", {"single": True, "user": 4}, "user < users"),
        ("receiver", OFDM | {"subcarrier_spacing": 15e3}, "sample_rate"),
        ("transmitter", OFDM | {"subcarrier_spacing": 15e3, "sample_rate": 2e6}, "sample_rate"),
        ("transmitter", OFDM | {"prefix": 300}, "prefix <= fft"),
        ("link_meter", OFDM | {"subcarriers": 256}, "subcarriers < fft"),
        ("mmwave_source", OFDM | {"skip": [-97]}, "skip"),
        ("receiver", OFDM | {"method": '"l3"'}, "refined"),
    ],
)
def test_the_editor_catches_wrong_sizes(editor, name, settings, words):
    (complaint,) = complaints(editor(name, **settings))
    assert words in complaint


@pytest.mark.parametrize("name", OFDM_BLOCKS.split())
def test_the_editor_shows_the_chosen_waveforms_settings(editor, name):
    def hidden(**settings):
        return {key for key, each in editor(name, **settings).params.items() if each.hide == "all"}

    slot = {"fft", "prefix", "subcarriers", "skip", "symbols"}
    spacing = set() if name in ("link_meter", "symbol_sink") else {"subcarrier_spacing"}
    assert hidden() - hidden(**OFDM) == slot | spacing
    assert "frame_len" in hidden(**OFDM) - hidden()
