"""`simulate --no-header` and `detect --no-header`."""

import json
from pathlib import Path

import numpy as np
import pytest

SIMULATE = "simulate --no-header --array 8 --users 3 --frame-len 120 --frames 12 --out a"


def rows_of(got, sent):
    """For each row: its sender, and its SINR in dB under one delay and rotation for all of it."""
    got, sent = (symbols.reshape(-1, 3) for symbols in (got, sent))
    got = got[60:-60]
    for row in got.T:
        fits = np.array([np.correlate(column, row) for column in sent.T])
        user, delay = np.unravel_index(abs(fits).argmax(), fits.shape)
        turn = 1j ** np.round(np.angle(fits[user, delay]) / (np.pi / 2))
        error = turn * row - sent[delay : delay + len(row), user]
        yield user, -10 * np.log10(np.mean(abs(error) ** 2))


def test_the_metadata_says_so_and_the_channel_is_still(run):
    run(SIMULATE)
    for stem in ("a-sent", "a"):
        fields = json.loads(Path(f"{stem}.sigmf-meta").read_text())["global"]
        assert fields["blindmimo:header"] is False
        assert fields["core:extensions"][0]["version"] == "1.8.0"
    assert fields["blindmimo:simulation"]["fading_frames"] == 0


@pytest.mark.parametrize("faults", ["", "--sps 4 --timing 0.2 --cfo 0.002 --start 37"])
def test_each_sender_keeps_a_row_and_the_report_gives_its_sinr(faults, run, frames_of, report_of):
    channel = np.fft.fft(np.eye(8))[:, [0, 3, 5]] * [0.5, 2, 1]  # 6 dB from one user to the next
    np.save("channel.npy", channel)
    run(f"{SIMULATE} --channel-file channel.npy --snr-db 12 {faults}")
    assert run("detect a --out out").err == ""
    report, sent = report_of("out"), frames_of("a-sent")
    assert report["frames"] >= 11 and report["settings"]["sync"] == bool(faults)
    padded = np.concatenate([np.zeros_like(sent[:1]), sent, np.zeros_like(sent[:1])])
    senders, measured = zip(*rows_of(frames_of("out/symbols")[1:-1], padded), strict=True)
    assert sorted(senders) == [0, 1, 2] and min(measured) > 6 and np.ptp(measured) > 8
    assert [user["sinr_db"] for user in report["users"]] == pytest.approx(measured, abs=1.5)


def test_the_flag_serves_a_raw_file(run):
    run(SIMULATE)
    run("detect a --out plain")
    Path("a.sigmf-data").rename("a.cf32")
    run("detect a.cf32 --no-header --array 8 --users 3 --frame-len 120 --out out")
    name = "symbols.sigmf-data"
    assert Path("out", name).read_bytes() == Path("plain", name).read_bytes()


def test_someone_else_s_signal_is_pointed_to_the_flag(run):
    run(SIMULATE)
    assert "--no-header" in run("detect a --header --out out").err


@pytest.mark.parametrize("flags", ["", "--sync"])
def test_the_advice_on_noise_says_nothing_of_headers(flags, run):
    np.random.default_rng(0).standard_normal(16 * 1200).astype("f4").tofile("a.cf32")
    said = run(f"detect a.cf32 --no-header {flags} --array 8 --users 3 --frame-len 120 --out o").err
    assert "No user was found" in said and "header" not in said


def test_aligned_packets_need_no_header(run):
    for user in range(3):
        Path(f"{user}.bin").write_bytes(bytes([user + 1]) * 100)
    run(f"{SIMULATE} --send 0.bin 1.bin 2.bin --snr-db 30")
    assert run("detect a --out out").err == ""
    for user in range(3):
        assert Path(f"out/user-{user}.bin").read_bytes() == Path(f"{user}.bin").read_bytes()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [("--packets --sync", "packets need the header"), ("--scheduler nowhere", "Use --threads")],
)
def test_what_needs_the_header_is_refused(flags, cause, run):
    run(SIMULATE)
    assert cause in run(f"detect a {flags} --out out", status=2).err
    assert not Path("out").exists()
