"""`inspect`, on senders that overlap and on each kind alone."""

import json
import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest
from gnuradio import blindmimo
from gnuradio.blindmimo import cli
from gnuradio.blindmimo.benchmark.bands import Station, band_of, heard, moved, with_noise
from gnuradio.blindmimo.inspection.sender import measured
from gnuradio.blindmimo.recordings.writer import SigmfWriter

TABLE = runpy.run_path(str(Path(__file__).parents[2] / "scripts/accuracy_inspection.py"))
SIGNALS, name_of = TABLE["SIGNALS"], TABLE["name_of"]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def wave_of(signal, rng, count=2**16):
    wave = SIGNALS[signal][1](rng, count + 4096)[:count]
    return wave / np.sqrt(np.mean(abs(wave) ** 2))


@pytest.mark.parametrize("signal", SIGNALS)
def test_a_clear_sender_is_named_and_a_faint_one_never_wrongly(signal):
    rng, right = np.random.default_rng(7), SIGNALS[signal][0]
    wave = wave_of(signal, rng, 2**15)
    assert name_of(wave, rng, 32) == right
    assert {name_of(wave, rng, sinr_db) for sinr_db in (-3, 4, 13)} <= {right, "unknown"}


def test_a_short_burst_of_ofdm_gives_its_fft_and_prefix():
    rng = np.random.default_rng(0)
    grid = np.exp(0.5j * np.pi * rng.integers(4, size=(45, 64))) * (abs(np.arange(64) - 32) > 6)
    wave = np.tile(np.fft.ifft(grid), 2)[:, -80:].ravel()
    form = measured(with_noise(rng, 50 * moved(wave, 0.003)))[1]
    assert (form.modulation, round(form.fft), round(form.prefix)) == ("ofdm", 64, 16)


@pytest.mark.parametrize("change", ["pauses", "drift", "level"])
def test_a_sender_that_is_not_steady_is_named(change):
    rng, steps = np.random.default_rng(0), np.arange(2**16)
    factors = {
        "pauses": steps % 20_000 < 9000,
        "drift": np.exp(2j * np.pi * 1e-7 * steps**2.0),
        "level": 1 + 0.6 * np.sin(steps / 2000),
    }
    signal = with_noise(rng, 10 * wave_of("qpsk", rng) * factors[change])
    assert measured(signal)[1].modulation == "qpsk"


def test_pilot_subcarriers_are_skipped():
    rng, numbers = np.random.default_rng(0), np.fft.fftfreq(64, 1 / 64)
    grid = np.exp(0.5j * np.pi * rng.integers(4, size=(60, 64))) * (abs(abs(numbers) - 13.5) < 13)
    grid[:, [7, 21, -7, -21]] = rng.choice([-1, 1], (60, 1))
    wave = np.tile(np.fft.ifft(grid), 2)[:, -80:].ravel()
    found = blindmimo.inspect(with_noise(rng, heard(rng, wave / wave.std(), 3, 20)))
    (sender,) = found.sources
    assert (sender.subcarriers, sender.subcarrier_modulation) == (52, "qpsk")
    assert "--skip=-21,-7,7,21" in found.detect


def test_a_carrier_alone_and_a_tone_on_fm_are_not_taken_for_data():
    rng, steps = np.random.default_rng(0), np.arange(2**16)
    assert measured(with_noise(rng, 20 * np.exp(0.3j * steps)))[1].modulation == "unknown"
    tone = measured(with_noise(rng, 20 * np.exp(3j * np.sin(0.02 * steps))))[1]
    assert (tone.modulation, tone.symbol_rate) == ("fm", None)


def test_senders_that_overlap_are_measured_each_alone():
    rng = np.random.default_rng(1)
    waves = [moved(wave_of(x, rng), f) for x, f in (("16qam", 0.02), ("gfsk", -0.03), ("ook", 0.1))]
    waves[2][:30_000] = 0
    snapshots = with_noise(rng, sum(heard(rng, wave, 6, 22) for wave in waves))
    found = blindmimo.inspect(snapshots, sample_rate=1e6, centre=100e6)
    by_name = {each.modulation: each for each in found.sources}
    assert len(found.sources) == 3
    for name, offset, rate in ("16qam", 20e3, 250e3), ("fsk", -30e3, 125e3), ("ook", 100e3, 62.5e3):
        assert by_name[name].symbol_rate_hz == pytest.approx(rate, rel=1e-4)
        assert by_name[name].frequency_hz == pytest.approx(100e6 + offset, abs=rate / 20)
        assert by_name[name].bearing_deg is None
    assert by_name["ook"].on[0] == pytest.approx((0.030, 0.0655), abs=1e-3)


