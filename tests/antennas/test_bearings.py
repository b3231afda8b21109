"""Arrays of any shape, and the bearings that they give."""

import copy
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from gnuradio.blindmimo import Channel, InputError, Separator, cli
from gnuradio.blindmimo.antennas.bearings import Compass
from gnuradio.blindmimo.antennas.geometry import LIGHT, Geometry
from gnuradio.blindmimo.benchmark.bands import moved, with_noise
from gnuradio.blindmimo.benchmark.signals import KINDS
from gnuradio.blindmimo.recordings.writer import SigmfWriter

RING = "circle:5:0.38"


def on_ring(bearings, radius=0.38):
    """(5, K), by the formula of the manual."""
    places = 2 * np.pi * np.arange(5)[:, None] / 5
    return np.exp(2j * np.pi * radius * np.cos(np.radians(bearings) - places))


def apart(got, wanted):
    return abs((np.array(got, float) - wanted + 180) % 360 - 180)


def heard_from(bearings, seed=0, count=60_000, offset=0.0):
    rng = np.random.default_rng(seed)
    waves = np.stack([KINDS["qpsk"](rng, count) for _ in bearings], axis=1)
    levels = 30 / 2 ** np.arange(len(bearings)) / waves.std(axis=0)
    return with_noise(rng, moved(waves * levels, offset) @ on_ring(bearings).T)


@pytest.mark.parametrize(
    ("errors", "senders", "least", "most"),
    [(4, 2, 0.97, 1), (4, 1, 0.6, 1), (180, 1, 0, 0.03), (180, 3, 0, 0.03)],
)
def test_only_calibrated_antennas_give_bearings(errors, senders, least, most):
    rng, fresh, got = np.random.default_rng(1), Compass(Geometry.of(RING).positions), []
    for _ in range(500):
        true = rng.uniform(0, 360) + 110 * np.arange(senders)
        echoes = 0.25 * on_ring(rng.uniform(0, 360, senders)) * np.exp(7j * rng.random(senders))
        gains = rng.uniform(0.8, 1.2, (5, 1)) * np.exp(
            1j * np.radians(rng.uniform(-errors, errors, (5, 1)))
        )
        got += list(apart(copy.copy(fresh).bearings(gains * (on_ring(true) + echoes)), true))
    assert least <= np.isfinite(got).mean() <= most and np.mean(np.greater(got, 10)) < 0.02


def test_one_sender_proves_nothing_by_coming_again_and_again():
    rng, compass = np.random.default_rng(0), Compass(Geometry.of(RING).positions)
    roughly = on_ring([40]) * np.exp(1j * np.array([[0.5], [-0.4], [0.3], [0], [-0.4]]))
    assert {compass.bearings(roughly * np.exp(7j * rng.random()))[0] for _ in range(50)} == {None}


def test_a_line_cannot_tell_its_sides_apart():
    line = np.outer(np.arange(8) / 2, [1, 0])
    channel = np.exp(2j * np.pi * line[:, :1] * np.cos(1.0))
    assert Compass(line).bearings(np.hstack([channel, 0 * channel])) == [None, None]


@pytest.mark.parametrize("mode", ["sources", "combine"])
def test_events_have_bearings_however_the_stream_is_cut(mode):
    snapshots, true, runs = heard_from([350, 95, 200]), [350, 95, 200], []
    for parts in (1, 7):
        separator = Separator(RING, mode=mode, window=2**14)
        results = [*map(separator.push, np.array_split(snapshots, parts)), separator.flush()]
        runs.append(
            [event for each in results for event in each.events if event.source is not None]
        )
    assert runs[0] == runs[1] and len(runs[0]) == 2 * (3 if mode == "sources" else 1)
    assert all(apart(event.bearing_deg, true[event.source]) < 3 for event in runs[0])


def test_each_burst_has_its_own_bearing_in_a_tuned_channel_of_an_array_in_metres(tmp_path):
    snapshots = with_noise(np.random.default_rng(9), np.zeros((400_000, 5)))
    for number, (first, bearing) in enumerate([(100_000, 20), (110_000, 160), (300_000, 270)]):
        snapshots[first : first + 20_000] += heard_from([bearing], number, 20_000, 0.1) / 3
    with SigmfWriter(tmp_path / "a", 5, sample_rate=1e6) as writer:
        writer.capture(0, frequency=433.9e6)
        writer.write(snapshots)
    array = f"circle:5:{0.38 * LIGHT / 434e6}m"
    flags = f"--array {array} --tune 434M --out-rate 500k --mode bursts --out {tmp_path}/s"
    assert not cli.main(["separate", str(tmp_path / "a"), *flags.split()])
    annotations = json.loads((tmp_path / "s/sources.sigmf-meta").read_text())["annotations"]
    assert (apart([x["blindmimo:bearing_deg"] for x in annotations], [20, 160, 270]) < 2).all()


def test_a_simulation_keeps_its_positions_for_the_other_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("odd").write_text(
        "# x, y\n0 0\n0.4, 0.05\n\n0.1 0.45  # the mast\n-0.3 0.2\n-0.2 -0.35\n.3 -3e-1\n"
    )
    line = "simulate --out a --array odd --users 2 --paths 1 --sps 4 --fading-frames 0 --seed 3"
    assert not cli.main(line.split())
    Path("odd").rename("gone")
    for command in ("record a --out b", "separate b --out s --plot", "detect b --out d --plot"):
        assert not cli.main(command.split())
    matrix = Channel("gone", 2, 240, paths=1, fading_frames=0, seed=3).matrix(0)
    x, y = (np.angle(matrix[n] / matrix[0]) / (2 * np.pi) for n in (1, 2))
    true = np.degrees(np.arctan2(*np.linalg.solve([[0.4, 0.05], [0.1, 0.45]], [x, y])[::-1])) % 360
    got = [each["bearing_deg"] for each in json.loads(Path("s/report.json").read_text())["sources"]]
    assert (apart(sorted(got), np.sort(true)) < 1).all() and "bearing" in capsys.readouterr().out
    assert Path("s/plot.png").exists() and Path("d/plot.png").exists()


def test_metres_with_no_frequency_give_a_warning_and_no_bearing(tmp_path, capsys):
    with SigmfWriter(tmp_path / "a", 5) as writer:
        writer.write(heard_from([10, 100]))
    assert not cli.main(
        f"separate {tmp_path}/a --array circle:5:0.25m --out {tmp_path}/s --plot".split()
    )
    printed = capsys.readouterr()
    assert "Give --centre" in printed.err and "bearing" not in printed.out
    with pytest.raises(InputError, match="in wavelengths"):
        Channel("circle:5:0.25m", 2, 240).matrix(0)


def test_a_geometry_can_be_pickled():
    copied = pickle.loads(pickle.dumps(geometry := Geometry.of("circle:7:2m")))
    assert copied == (1, 7) and copied.in_metres and (copied.positions == geometry.positions).all()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        *((x, "is no circle") for x in ("circle:5", "circle:5:0", "circle:five:1", "circle:5:1cm")),
        ("circle:1:0.4", "number of antennas"),
        ("circle:5:1e99", "at most"),
        ("absent", "is no array"),
        ("0 0\n1 2 3\n", "Line 2"),
        ("0 0\n1m 2\n", "mixes metres"),
        ("1 1\n1 1\n", "at one place"),
        ("# nothing\n", "number of antennas"),
    ],
)
def test_what_is_refused(tmp_path, text, words):
    if "\n" in text:
        (tmp_path / "places").write_text(text)
    with pytest.raises(InputError, match=words):
        Separator(str(tmp_path / "places") if "\n" in text else text)
