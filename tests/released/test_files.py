"""Stored files open whole, and the commands that made them still make their like."""

import csv
import json
import subprocess
import sys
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
    "tracked_frames", "core:comment", "blindmimo:sinr_db",
}  # fmt: skip
# In what `separate` writes, these are known to within some snapshots.
EDGES = {
    "core:sample_start", "core:sample_count", "on_snapshots", "first_snapshot", "last_snapshot",
}  # fmt: skip
EDGE_SNAPSHOTS = 128
EVM_MARGIN_DB = 1.0
TRACKED_EVM_DB = -18  # where a blind start is dear, QPSK that is better than this may be tracked
SENT = {
    "raw.bin": "bytes-sent",
    "retuned": "coded-sent",
    "swapped.wav": "fraction-sent",
}
RELEASES = sorted(Path(__file__).parent.glob("v[0-9]*"))


def commands(kind):
    stored = json.loads(Path("commands.json").read_text())
    return {out: text.split() for out, text in stored.items() if text.startswith(kind)}


def for_each_stored(kind, flag=None):
    """Runs a test on the `out` and the `command` of each such command of each release."""
    cases = [
        pytest.param(release, out, text.split(), id=f"{release.name}-{out}")
        for release in RELEASES
        for out, text in read(release / "files/commands.json").items()
        if text.startswith(kind) and (flag is None or flag in text.split())
    ]
    return pytest.mark.parametrize(("release", "out", "command"), cases, indirect=["release"])


def read(path):
    return json.loads(Path(path).read_text())


def assert_holds(new, old, where, measured=MEASURED):
    """`new` has all of `old`, and may have further keys."""
    if isinstance(old, dict):
        assert old.keys() <= new.keys(), where
        for key, value in old.items():
            if key == "warnings":  # their wording is free
                assert [type(each) for each in new[key]] == [str] * len(value), where
            elif key in measured:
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


def assert_same_json(new, old, measured=MEASURED):
    assert_holds(read(new), read(old), old, measured)


def samples(name):
    """A SigMF recording, read without the package: (n, channels), with full scale at 1."""
    facts = json.loads(Path(f"{name}.sigmf-meta").read_text())["global"]
    kinds = {"cf32_le": ("<f4", 1), "ci16_le": ("<i2", 2**15), "ci8": ("i1", 2**7)}
    kind, scale = kinds[facts["core:datatype"]]
    values = np.fromfile(f"{name}.sigmf-data", kind).astype(np.float32) / np.float32(scale)
    return values.view(np.complex64).reshape(-1, facts.get("core:num_channels", 1))


def evm_db(symbols, sent):
    return 10 * np.log10(np.mean(abs(symbols - sent) ** 2, axis=0))


def by_user(symbols, sent, settings):
    """For each user who sent: its row, and the EVM of that. Nothing that it sent may be missing."""
    if not settings.get("header", True):
        return [by_likeness(symbols, own) for own in sent.T]
    if not settings.get("asynchronous"):
        return list(enumerate(evm_db(symbols, sent)))
    found = []
    for user in range(sent.shape[1]):
        frames = [each[:, user].reshape(-1, settings["frame_len"]) for each in (symbols, sent)]
        found.append((user, evm_db(*(each[each.any(axis=1)].ravel() for each in frames))))
    return found


def by_likeness(symbols, sent):
    """With no header, a QPSK sender has any one row, rotation and start, but for its very edges."""
    inner = sent[16:-16]
    matches = np.array([np.correlate(row, inner) for row in symbols.T])
    row, start = np.unravel_index(abs(matches).argmax(), matches.shape)
    turn = 1j ** np.rint(np.angle(matches[row, start]) / (np.pi / 2))
    return row, evm_db(symbols[start : start + len(inner), row], turn * inner)


def gain_and_error_db(source, sent):
    """Of a separated source, whose phase is its own, while it is on."""
    source, sent = source[sent != 0], sent[sent != 0]
    gain = np.vdot(sent, source) / np.vdot(sent, sent)
    error = np.mean(abs(source / gain - sent) ** 2) / np.mean(abs(sent) ** 2)
    return 20 * np.log10(abs(gain)), 10 * np.log10(error)


def assert_near(new, old, sinr):
    assert new[sinr] == pytest.approx(old[sinr], abs=4)
    for key in EDGES & old.keys():
        assert new[key] == pytest.approx(old[key], abs=EDGE_SNAPSHOTS), key


def payloads(folder):
    return {file.name: file.read_bytes() for file in Path(folder).glob("user-*.bin")}


