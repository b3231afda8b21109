"""Senders and recordings that invite a wrong answer, or a silent one."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
from gnuradio import blindmimo
from gnuradio.blindmimo import cli
from gnuradio.blindmimo.benchmark.bands import heard, moved, with_noise
from gnuradio.blindmimo.frames.constellations import constellation
from gnuradio.blindmimo.inspection.constellations import named
from gnuradio.blindmimo.inspection.sender import measured
from gnuradio.blindmimo.inspection.sparse_frames import sparse_header_of
from gnuradio.blindmimo.waveforms.carrier.pulses import pulse_spectrum

RAW = "a.raw --format cf32_le --array 4 --sample-rate 1M"


@pytest.fixture
def rng(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return np.random.default_rng(0)


def symbols(rng, name, count):
    return rng.choice(constellation(name).points, count)


def shaped(values, sps, rolloff=0.35):
    spectrum = np.tile(np.fft.fft(values), sps)
    wave = np.fft.ifft(spectrum * pulse_spectrum(np.fft.fftfreq(len(spectrum), 1 / sps), rolloff))
    return wave / wave.std()


def mixed(rng, *waves, snr_db=25):
    snapshots = with_noise(rng, sum(heard(rng, wave, 4, snr_db) for wave in waves))
    snapshots.astype("<c8").tofile("a.raw")
    return snapshots


def simulated(flags):
    for name, size in ("short", 2000), ("long", 4000):
        Path(name).write_bytes(np.random.default_rng(size).bytes(size))
    line = f"simulate --out a --array 4 --users 2 --fading-frames 0 --send short long {flags}"
    assert not cli.main([*line.split(), "--snr-db", "28"])
    return blindmimo.inspect(np.fromfile("a.sigmf-data", "<c8").reshape(-1, 4))


def auto(flags=""):
    """The users' SINRs."""
    assert not cli.main(f"detect {RAW} --auto --out d {flags}".split())
    return [each["sinr_db"] for each in json.loads(Path("d/report.json").read_text())["users"]]


@pytest.mark.parametrize(
    ("name", "sps", "passed"), [("bpsk", 20, 0.99), ("bpsk", 20, 0.3), ("qpsk", 7.3, 0.99)]
)
def test_square_pulses_give_their_own_rate(rng, name, sps, passed):
    wave = symbols(rng, name, 2**14)[(np.arange(2**14) / sps).astype(int)]
    wave = scipy.signal.lfilter(scipy.signal.firwin(101, passed), 1, wave)
    form = measured(with_noise(rng, 30 * moved(wave, 0.02)))[1]
    assert (form.modulation, form.symbol_rate) == (name, pytest.approx(1 / sps, rel=1e-3))


@pytest.mark.parametrize("rolloff", [0.2, 0.35, 0.5, 1])
def test_constellations_that_turn_do_not_pass_for_others(rng, rolloff):
    def form_of(name, turn):
        wave = shaped(moved(symbols(rng, name, 1600), turn), 8, rolloff)
        return measured(with_noise(rng, 20 * moved(wave, 0.1)))[1]

    assert form_of("bpsk", 1 / 4).modulation == "unknown"
    form = form_of("qpsk", 1 / 8)
    assert (form.modulation, form.carrier) == ("unknown", pytest.approx(0.1, abs=1e-4))


@pytest.mark.parametrize(("name", "dc"), [("qpsk", 0.01), ("qpsk", 0.08), ("64qam", 0.04)])
def test_what_is_left_of_dc_hides_no_constellation(rng, name, dc):
    values = moved(symbols(rng, name, 3000), 0.003) + dc
    assert named(with_noise(rng, 300 * values)).name == name


def test_frames_are_recognised_across_pauses(rng):
    found = simulated("--sps 4 --activity 0.6 --frame-len 240")
    assert {(x.user, x.frame_len, x.code) for x in found.sources} == {
        (user, 240, "none") for user in (0, 1)
    }
    assert found.detect[:4] == ["--header", "--users", "2", "--packets"] and not found.notes


