import re
import signal
import subprocess
import sys
import threading
from contextlib import ExitStack, closing

import numpy as np
import pytest
from gnuradio.blindmimo.benchmark.stand_ins import Listener, StandIn
from gnuradio.blindmimo.recordings.reader import open_recording


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def closed_later():
    with ExitStack() as stack:
        yield lambda thing: stack.enter_context(closing(thing))


@pytest.fixture
def stand_in(closed_later):
    return lambda *arguments, **options: closed_later(StandIn(*arguments, **options))


@pytest.fixture
def listener(closed_later):
    return lambda *arguments: closed_later(Listener(*arguments))


@pytest.fixture
def radio(closed_later):
    """Opens a stand-in. The result's `news` holds what it has said of the connection."""

    def opened(server, **options):
        news = []
        recording = closed_later(open_recording(server.address, notify=news.append, **options))
        recording.news, recording.feed.patience = news, 30
        return recording

    return opened


@pytest.fixture
def pieces():
    """Twelve different frames' worth of (1000, 5) snapshots, which 8 bits hold exactly."""
    parts = np.random.default_rng(0).integers(-100, 100, (12, 1000, 10)) / 128
    return parts.astype(np.float32).view(np.complex64)


class Command:
    """`blindmimo` in a process of its own."""

    def __init__(self, line):
        words = [sys.executable, "-m", "gnuradio.blindmimo", *line.split()]
        self.process = subprocess.Popen(
            words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        )
        self.errors, self._change, self._ended = "", threading.Condition(), False
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        for line in self.process.stderr:
            with self._change:
                self.errors += line
                self._change.notify_all()
        with self._change:
            self._ended = True
            self._change.notify_all()

    def says(self, pattern):
        with self._change:
            self._change.wait_for(lambda: self._ended or re.search(pattern, self.errors), 60)
        assert (match := re.search(pattern, self.errors)), self.errors
        return match

    @property
    def port(self):
        return int(self.says(r"Serving rtl_tcp on 127\.0\.0\.1:(\d+)")[1])

    def end(self, status=0):
        assert self.process.wait(60) == status, self.errors
        self._reader.join()
        assert "Traceback" not in self.errors
        return self.process.stdout.read()

    def interrupt(self):
        self.process.send_signal(signal.SIGINT)
        return self.end(130)

    def close(self):
        self.process.kill()
        self.process.wait()
        self._reader.join()
        self.process.stdout.close()
        self.process.stderr.close()


@pytest.fixture
def command(closed_later):
    return lambda line: closed_later(Command(line))
