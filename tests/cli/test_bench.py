"""The benchmark runs and reports all its figures. No test judges a time."""

import json

from gnuradio.blindmimo.cli import main


def test_it_prints_and_writes_every_figure(tmp_path, capsys):
    path = tmp_path / "bench.json"
    assert main(["bench", "--quick", "--size", "48", "3", "100", "--json", str(path)]) == 0
    figures, printed = json.loads(path.read_text()), capsys.readouterr().out
    rows = {row["receiver"]: row for row in figures["sizes"][0]["receivers"]}
    assert set(rows) == {"refined native", "refined numpy", "l3 native", "l3 numpy", "pilot LMMSE"}
    assert all(name in printed for name in [*rows, figures["simd_target"], "in a flowgraph"])
    assert rows["refined native"]["symbol_error_rate"] < 0.005
    assert rows["pilot LMMSE"]["symbol_error_rate"] < 0.005
    assert abs(sum(rows["refined native"]["stage_shares"].values()) - 1) < 1e-9
    assert figures["format_version"] == 1 and figures["flowgraph"]["flowgraph_seconds"] > 0
    assert set(figures["ofdm"]) == {"native_seconds", "numpy_seconds"} and "ms a slot" in printed
    (code,) = figures["ldpc"]
    assert code["native"]["block_error_rate"] == code["gr-fec"]["block_error_rate"] == 0
    assert "as fast as gr-fec" in printed
    assert figures["synchronising"]["frames_found"] == figures["synchronising"]["frames_sent"] - 1
    carrier = figures["live"]["carrier"]
    assert carrier["soak"]["packets_lost"] == 0 < carrier["soak"]["frames"]
    assert carrier["latency"]["most_snapshots"] < 960 / 2 and carrier["yardstick_seconds"] > 0
    walk = figures["live"]["walk"]
    assert walk["soak"]["packets_lost"] == 0 and 0 < walk["latency"]["most_snapshots"] < 4 * 960
    assert "stock receivers" in printed and "whitening alone" in printed


def test_it_refuses_before_it_times(tmp_path, capsys):
    path = tmp_path / "bench.json"
    path.write_text("mine")
    assert main(["bench", "--json", str(path)]) == 2
    assert main(["bench", "--size", "4", "8", "240"]) == 2
    printed = capsys.readouterr()
    assert path.read_text() == "mine" and not printed.out
    assert "--force" in printed.err and "8 users" in printed.err
