import fcntl
import json
import os
import pty
import resource
import signal
import struct
import subprocess
import sys
import termios
import time
from pathlib import Path

import numpy as np
import pytest
import sigmf
from gnuradio.blindmimo.cli import signals

COMMAND = [sys.executable, "-m", "gnuradio.blindmimo"]
RAW = "--format cf32_le --array 2x4 --users 3 --frame-len 100"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("detect absent", ["absent", "does not exist"]),
        (f"detect empty {RAW}", ["empty is empty"]),
        ("detect broken", ["broken.sigmf-meta", "JSON"]),
        ("detect real", ["real.sigmf-meta", "real-valued"]),
        ("detect a --array 16x16", ["a.sigmf-meta holds 8", "16x16 needs 256", "--array 1x8"]),
        ("detect a --frame-len 1001", ["a.sigmf-meta", "shorter than a frame"]),
        ("detect a.raw --format cf32_le --array 8", ["a.raw", "--users and --frame-len"]),
        ("detect a --users 9", ["9 users", "8 antennas"]),
        ("detect a --array 2y4", ["'2y4'", "16x16"]),
        ("detect a --array 9999x9999", ["limit"]),
        ("detect a --users 100000", ["limit"]),
        ("detect a --frame-len 99999999999", ["limit"]),
        ("detect a --max-cfo nan", ["max_cfo"]),
        ("detect a --modulation 5psk", ["5psk", "qpsk"]),
        ("simulate --array 128x128 --frame-len 1000000", ["limit"]),
        ("simulate --users 17", ["17 users"]),
        ("simulate --frames 0", ["--frames"]),
        ("simulate --format rf32_le", ["real-valued"]),
        ("simulate --timing 0.2", ["sps"]),
        ("simulate --frames 2 --start 300", ["--start"]),
        ("simulate --channel-file a.raw", ["a.raw", ".npy"]),
        ("transmit a.raw --user 4 --users 4 --frame-len 240", ["user is 4"]),
        ("transmit absent --user 0 --users 4 --frame-len 240", ["absent"]),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(line, words, snapshots, run):
    snapshots.tofile("a.raw")
    Path("empty").touch()
    meta = Path("a.sigmf-meta").read_text()
    Path("broken.sigmf-meta").write_text(meta[:-9])
    Path("real.sigmf-meta").write_text(meta.replace("cf32_le", "rf32_le"))
    before = set(Path().iterdir())
    result = run(f"{line} --out out", status=2)
    (message,) = result.err.splitlines()
    assert [word for word in words if word not in message] == []
    assert result.out == "" and set(Path().iterdir()) == before


@pytest.mark.parametrize("name", ["-", "/dev/stdout"])
@pytest.mark.parametrize(
    "line",
    [
        "detect a --out",
        "separate a --out",
        "simulate --out",
        "transmit a.sigmf-meta --user 0 --users 2 --frame-len 99 --out",
        "study snr --quick --out",
        "bench --quick --json",
    ],
)
def test_standard_output_is_no_name_for_a_file(line, name, snapshots, run):
    before = set(Path().iterdir())
    assert "stands for standard output" in run(line, name, status=2).err
    assert set(Path().iterdir()) == before


def test_text_from_metadata_cannot_act_on_the_terminal(snapshots, run):
    document = json.loads(Path("a.sigmf-meta").read_text())
    document["global"]["core:dataset"] = name = "\x1b[2J\nx"
    Path(name).touch()
    Path("a.sigmf-meta").write_text(json.dumps(document))
    assert run("detect a --out out", status=2).err.startswith(r"blindmimo: \x1b[2J\nx is empty")


@pytest.mark.parametrize(
    ("line", "existing"),
    [
        ("detect a --out out", "out/report.json"),
        ("detect a --out out", "out/symbols.sigmf-data"),
        ("simulate --frames 1 --out out/b", "out/b-sent.sigmf-meta"),
        ("transmit a.sigmf-meta --user 0 --users 2 --frame-len 99 --out out/b", "out/b.sigmf-data"),
    ],
)
def test_output_is_overwritten_only_by_force(line, existing, snapshots, run):
    Path("out").mkdir()
    Path(existing).write_text("precious")
    assert f"{existing} exists already. Use --force" in run(line, status=2).err
    assert [path.read_text() for path in Path("out").iterdir()] == ["precious"]
    run(f"{line} --force")
    assert Path(existing).read_bytes() != b"precious"


def test_not_even_force_overwrites_the_input(run):
    run("simulate --frames 1 --out symbols")
    assert "input" in run("detect symbols --out . --force", status=2).err
    assert "it is a file" in run("detect symbols --out symbols.sigmf-meta", status=2).err


