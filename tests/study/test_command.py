"""`blindmimo study sweep`: its output, resuming, local processes and refusals."""

import io
import json
import resource
import signal
import subprocess
import sys
import time
from contextlib import closing

import numpy as np
import pytest
from gnuradio.blindmimo import __version__
from gnuradio.blindmimo.study.checkpoint import Checkpoint

pytestmark = pytest.mark.usefixtures("no_plots")

SMALL = "sweep --array 16 --users 2 --frame-len 20"
BOTH = f"{SMALL} --methods refined l4"


def test_a_sweep_runs_every_combination(study, read_table, tmp_path):
    words = "sweep --array 8 4x4 --users 2 --modulation QPSK --trials 10"
    assert study(f"{words} --snr-db 10 --snr-db 30 --methods known --methods l3", tmp_path) == 0
    rows = {(row["array"], row["snr_db"], row["method"]): row for row in read_table(tmp_path)}
    assert len(rows) == 8
    low, high = (float(rows["4x4", snr, "known"]["evm"]) for snr in ("10", "30"))
    assert low / high == pytest.approx(100, rel=0.3)
    for row in rows.values():
        for name in ("evm", "ser", "ber", "rate"):
            assert float(row[f"{name}_low"]) <= float(row[name]) <= float(row[f"{name}_high"])


def test_a_sweep_takes_its_channels_from_a_file(study, read_table, tmp_path, capsys):
    path = tmp_path / "my channels.npy"
    orthogonal = np.fft.fft(np.eye(16))[:, :2]
    np.save(path, 1e-7 * np.stack([orthogonal, 50 * orthogonal]))
    words = f"{SMALL} --methods known --snr-db 10 --trials 60 --channel-file"
    assert study(words, tmp_path, path) == 0
    assert float(read_table(tmp_path)[0]["evm"]) == pytest.approx(2 / 10 / 16, rel=0.1)

    np.save(path, orthogonal[::-1])
    assert study(words, tmp_path, path) == 2
    assert "channel_digest" in capsys.readouterr().err


def test_the_seed_picks_the_trials(study, read_table, tmp_path):
    for seed in (1, 2):
        assert study(f"{BOTH} --trials 3 --seed {seed}", tmp_path / str(seed)) == 0
    assert read_table(tmp_path / "1")[0]["evm"] != read_table(tmp_path / "2")[0]["evm"]


def test_more_trials_and_methods_add_to_a_run_cut_inside_a_line(study, read_table, tmp_path):
    assert study(f"{BOTH} --trials 30", tmp_path / "whole") == 0
    assert study(f"{SMALL} --methods l4 --trials 27", tmp_path) == 0
    checkpoint = tmp_path / "sweep.jsonl"
    cut = checkpoint.read_bytes()[:-10]
    checkpoint.write_bytes(cut)
    assert study(f"{BOTH} --trials 30", tmp_path) == 0
    assert read_table(tmp_path) == read_table(tmp_path / "whole")
    assert checkpoint.read_bytes().startswith(cut[: cut.rindex(b"\n")])
    entries = map(json.loads, checkpoint.read_text().splitlines()[1:])
    assert sum(len(entry["trials"]) for entry in entries) == 60


def test_an_interrupted_run_on_two_processes_resumes_to_the_same_figures(
    study, read_table, tmp_path
):
    words = f"{SMALL} --methods refined l1 --trials 30"
    command = [sys.executable, "-m", "gnuradio.blindmimo", "study", *words.split()]
    checkpoint = tmp_path / "sweep.jsonl"
    with subprocess.Popen([*command, "--jobs=2", "--out", tmp_path], stderr=subprocess.PIPE) as run:
        while not checkpoint.exists() or checkpoint.read_bytes().count(b"\n") < 3:
            assert run.poll() is None, run.stderr.read()
            time.sleep(0.002)
        run.send_signal(signal.SIGTERM)
        # The workers share this pipe, so it closes only once they have ended too.
        assert run.communicate(timeout=60)[1] == b"blindmimo: Interrupted.\n"
    assert run.returncode == 128 + signal.SIGTERM
    assert not (tmp_path / "sweep.csv").exists()
    assert study(words, tmp_path) == 0
    assert study(words, tmp_path / "whole") == 0
    assert read_table(tmp_path) == read_table(tmp_path / "whole")


@pytest.mark.parametrize(
    "change, cause",
    [("--seed 1", "seed 0, not 1"), ("--trials 2", "3 trials"), ("--snr-db 5", "settings")],
)
def test_results_are_replaced_only_by_force(change, cause, study, read_table, tmp_path, capsys):
    assert study(f"{BOTH} --trials 3", tmp_path) == 0
    before = read_table(tmp_path)
    assert study(f"{BOTH} --trials 3 {change}", tmp_path) == 2
    assert cause in capsys.readouterr().err
    assert read_table(tmp_path) == before
    assert study(f"{BOTH} --trials 3 {change} --force", tmp_path) == 0
    assert read_table(tmp_path) != before


