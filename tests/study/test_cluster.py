"""The study and `blindmimo detect` on a real Dask cluster, which these tests start on loopback."""

import json
import operator
import os
import signal
import socket
import sys
from contextlib import contextmanager

import distributed
import numpy as np
import pytest
from gnuradio.blindmimo import cli
from gnuradio.blindmimo.errors import InputError
from gnuradio.blindmimo.study import executors
from gnuradio.blindmimo.study.goodput import RECEIVERS, Goodput, Scene

pytestmark = pytest.mark.usefixtures("no_plots")

LOOPBACK = "127.0.0.1"
SWEEP = "sweep --array 32 --users 3 --frame-len 40 --methods refined l4 pilot-lasso --trials 100"


@contextmanager
def local_cluster(workers):
    # Without a host, Dask looks up a route to the outside to find its own address. It serves
    # health pages even with no dashboard, so those get a loopback address too.
    pages = f"{LOOPBACK}:0"
    with distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
        host=LOOPBACK,
        protocol="tcp://",
        scheduler_port=0,
        dashboard_address=None,
        worker_dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": pages},
    ) as cluster:
        yield cluster


@pytest.fixture(scope="module")
def client():
    with local_cluster(2) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture
def killed(client, monkeypatch):
    """Kills one of the cluster's workers after a run's second result. Holds its process ID."""
    client.wait_for_workers(2, timeout=60)  # Dask replaces one that an earlier test killed
    victims = []
    on_cluster = executors._on_cluster

    def with_a_kill(*arguments):
        for number, result in enumerate(on_cluster(*arguments)):
            yield result
            if number == 1:
                victims.append(min(client.run(os.getpid).values()))
                os.kill(victims[0], signal.SIGKILL)

    monkeypatch.setattr(executors, "_on_cluster", with_a_kill)
    return victims


def test_a_study_outlives_a_killed_worker_with_the_same_figures(
    client, killed, study, read_table, tmp_path
):
    assert study(SWEEP, tmp_path, "--scheduler", client.scheduler.address) == 0
    assert study(SWEEP, tmp_path / "local") == 0
    assert killed and read_table(tmp_path) == read_table(tmp_path / "local")

    client.wait_for_workers(2, timeout=60)
    assert killed[0] not in client.run(os.getpid).values()
    modules = client.run(lambda: list(__import__("sys").modules)).values()
    assert any("gnuradio.blindmimo.study.points" in each for each in modules)
    assert not any("gnuradio.gr" in each for each in modules)


def test_goodput_is_the_same_on_the_cluster(client):
    scene = Scene((1, 8), 2, "qpsk", "1/2", 0.004, 0.001)
    tasks = [Goodput(scene, name, 0).task(0, [0]) for name in RECEIVERS]
    call = operator.methodcaller("__call__")
    rows = list(executors.ordered_map(call, tasks, scheduler=client.scheduler.address))
    assert rows == [task() for task in tasks] and all(row[0]["goodput"] > 0 for row in rows)


def test_detect_outlives_a_killed_worker_and_writes_what_a_local_run_does(
    client, killed, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)  # which is not the workers' folder
    monkeypatch.setattr("gnuradio.blindmimo.cli.detect.cluster.epoch_frames", lambda link: 7)
    sizes = ["--array", "8", "--users", "2", "--frame-len", "30", "--frames", "150"]
    assert cli.main(["simulate", *sizes, "--out", "long"]) == 0
    assert cli.main(["detect", "long", "--out", "local"]) == 0
    address = client.scheduler.address
    assert cli.main(["detect", "long", "--out", "cluster", "--scheduler", address]) == 0
    assert killed
    local, cluster = (
        {path.name: path.read_bytes() for path in (tmp_path / name).iterdir()}
        for name in ("local", "cluster")
    )
    assert len(local["symbols.sigmf-data"]) == 150 * 30 * 2 * 8
    for files in (local, cluster):
        files["report.json"] = json.loads(files["report.json"]) | {"seconds": 0, "load": 0}
    assert local == cluster


