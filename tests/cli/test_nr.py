"""`--waveform nr` at the command line."""

import json
from pathlib import Path

import numpy as np
import pytest

USER = {"mcs_table": 1, "first_prb": 0, "prbs": 6, "dmrs_port": 0, "dmrs_additional": 0}
GRANTS = {
    "format_version": 1,
    "spacing_khz": 15,
    "prbs": 6,
    "cell_id": 3,
    "users": [USER | {"rnti": 70, "mcs": 7}, USER | {"rnti": 71, "mcs": 13}],
}
BLOCK_BYTES = 123, 225
RAW = "--format cf32_le --grants g.json --out d --force"


@pytest.fixture
def letters():
    Path("g.json").write_text(json.dumps(GRANTS))
    both = [np.random.default_rng(size).bytes(4 * size) for size in BLOCK_BYTES]
    for name, data in zip("pq", both, strict=True):
        Path(name).write_bytes(data)
    return both


def test_files_come_back_with_a_report_of_each_block(run, report_of, letters):
    run("simulate --out a --grants g.json --array 6 --centre 1.95G --send p q --snr-db 25")
    assert "RNTI" in run("detect a --out d --plot").out and Path("d/plot.png").exists()
    assert [Path(f"d/user-{user}.bin").read_bytes() for user in (0, 1)] == letters
    report = report_of("d")
    assert not report["warnings"] and report["settings"]["centre"] == 1.95e9
    for user, size in zip(report["users"], BLOCK_BYTES, strict=True):
        assert (user["packets"], user["block_bytes"], user["bytes"]) == (4, size, 4 * size)
        assert [(x["slot"], x["verdict"]) for x in user["blocks"]] == [
            (n, "passed") for n in range(4)
        ]
        assert all(x["sinr_db"] > 15 and x["evm_db"] < -15 for x in user["blocks"])


def test_a_failed_block_is_reported_and_never_written(run, report_of, letters):
    run("simulate --out a --grants g.json --array 6 --send p --snr-db 25")
    samples = np.fromfile("a.sigmf-data", "<c8").reshape(4, -1, 6)
    samples[2, 500:] = samples[1, 500:][::-1]
    samples.tofile("a.sigmf-data")
    assert "1 of user 0's 4 blocks failed the CRC" in run("detect a --out d").err
    assert Path("d/user-0.bin").read_bytes() == letters[0][:246] + letters[0][369:]
    verdicts = [each["verdict"] for each in report_of("d")["users"][0]["blocks"]]
    assert verdicts == ["passed", "passed", "failed", "passed"]
    assert Path("d/user-1.bin").read_bytes() == b""


def test_inspect_points_to_the_grants(run, letters):
    run("simulate --out a --grants g.json --array 4 --frames 30 --fading-frames 0")
    said = run("inspect a")
    assert "--waveform nr and its --grants" in said.out + said.err


def test_transmitted_frames_can_be_looped_and_tuned_to(run, letters):
    run("transmit q --grants g.json --user 1 --out w --centre 900.005M --sample-rate 5M --repeat 2")
    wave = np.fromfile("w.sigmf-data", "<c8")
    assert abs(len(wave) - 2 * 50_000) < 3
    heard = np.outer(wave * np.exp(0.4j * np.pi * np.arange(len(wave))), [1, 1j])
    (heard + 0.01 * np.random.default_rng(0).normal(size=heard.shape)).astype("<c8").tofile("raw")
    run(f"detect raw {RAW} --array 2 --sample-rate 5M --centre 899.005M --tune 900.005M")
    assert Path("d/user-1.bin").read_bytes() == 2 * letters[1]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"detect raw {RAW} --array 2", "Give --sample-rate and --centre."),
        (f"detect raw {RAW} --array 2 --sample-rate 1.92M", "Give --centre."),
        (f"detect raw {RAW} --array 2 --fft 128", "the grants settle --fft"),
        (f"detect raw {RAW} --array 2 --auto", "cannot measure NR's grants"),
        ("detect raw --format cf32_le --array 2 --waveform nr --out d", "Give --grants."),
        ("simulate --out a --grants none.json", "none.json cannot be read"),
        ("simulate --out a --grants g.json --users 3", "users is 3, but there are 2 grants"),
        ("transmit p --grants g.json --user 2 --out w", "user is 2"),
    ],
)
def test_what_is_refused(run, letters, line, words):
    np.ones((4000, 2), "<c8").tofile("raw")
    assert words in run(line, status=2).err
