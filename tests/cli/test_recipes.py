"""The recipes of docs/decoders.md as they are typed, into other people's decoders."""

import json
import os
import re
import shutil
import subprocess
import sys
import wave
from pathlib import Path

import numpy as np
import pytest
import scipy.ndimage
import scipy.signal
from gnuradio.blindmimo.benchmark.bands import collisions, heard, moved, thermometer, with_noise
from gnuradio.blindmimo.recordings.writer import SigmfWriter

PAGE = (Path(__file__).parents[2] / "docs/decoders.md").read_text()
RATE = 2.4e6


def typed(heading, decoder=None, cut_at=None):
    """What the recipe prints."""
    if decoder and not shutil.which(decoder):
        pytest.skip(f"{decoder} is not installed")
    line = re.search(rf"## {heading}\n.*?```sh\n(.*?)```", PAGE, re.S)[1].split(cut_at or "\0")[0]
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-o", "pipefail", "-c", line], capture_output=True, env=os.environ | {"PATH": path}
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def record(name, snapshots, centre):
    """With 8 bits, as a cheap radio gives."""
    with SigmfWriter(name, 5, sample_rate=RATE, datatype="ci8", checksum=False) as writer:
        writer.capture(0, None, centre)
        writer.write(snapshots / max(abs(snapshots).max(), 30) * 0.9)


def in_band(rng, narrow, rate, offset):
    """A channel's snapshots with noise of unit power, at that offset in the band."""
    wide = scipy.signal.resample(narrow, round(len(narrow) * RATE / rate))
    return with_noise(rng, moved(wide, offset / RATE))


def bits_of(number, width):
    return [int(digit) for digit in f"{number:0{width}b}"]


def remainder(bits, polynomial, width, start=0):
    """Of a CRC, with the first bit highest."""
    for bit in bits:
        start = (start << 1 & (1 << width) - 1) ^ polynomial * (start >> width - 1 ^ bit)
    return start


def ship(rng, identity):
    """ITU-R M.1371: a position report in an HDLC frame, with NRZI and GMSK, at 48 kS/s."""
    octets = np.packbits([*bits_of(1, 6), 0, 0, *bits_of(identity, 30), *rng.integers(2, size=130)])
    body = np.unpackbits(octets, bitorder="little").tolist()
    stuffed, ones = [], 0
    for bit in body + bits_of(remainder(body, 0x1021, 16, 0xFFFF) ^ 0xFFFF, 16):
        ones = (ones + 1) * bit
        stuffed += [bit, 0] if ones == 5 else [bit]
        ones %= 5
    frame = np.array([0, 1] * 12 + bits_of(0x7E, 8) + stuffed + bits_of(0x7E, 8) + [0] * 4)
    tones = scipy.ndimage.gaussian_filter1d(np.repeat(np.cumprod(2.0 * frame - 1), 5), 1.65)
    return np.exp(1j * np.pi / 10 * np.cumsum(tones))


def test_ships():
    rng = np.random.default_rng(0)
    waves, slots = [ship(rng, 200 + n) for n in range(24)], 1280 * rng.integers(1, 14, 24)
    channels = [
        collisions(rng, waves[n::2], slots[n::2], 5, 20_000, (15, 30), 0.008)[0] for n in (0, 1)
    ]
    band = sum(
        in_band(rng, x / 5, 48e3, offset) for x, offset in zip(channels, (-25e3, 25e3), strict=True)
    )
    record("harbour", band, 162e6)
    sentences = re.findall(r"!AIVDM,1,1,,.,(.{7})", typed("Ships", "atest").decode())
    sixes = [[(ord(x) - 48) % 48 + 40 * (ord(x) >= 96) for x in each] for each in sentences]
    heard_ships = {int("".join(f"{x:06b}" for x in each)[8:38], 2) for each in sixes}
    assert len(heard_ships & set(range(200, 224))) >= 22


def squitter(rng, address):
    """Mode S, downlink format 17, at 2.4 MS/s."""
    bits = [*bits_of(0x8D, 8), *bits_of(address, 24), *bits_of(0x58, 8), *rng.integers(2, size=48)]
    bits += bits_of(remainder(map(int, bits), 0xFFF409, 24), 24)
    chips = np.concatenate(
        [np.isin(np.arange(16), [0, 2, 7, 9]), np.ravel([bits, 1 - np.array(bits)], "F")]
    )
    return scipy.signal.resample_poly(np.pad(np.repeat(1.0 * chips, 6), 25), 1, 5)


@pytest.fixture
def sky():
    rng = np.random.default_rng(1)
    waves = [squitter(rng, 0xA00000 + n) for n in range(60)]
    firsts = np.repeat(np.arange(30) * 4000 + 2000, 2) + rng.integers(150, size=60)
    record("sky", collisions(rng, waves, firsts, 5, 130_000, (14, 28), 0.03)[0], 1090e6)


def test_aircraft(sky):
    """The decoder's package would start a service, so the tests do not install it."""
    if shutil.which("dump1090-mutability"):
        assert len(set(re.findall(rb"\*8da000(..)", typed("Aircraft").lower()))) >= 54
    parts = np.frombuffer(typed("Aircraft", cut_at="|"), np.uint8) / 128 - 1
    chips = scipy.signal.resample_poly(abs(parts.view(complex)), 5, 1)
    late, addresses = 12 * np.arange(112), set()
    opens = np.min([chips[6 * n : len(chips) - 1500 + 6 * n] for n in (0, 2, 7, 9)], axis=0)
    for first in np.flatnonzero(opens > 0.35) + 96:
        bits = (chips[first + late] > chips[first + late + 6]).astype(int).tolist()
        if bits[:8] == bits_of(0x8D, 8) and not remainder(bits, 0xFFF409, 24):
            addresses.add(tuple(bits[8:32]))
    assert len(addresses) >= 54


def test_sensors():
    rng = np.random.default_rng(2)
    waves = [thermometer(identity) for identity in (31, 32, 33)]
    narrow = collisions(rng, waves, [9000, 15_000, 30_000], 5, 160_000, (18, 30), 0.2)[0]
    record("yard", in_band(rng, narrow / 3, 250e3, 420e3), 433.5e6)
    messages = map(json.loads, typed("Sensors", "rtl_433").splitlines())
    readings = {(x["id"], x["temperature_C"]) for x in messages if x["model"] == "Nexus-TH"}
    assert readings == {(31, 21.5), (32, 21.5), (33, 21.5)}


def test_a_broadcast_station():
    rng, times = np.random.default_rng(3), np.arange(120_000) / 240e3
    station = np.exp(1j * 50 * np.sin(2e3 * np.pi * times) + 5j * np.sin(7e3 * np.pi * times))
    narrow = heard(rng, station, 5, 20, echoes=(0.8, 2.4, 5))
    record("valley", in_band(rng, narrow, 240e3, 300e3), 98e6)
    typed("A broadcast station")
    with wave.open("station/source-0.wav") as file:
        sound = np.frombuffer(file.readframes(10**6), "<i2")[4000:20_000]
    powers = abs(np.fft.rfft(sound * np.hanning(len(sound)))) ** 2
    tones = sum(powers[round(hertz / 3) - 4 :][:9].sum() for hertz in (1000, 3500))
    assert tones / powers.sum() > 0.999
