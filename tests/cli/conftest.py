import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from gnuradio.blindmimo import cli


@dataclass
class Run:
    status: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    """Runs a command line, with any further arguments taken whole, and checks its status."""

    def command(line, *arguments, status=0):
        result = Run(cli.main([*line.split(), *arguments]), *capsys.readouterr())
        assert result.status == status, result.err
        return result

    return command


@pytest.fixture
def frames_of():
    """A file of symbols as (frames, T, K)."""

    def load(stem):
        fields = json.loads(Path(f"{stem}.sigmf-meta").read_text())["global"]
        shape = (-1, fields["blindmimo:frame_len"], fields["core:num_channels"])
        return np.fromfile(f"{stem}.sigmf-data", "<c8").reshape(shape)

    return load


@pytest.fixture
def report_of():
    return lambda folder: json.loads(Path(folder, "report.json").read_text())


@pytest.fixture
def snapshots(run):
    """Writes `a`: 10 frames of 3 users and 100 symbols, on 8 antennas. Returns its samples."""
    run("simulate --out a --array 2x4 --users 3 --frame-len 100 --frames 10 --snr-db 30")
    return np.fromfile("a.sigmf-data", "<c8").reshape(-1, 8)