def table(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_every_stored_recording_plays_whole(files):
    for meta in Path().rglob("*.sigmf-meta"):
        expected = samples(meta.with_suffix(""))
        graph, sink = gr.top_block(), blocks.vector_sink_c(expected.shape[1])
        graph.connect(blindmimo.recording_source(str(meta)), sink)
        graph.run()
        np.testing.assert_allclose(sink.data(), expected.ravel(), atol=1e-6, err_msg=str(meta))


@for_each_stored("detect")
def test_a_stored_recording_gives_the_same_results(out, command, files):
    assert main([*command, "--out", "new"]) == 0
    report, stored = read("new/report.json"), read(f"{out}/report.json")
    settings = stored["settings"]
    # With no header, a frame on one carrier starts where the receiver likes.
    uncut = settings["sync"] and not settings.get("header", True) and settings["sps"] > 1
    free = {"frames", "active_frames"} if uncut else set()
    assert_same_json("new/report.json", f"{out}/report.json", MEASURED | free)
    assert_same_json("new/symbols.sigmf-meta", f"{out}/symbols.sigmf-meta")
    assert report["version"] == stored["version"]
    assert payloads("new") == payloads(out)

    if "--no-track" in command:
        assert report["tracked_frames"] == 0
    assert stored.get("tracked_frames", 0) / 2 <= report["tracked_frames"] <= report["frames"]

    sent = samples(SENT.get(command[1], f"{command[1]}-sent"))
    now, before = samples("new/symbols"), samples(f"{out}/symbols")
    assert now.shape == (report["frames"] * settings["frame_len"], settings["users"])
    dear = (
        settings.get("asynchronous") or settings.get("waveform") == "ofdm" and settings["packets"]
    )
    pairs = zip(by_user(now, sent, settings), by_user(before, sent, settings), strict=True)
    for (row, evm), (old_row, old_evm) in pairs:
        assert evm < max(old_evm + EVM_MARGIN_DB, TRACKED_EVM_DB if dear else -np.inf)
        user, old = report["users"][row], stored["users"][old_row]
        assert abs(user["sinr_db"] - old["sinr_db"]) <= 4 + max(old_evm - evm, 0)
        assert user["cfo"] == pytest.approx(old["cfo"], abs=1e-3)


@for_each_stored("detect", "swapped.wav")
def test_a_pipe_gives_what_its_file_gave(out, command, files):
    piped = [sys.executable, "-m", "gnuradio.blindmimo", "detect", "-", *command[2:]]
    given = Path(command[1]).read_bytes()
    subprocess.run([*piped, "--out", "new"], input=given, timeout=120, check=True)
    assert payloads("new") == payloads(out) != {}


@for_each_stored("separate")
def test_a_stored_mixture_gives_the_same_sources(out, command, files):
    assert main([*command, "--out", "new"]) == 0
    report, stored = read("new/report.json"), read(f"{out}/report.json")
    assert_holds(report, stored, out, MEASURED | EDGES | {"channel"})
    assert [report[key] for key in ("version", "gaps", "retunes")] == [
        stored[key] for key in ("version", "gaps", "retunes")
    ]
    for source, old in zip(report["sources"], stored["sources"], strict=True):
        assert_near(source, old, "sinr_db")
        new, old = (np.array(each["channel"]) @ [1, 1j] for each in (source, old))
        assert abs(np.vdot(old, new)) == pytest.approx(np.vdot(old, old).real, rel=0.05)

    sent = samples(f"{command[1]}-sent")
    for meta in Path(out).glob("*.sigmf-meta"):
        new, old = read(f"new/{meta.name}"), read(meta)
        assert_holds(new, old, meta, MEASURED | EDGES)
        assert_holds(new["captures"], old["captures"], meta, ())
        for burst, before in zip(new["annotations"], old["annotations"], strict=True):
            assert_near(burst, before, "blindmimo:sinr_db")
        now, before = samples(f"new/{meta.stem}"), samples(f"{out}/{meta.stem}")
        assert now.shape == before.shape
        truth = sent if meta.stem == "sources" else sent[:, [int(meta.stem.split("-")[1])]]
        for source, old_source, own in zip(now.T, before.T, truth.T, strict=True):
            (gain, error), (old_gain, old_error) = (
                gain_and_error_db(each, own) for each in (source, old_source)
            )
            assert abs(gain - old_gain) < 0.5 and error < old_error + EVM_MARGIN_DB, meta


@for_each_stored("separate", "--split")
def test_a_piped_source_is_the_one_that_is_split_off(out, command, files, capfdbinary):
    assert main([*command, "--pipe", "1", "--out", "new"]) == 0
    assert capfdbinary.readouterr().out == Path("new/source-1.sigmf-data").read_bytes()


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
    for kind in "simulate", "transmit", "detect", "separate":
        for out, command in list(commands(kind).items())[:1]:
            assert main([*command, "--out", out]) == 2
            assert main([*command, "--out", out, "--force"]) == 0


@for_each_stored("study", "--quick")
def test_a_stored_study_resumes_with_all_its_trials(out, command, files):
    assert main([*command, "--out", out]) == 0
    for stored in (files / out).glob("*.jsonl"):
        trials = Path(out, stored.name).read_text().splitlines()[1:]
        assert len(trials) == len(stored.read_text().splitlines()[1:])  # none was run again
        name = f"{out}/{stored.stem}.csv"
        for new, old in zip(table(name), table(files / name), strict=True):
            for column in old.keys() - {"version"}:
                assert new[column] == old[column] or column.endswith(("_low", "_high")), column


@for_each_stored("study sweep --trials")
def test_a_sweep_keeps_its_defaults_and_its_format(out, command, files):
    assert main([*command, "--out", "new"]) == 0
    for new, old in zip(table("new/sweep.csv"), table(f"{out}/sweep.csv"), strict=True):
        assert old.keys() <= new.keys()
        settings = list(old)[1 : list(old).index("evm")]
        assert [new[column] for column in settings] == [old[column] for column in settings]
    now, before = (
        [json.loads(line) for line in Path(folder, "sweep.jsonl").read_text().splitlines()]
        for folder in ("new", out)
    )
    assert_holds(now, before, "sweep.jsonl", {"version", "software", "values"})
    assert before[1]["values"][0].keys() <= now[1]["values"][0].keys()
