"""`separate --audio`."""

import io
import subprocess
import sys
import wave
from pathlib import Path

import numpy as np
import pytest
from gnuradio.blindmimo.benchmark.bands import heard, moved, with_noise
from gnuradio.blindmimo.recordings.writer import SigmfWriter

RATE, COUNT, OFFSET = 480e3, 480_000, 100e3
TIMES = np.arange(COUNT) / RATE


def tone(hertz):
    return np.exp(2j * np.pi * hertz * TIMES)


def fm(deviation, *pitches):
    return np.exp(1j * sum(deviation / len(pitches) / each * tone(each).imag for each in pitches))


def record(signal, snr_db=30):
    rng = np.random.default_rng(0)
    with SigmfWriter("air", 3, sample_rate=RATE) as writer:
        writer.write(with_noise(rng, heard(rng, moved(signal, OFFSET / RATE), 3, snr_db)))


def sound_of(file):
    with wave.open(file) as opened:
        assert opened.getparams()[:3] == (1, 2, 48_000)
        return np.frombuffer(opened.readframes(10**7), "<i2") / 32767


def amplitudes(sound):
    """By hertz, over the last half second."""
    return np.repeat(abs(np.fft.rfft(sound[23_000:47_000] * np.hanning(24_000))) / 6000, 2)


@pytest.mark.parametrize(
    ("flags", "signal", "expected"),
    [
        ("wfm --bandwidth 200k", fm(75e3, 400, 10e3), {400: 0.246, 10_000: 0.055}),
        ("wfm --bandwidth 200k --de-emphasis 50", fm(75e3, 400, 10e3), {400: 0.248, 10_000: 0.08}),
        ("fm --bandwidth 16k", fm(2500, 400, 3000), {400: 0.123, 3000: 0.073}),
        ("fm --bandwidth 25k --de-emphasis 0", fm(2500, 400, 4800), {400: 0.125, 4800: 0.123}),
        ("am --bandwidth 10k", 1 + 0.6 * tone(1000).real, {1000: 0.3}),
        ("usb --bandwidth 8k", tone(1000) + tone(-700) + tone(3600), {1000: 0.17}),
        ("lsb --bandwidth 8k", tone(1000) + tone(-700), {700: 0.17}),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_each_kind_gives_its_tones_and_nothing_else(run, flags, signal, expected):
    record(signal)
    run(f"separate air --tune 100k --mode combine --audio {flags} --out out")
    sound = sound_of("out/source-0.wav")
    levels = amplitudes(sound)
    assert abs(len(sound) - 48_000) < 5
    for hertz, level in expected.items():
        assert levels[hertz] == pytest.approx(level, rel=0.06)
        levels[hertz - 6 : hertz + 6] = 0
    assert levels[10:].max() < 0.003


@pytest.mark.parametrize("channel", ["--tune 100k", "--scan"])
def test_the_squelch_keeps_the_noise_between_two_calls_out(run, channel):
    record(fm(2500, 1000) * ((abs(TIMES - 0.1) < 0.05) | (TIMES > 0.9)), 5)
    line = f"separate air {channel} --bandwidth 12.5k --audio fm --force --out"
    run(f"{line} out")
    (path,) = Path("out").rglob("*.wav")
    tenths = sound_of(str(path))[:48_000].reshape(20, -1).std(axis=1)
    assert not tenths[4:17].any()
    np.testing.assert_allclose(tenths[[1, 2, 18, 19]], 0.16, atol=0.02)
    run(f"{line} out --no-squelch")
    assert sound_of(str(path))[10_000:20_000].std() > 0.05


def test_the_pipe_carries_the_files_sound(run):
    record(fm(2500, 1000))
    flags = [
        "separate",
        "air",
        "--tune",
        "100k",
        "--bandwidth",
        "12.5k",
        "--audio",
        "fm",
        "--out",
        "out",
        "--pipe",
        "0",
    ]
    done = subprocess.run([sys.executable, "-m", "gnuradio.blindmimo", *flags], capture_output=True)
    np.testing.assert_array_equal(sound_of(io.BytesIO(done.stdout)), sound_of("out/source-0.wav"))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--audio wfm --tune 0 --bandwidth 12k", "100 kHz"),
        ("--audio fm --de-emphasis=-1", "--de-emphasis"),
        ("--squelch", "Add --audio"),
        ("--audio am --mode cancel --squelch", "Drop --squelch"),
    ],
)
def test_bad_flags_are_refused(run, flags, words):
    record(tone(0))
    assert words in run(f"separate air --out out {flags}", status=2).err
