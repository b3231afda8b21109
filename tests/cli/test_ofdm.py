"""OFDM and channels of several paths, through the command."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io

OFDM = "--waveform ofdm --fft 64 --prefix 16 --subcarriers 52 --skip=-21,-7,7,21 --symbols 12"
SPAN, FRAME_LEN = 12 * 80, 12 * 48
AIR = "--array 2x4 --users 2 --snr-db 25 --delay-spread 1.5 --doppler 0.002 --fading-frames 0"


def meta(stem):
    return json.loads(Path(f"{stem}.sigmf-meta").read_text())


def test_detect_needs_no_flags_for_what_simulate_writes(run, frames_of, report_of):
    faults = "--cfo 0.21 0.2 --timing 1 --clock-ppm 30 --dc 0.3 --start 360"
    run(f"simulate --out a {OFDM} {AIR} {faults} --frames 4 --sample-rate 2e6")
    assert not run("detect a --out out --plot").err
    got, sent, report = frames_of("out/symbols"), frames_of("a-sent"), report_of("out")
    assert got.shape == sent.shape == (3, FRAME_LEN, 2)
    assert np.mean(abs(got - sent) ** 2) < 0.02
    hertz = [user["cfo_hz"] for user in report["users"]]
    assert hertz == pytest.approx(np.array([0.21, 0.2]) * 2e6 / 64, rel=0.03)
    for stem in ("out/symbols", "a-sent"):
        fields = meta(stem)["global"]
        assert fields["core:sample_rate"] == pytest.approx(2e6 * FRAME_LEN / SPAN)
        assert fields["blindmimo:skip"] == [-21, -7, 7, 21]
    (capture,) = meta("out/symbols")["captures"]
    assert capture["core:global_index"] == pytest.approx((SPAN - 360) * FRAME_LEN / SPAN, abs=5)
    assert Path("out/plot.png").read_bytes().startswith(b"\x89PNG")


def test_files_pass_from_transmit_to_detect(run):
    files = [bytes(300), np.random.default_rng(0).bytes(333)]
    waves = np.zeros((5 * SPAN, 2), np.complex64)
    for user, data in enumerate(files):
        Path("file").write_bytes(data)
        assert not run(f"transmit file {OFDM} --users 2 --user {user} --out u{user}").err
        wave = np.fromfile(f"u{user}.sigmf-data", "<c8")
        assert len(wave) == 3 * SPAN and wave.std() == pytest.approx(0.25, rel=0.05)
        waves[500 : 500 + len(wave), user] = wave
    rng = np.random.default_rng(1)
    heard = waves @ (rng.normal(size=(2, 8, 2)) @ [1, 1j])
    heard += 0.02 * rng.normal(size=(*heard.shape, 2)) @ [1, 1j]
    heard.astype("<c8").tofile("air.cf32")
    run(f"detect air.cf32 {OFDM} --array 8 --users 2 --packets --out out")
    assert [Path(f"out/user-{user}.bin").read_bytes() for user in range(2)] == files


def test_the_metadata_hold_the_spacing_for_any_rate(run, frames_of, report_of):
    rates = "--subcarrier-spacing 15k --sample-rate 2.4M"
    run(f"simulate --out a {OFDM} {AIR} {rates} --cfo 0.21 0.2 --start 900 --frames 4")
    assert meta("a")["global"]["blindmimo:subcarrier_spacing"] == 15e3
    assert not run("detect a --out out --plot").err
    got, sent, report = frames_of("out/symbols"), frames_of("a-sent"), report_of("out")
    assert got.shape == sent.shape and np.mean(abs(got - sent) ** 2) < 0.02
    assert [user["cfo_hz"] for user in report["users"]] == pytest.approx([3150, 3000], rel=0.03)
    assert report["events"][0]["snapshot"] == pytest.approx(2.5 * SPAN - 900, abs=8)
    for stem in ("out/symbols", "a-sent"):
        assert meta(stem)["global"]["core:sample_rate"] == pytest.approx(960e3 * FRAME_LEN / SPAN)
    (capture,) = meta("out/symbols")["captures"]
    assert capture["core:global_index"] == pytest.approx((SPAN - 360) * FRAME_LEN / SPAN, abs=5)


def test_a_raw_recording_at_a_radios_rate_needs_both_rates(run):
    Path("file").write_bytes(data := np.random.default_rng(0).bytes(900))
    rates = "--subcarrier-spacing 15k --sample-rate 1.2e6"
    run(f"transmit file {OFDM} {rates} --users 1 --user 0 --out u")
    fields = meta("u")["global"]
    assert fields["blindmimo:subcarrier_spacing"] == 15e3 and "blindmimo:sample_rate" not in fields
    heard = np.fromfile("u.sigmf-data", "<c8")[:, None] * [1, 1j]
    heard += 0.01 * np.random.default_rng(1).normal(size=(*heard.shape, 2)) @ [1, 1j]
    heard.astype("<c8").tofile("air.cf32")
    line = f"detect air.cf32 {OFDM} --array 2 --users 1 --packets --out out --force"
    assert "needs the sample rate" in run(f"{line} --subcarrier-spacing 15k", status=2).err
    assert "--subcarrier-spacing 15000." in run(f"{line} --sample-rate 1.2M").err
    assert not run(f"{line} {rates}").err and Path("out/user-0.bin").read_bytes() == data


def test_the_advice_names_the_settings_of_ofdm(run):
    run(f"simulate --out a {OFDM} --array 4 --users 2 --frames 2 --snr-db -60")
    said = run("detect a --out out --plot").err
    assert "No user was found" in said and "--prefix" in said and "--frame-len" not in said


@pytest.mark.parametrize("name", ["paths.npz", "paths.mat"])
def test_a_file_of_paths_has_its_delays_in_seconds(run, frames_of, name):
    gains = np.random.default_rng(0).normal(size=(2, 4, 3, 2, 2)) @ [1, 1j]
    delays = np.broadcast_to(np.float32([0, 1.5e-6]), (2, 3, 2))
    arrays = {"gains": gains, "delays": delays, "carrier_hz": 3.5e9}
    np.savez("paths.npz", **arrays)
    scipy.io.savemat("paths.mat", arrays)
    link = "--array 4 --users 2 --frame-len 30 --frames 2 --snr-db inf --sample-rate 2e6"
    run(f"simulate --out a {link} --channel-file {name}")
    heard, sent = np.fromfile("a.sigmf-data", "<c8").reshape(-1, 4), frames_of("a-sent")
    for frame, own in enumerate(gains[:, :, :2]):
        expected = sent[frame, 3:] @ own[..., 0].T + sent[frame, :-3] @ own[..., 1].T
        np.testing.assert_allclose(heard[30 * frame :][3:30], expected, atol=1e-4)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("simulate --fft 64", "Add --waveform ofdm"),
        ("simulate --subcarrier-spacing 15k", "Add --waveform ofdm"),
        ("detect a --subcarrier-spacing 15kHz", "15e3 or 15k"),
        ("detect a --subcarrier-spacing 30k", "Raise the sample rate to at least 1687500"),
        ("simulate --waveform ofdm --skip=7,x", "'x' is not a whole number"),
        ("simulate --waveform ofdm --fft 16", "shorter prefix"),
        ("simulate --waveform ofdm --users 12 --symbols 2", "at least 4 symbols"),
        ("simulate --channel-file paths.npz", "4 antennas"),
        ("simulate --array 4 --users 3 --channel-file paths.npz", "paths of 2 users"),
        ("simulate --array 4 --users 2 --channel-file paths.npz", "in seconds"),
        ("simulate --array 4 --users 2 --channel-file odd.npz", "(users, paths)"),
        ("transmit odd.npz --users 2 --user 0", "--frame-len"),
        ("detect a --method l3", "refined"),
        ("detect a --symbols 13", "--symbols"),
    ],
)
def test_settings_that_cannot_work_get_a_remedy(run, line, words):
    run(f"simulate --out a {OFDM} --array 4 --users 2 --frames 1")
    np.savez("paths.npz", gains=np.ones((4, 2, 3)), delays=np.full((2, 3), 20))
    np.savez("odd.npz", gains=np.ones((4, 2, 3)), delays=np.zeros(3))
    assert words in run(f"{line} --out out", status=2).err
    assert not list(Path().glob("out*"))
