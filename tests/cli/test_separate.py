"""`blindmimo separate`."""

import io
import json
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import sigmf
from gnuradio.blindmimo import Separator
from gnuradio.blindmimo.benchmark.signals import mixture, sinrs_db, waveforms
from gnuradio.blindmimo.recordings.reader import open_recording
from gnuradio.blindmimo.recordings.writer import SigmfWriter

COUNT = 60_001
COMMAND = [sys.executable, "-m", "gnuradio.blindmimo", "separate"]


@pytest.fixture
def air():
    """Writes `air`. Its second source is on from 30,000 to 50,000, so that it is found late."""
    rng = np.random.default_rng(0)
    sources = waveforms(rng, ["fsk", "qpsk"], COUNT) / 8
    sources[:30_000, 1] = sources[50_000:, 1] = 0
    made = mixture(rng, sources, 4, 45)
    with SigmfWriter("air", 4, sample_rate=1e5) as writer:
        writer.write(made.snapshots)
    return made


def sources_of(folder):
    recording = sigmf.sigmffile.fromfile(f"{folder}/sources")
    recording.validate()
    channels = recording.get_global_field("core:num_channels")
    return np.fromfile(f"{folder}/sources.sigmf-data", "<c8").reshape(-1, channels), recording


def test_each_source_is_a_channel_with_its_annotations(run, air, report_of):
    done = run("separate air --window 4096 --out out")
    samples, recording = sources_of("out")
    assert samples.shape == (COUNT, 2) and sinrs_db(samples, air.sources).min() > 22
    assert recording.get_global_field("core:sample_rate") == 1e5
    whole, burst = recording.get_annotations()
    assert [each["blindmimo:source"] for each in (whole, burst)] == [0, 1]
    spans = [(each["core:sample_start"], each["core:sample_count"]) for each in (whole, burst)]
    np.testing.assert_allclose(spans, [(0, COUNT), (30_000, 20_000)], atol=128)
    report = report_of("out")
    assert (report["version"], report["complete"], report["snapshots"]) == (1, True, COUNT)
    assert report["sources"][1]["on_snapshots"] == burst["core:sample_count"]
    assert report["sources"][1]["sinr_db"] == burst["blindmimo:sinr_db"]
    assert report["warnings"] == [] and "2 sources in 60001 snapshots" in done.out


def test_split_and_pipe_give_the_same_samples(run, air):
    run("separate air --window 4096 --split --out-format ci16_le --out-gain 0 --out out")
    samples, _ = sources_of("out")
    for source in range(2):
        alone = np.fromfile(f"out/source-{source}.sigmf-data", "<i2") / 2**15
        np.testing.assert_allclose(alone.view(complex), samples[:, source], atol=1e-4)
        assert len(sigmf.sigmffile.fromfile(f"out/source-{source}").get_annotations()) == 1
    flags = ["-", "--format", "cf32_le", "--array", "4", "--window", "4096", "--pipe", "1"]
    raw = Path("air.sigmf-data").read_bytes()
    done = subprocess.run([*COMMAND, *flags], input=raw, capture_output=True, check=True)
    assert done.stdout == samples[:, 1].tobytes() and b"2 sources" in done.stderr


def test_a_decoder_that_leaves_early_causes_no_traceback(air):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*COMMAND, "air", "--pipe", "0"], **pipes) as process:
        assert len(process.stdout.read(80)) == 80
        process.stdout.close()
        assert b"Traceback" not in process.stderr.read()


@pytest.mark.parametrize("flags", ["", "--array 4", "--array 2x2 --sources 3"])
def test_the_plot_is_drawn(run, air, flags):
    run(f"separate air --out out --plot {flags}")
    assert Path("out/plot.png").read_bytes().startswith(b"\x89PNG")


def test_a_gap_in_the_recording_keeps_its_place(run, air):
    meta = json.loads(Path("air.sigmf-meta").read_text())
    starts = [(0, 0), (10_000, 10_700)]
    meta["captures"] = [{"core:sample_start": a, "core:global_index": b} for a, b in starts]
    Path("air.sigmf-meta").write_text(json.dumps(meta))
    assert "1 gap, the first after 10000" in run("separate air --out out").err
    samples, recording = sources_of("out")
    captures = recording.get_captures()
    assert [(each["core:sample_start"], each["core:global_index"]) for each in captures] == starts
    assert len(samples) == COUNT and recording.get_annotations()[0]["core:sample_count"] == 10_000


def test_silence_gives_zeros_and_a_warning(run, report_of):
    np.zeros((5000, 3), "<c8").tofile("quiet.bin")
    done = run("separate quiet.bin --format cf32_le --array 3 --out out --plot")
    assert "No source was found" in done.err and report_of("out")["sources"] == []
    samples, _ = sources_of("out")
    assert samples.shape == (5000, 1) and not samples.any()


def test_an_interrupted_run_leaves_valid_files(run, air, report_of, monkeypatch):
    push = Separator.push

    def interrupted(self, snapshots):
        if self.counters()["snapshots"] > 40_000:
            raise KeyboardInterrupt
        return push(self, snapshots)

    monkeypatch.setattr(Separator, "push", interrupted)
    run("separate air --window 4096 --out out", status=130)
    samples, recording = sources_of("out")
    report = report_of("out")
    assert not report["complete"] and 30_000 < report["snapshots"] == len(samples) < COUNT
    assert len(recording.get_annotations()) == 2
    assert report["sources"][0]["on_snapshots"] == len(samples)


