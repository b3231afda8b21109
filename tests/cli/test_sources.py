"""`detect` on WAV, standard input and pipes, with swapped I and Q, and through a retune."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import sigmf
from scipy.io import wavfile

FLAGS = "--array 2x4 --users 3 --frame-len 100"
FROM_STDIN = [sys.executable, "-m", "gnuradio.blindmimo", "detect", "-", *FLAGS.split()]
SYMBOLS = "symbols.sigmf-data"


@pytest.fixture
def expected(snapshots, run):
    run("detect a --out plain")
    return Path("plain", SYMBOLS).read_bytes()


def test_wav(snapshots, expected, run, report_of):
    wavfile.write("a.wav", 48_000, snapshots.view(np.float32))
    assert run(f"detect a.wav {FLAGS} --out out").err == ""
    assert Path("out", SYMBOLS).read_bytes() == expected
    assert report_of("out")["recording"]["sample_rate"] == 48_000


def test_swap_iq_undoes_a_swap(snapshots, expected, run, report_of):
    (snapshots.imag + 1j * snapshots.real).tofile("b.cf32")
    run(f"detect b.cf32 {FLAGS} --swap-iq --out out")
    assert Path("out", SYMBOLS).read_bytes() == expected
    assert report_of("out")["recording"]["swap_iq"]


def test_one_pipe_an_antenna(snapshots, expected, run, report_of):
    pipes = [Path(f"ch{m}.cf32") for m in range(8)]
    for pipe, column in zip(pipes, snapshots.T, strict=True):
        os.mkfifo(pipe)
        threading.Thread(target=pipe.write_bytes, args=[column.tobytes()], daemon=True).start()
    assert run(f"detect {FLAGS} --out out --plot", *map(str, pipes)).err == ""
    assert Path("out", SYMBOLS).read_bytes() == expected
    assert report_of("out")["recording"]["snapshots"] == 1000
    assert Path("out/plot.png").read_bytes().startswith(b"\x89PNG")


def test_standard_input(snapshots, expected, report_of):
    command = [*FROM_STDIN, "--format", "cf32_le", "--out", "out"]
    done = subprocess.run(command, input=snapshots.tobytes() + bytes(3), capture_output=True)
    assert done.returncode == 0 and b"standard input ends inside a snapshot" in done.stderr
    assert Path("out", SYMBOLS).read_bytes() == expected
    report = report_of("out")
    assert (report["complete"], report["frames"], report["leftover_bytes"]) == (True, 10, 3)


def test_standard_input_by_its_path_from_a_writer_that_has_finished(snapshots, report_of):
    os.mkfifo("pipe")
    reader = os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)
    Path("pipe").write_bytes(snapshots[:100].tobytes())
    command = ["/dev/stdin" if word == "-" else word for word in FROM_STDIN]
    with os.fdopen(reader) as stdin:
        subprocess.run([*command, "--format=cf32_le", "--out=out"], stdin=stdin, timeout=60)
    assert report_of("out")["frames"] == 1


def test_a_pipe_that_never_ends_gives_its_frames_and_can_be_stopped(snapshots, expected, report_of):
    command, written = [*FROM_STDIN, "--format", "cf32_le", "--out", "out"], Path("out", SYMBOLS)
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdin.write(snapshots.tobytes())
        process.stdin.flush()
        deadline = time.monotonic() + 60
        while not written.exists() or written.stat().st_size < len(expected):
            assert process.poll() is None and time.monotonic() < deadline
            time.sleep(0.01)
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 128 + signal.SIGTERM
    assert written.read_bytes() == expected
    assert (report_of("out")["frames"], report_of("out")["complete"]) == (10, False)
    sigmf.fromfile("out/symbols.sigmf-meta").validate()


def test_a_pipe_that_is_shorter_than_a_frame_writes_nothing(snapshots, run):
    os.mkfifo(pipe := Path("b.cf32"))
    threading.Thread(target=pipe.write_bytes, args=[snapshots[:99].tobytes()], daemon=True).start()
    assert "it holds 99 snapshots" in run(f"detect b.cf32 {FLAGS} --out out", status=2).err
    assert not Path("out").exists()


def test_a_retune_reaches_the_symbols_and_the_report(expected, run, report_of):
    document = json.loads(Path("a.sigmf-meta").read_text())
    tuned = [(0, 915e6), (450, 2.4e9)]
    document["captures"] = [{"core:sample_start": n, "core:frequency": hz} for n, hz in tuned]
    Path("a.sigmf-meta").write_text(json.dumps(document))
    run("detect a --out out")
    assert Path("out", SYMBOLS).read_bytes() == expected
    captures = sigmf.fromfile("out/symbols.sigmf-meta").get_captures()
    assert [(one["core:sample_start"], one["core:frequency"]) for one in captures] == [
        (0, 915e6),
        (500, 2.4e9),
    ]
    report = report_of("out")
    assert report["recording"]["frequency"] == 915e6
    assert report["retunes"] == [{"snapshot": 450, "frequency": 2.4e9}]


def test_split_files_and_what_their_names_say(snapshots, run, report_of):
    names = [f"g00{n}_433.92M_250k.cf32" for n in (1, 2)]
    for name, part in zip(names, np.split(snapshots, [333]), strict=True):
        part.tofile(name)
    line = f"detect {' '.join(names)} --array 2x4 --users 3 --frame-len 100 --join"
    said, report = run(f"{line} --out out").err, report_of("out")
    assert "433920000 Hz" in said and "250000 Hz" in said and report["converged_frames"] == 10
    assert (report["recording"]["frequency"], report["recording"]["sample_rate"]) == (
        433.92e6,
        25e4,
    )
    run(f"{line} --centre 868.3M --out other")
    assert report_of("other")["recording"]["frequency"] == 868.3e6