def test_a_full_disk_leaves_the_frames_done(snapshots, run, frames_of, report_of):
    run("detect a --out whole")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, before[1]))
    try:
        (message,) = run("detect a --out out", status=1).err.splitlines()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert "out/symbols.sigmf-data" in message and "disk is full" in message
    report = report_of("out")
    assert not report["complete"] and 0 < report["frames"] < 10
    expected = frames_of("whole/symbols")[: report["frames"]]
    np.testing.assert_array_equal(frames_of("out/symbols"), expected)
    sigmf.fromfile("out/symbols.sigmf-meta").validate()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_the_frames_done(number, snapshots, frames_of, report_of):
    os.truncate("a.sigmf-data", 2**36)  # a hole: silence that takes no room
    terminal, its_end = pty.openpty()
    fcntl.ioctl(its_end, termios.TIOCSWINSZ, struct.pack("4H", 24, 200, 0, 0))
    symbols = Path("out/symbols.sigmf-data")
    with subprocess.Popen([*COMMAND, "detect", "a", "--out", "out"], stderr=its_end) as process:
        try:
            while process.poll() is None and not (symbols.exists() and symbols.stat().st_size):
                time.sleep(0.005)
            process.send_signal(number)
            assert process.wait(30) == 128 + number
        finally:
            process.kill()
    shown = os.read(terminal, 2**16).decode()
    os.close(terminal)
    os.close(its_end)
    assert "detect:" in shown and "%|" in shown and "Traceback" not in shown
    report = report_of("out")
    assert not report["complete"] and len(frames_of("out/symbols")) == report["frames"] > 0
    sigmf.fromfile("out/symbols.sigmf-meta").validate()


def test_a_signal_does_not_wait_for_native_code():
    script = (
        "import hashlib, os, threading; from gnuradio.blindmimo.cli import signals\n"
        "threading.Timer(0.05, os.kill, (os.getpid(), 15)).start()\n"
        "with signals.interruptible():"
        " [*signals.in_turn([lambda: hashlib.pbkdf2_hmac('sha512', b'', b'', 2**31 - 1)])]"
    )
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    assert ended.returncode == 128 + signal.SIGTERM


@pytest.mark.parametrize("ahead", [False, True])
def test_what_was_read_before_an_error_still_comes_out(ahead):
    def jobs():
        for number in range(3):
            begun.append(number)
            yield lambda number=number: number
        raise OSError("unreadable")

    begun, results = [], []
    with pytest.raises(OSError, match="unreadable"):
        results.extend((each, len(begun)) for each in signals.in_turn(jobs(), ahead))
    assert results == [(n, min(n + 1 + ahead, 3)) for n in range(3)]


def test_work_that_ends_soon_after_a_signal_leaves_the_exit_handlers_to_run():
    script = (
        "import atexit, os, time; atexit.register(print, 'handled')\n"
        "from gnuradio.blindmimo.cli import signals\n"
        "signals.GRACE_SECONDS = 30\n"
        "with signals.interruptible():"
        " [*signals.in_turn([lambda: (os.kill(os.getpid(), 15), time.sleep(0.5))])]"
    )
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    assert ended.stdout == b"handled\n"


def test_the_entry_point_loads_no_command_that_it_does_not_need():
    script = (
        "import sys; from gnuradio.blindmimo import cli;"
        "assert cli.main([]) == 2 and 'numpy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_detect_starts_without_scipys_slowest_import():
    script = "import sys, gnuradio.blindmimo.cli.detect; assert 'scipy.signal' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("command", ["detect", "simulate", "transmit"])
def test_help(command, run, capsys):
    with pytest.raises(SystemExit, match="0"):
        run(f"{command} --help")
    assert "--frame-len" in capsys.readouterr().out


def test_an_input_is_not_overwritten_through_a_hard_link(run, snapshots):
    Path("out").mkdir()
    Path("out/symbols.sigmf-data").hardlink_to("a.sigmf-data")
    assert "both an input and an output" in run("detect a --out out --force", status=2).err
    assert Path("a.sigmf-data").read_bytes() == snapshots.tobytes()


def test_a_tilde_in_the_output_is_the_home_folder(run, snapshots, report_of, monkeypatch):
    monkeypatch.setenv("HOME", str(Path("home").absolute()))
    run("detect a --out=~/results")
    assert report_of("home/results")["frames"] == 10
    assert not Path("~").exists()


@pytest.mark.parametrize(
    ("fault", "status", "message"),
    [
        ("unread", 128 + signal.SIGPIPE, ""),
        ("full", 1, "blindmimo: standard output: No space left on device.\n"),
        ("closed", 0, ""),
    ],
)
def test_a_standard_output_that_takes_nothing(monkeypatch, fault, status, message):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    reader, writer = os.pipe()
    os.close(reader)
    with open("/dev/full", "w") as full, open(writer, "w") as unread:
        done = subprocess.run(
            [*COMMAND, "simulate", "--out", "a", "--frames", "2"],
            stdout=unread if fault == "unread" else full,
            stderr=subprocess.PIPE,
            preexec_fn=(lambda: os.close(1)) if fault == "closed" else None,
            text=True,
            timeout=60,
        )
    assert (done.returncode, done.stderr) == (status, message)
    sigmf.fromfile("a").validate()