def test_earlier_results_are_kept_without_force(run, air):
    run("separate air --out out --split --plot")
    before = Path("out/sources.sigmf-data").read_bytes()
    assert "--force" in run("separate air --out out --sources 1", status=2).err
    assert Path("out/sources.sigmf-data").read_bytes() == before
    run("separate air --out out --sources 1 --force")
    assert sources_of("out")[0].shape == (COUNT, 1)
    assert len(list(Path("out").iterdir())) == 3  # nothing is left of the first run


@pytest.mark.parametrize(("gain", "words"), [(40, "pass the full scale"), (-40, "too weak")])
def test_a_format_that_spoils_a_source_gets_a_gain_that_fits(run, air, gain, words):
    line = "separate air --out out --force --split --out-format cu8"
    said = run(f"{line} --out-gain={gain}").err
    assert words in said
    assert run(f"{line} {re.search('--out-gain=[-0-9]+', said)[0]}").err == ""


@pytest.mark.parametrize("datatype", ["cu8", "ci8", "ci16_le", "cu16_be", "ci32_le", "cu32_le"])
def test_an_integer_output_is_as_loud_as_its_best_antenna(run, datatype):
    """The second source is so near full scale that a margin would clip it."""
    rng, best = np.random.default_rng(1), np.array([0.2, 0.9])
    sources = waveforms(rng, ["fsk", "fm"], 20_000) * best
    channels = np.array([[0.3j, 1, -0.3, 0.2, 0.1], [0.1, 0.1j, 0.2, -0.1, 1j]])
    noise = 0.003 * rng.normal(size=(len(sources), 10)).view(complex)
    np.save("air.npy", sources @ channels + noise)
    assert not run(f"separate air.npy --window 4096 --split --out-format {datatype} --out o").err
    for source, level in enumerate(best[::-1]):
        samples = open_recording(f"o/source-{source}").read(0, len(sources)).reshape(20, -1)
        levels = np.sqrt(np.mean(abs(samples) ** 2, axis=1))
        assert level <= levels.min() and levels.max() < 1.42 * level


@pytest.mark.parametrize("datatype", ["cf32_le", "ci16_le"])
def test_no_gain_overflows(run, air, datatype):
    np.save("loud.npy", air.snapshots * 1e10)
    run(f"separate loud.npy --split --out-format {datatype} --out-gain 400 --out out")
    assert np.isfinite(open_recording("out/source-0").read(0, COUNT)).all()


def test_a_late_source_does_not_rewrite_a_file_that_is_read(run, air, monkeypatch):
    push, seen = Separator.push, []

    def followed(self, snapshots):
        if Path("out/sources.sigmf-data").exists():
            seen.append(Path("out/sources.sigmf-data").read_bytes())
        return push(self, snapshots)

    run("separate air --window 4096 --out alone")
    monkeypatch.setattr(Separator, "push", followed)
    assert "only in source-1.sigmf-data" in run("separate air --window 4096 --out out").err
    first, second = (Path(f"out/{n}.sigmf-data").read_bytes() for n in ("sources", "source-1"))
    assert [first, second] == [each.tobytes() for each in sources_of("alone")[0].T]
    assert len(seen) > 5 and all(map(first.startswith, seen))


@pytest.mark.parametrize("followed", [False, True])
def test_a_live_run_has_room_for_late_sources(run, air, followed):
    run("separate air --window 4096 --out file")
    flags = "- --format cf32_le --array 4 --window 4096 --out out"
    raw, path = Path("air.sigmf-data").read_bytes(), Path("out/sources.sigmf-data")
    with subprocess.Popen([*COMMAND, *flags.split()], stdin=subprocess.PIPE) as process:
        process.stdin.write(raw[: len(raw) // 3])
        while process.poll() is None and not (path.exists() and path.stat().st_size):
            time.sleep(0.01)
        with path.open("rb") if followed else io.BytesIO() as reader:
            early = reader.read()
            process.communicate(raw[len(raw) // 3 :], 60)
            assert not followed or early + reader.read() == path.read_bytes()
    samples, _ = sources_of("out")
    assert samples.shape[1] == (4 if followed else 2) and not samples[:, 2:].any()
    np.testing.assert_array_equal(samples[:, :2], sources_of("file")[0])


def test_a_pipe_of_zeros_gets_a_warning(air):
    done = subprocess.run([*COMMAND, "air", "--pipe", "3"], capture_output=True, check=True)
    assert b"Source 3 never came on" in done.stderr and done.stdout == bytes(8 * COUNT)


def test_a_retune_ends_the_bursts(run, air):
    meta = json.loads(Path("air.sigmf-meta").read_text())
    meta["captures"] = [{"core:sample_start": n, "core:frequency": 1e8 + n} for n in (0, 9000)]
    Path("air.sigmf-meta").write_text(json.dumps(meta))
    run("separate air --out out")
    assert sources_of("out")[1].get_annotations()[0]["core:sample_count"] == 9000


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "Give --out"),
        ("--pipe 0 --plot", "Give --out"),
        ("--out out --sources 5", "at most 4"),
        ("--out out --array 8", "4 channels"),
        ("--out out --window 3000", "power of two"),
        ("--out out --pipe 4", "--pipe"),
        ("--out out --out-format mp3", "mp3"),
    ],
)
def test_bad_flags_are_refused_before_anything_is_written(run, air, flags, words):
    assert words in run(f"separate air {flags}", status=2).err
    assert not Path("out").exists()