def test_a_preamble_in_bursts_is_no_header(rng):
    frames = symbols(rng, "qpsk", (60, 200))
    frames[:, :8] = frames[0, :8]
    bursts = [(1000 * n, each.ravel()) for n, each in enumerate(np.split(frames, 20))]
    assert sparse_header_of(bursts, "qpsk") is None


def test_each_ofdm_sender_has_its_own_times(rng):
    found = simulated("--waveform ofdm --modulation 16qam --code conv --fft 64 --subcarriers 48")
    shares = [each.on_share for each in sorted(found.sources, key=lambda each: each.user)]
    assert shares == pytest.approx([0.5, 1], abs=0.07)


def test_ofdm_senders_of_two_modulations_are_both_listed(rng):
    used = abs(abs(np.fft.fftfreq(64, 1 / 64)) - 13.5) < 13
    grids = (symbols(rng, name, (200, 64)) * used for name in ("qpsk", "16qam"))
    waves = [9 * np.tile(np.fft.ifft(each), 2)[:, -80:].ravel() for each in grids]
    found = blindmimo.inspect(mixed(rng, *waves))
    assert sorted(each.subcarrier_modulation for each in found.sources) == ["16qam", "qpsk"]
    assert "concerns `separate`" in found.findings[0]["message"]


@pytest.mark.parametrize("sps", [1.9999, 1.6])
def test_two_samples_a_symbol_or_fewer_are_decoded(rng, sps):
    wave = scipy.signal.resample(shaped(symbols(rng, "qpsk", 10_000), 2), round(10_000 * sps))
    mixed(rng, wave)
    assert auto()[0] > 20


def test_a_sender_at_the_edge_of_the_band_is_decoded(rng):
    mixed(rng, moved(shaped(symbols(rng, "qpsk", 3000), 8), 0.41))
    assert auto()[0] > 20


def test_a_sender_of_another_modulation_in_the_channel_gets_a_stream(rng, capsys):
    mixed(rng, *(shaped(symbols(rng, name, 3000), 4) for name in ("qpsk", "16qam")))
    sinrs = auto("--modulation 16qam")
    assert len(sinrs) == 2 and max(sinrs) > 20
    assert "--users also counts" in capsys.readouterr().err


@pytest.mark.parametrize("hops", [False, True])
def test_stations_in_one_direction_are_listed_each(rng, hops):
    low, high = (moved(shaped(symbols(rng, "qpsk", 2000), 32), x) for x in (-0.1, 0.1))
    if hops:
        low[30_000:] = high[:32_000] = 0
    snapshots = mixed(rng, low + high)
    found = blindmimo.inspect(snapshots, sample_rate=1e6)
    assert [x.frequency_hz for x in found.sources] == pytest.approx([-1e5, 1e5], abs=100)
    assert "source 0 of the 2" in found.notes[0] or "source 1 of the 2" in found.notes[0]
    assert "Try --sample-rate" in blindmimo.inspect(snapshots).notes[0]


def test_a_tuned_channel_holds_its_sender_and_a_missing_rate_is_named(rng):
    snapshots = mixed(rng, moved(shaped(symbols(rng, "qpsk", 4000), 10), -0.2), snr_db=30)
    found = blindmimo.inspect(snapshots, sample_rate=1e6, tune=-2e5)
    assert [each.modulation for each in found.sources] == ["qpsk"]
    assert "too few to show it" in found.notes[0]
    found = blindmimo.inspect(snapshots)
    assert found.detect is None and "needs --sample-rate" in found.notes[0]


def test_the_output_claims_no_more_than_is_known(rng, capsys):
    mixed(rng, moved(np.ones(40_000), 0.05))
    assert not cli.main(f"inspect {RAW} --array circle:4:0.25m".split())
    said = capsys.readouterr()
    assert said.out.splitlines()[1].split()[:3] == ["0", "50", "kHz"]
    assert "in metres gives no bearings" in said.err
