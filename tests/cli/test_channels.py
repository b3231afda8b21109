"""`--tune`, `--scan` and `--mode`, for `separate` and `detect`."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
import sigmf
from gnuradio.blindmimo.benchmark.bands import Station, band_of, collisions, moved, sinr_db
from gnuradio.blindmimo.benchmark.signals import KINDS
from gnuradio.blindmimo.recordings.reader import open_recording
from gnuradio.blindmimo.recordings.writer import SigmfWriter

RATE, NARROW, CENTRE, SECONDS = 200e3, 16e3, 145e6, 2
WIDTH = "--bandwidth 12k --out-rate 16k"
STATIONS = [
    Station(-61e3, 25),
    Station(-61e3, 20, "fsk"),
    Station(20e3, 20, on=((0.1, 0.2), (0.8, 0.9))),
    Station(75e3, 20, on=((0.3, 0.4),)),
]
COMMAND = [sys.executable, "-m", "gnuradio.blindmimo"]


def write(name, snapshots, rate, centre=None):
    with SigmfWriter(name, snapshots.shape[1], sample_rate=rate) as writer:
        writer.capture(0, None, centre)
        writer.write(snapshots)


@pytest.fixture(scope="module")
def made():
    return band_of(np.random.default_rng(0), STATIONS, 3, RATE, NARROW, SECONDS)


@pytest.fixture
def sent(made):
    """Writes `band`."""
    write("band", made[0], RATE, CENTRE)
    return made[1]


def channel_of(folder, stem="sources"):
    """Its samples, its frequency and its annotations."""
    checked = sigmf.sigmffile.fromfile(f"{folder}/{stem}")
    checked.validate()
    recording = open_recording(f"{folder}/{stem}")
    assert recording.sample_rate == NARROW and recording.snapshots == SECONDS * NARROW
    samples = recording.read(0, recording.snapshots)
    return samples, recording.tunings[0].frequency, checked.get_annotations()


def test_one_tuned_channel_is_written_as_a_whole_recording_is(run, sent, report_of):
    done = run(f"separate band --tune 144.939M {WIDTH} --out out --plot")
    samples, frequency, _ = channel_of("out")
    assert frequency == 144.939e6 and "144.939 MHz" in done.out and not done.err
    assert min(sinr_db(samples[:, n], sent[:, n]) for n in range(2)) > 19
    report = report_of("out")
    assert (report["snapshots"], report["samples"]) == (SECONDS * RATE, len(samples))
    assert report["delay_seconds"] == report["delay"] / RATE and Path("out/plot.png").exists()


@pytest.mark.parametrize(
    "line",
    [
        "band --tune 144.939M --tune 145.02M",
        "--tune 144.939M 145.02M band",
        "band --tune 144939e3,145020k",
    ],
)
def test_several_frequencies_get_a_folder_each(run, sent, line):
    run(f"separate {line} {WIDTH} --out out")
    assert sorted(x.name for x in Path("out").iterdir()) == [
        "144939000",
        "145020000",
        "report.json",
    ]
    assert channel_of("out/144939000")[0].shape[1] == 2


def test_offsets_below_a_centre_of_zero_need_no_equals_sign(run, sent):
    run(f"separate band --centre 0 --tune -61k 20k {WIDTH} --out out")
    assert channel_of("out/-61000")[1] == -61e3


def test_a_scan_fills_the_silences_so_that_every_sample_keeps_its_time(run, sent, report_of):
    run(f"separate band --scan {WIDTH} --out out --split --out-format cu8 --out-gain -20 --plot")
    folders = sorted(path for path in Path("out").iterdir() if path.is_dir())
    assert len(folders) == 3 and all((each / "plot.png").exists() for each in folders)
    for folder, station, wave in zip(folders[1:], STATIONS[2:], sent.T[2:], strict=True):
        for stem in ("sources", "source-0"):
            samples, frequency, notes = channel_of(folder, stem)
            got = moved(samples[:, 0], (frequency - CENTRE - station.frequency) / NARROW)
            spans = [(x["core:sample_start"], x["core:sample_count"]) for x in notes]
            expected = [(a * len(wave), (b - a) * len(wave)) for a, b in station.on]
            np.testing.assert_allclose(spans, expected, atol=130)
            assert all(sinr_db(got[a:][:n], wave[a:][:n]) > 14 for a, n in spans)
            assert frequency == float(folder.name)
    assert [x["frequency"] for x in report_of("out")["sources"]] == [
        float(folders[n].name) for n in (0, 0, 1, 2)
    ]


def test_a_scan_measures_the_width_and_replaces_an_earlier_one_only_by_force(run, sent):
    assert "so this is --bandwidth" in run("separate band --scan --out out").err
    assert sum(path.is_dir() for path in Path("out").iterdir()) == 3
    Path("out/report.json").unlink()
    assert "--force" in run(f"separate band --tune 145.02M {WIDTH} --out out", status=2).err
    run(f"separate band --tune 145.02M {WIDTH} --out out --force")
    assert not any(path.is_dir() for path in Path("out").iterdir())


def test_a_piped_band_gives_what_the_file_gives(run, sent):
    run(f"separate band --tune 144.939M {WIDTH} --mode combine --out out")
    flags = f"- --format cf32_le --array 3 --sample-rate 200k --centre 145M --tune 144.939M {WIDTH}"
    line = [*COMMAND, "separate", *flags.split(), "--mode", "combine", "--pipe", "0"]
    done = subprocess.run(line, input=Path("band.sigmf-data").read_bytes(), capture_output=True)
    assert done.stdout == channel_of("out")[0].tobytes()


def test_gaps_and_retunes_keep_their_places_in_a_channel(run, sent):
    meta = json.loads(Path("band.sigmf-meta").read_text())
    places = [(0, 0, CENTRE), (100_000, 150_000, CENTRE), (300_000, 350_000, 150e6)]
    keys = "core:sample_start", "core:global_index", "core:frequency"
    meta["captures"] = [dict(zip(keys, each, strict=True)) for each in places]
    Path("band.sigmf-meta").write_text(json.dumps(meta))
    assert "retuned to 150 MHz" in run(f"separate band --tune 144.939M {WIDTH} --out out").err
    captures = sigmf.sigmffile.fromfile("out/sources").get_captures()
    expected = [(0, 0, 144.939e6), (8000, 12_000, 144.939e6), (24_000, 28_000, 144.939e6)]
    assert [tuple(each[key] for key in keys) for each in captures] == expected
    assert not channel_of("out")[0][24_000:].any()


def test_each_burst_is_annotated_with_its_true_time(run, report_of):
    rng = np.random.default_rng(1)
    waves = [KINDS["fsk"](rng, 1200) for _ in range(3)]
    snapshots, _ = collisions(rng, waves, [8000, 8000, 20_000], 4, SECONDS * int(NARROW))
    write("ships", snapshots, NARROW)
    assert "3 bursts in" in run("separate ships --mode bursts --out out --plot").out
    samples, _, notes = channel_of("out")
    np.testing.assert_allclose(
        [x["blindmimo:heard_at"] for x in notes], [8000, 8000, 20_000], atol=70
    )
    assert notes[1]["core:sample_start"] > 9200 and "heard at 0.49" in notes[1]["core:comment"]
    assert samples.shape[1] == 1 and report_of("out")["sources"][0]["bursts"] == 3


def test_cancel_says_what_it_took_out(run, sent, report_of):
    done = run(f"separate band --tune 144.939M {WIDTH} --mode cancel --out out --plot")
    (output,) = report_of("out")["sources"]
    assert output["cancelled"] == 2 and output["cancelled_db"] > 20 and "strong signals" in done.out


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (f"--tune 146M {WIDTH}", "Tune from 144.906 MHz to 145.094 MHz"),
        ("--tune 145M --bandwidth 20k --out-rate 16k", "Raise the rate"),
        (f"--tune {','.join(str(145_000_000 + n) for n in range(65))} {WIDTH}", "limit is 64"),
        (f"--tune 145M --scan {WIDTH}", "not both"),
        ("--tune 145M --bandwidth 0", "above 0"),
        ("--tune 144.97M", "needs its bandwidth"),
        ("--tune nowhere", "no number of hertz"),
        (f"--scan {WIDTH} --pipe 0", "one channel"),
        (f"--tune 145M {WIDTH} --max-delay 0.001", "too short"),
        ("--max-delay -1", "--max-delay"),
        ("--mode bursts --sources 2", "one output"),
    ],
)
def test_bad_flags_are_refused_before_anything_is_written(run, sent, flags, words):
    assert words in run(f"separate band --out out {flags}", status=2).err
    assert not Path("out").exists()


def test_a_channel_needs_the_sample_rate(run, made):
    np.save("band.npy", made[0][:5000])
    assert "--sample-rate" in run("separate band.npy --scan --out out", status=2).err


CARRIER, OFDM = "--frame-len 240", "--waveform ofdm --fft 64 --prefix 8 --subcarriers 48"


@pytest.mark.parametrize(
    ("sending", "receiving"),
    [
        (f"{CARRIER} --sps 4", f"{CARRIER} --symbol-rate 25k"),
        (f"{CARRIER} --sps 4", f"{CARRIER} --sps 4 --out-rate 100k"),
        (f"{CARRIER} --sps 4", f"{CARRIER} --sps 28 --bandwidth 45k"),
        (f"{CARRIER} --sps 4", f"{CARRIER} --symbol-rate 25k --out-rate 123457"),
        (OFDM, f"{OFDM} --subcarrier-spacing 1562.5"),
        (OFDM, f"{OFDM} --out-rate 100k"),
    ],
)
def test_detect_takes_its_link_out_of_a_band_with_stronger_stations(run, sending, receiving):
    payloads = [np.random.default_rng(n).bytes(1500) for n in range(2)]
    for number, payload in enumerate(payloads):
        Path(f"{number}.bin").write_bytes(payload)
    run(f"simulate --out air --array 4 --users 2 --send 0.bin 1.bin --fading-frames 0 {sending}")
    narrow = np.pad(open_recording("air").read(0, 10**6), ((3000, 3000), (0, 0)))
    wide = moved(scipy.signal.resample(narrow, 7 * len(narrow)), 213e3 / 700e3) / narrow.std() * 10
    stations = [Station(frequency, 40) for frequency in (-300e3, -150e3, 0, 110e3, 310e3)]
    others = band_of(np.random.default_rng(2), stations, 4, 700e3, 20e3, len(wide) / 700e3)[0]
    write("band", wide + others, 700e3, 433e6)
    run(f"detect band --tune 433.213M --array 4 --users 2 --packets {receiving} --out out")
    assert [Path(f"out/user-{n}.bin").read_bytes() for n in range(2)] == payloads
    assert sigmf.sigmffile.fromfile("out/symbols").get_captures()[0]["core:frequency"] == 433.213e6


def test_detect_keeps_a_bands_gaps_and_its_own_settings(run, report_of):
    run("simulate --out a --array 4 --users 2 --sps 16 --frames 40 --fading-frames 0")
    meta = json.loads(Path("a.sigmf-meta").read_text())
    meta["captures"] = [{"core:sample_start": n, "core:global_index": 2 * n} for n in (0, 80_000)]
    Path("a.sigmf-meta").write_text(json.dumps(meta))
    run("detect a --tune 0 --out out --skip-checksum")
    report = report_of("out")
    assert report["gaps"] == [{"snapshot": pytest.approx(20_000, abs=1), "lost_samples": 20_000}]
    assert report["settings"]["sps"] == 4 and report["frames"] >= 37
    assert "one channel" in run("detect a --tune 0 1k --out other", status=2).err
