"""Stored files open whole, and the commands that made them still make their like."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from gnuradio import blindmimo, blocks, gr
from gnuradio.blindmimo.cli import main

# A better detector changes these, as do the machine and the wording. Only their types are fixed.
MEASURED = {
    "core:sha512", "core:description", "core:recorder", "seconds", "load", "sinr_db",
    "min_sinr_db", "converged_frames", "message", "snapshot", "leftover_samples", "clock_ppm",
    "cfo", "cfo_hz", "core:global_index", "core:version", "version",
}  # fmt: skip
EVM_MARGIN_DB = 1.0


def commands(kind):
    stored = json.loads(Path("commands.json").read_text())
    return {out: text.split() for out, text in stored.items() if text.startswith(kind)}


def assert_holds(new, old, where, measured=MEASURED):
    """`new` has all of `old`, and may have further keys."""
    if isinstance(old, dict):
        assert old.keys() <= new.keys(), where
        for key, value in old.items():
            if key in measured:
                assert type(new[key]) is type(value), f"{where} {key}"
            else:
                settings = key in ("settings", "blindmimo:simulation")
                assert_holds(new[key], value, f"{where} {key}", () if settings else measured)
    elif isinstance(old, list):
        assert len(new) == len(old), where
        for pair in zip(new, old, strict=True):
            assert_holds(*pair, where, measured)
    else:
        assert new == (pytest.approx(old) if isinstance(old, float) else old), where


def assert_same_json(new, old):
    assert_holds(json.loads(Path(new).read_text()), json.loads(Path(old).read_text()), old)


def samples(name):
    """A SigMF recording, read without the package: (n, channels), with full scale at 1."""
    facts = json.loads(Path(f"{name}.sigmf-meta").read_text())["global"]
    kinds = {"cf32_le": ("<f4", 1), "ci16_le": ("<i2", 2**15), "ci8": ("i1", 2**7)}
    kind, scale = kinds[facts["core:datatype"]]
    values = np.fromfile(f"{name}.sigmf-data", kind).astype(np.float32) / np.float32(scale)
    return values.view(np.complex64).reshape(-1, facts.get("core:num_channels", 1))


def evm_db(symbols, sent):
    return 10 * np.log10(np.mean(abs(symbols - sent) ** 2, axis=0))


def table(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_every_stored_recording_plays_whole(files):
    for meta in Path().rglob("*.sigmf-meta"):
        expected = samples(meta.with_suffix(""))
        graph, sink = gr.top_block(), blocks.vector_sink_c(expected.shape[1])
        graph.connect(blindmimo.recording_source(str(meta)), sink)
        graph.run()
        np.testing.assert_allclose(sink.data(), expected.ravel(), atol=1e-6, err_msg=str(meta))


def test_stored_recordings_give_the_same_results(files):
    for out, command in commands("detect").items():
        new = Path(f"new-{out}")
        assert main([*command, "--out", str(new)]) == 0
        assert_same_json(new / "report.json", f"{out}/report.json")
        assert_same_json(new / "symbols.sigmf-meta", f"{out}/symbols.sigmf-meta")
        for file in Path(out).glob("user-*.bin"):
            assert (new / file.name).read_bytes() == file.read_bytes(), file

        sent = samples("bytes-sent" if command[1] == "raw.bin" else f"{command[1]}-sent")
        now, before = samples(new / "symbols"), samples(f"{out}/symbols")
        assert now.shape == before.shape, out
        assert np.all(evm_db(now, sent) < evm_db(before, sent) + EVM_MARGIN_DB), out

        reports = [json.loads(Path(each, "report.json").read_text()) for each in (new, out)]
        for user, old in zip(*(report["users"] for report in reports), strict=True):
            assert user["sinr_db"] == pytest.approx(old["sinr_db"], abs=4), out
            assert user["cfo"] == pytest.approx(old["cfo"], abs=1e-3), out


def test_transmit_makes_the_same_waveforms(files):
    for out, command in commands("transmit").items():
        assert main([*command, "--out", f"new-{out}"]) == 0
        assert_same_json(f"new-{out}.sigmf-meta", f"{out}.sigmf-meta")
        np.testing.assert_allclose(samples(f"new-{out}"), samples(out), atol=4e-5, err_msg=out)


def test_simulate_keeps_its_settings_and_sends_the_same_symbols(files):
    for out, command in commands("simulate").items():
        assert main([*command, "--out", f"new-{out}"]) == 0
        for name in out, f"{out}-sent":
            assert_same_json(f"new-{name}.sigmf-meta", f"{name}.sigmf-meta")
        assert samples(f"new-{out}").shape == samples(out).shape
        np.testing.assert_allclose(samples(f"new-{out}-sent"), samples(f"{out}-sent"), atol=1e-6)


def test_defaults_that_the_stored_commands_override(files):
    assert main(["simulate", "--out", "long"]) == 0
    assert len(samples("long-sent")) == 100 * 240
    np.save("antennas.npy", samples("aligned"))
    raw = ["antennas.npy", "--users", "4", "--frame-len", "240"]
    assert main(["detect", *raw, "--out", "guessed"]) == 0
    settings = json.loads(Path("guessed/report.json").read_text())["settings"]
    assert (settings["array"], settings["modulation"]) == ([1, 16], "qpsk")


def test_nothing_is_overwritten_without_force(files):
    for kind in "simulate", "transmit", "detect":
        out, command = next(iter(commands(kind).items()))
        assert main([*command, "--out", out]) == 2
        assert main([*command, "--out", out, "--force"]) == 0


def test_a_stored_study_resumes_with_all_its_trials(files):
    assert main([*commands("study")["study"], "--out", "study"]) == 0
    for stored in (files / "study").glob("*.jsonl"):
        trials = Path("study", stored.name).read_text().splitlines()[1:]
        assert len(trials) == len(stored.read_text().splitlines()[1:])  # none was run again
        name = f"study/{stored.stem}.csv"
        for new, old in zip(table(name), table(files / name), strict=True):
            for column in old.keys() - {"version"}:
                assert new[column] == old[column] or column.endswith(("_low", "_high")), column


def test_a_sweep_keeps_its_defaults_and_its_format(files):
    assert main([*commands("study")["default-study"], "--out", "new"]) == 0
    for new, old in zip(table("new/sweep.csv"), table("default-study/sweep.csv"), strict=True):
        assert old.keys() <= new.keys()
        settings = list(old)[1 : list(old).index("evm")]
        assert [new[column] for column in settings] == [old[column] for column in settings]
    now, before = (
        [json.loads(line) for line in Path(folder, "sweep.jsonl").read_text().splitlines()]
        for folder in ("new", "default-study")
    )
    assert_holds(now, before, "sweep.jsonl", {"version", "software", "values"})
    assert before[1]["values"][0].keys() <= now[1]["values"][0].keys()