def test_noise_has_no_source_and_a_short_recording_is_told_its_length():
    noise = with_noise(np.random.default_rng(0), np.zeros((100_000, 5)))
    found = blindmimo.inspect(noise)
    assert not found.sources and found.detect is None
    with pytest.raises(blindmimo.InputError, match="has 500 snapshots, and at least 2048"):
        blindmimo.inspect(noise[:500])
    with pytest.raises(blindmimo.InputError, match="has 5 antennas"):
        blindmimo.inspect(noise, 4)


def test_only_the_start_is_looked_at_unless_all_is_asked_for():
    rng = np.random.default_rng(0)
    snapshots = with_noise(rng, np.zeros((2**20 + 2**18, 3), np.complex64))
    snapshots[-(2**16) :] += heard(rng, wave_of("qpsk", rng), 3, 20)
    start, whole = blindmimo.inspect(snapshots), blindmimo.inspect(snapshots, everything=True)
    assert (start.snapshots, start.sources) == (2**20, [])
    assert "--all" in start.notes[0] and not any("--all" in each for each in whole.notes)
    assert [each.modulation for each in whole.sources] == ["qpsk"]


def test_a_crowded_band_is_scanned():
    places = [-400e3, -300e3, -200e3, -110e3, -30e3]
    stations = [Station(each, 25, "qpsk") for each in places]
    rng = np.random.default_rng(0)
    snapshots = band_of(rng, stations, 3, 1e6, 50e3, 0.5)[0]
    wide = moved(wave_of("16qam", rng, len(snapshots)), 0.25)
    snapshots += heard(rng, wide, 3, 0) * snapshots.std()
    found = blindmimo.inspect(snapshots, sample_rate=1e6)
    assert [each.frequency_hz for each in found.sources] == pytest.approx([*places, 250e3], abs=2e3)
    assert [each.modulation for each in found.sources] == ["qpsk"] * 5 + ["16qam"]
    assert "--scan" in found.separate


@pytest.mark.parametrize(
    ("offset", "rate"), [(0, ""), (0, "--sample-rate 1M"), (0.2, "--sample-rate 1M")]
)
def test_the_command_that_it_prints_decodes_the_senders(capsys, offset, rate):
    line = (
        "simulate --out a --no-header --array 6 --users 2 --sps 5 --modulation 16qam --timing 0.3"
    )
    assert not cli.main([*line.split(), "--cfo", "0.004", "--snr-db", "28"])
    moved(np.fromfile("a.sigmf-data", "<c8").reshape(-1, 6), offset).astype("<c8").tofile("raw")
    if not offset and not rate:
        capsys.readouterr()
        assert not cli.main(["inspect", "a"])
        assert "blindmimo detect a --out symbols" in capsys.readouterr().out
    assert not cli.main(
        f"inspect raw --format cf32_le --array 6 {rate} --json found --plot".split()
    )
    found, lines = json.loads(Path("found").read_text()), capsys.readouterr().out.splitlines()
    assert found["format_version"] == 1 and Path("inspect.png").exists()
    assert [each["modulation"] for each in found["sources"]] == ["16qam"] * 2
    assert shlex.split(lines[-2]) == [
        "blindmimo",
        "detect",
        "raw",
        *found["detect"],
        "--out",
        "symbols",
    ]
    assert not any(cli.main(shlex.split(each)[1:]) for each in lines[-2:])
    users = json.loads(Path("symbols/report.json").read_text())["users"]
    assert min(each["sinr_db"] for each in users) > 20


def test_no_file_is_overwritten(capsys):
    with SigmfWriter("a", 2) as writer:
        writer.write(with_noise(np.random.default_rng(0), np.zeros((9000, 2))))
    for flags, status in (
        ("--json x --plot", 0),
        ("--json x", 2),
        ("--json a.sigmf-meta --force", 2),
    ):
        assert cli.main(["inspect", "a", *flags.split()]) == status
    assert "0 sources in 9000 snapshots" in capsys.readouterr().out
