import numpy as np
import pytest
from gnuradio.blindmimo.recordings.names import naming_of
from scipy.io import wavfile

GQRX = "gqrx_20240131_120000_433920000_1800000_fc.raw"


@pytest.mark.parametrize(
    ("name", "frequency", "rate"),
    [
        (GQRX, 433.92e6, 1.8e6),
        (f"left/ant2_{GQRX}", 433.92e6, 1.8e6),
        ("SDRSharp_20240131_120000Z_433920000Hz_IQ.wav", 433.92e6, None),
        ("SDRSharp_20120131_120000Z_97300kHz_IQ.wav", 97.3e6, None),
        ("baseband_1090000000Hz_12-00-00_31-01-2024.wav", 1090e6, None),
        ("12-00-00_145800000Hz.wav", 145.8e6, None),
        ("g001_433.92M_250k.cu8", 433.92e6, 250e3),
        ("g012_868.3M_1024k.cs16", 868.3e6, 1024e3),
        ("door_2.4Msps_1.2GHz.cf32", 1.2e9, 2.4e6),
        ("rx0_915MHz.cs8", 915e6, None),
        ("g001_433.92M_250k/ch0.cu8", None, None),
        ("dipole_2m.cu8", None, None),
        ("first_10k.cf32", None, None),
        ("433MHz_250kHz.cu8", None, None),
        ("tone_1000Hz.wav", None, None),
        ("lte_20MHz.npy", None, None),
    ],
)
def test_what_a_name_gives(name, frequency, rate):
    assert naming_of(name)[:2] == (frequency, rate)


def test_gqrx_s_file_needs_no_flag_and_says_what_was_taken(snapshots, check):
    snapshots[:, 0].tofile(GQRX)
    recording = check(GQRX, snapshots[:, :1])
    assert (recording.sample_rate, recording.tunings) == (1.8e6, [(0, 433.92e6)])
    (said,) = recording.warnings
    assert "name" in said and "433920000 Hz" in said and "1800000 Hz" in said
    recording = check(GQRX, snapshots[:, :1], sample_rate=1e6, centre=1e8)
    assert (recording.sample_rate, recording.tunings, recording.warnings) == (1e6, [(0, 1e8)], [])


def test_a_header_outweighs_the_name(snapshots, write_sdriq, check):
    recording = check(write_sdriq(GQRX, snapshots[:, 0]), snapshots[:, :1])
    assert (recording.sample_rate, recording.tunings) == (250_000, [(0, 5.8e9)])
    assert recording.warnings == []


def test_a_wav_file_s_name_gives_the_frequency_and_warns_of_audio(snapshots, check):
    for kind, count in (("baseband", 1), ("audio", 2)):
        name = f"{kind}_145800000Hz_12-00-00_31-01-2024.wav"
        wavfile.write(name, 48_000, snapshots.view(np.float32))
        recording = check(name, snapshots)
        assert (recording.sample_rate, recording.tunings) == (48_000, [(0, 145.8e6)])
        assert len(recording.warnings) == count
    assert "demodulated audio" in recording.warnings[1]


def test_retunes_keep_their_distance_from_a_given_centre(snapshots, write_pair, check):
    captures = [{"sample_start": 0, "frequency": 1e8}, {"sample_start": 9, "frequency": 1.5e8}]
    recording = check(write_pair("a", snapshots, captures), snapshots, centre=1e9)
    assert recording.tunings == [(0, 1e9), (9, 1.05e9)]
