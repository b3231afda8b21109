"""Programs and GRC flowgraphs that were written against a release."""

import ast
import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

HERE = Path(__file__).parent
POSITIONAL = ("array", "frame_len", "modulation", "sources")


@pytest.mark.parametrize(
    "program",
    sorted(HERE.glob("v[0-9]*/programs/*.py")),
    ids=lambda path: f"{path.parts[-3]}-{path.stem}",
)
def test_programs_run(program, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(program), run_name="__main__")


def for_each_with(example):
    paths = sorted(HERE.glob(f"v[0-9]*/flowgraphs/{example}.grc"))
    releases = [path.parents[1] for path in paths]
    return pytest.mark.parametrize("release", releases, indirect=True, ids=lambda path: path.name)


@pytest.fixture
def compiled(release, python, tmp_path_factory):
    """The folder of a release's scripts, which are made once."""
    folder = tmp_path_factory.getbasetemp() / f"compiled-{release.name}"
    if not folder.exists():
        folder.mkdir()
        python(shutil.which("grcc"), "-o", folder, *sorted(release.glob("flowgraphs/*.grc")))
    return folder


def own_blocks(path):
    placed = yaml.safe_load(path.read_text())["blocks"]
    return [block for block in placed if block["id"].startswith("blindmimo_")]


def calls(path):
    """The source of each `self.NAME = blindmimo.BLOCK(...)` in a generated script, by NAME."""
    made = {}
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Assign) and ast.unparse(node.value).startswith("blindmimo."):
            made[node.targets[0].attr] = ast.unparse(node.value)
    return made


def test_the_flowgraphs_set_every_parameter_of_every_block(release, released):
    placed = [block for path in release.glob("flowgraphs/*.grc") for block in own_blocks(path)]
    used = {(block["id"], name) for block in placed for name in block["parameters"]}
    for key, block in released["blocks"].items():
        assert {(key, name) for name in block["parameters"]} <= used


def test_flowgraphs_compile_with_all_their_blocks_and_connections(release, compiled):
    # With a block that it does not know, grcc still succeeds, and writes an empty flowgraph.
    for path in release.glob("flowgraphs/*.grc"):
        script = compiled / f"{path.stem}.py"
        assert calls(script).keys() == {block["name"] for block in own_blocks(path)}, path.name
        source, own = script.read_text(), calls(script)
        for ends in yaml.safe_load(path.read_text())["connections"]:
            for block, port in ends[:2], ends[2:]:
                port = port if port.isdigit() else repr(port)
                assert block not in own or f"(self.{block}, {port})" in source, (path.name, ends)


def test_every_parameter_reaches_its_block(release, released, compiled):
    made = calls(compiled / "every_parameter.py")
    for block in own_blocks(release / "flowgraphs/every_parameter.grc"):
        known = released["blocks"][block["id"]]["parameters"]
        keywords = released["keywords"].get(block["id"].removeprefix("blindmimo_"), {})
        for name, text in block["parameters"].items():
            if text != known[name]["default"] and name != "single":  # that only enables `user`
                value = re.escape(ast.unparse(ast.parse(text, mode="eval")))
                positional = name not in keywords or name in POSITIONAL
                pattern = value if positional else rf"\b{name}={value}[,)]"
                assert re.search(pattern, made[block["name"]]), (block["name"], name)


def test_the_dashboards_controls_still_reach_the_blocks(compiled):
    source = (compiled / "dashboard.py").read_text()
    assert ".set_snr_db(self.snr_db)" in source
    assert re.search(r"\.set_method\(.*self\.method\)", source)
    assert ".qwidget()" in source


def test_every_parameter_runs(release, compiled, python, files):
    np.savez("channel.npz", h=np.fft.fft(np.eye(6))[:, ::2], other=np.ones((6, 3)))
    for index in range(2):  # a short file would be repeated for seconds, to fill the buffer
        np.savez(f"antenna{index}.npz", x=np.ones(50_000, np.complex64), other=np.ones(9))
    python(compiled / "every_parameter.py")
    for block in own_blocks(release / "flowgraphs/every_parameter.grc"):
        given = block["parameters"]
        if block["id"] == "blindmimo_packet_sink":
            for user, name in enumerate(("a.bin", "b.bin", "c.bin")):
                delivered = Path(ast.literal_eval(given["folder"]), f"user-{user}.bin")
                assert delivered.read_bytes() == Path(name).read_bytes(), delivered
        elif block["id"] == "blindmimo_symbol_sink":
            written = Path(ast.literal_eval(given["path"]) + ".sigmf-data")
            assert written.stat().st_size == 5 * 120 * 3 * 8, written


@for_each_with("loopback")
def test_loopback_runs(compiled, python):
    assert_loops_back(python(compiled / "loopback.py", "--frames", "5"), users=8, frames=5)


@for_each_with("ofdm_loopback")
def test_ofdm_loopback_runs(compiled, python):
    assert_loops_back(python(compiled / "ofdm_loopback.py", "--frames", "2"), users=4, frames=2)


def assert_loops_back(printed, users, frames):
    table = np.loadtxt(printed.splitlines()[-users:])
    np.testing.assert_array_equal(table[:, :3], [(user, frames, 0) for user in range(users)])
    assert np.all(table[:, 3] < -15)


@for_each_with("recording_to_symbols")
def test_recording_to_symbols_runs(compiled, python, files):
    python(compiled / "recording_to_symbols.py", "--recording=aligned", "--rows=1", "--cols=16")
    got, sent = (np.fromfile(f"{name}.sigmf-data", "<c8") for name in ("symbols", "aligned-sent"))
    assert np.mean(abs(got - sent) ** 2) < 0.02


@for_each_with("file_transfer")
def test_file_transfer_runs(compiled, python, files):
    names = ["a.bin", "b.bin", "c.bin", "a.bin"]
    python(compiled / "file_transfer.py", *(f"--file{k}={name}" for k, name in enumerate(names)))
    for user, name in enumerate(names):
        assert Path(f"received/user-{user}.bin").read_bytes() == Path(name).read_bytes()
