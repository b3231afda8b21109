"""Signals while a command waits or works, and a standard error that takes nothing."""

import fcntl
import os
import signal
import subprocess
import sys
import termios
import time
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from gnuradio.blindmimo import Separator, StreamReceiver, Transmitter
from gnuradio.blindmimo.cli import signals

COMMAND = [sys.executable, "-m", "gnuradio.blindmimo"]
RAW = "--format cf32_le --array 4"
LINK = "--users 2 --frame-len 240 --sps 2"
JOBS = {"detect": (f"{RAW} {LINK}", "symbols"), "separate": (RAW, "sources")}


@pytest.fixture
def air(run):
    run(f"simulate --out air --array 4 {LINK} --frames 12 --fading-frames 0 --snr-db 30")
    Path("air.raw").write_bytes(raw := Path("air.sigmf-data").read_bytes())
    return raw


@contextmanager
def started(line, hangup=signal.SIG_DFL, **streams):
    before = signal.signal(signal.SIGHUP, hangup)
    with subprocess.Popen([*COMMAND, *line.split()], **streams) as process:
        signal.signal(signal.SIGHUP, before)
        try:
            yield process
        finally:
            process.kill()


def unread(pipe):
    return int.from_bytes(fcntl.ioctl(pipe, termios.FIONREAD, bytes(4)), sys.byteorder)


def feed(process, pipe, data):
    """Returns once the command has read all of it, and has begun its output."""
    pipe.write(data)
    pipe.flush()
    while process.poll() is None and (unread(pipe) or not any(Path().glob("out/*-data"))):
        time.sleep(0.01)


def signal_in(monkeypatch, owner, method):
    """Each call of that method is followed by a signal."""
    original = getattr(owner, method)

    def signalled(*arguments):
        result = original(*arguments)
        signal.raise_signal(signal.SIGTERM)
        return result

    monkeypatch.setattr(owner, method, signalled)
    monkeypatch.setattr(signals, "ECHO_SECONDS", 60)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
@pytest.mark.parametrize("job", JOBS)
def test_a_signal_writes_what_the_end_of_the_pipe_would(job, number, air, run, report_of):
    flags, stem = JOBS[job]
    run(f"{job} air.raw {flags} --out whole")
    os.mkfifo("fifo")
    with started(f"{job} fifo {flags} --out out") as process, open("fifo", "wb") as fifo:
        feed(process, fifo, air + b"cut")
        process.send_signal(number)
        assert process.wait(60) == 128 + number
    for name in f"{stem}.sigmf-data", f"{stem}.sigmf-meta":
        assert Path("out", name).read_bytes() == Path("whole", name).read_bytes() != b""
    report = report_of("out")
    assert not report["complete"] and len(report["warnings"]) == 1


@pytest.mark.parametrize("decoder", ["reads", "has ended"])
def test_a_signal_gives_the_decoder_and_the_files_the_rest(air, decoder):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with started(f"separate - {RAW} --pipe 0 --out out", **pipes) as process:
        feed(process, process.stdin, air)
        if decoder == "has ended":
            process.stdout.close()
        process.send_signal(signal.SIGINT)
        assert process.stdout.closed or len(process.stdout.read()) == len(air) // 4
        assert process.wait(60) == 128 + signal.SIGINT
    assert Path("out/sources.sigmf-data").stat().st_size == len(air) // 2


def test_a_decoder_that_is_stuck_does_not_keep_the_command(air):
    Path("long.raw").write_bytes(air * 20)
    with started(f"separate long.raw {RAW} --pipe 0", stdout=subprocess.PIPE) as process:
        while process.poll() is None and not unread(process.stdout):
            time.sleep(0.01)
        process.terminate()
        assert process.wait(60) == 128 + signal.SIGTERM


def test_under_nohup_a_hangup_changes_nothing(air, report_of):
    with started(f"separate - {RAW} --out out", signal.SIG_IGN, stdin=subprocess.PIPE) as process:
        feed(process, process.stdin, air)
        process.send_signal(signal.SIGHUP)
        process.communicate(air, 60)
    assert process.returncode == 0 and report_of("out")["snapshots"] == len(air) // 16


@pytest.mark.parametrize(
    "line", [f"simulate --frames 300 --array 4 {LINK}", f"transmit a --user 0 {LINK}"]
)
def test_a_signal_leaves_a_waveform_the_tails_of_its_pulses(line, run, monkeypatch):
    Path("a").write_bytes(bytes(48 * 300))
    run(f"{line} --out whole")
    signal_in(monkeypatch, Transmitter, "frames")
    run(f"{line} --out cut", status=143)
    whole, cut = (Path(f"{name}.sigmf-data").stat().st_size for name in ("whole", "cut"))
    assert whole - cut == (300 - 256) * 480 * 8 * (4 if "simulate" in line else 1)


def test_a_second_signal_does_not_wait(monkeypatch):
    monkeypatch.setattr(signals, "ECHO_SECONDS", 0)
    reached = []
    with pytest.raises(signals.Interrupted), signals.interruptible(), signals.winding_down(60):
        for number in signal.SIGTERM, signal.SIGINT:
            signal.raise_signal(number)
            reached.append(number)
    assert reached == [signal.SIGTERM] and signal.getitimer(signal.ITIMER_REAL) == (0, 0)


@pytest.mark.parametrize("fault", ["closed", "unread", "full"])
def test_a_standard_error_that_takes_nothing(air, fault, monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    reader, writer = os.pipe()
    os.close(reader)
    with open("/dev/full", "w") as full, open(writer, "w") as broken:
        done = subprocess.run(
            [*COMMAND, "separate", "-", *RAW.split(), "--pipe", "0"],
            input=air + b"cut",
            stdout=subprocess.PIPE,
            stderr=broken if fault == "unread" else full,
            preexec_fn=(lambda: os.close(2)) if fault == "closed" else None,
            timeout=60,
        )
    assert (done.returncode, len(done.stdout)) == (0, len(air) // 4)


@pytest.mark.parametrize(("job", "owner"), [("detect", StreamReceiver), ("separate", Separator)])
def test_no_numpy_warning_is_shown(job, owner, air, run, monkeypatch):
    push, overflown = owner.push, []

    def overflowing(self, snapshots):
        overflown.append(np.float32(1e30) * np.float32(1e30))
        return push(self, snapshots)

    monkeypatch.setattr(owner, "push", overflowing)
    with warnings.catch_warnings(record=True) as shown:
        warnings.resetwarnings()
        run(f"{job} air --out out")
    assert overflown and not shown
