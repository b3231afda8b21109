"""`detect --auto`, and what `detect` says of settings that give nothing."""

import json
from pathlib import Path

import numpy as np
import pytest
from gnuradio.blindmimo import cli
from gnuradio.blindmimo.benchmark.bands import moved
from gnuradio.blindmimo.frames.constellations import constellation
from gnuradio.blindmimo.inspection.headers import Header, header_of

RAW = "detect a.raw --format cf32_le --array 6 --sample-rate 1M --out d --force"
CARRIER = "--sps 5 --modulation 16qam --timing 0.3 --cfo 0.04"
OFDM = "--waveform ofdm --fft 128 --prefix 16 --subcarriers 96 --frames 20"
WIFI = "--waveform ofdm --fft 64 --prefix 16 --subcarriers 52 --skip=-21,-7,7,21 --symbols 20"
RESAMPLED = "--waveform ofdm --fft 128 --prefix 9 --subcarriers 72 --subcarrier-spacing 5k"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(line, status=0):
        assert cli.main(line.split()) == status
        return capsys.readouterr().err

    return command


def simulate(run, flags):
    run(f"simulate --out a --no-header --array 6 --users 2 --snr-db 28 {flags}")
    Path("a.raw").write_bytes(Path("a.sigmf-data").read_bytes())


def report():
    return json.loads(Path("d/report.json").read_text())


def test_it_measures_what_is_not_given_and_says_so(run):
    simulate(run, CARRIER)
    said = run(f"{RAW} --auto --frame-len 600").splitlines()[0]
    assert "--users 2" in said and "--modulation 16qam" in said and "--frame-len" not in said
    settings = report()["settings"]
    assert settings["frame_len"] == 600 and settings["sps"] == pytest.approx(5, rel=1e-4)
    assert min(user["sinr_db"] for user in report()["users"]) > 20
    assert "measures nothing" in run("detect a --auto --out e")


@pytest.mark.parametrize(
    "link",
    [
        "--users 3 --frame-len 200 --sps 4 --asynchronous --code conv",
        "--users 2 --frame-len 333 --modulation 16qam --fading-frames 0",
        "--users 5 --frame-len 150 --modulation bpsk --sps 3 --fading-frames 0",
        f"--users 2 {WIFI} --code ldpc --rate 2/3 --fading-frames 0",
        f"--users 2 {RESAMPLED} --sample-rate 1M --fading-frames 0",
    ],
)
def test_this_projects_own_frames_are_recognised(run, link):
    data = np.random.default_rng(0).bytes(4000)
    Path("letter").write_bytes(data)
    users = int(link.split()[1])
    run(f"simulate --out a --array 6 --snr-db 35 {link} --send {'letter ' * users}")
    Path("a.raw").write_bytes(Path("a.sigmf-data").read_bytes())
    said = run(f"{RAW} --auto")
    assert all(x in said for x in (" --header", f"--users {users}", "--packets"))
    assert [Path(f"d/user-{user}.bin").read_bytes() for user in range(users)] == [data] * users


def test_pilots_are_no_header():
    rng, own = np.random.default_rng(0), constellation("qpsk")
    frames = own.points[rng.integers(4, size=(60, 100))]
    assert header_of(frames.ravel(), "qpsk") is None
    frames[:, [10, 11, 12]] = 1j * own.points[[0, 1, 2]]
    assert header_of(frames.ravel(), "qpsk") == Header(100, 6, 7)
    frames[:, 47] = own.points[0]
    assert header_of(frames.ravel(), "qpsk") is None


def test_someone_elses_ofdm_needs_no_flag(run):
    simulate(run, f"{OFDM} --modulation 16qam --delay-spread 2")
    said = run(f"{RAW} --auto")
    assert all(x in said for x in ("--users 2", "16qam", "--subcarriers 96", "--no-header"))
    assert [user["sinr_db"] > 15 for user in report()["users"]] == [True] * 2


def test_ofdm_that_is_too_faint_to_name_asks_for_the_rest(run):
    simulate(run, f"{OFDM} --modulation 64qam --snr-db 8 --frames 5")
    assert "an FFT of 128 and a prefix of 16" in run(f"{RAW} --auto", status=2)
    assert "--fft 128" in run(f"{RAW} --auto --modulation 64qam --subcarriers 96 --symbols 35")


def test_ofdm_off_the_centre_is_tuned_to_and_gets_no_warning(run):
    simulate(run, f"{RESAMPLED} --sample-rate 2M --fading-frames 0 --frames 8")
    moved(np.fromfile("a.raw", "<c8").reshape(-1, 6), 0.2).astype("<c8").tofile("a.raw")
    assert "--tune 2000" in run(f"{RAW} --auto").replace("19999", "20000")
    assert min(user["sinr_db"] for user in report()["users"]) > 20 and not report()["warnings"]


def test_noise_and_a_radio_are_refused(run):
    np.random.default_rng(0).standard_normal((9000, 12), np.float32).tofile("a.raw")
    assert "On the air: nobody" in run(f"{RAW} --auto", status=2)
    assert "comes only once" in run("detect simulated:// --auto --out d", status=2)


@pytest.mark.parametrize(
    ("sent", "given", "words"),
    [
        (CARRIER, "--sps 4 --modulation 16qam --max-cfo 0.06", ["Give --symbol-rate 200000"]),
        (CARRIER, "--sps 7 --modulation bpsk", ["use 16qam", "--symbol-rate", "Raise --max-cfo"]),
        (CARRIER, "--waveform ofdm", ["Drop --waveform ofdm"]),
        (OFDM, "--sps 4", ["Give --waveform ofdm --fft 128 --prefix 16"]),
        (OFDM, "--waveform ofdm", ["are 128 and 16, not 256 and 18"]),
    ],
)
def test_settings_that_give_nothing_are_contradicted(run, sent, given, words):
    simulate(run, sent)
    said = run(f"{RAW} --no-header --users 2 {given} {'--frame-len 480' * ('ofdm' not in given)}")
    last = report()["warnings"][-len(words) :]
    assert all(x in said and x in warning for x, warning in zip(words, last, strict=True))
