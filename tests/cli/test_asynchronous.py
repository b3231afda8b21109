"""`--asynchronous` and `--symbol-rate`, from `simulate` and `transmit` to `detect`."""

import json
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def files():
    sent = [np.random.default_rng(user).bytes(size) for user, size in enumerate((900, 20, 400))]
    for user, data in enumerate(sent):
        Path(f"{user}.bin").write_bytes(data)
    return sent


def received(folder):
    return [Path(folder, f"user-{user}.bin").read_bytes() for user in range(3)]


def test_the_metadata_carries_the_link(run, files, report_of):
    link = "--array 5 --users 3 --asynchronous --symbol-rate 250e3 --sample-rate 2.048e6"
    air = "--snr-db 25 --cfo 0.05 --delay-spread 2 --cables 0.2 --format cu8"
    run(f"simulate --out air --send 0.bin 1.bin 2.bin {link} {air}")
    fields = json.loads(Path("air.sigmf-meta").read_text())["global"]
    assert (fields["blindmimo:sps"], fields["blindmimo:asynchronous"]) == (8.192, True)
    assert np.ptp(fields["blindmimo:simulation"]["stagger"]) > 10
    run("detect air --out out --plot")
    assert received("out") == files and Path("out/plot.png").exists()
    assert [user["file_complete"] for user in report_of("out")["users"]] == [True] * 3
    symbols = json.loads(Path("out/symbols.sigmf-meta").read_text())["global"]
    assert symbols["core:sample_rate"] == pytest.approx(250e3)


def test_three_transmitters_and_a_raw_recording(run, files):
    link, rng = (
        "--users 3 --frame-len 240 --symbol-rate 62500 --sample-rate 2e6",
        np.random.default_rng(0),
    )
    snapshots = 0.02 * rng.normal(size=(200_000, 5, 2)) @ [1, 1j]
    for user, start in enumerate((1234, 40_000, 9_999)):
        run(f"transmit {user}.bin --user {user} {link} --format ci8 --out wave{user}")
        wave = (np.fromfile(f"wave{user}.sigmf-data", np.int8) / 128).view(complex)
        snapshots[start : start + len(wave)] += np.outer(wave, np.exp(2j * np.pi * rng.random(5)))
    snapshots.astype("<c8").tofile("capture.bin")
    run(f"detect capture.bin --format cf32_le --array 5 {link} --asynchronous --packets --out out")
    assert received("out") == files


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("simulate --out a --asynchronous", "need pulses"),
        ("simulate --out a --sps 1.5", "2 or more"),
        ("simulate --out a --sps 4 --symbol-rate 1e5", "only one of"),
        ("simulate --out a --symbol-rate 0", "--symbol-rate"),
        ("simulate --out a --sps 2 --stagger -1", "stagger"),
        ("detect raw.bin --format cf32_le --array 2 --symbol-rate 1e5 --out a", "sample rate"),
    ],
)
def test_bad_flags_are_refused(run, line, words):
    np.ones(4000, "<c8").tofile("raw.bin")
    assert words in run(line, status=2).err
