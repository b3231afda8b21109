"""A radio stands where a recording does."""

import fcntl
import json
import os
import pty
import re
import signal
import struct
import subprocess
import sys
import termios
from pathlib import Path

import numpy as np
import pytest
from gnuradio.blindmimo import cli
from gnuradio.blindmimo.benchmark.stand_ins import CENTRE, heimdall_frame, suite_packet
from gnuradio.blindmimo.recordings.reader import open_recording


def test_record_keeps_the_samples_the_gaps_and_the_retunes(stand_in, pieces, capsys):
    options = {3: {"kind": 3}, 8: {"frequency": 100_000_000}}
    sent = [
        heimdall_frame(pieces[n], n, rate=10_000, **options.get(n, {}))
        for n in (0, 1, 2, 3, 4, 7, 8)
    ]
    assert not cli.main(
        ["record", stand_in("heimdall", sent).address, "--out", "a", "--seconds", "0.55"]
    )
    saved = open_recording("a")
    np.testing.assert_array_equal(
        saved.read(0, 10**6), np.vstack(pieces[[0, 1, 2, 4, 7, 8]])[:5500]
    )
    assert [(x.start, x.lost) for x in saved.segments] == [(0, 0), (3000, 1000), (4000, 2000)]
    assert saved.tunings == [(0, CENTRE), (5000, 100e6)] and not saved.verify()
    assert (saved.sample_rate, saved.segments[0].time) == (10_000, 1_800_000_000)
    assert "5500 snapshots of 5 antennas, with 2 gaps" in capsys.readouterr().out


def test_record_keeps_the_suites_8_bits_and_no_file_is_overwritten(stand_in, pieces, capsys):
    for status in (0, 2):
        server = stand_in("kraken", map(suite_packet, pieces), rate=10_000)
        assert cli.main(["record", server.address, "--out", "a", "--seconds", "1"]) == status
        assert Path("a.sigmf-data").stat().st_size == 2 * 5 * 10_000
        np.testing.assert_array_equal(open_recording("a").read(0, 10**6), np.vstack(pieces[:10]))
    assert "exists already" in capsys.readouterr().err


def test_other_settings_in_mid_stream_are_an_error_after_all_is_written(stand_in, pieces, capsys):
    sent = [heimdall_frame(pieces[n], n) for n in range(11)] + [
        heimdall_frame(pieces[11][:, :4], 11)
    ]
    assert (
        cli.main(["separate", stand_in("heimdall", sent).address, "--sources", "1", "--out", "s"])
        == 2
    )
    assert "changed to 4 antennas" in capsys.readouterr().err
    assert open_recording("s/sources").snapshots == 11_000


@pytest.mark.parametrize("flags", ["--out used", "--out new --tune 433.92M", "--out new --gain 99"])
def test_a_command_that_is_refused_leaves_the_radio_alone(stand_in, pieces, flags):
    Path("used").mkdir()
    Path("used/report.json").touch()
    server = stand_in("heimdall", [heimdall_frame(pieces[0], 0)])
    assert cli.main(["separate", server.address, "--centre", "100M", *flags.split()]) == 2
    assert not server.commands


def test_ctrl_c_while_the_radio_is_away_leaves_a_whole_recording(stand_in, command, pieces):
    server = stand_in("heimdall", [heimdall_frame(pieces[n], n) for n in range(3)])
    running = command(f"record {server.address} --out a")
    running.says("is lost: the server closed the connection")
    assert "3000 snapshots" in running.interrupt()
    assert open_recording("a").snapshots == 3000 and not open_recording("a").verify()


def test_detect_goes_on_after_a_gap_and_reports_the_radio(stand_in, command):
    link = "--array 1x5 --users 2 --frame-len 100"
    assert not cli.main(f"simulate --out a {link} --frames 120 --snr-db 25".split())
    parts = np.fromfile("a.sigmf-data", "<c8").reshape(-1, 5)[:12_000].reshape(12, 1000, 5)
    sent = [
        heimdall_frame(parts[n], n, rate=10_000, overdriven=n == 9) for n in range(12) if n != 5
    ]
    running = command(f"detect {stand_in('heimdall', sent).address} {link} --sync --out d --plot")
    running.says("overdriven")  # the news of the loss can come before the receiver has started
    running.says("is lost")
    assert "SINR dB" in running.interrupt() and Path("d/plot.png").exists()
    report = json.loads(Path("d/report.json").read_text())
    assert report["gaps"] == [{"snapshot": 5000, "lost_samples": 1000}]
    assert report["dropped_frames"] == 1 and report["frames"] >= 106
    assert min(user["sinr_db"] for user in report["users"]) > 15
    assert [(x["cause"], x["snapshot"]) for x in report["findings"]] == [("clipping", 8000)]
    assert running.errors.count("does not keep up") == running.errors.count("overdriven") == 1
    assert len(open_recording("d/symbols").segments) == 2


def test_separate_tunes_the_radio_and_a_terminal_shows_the_sources():
    """The simulated radio has three stations on this channel."""
    ours, its = pty.openpty()
    fcntl.ioctl(its, termios.TIOCSWINSZ, struct.pack("4H", 24, 120, 0, 0))
    line = "separate simulated:// --centre 145.9M --tune 145.65M --bandwidth 12.5k --out s"
    line += " --max-delay 0.5"
    pattern = r"load \d+% \| \d+ frames? dropped \| 145.65M #0 3\d dB, #1 \d+ dB, #2 \d+ dB"
    shown = ""
    with subprocess.Popen(
        [sys.executable, "-m", "gnuradio.blindmimo", *line.split()], stderr=its
    ) as process:
        os.close(its)
        try:
            while not re.search(pattern, shown):
                shown += os.read(ours, 4096).decode()
                assert len(shown) < 10**5, shown[-500:]
            process.send_signal(signal.SIGINT)
            assert process.wait(30) == 130
        finally:
            process.kill()
            os.close(ours)
    report = json.loads(Path("s/report.json").read_text())
    assert report["recording"]["frequency"] == 145.9e6 and len(report["sources"]) == 3


def test_a_channel_outside_the_band_moves_the_radio(command, listener):
    running = command(
        "separate simulated:// --tune 433.92M --out-rate 250k --out s --plot --serve 0"
    )
    listener(running.port, 100e6).read(1000)
    running.says("not moved away")
    assert "0 sources" in running.interrupt() and Path("s/plot.png").exists()
    centre = json.loads(Path("s/report.json").read_text())["recording"]["frequency"]
    assert 125e3 < abs(centre - 433.92e6) < 480e3 - 125e3


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "Only --pipe and --serve"),
        ("--serve 0 --audio fm", "Give --out"),
        ("--serve 0 --scan", "each client chooses"),
        ("--serve localhost", "is no [HOST:]PORT"),
        ("--serve 65536", "is no [HOST:]PORT"),
        ("--serve 0 --tune 5G", "cannot be tuned to 5 GHz"),
    ],
)
def test_what_is_refused(flags, words, capsys):
    assert cli.main(["separate", "simulated://", *flags.split()]) == 2
    assert words in capsys.readouterr().err


def test_a_port_that_is_taken_is_refused(stand_in, capsys):
    port = stand_in("kraken").address.rpartition(":")[2]
    assert cli.main(["separate", "simulated://", "--serve", port]) == 2
    assert f"on 127.0.0.1:{port}: address already in use." in capsys.readouterr().err