@pytest.mark.parametrize(
    ("sending", "size"),
    [
        ("--sps 2 --timing 0.2 --clock-ppm 40 --activity 0.9", 6000),
        ("--sps 2 --asynchronous", 6000),
        (
            "--waveform ofdm --fft 32 --prefix 4 --subcarriers 24 --symbols 8 --delay-spread 0.3",
            2500,
        ),
    ],
)
def test_synchronised_recordings_give_the_same_bytes_in_parts(
    client, tmp_path, monkeypatch, sending, size
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("gnuradio.blindmimo.cli.detect.cluster.TASK_SYMBOLS", 7000)
    monkeypatch.setattr("gnuradio.blindmimo.cli.detect.cluster.TASK_OVERLAPS", 1)
    (tmp_path / "sent").write_bytes(np.random.default_rng(0).bytes(size))
    still = "--array 8 --users 2 --send sent sent --fading-frames 0 --snr-db 25 --cfo 0.005 --out a"
    assert cli.main(["simulate", *still.split(), *sending.split()]) == 0
    assert cli.main(["detect", "a", "--out", "local"]) == 0
    assert cli.main(["detect", "a", "--out", "parts", "--scheduler", client.scheduler.address]) == 0
    local, parts = (
        json.loads((tmp_path / x / "report.json").read_text()) for x in ("local", "parts")
    )
    assert [each["kind"] for each in parts["events"]] == [each["kind"] for each in local["events"]]
    for one, other in zip(local["users"], parts["users"], strict=True):
        assert (
            one["active_frames"] == other["active_frames"]
            and one["packets"] == other["packets"] > 50
        )
        files = ((tmp_path / x / one["file"]).read_bytes() for x in ("local", "parts"))
        assert len(set(files)) == 1


def test_tracked_frames_are_the_same_in_parts(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sizes = "--array 4 --users 2 --frame-len 64 --frames 700 --fading-frames 0"
    assert cli.main(["simulate", *sizes.split(), "--out", "a"]) == 0
    runs = {
        "local": [],
        "parts": ["--scheduler", client.scheduler.address],
        "blind": ["--no-track"],
    }
    for name, flags in runs.items():
        assert cli.main(["detect", "a", "--out", name, *flags]) == 0
    local, parts, blind = ((tmp_path / name / "symbols.sigmf-data").read_bytes() for name in runs)
    assert local == parts != blind and len(local) == len(blind)


def test_detect_reports_once_what_all_the_workers_find(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("gnuradio.blindmimo.cli.detect.cluster.epoch_frames", lambda link: 10)
    assert cli.main(["simulate", "--frames", "30", "--dead-antennas", "3", "--out", "a"]) == 0
    assert cli.main(["detect", "a", "--out", "out", "--scheduler", client.scheduler.address]) == 0
    findings = json.loads((tmp_path / "out/report.json").read_text())["findings"]
    assert [finding["cause"] for finding in findings] == ["dead-antenna"]


def test_a_worker_with_another_version_is_refused(client, monkeypatch):
    monkeypatch.setattr(executors, "__version__", "0.0.0")
    with pytest.raises(InputError, match="not 0.0.0.*same version"):
        list(executors.ordered_map(abs, [1], scheduler=client.scheduler.address))


def test_an_error_in_a_task_reaches_the_caller(client):
    with pytest.raises(ValueError, match="'three'"):
        list(executors.ordered_map(int, ["1", "three"], scheduler=client.scheduler.address))


def test_only_a_few_tasks_are_taken_ahead(client):
    tasks = iter(range(-1000, 0))
    results = executors.ordered_map(abs, tasks, scheduler=client.scheduler.address)
    assert [next(results) for _ in range(3)] == [1000, 999, 998]
    results.close()
    assert next(tasks) < -980


def test_a_cluster_without_workers_is_reported(study, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(executors, "WORKER_WAIT_SECONDS", 0.1)
    with local_cluster(0) as cluster:
        assert study(SWEEP, tmp_path, "--scheduler", cluster.scheduler_address) == 2
    assert "has no workers" in capsys.readouterr().err


def test_an_address_that_does_not_answer_is_reported(study, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(executors, "CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind((LOOPBACK, 0))
        address = f"tcp://{LOOPBACK}:{deaf.getsockname()[1]}"
        assert study(SWEEP, tmp_path, "--scheduler", address) == 2
    assert f"No Dask scheduler answers at {address}" in capsys.readouterr().err


@pytest.mark.parametrize("address", ["", LOOPBACK, f"tcp://{LOOPBACK}:port", "cable://1"])
def test_a_malformed_address_is_refused(address, study, tmp_path, capsys):
    assert study(SWEEP, tmp_path, "--scheduler", address) == 2
    assert "is no scheduler's address" in capsys.readouterr().err


def test_without_dask_the_message_says_how_to_get_it(client, study, tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert study(SWEEP, tmp_path, "--scheduler", client.scheduler.address) == 2
    assert "pip install" in capsys.readouterr().err