@pytest.mark.parametrize(
    "name, text, cause",
    [
        ("sweep.csv", "mine", "no checkpoint"),
        ("sweep.jsonl", "mine", "not a checkpoint"),
        ("sweep.jsonl", "{}\n", "not a checkpoint"),
        ("sweep.jsonl", "[1,\n", "Line 1"),
        ("sweep.jsonl", '{"format": "blindmimo-study", "version": 2}\n', "version 2"),
    ],
)
def test_a_foreign_file_is_refused_and_left_alone(name, text, cause, study, tmp_path, capsys):
    (tmp_path / name).write_text(text)
    assert study(BOTH, tmp_path) == 2
    message = capsys.readouterr().err
    assert name in message and cause in message
    assert (tmp_path / name).read_text() == text


def test_a_name_that_the_terminal_cannot_encode_is_spelled_out(study, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert study(f"{BOTH} --trials 1", tmp_path / "é") == 0
    assert sys.stdout.buffer.getvalue().endswith(b"\\xe9/sweep.png\n")


def test_a_full_disk_is_named_and_the_run_resumes(study, read_table, tmp_path, capsys):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        status = study(f"{BOTH} --trials 5", tmp_path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    message = capsys.readouterr().err
    assert status == 1 and "sweep.jsonl" in message and "disk is full" in message
    assert study(f"{BOTH} --trials 5", tmp_path) == 0
    assert study(f"{BOTH} --trials 5", tmp_path / "whole") == 0
    assert read_table(tmp_path) == read_table(tmp_path / "whole")


def test_a_refused_run_discards_nothing_even_with_force(study, tmp_path, capsys):
    assert study(f"{BOTH} --trials 3", tmp_path) == 0
    before = (tmp_path / "sweep.jsonl").read_bytes()
    (tmp_path / "rate.png").mkdir()
    with closing(Checkpoint(tmp_path / "snr.jsonl", {})):
        for words, cause in (
            ("sweep snr", "Another run"),
            ("sweep rate", "is a folder"),
            ("sweep --scheduler 127.0.0.1", "no scheduler's address"),
        ):
            assert study(f"{words} --force", tmp_path) == 2
            assert cause in capsys.readouterr().err
            assert (tmp_path / "sweep.jsonl").read_bytes() == before


def test_a_run_that_stored_no_trial_does_not_hold_the_folder(study, tmp_path):
    (tmp_path / "snr.jsonl").write_text("mine")
    assert study("sweep snr --seed 1", tmp_path) == 2
    assert study(f"{BOTH} --trials 3 --seed 2", tmp_path) == 0
    assert json.loads((tmp_path / "sweep.jsonl").read_text().splitlines()[0])["seed"] == 2


@pytest.mark.parametrize("out, cause", [("", "is empty"), ("a", "a file"), ("a/b", "as a folder")])
def test_an_unusable_folder_is_refused(out, cause, study, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a").touch()
    assert study(BOTH, out) == 2
    assert cause in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["a"]


@pytest.mark.parametrize(
    "words, cause",
    [
        ("snrs", "'snrs', which is unknown"),
        ("snr --methods l5", "'l5', which is unknown"),
        ("snr --trials 0", "--trials is 0"),
        ("antennas --trials 1000000", "limit is 5000000 in all"),
        ("snr --seed -1", "--seed is -1"),
        ("snr --jobs 0", "--jobs is 0"),
        ("snr --users 4", "--users belongs to"),
        ("sweep --array 4 --users 2 8", "8 users cannot be separated on 4 antennas"),
        ("sweep --snr-db nan", "snr_db is nan"),
        ("sweep --sparsity 0.2", "only to --model bernoulli-gaussian"),
        ("sweep --pilots 4", "only to pilot-lasso"),
        ("sweep --pilots 240 --methods pilot-lasso", "no room for data"),
        ("sweep --channel-file absent.npy", "absent.npy"),
        ("sweep --channel-file absent.npy --model clustered", "Give one"),
    ],
)
def test_bad_arguments_are_refused_before_any_output(words, cause, study, tmp_path, capsys):
    assert study(words, tmp_path / "out") == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_the_trials_of_another_version_are_kept(study, read_table, tmp_path, capsys):
    assert study(f"{BOTH} --trials 3", tmp_path) == 0
    checkpoint, before = tmp_path / "sweep.jsonl", read_table(tmp_path)
    header, *trials = checkpoint.read_text().splitlines(keepends=True)
    stored = "".join([json.dumps(json.loads(header) | {"software": "0.0.1"}), "\n", *trials])
    checkpoint.write_text(stored)
    for result in ("sweep.csv", "sweep.png"):
        (tmp_path / result).unlink()
    capsys.readouterr()

    assert study(f"{BOTH} --trials 3", tmp_path) == 0
    assert read_table(tmp_path) == before and (tmp_path / "sweep.png").exists()
    assert checkpoint.read_text() == stored
    assert "trials of gr-blindmimo 0.0.1" in capsys.readouterr().err

    assert study(f"{BOTH} --trials 4", tmp_path) == 0
    added = map(json.loads, checkpoint.read_text().removeprefix(stored).splitlines())
    assert [(entry["trials"], entry["software"]) for entry in added] == [([3], __version__)] * 2
