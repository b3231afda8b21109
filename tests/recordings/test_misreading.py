"""A wrong datatype and a wrong layout are named, and nothing else passes for them."""

import gzip
from pathlib import Path

import numpy as np
import pytest
from gnuradio.blindmimo.recordings.byte_patterns import fitting_datatype, likely_datatype
from gnuradio.blindmimo.recordings.datatypes import Datatype
from gnuradio.blindmimo.recordings.reader import open_recording

COUNT = 4096
INTEGERS = [f"c{kind}{rest}" for kind in "iu" for rest in ("8", "16_le", "16_be", "32_le", "32_be")]
FLOATS = ["cf32_le", "cf32_be", "cf64_le", "cf64_be"]


def noise(rms, count=COUNT):
    return rms * np.random.default_rng(0).standard_normal(2 * count).view(complex)


def stored(name, samples):
    return Datatype.named(name).encode(samples).tobytes()


def qpsk(level):
    return level * np.sign(noise(1).view(float)).view(complex)


TONE = np.exp(0.123j * np.arange(COUNT))
SOUND = {
    "strong": noise(0.3),
    "weak": noise(0.01),
    "below one step": noise(1e-5),
    "clipped": noise(1.0),
    "mostly clipped": noise(4.0),
    "16-QAM, overdriven": np.random.default_rng(0)
    .choice([-2.7, -0.9, 0.9, 2.7], 2 * COUNT)
    .view(complex),
    "hard limiter": qpsk(1.0),
    "silence": noise(0.0),
    "bursts": noise(0.2) * (np.arange(COUNT) % 512 < 40),
    "dead antennas": noise(0.2) * (np.arange(COUNT) % 4 == 0),
    "large DC": noise(0.02) + 0.8 + 0.8j,
    "tone at full scale": TONE + noise(1e-3),
    "one strong sender": qpsk(0.5) + noise(0.02),
    "12 bits, to the left": np.round(noise(0.1) * 2**11) / 2**11,
    "8 bits, to the left": np.round(noise(0.1) * 2**7) / 2**7,
    "even over the range": np.random.default_rng(0).uniform(-1, 1, 2 * COUNT).view(complex),
}


@pytest.mark.parametrize("signal", SOUND)
def test_a_datatype_that_is_right_is_kept(signal):
    for name in INTEGERS + FLOATS:
        assert fitting_datatype(stored(name, SOUND[signal]), Datatype.named(name)).name == name


@pytest.mark.parametrize("rms", [0.01, 0.05, 0.25])
def test_every_other_sign_and_order_is_corrected(rms):
    for name in INTEGERS + FLOATS:
        right, data = Datatype.named(name), stored(name, noise(rms))
        for wrong in map(Datatype.named, INTEGERS + FLOATS):
            if wrong.has_form_of(right):
                assert fitting_datatype(data, wrong).name == name, wrong.name


@pytest.mark.parametrize(
    ("right", "wrong", "causes"),
    [
        ("cu8", "ci8", ["signedness"]),
        ("ci16_le", "cu16_le", ["signedness"]),
        ("ci16_be", "ci16_le", ["byte-order"]),
        ("cf32_be", "cf32_le", ["byte-order"]),
        ("cu16_be", "ci16_le", ["signedness", "byte-order"]),
    ],
)
def test_the_message_gives_the_format(right, wrong, causes):
    with open("a", "wb") as file:
        file.write(stored(right, noise(0.1, 1000)))
    found = open_recording("a", datatype=wrong, antennas=4).misreadings
    assert [each.cause for each in found] == causes
    assert all(f"Try --format {right}." in each.message for each in found)
    assert open_recording("a", datatype=right, antennas=4).misreadings == []


def test_a_recording_that_opens_with_silence(write_pair):
    data = stored("ci16_be", np.concatenate([np.zeros(5 * COUNT), noise(0.1, 5 * COUNT)]))
    (found,) = open_recording(write_pair("a", data, datatype="ci16_le", num_channels=4)).misreadings
    assert (found.cause, found.snapshot) == ("byte-order", 8 * COUNT // 4)
    assert "Set core:datatype to ci16_be" in found.message


def test_another_width_is_named_or_nothing_is_advised(air):
    samples, named = air(COUNT // 4, 4), 0
    for name in INTEGERS + FLOATS:
        right, data = Datatype.named(name), stored(name, samples)
        assert likely_datatype(data) == right
        for wrong in map(Datatype.named, INTEGERS + FLOATS):
            fitting = fitting_datatype(data, wrong)
            assert fitting in (right, wrong, None), (name, wrong.name)
            assert fitting == right or wrong.is_integer, (name, wrong.name)
            named += fitting == right
    assert named > 0.85 * len(INTEGERS + FLOATS) ** 2


@pytest.mark.parametrize("kind", ["doubles", "singles", "integers"])
def test_doubles_that_are_read_as_singles(kind, write_pair):
    samples = noise(0.1).astype("c8") if kind == "singles" else noise(300)
    doubles = (samples.round() if kind == "integers" else samples).astype("<c16")
    (found,) = open_recording(write_pair("a", doubles.tobytes(), num_channels=4)).misreadings
    assert found.cause == "datatype" and "Set core:datatype to cf64_le." in found.message
    assert "--format" not in found.message


def test_no_format_is_advised_for_what_holds_no_samples(refusal):
    Path("random.bin").write_bytes(np.random.default_rng(0).bytes(2**16))
    assert "--format c" not in refusal("random.bin", antennas=4)
    (found,) = open_recording("random.bin", datatype="cf32_le", antennas=4).misreadings
    assert found.cause == "datatype" and "--format" not in found.message
    data = stored("ci16_le", noise(0.1))
    for name, content in {
        "odd.bin": b"\1" + data,
        "headed.bin": b"Recorded by another program\0\0\0\0\0" + data,
        "a.cs16.gz": gzip.compress(data),
        "a.flac": b"fLaC" + data,
        "a.wav": bytes(44) + data,
        "notes.txt": b"Four antennas\non the roof\n",
    }.items():
        Path(name).write_bytes(content)
        assert "--format c" not in refusal(name, antennas=4)
    assert "compressed" in refusal("a.cs16.gz", datatype="ci16_le", antennas=4)
    Path("a.bin").write_bytes(data)
    assert "try --format ci16_le." in refusal("a.bin", antennas=4)


def layout_message(samples, antennas):
    np.ascontiguousarray(samples).tofile("a.cf32")
    (found,) = open_recording("a.cf32", antennas=antennas).misreadings
    assert found.cause == "layout"
    return found.message


@pytest.mark.parametrize("sps", [1, 4, 200])
@pytest.mark.parametrize(("antennas", "length"), [(5, 4096), (4, 1000), (3, 32768)])
def test_antennas_in_blocks_are_named_with_a_remedy_that_works(antennas, length, sps, air, check):
    samples = air(32768 // length * length, antennas, sps=sps)
    blocks = samples.reshape(-1, length, antennas).swapaxes(1, 2)
    assert f"(frames, {antennas}, {length})" in layout_message(blocks, antennas)
    np.save("a.npy", np.fromfile("a.cf32", "c8").reshape(-1, antennas, length))
    check("a.npy", samples, antennas=antennas)


@pytest.mark.parametrize(("right", "wrong"), [(5, 4), (4, 5), (3, 2), (4, 8), (8, 4)])
def test_a_wrong_number_of_antennas_is_named(right, wrong, air):
    assert f"Try --array {right}." in layout_message(air(8000, right), wrong)


def test_one_antenna_s_file_that_is_read_as_several(air):
    assert "look to be of one antenna" in layout_message(air(16384, 1), 4)


@pytest.mark.parametrize("seed", range(40))
def test_a_layout_that_is_right_is_kept(seed, air):
    rng, times = np.random.default_rng(seed), np.arange(8192)[:, None]
    antennas = int(rng.choice([2, 3, 4, 8, 64]))
    samples = air(len(times), antennas, seed, sps=int(rng.choice([1, 2, 3, 4, 40])))
    same = samples[:, :1] * np.exp(1j * rng.choice([0, 0.1]) * np.arange(antennas))
    tones = np.exp(2j * np.pi * times * [0, 1 / 4, 1 / 3]) @ rng.normal(size=(3, antennas))
    hiss = noise(0.01, samples.size).reshape(samples.shape)
    scenes = samples, same + hiss, samples + tones, tones + hiss, samples * (times % 3000 < 300)
    (scenes[seed % len(scenes)] + hiss).astype("c8").tofile("a.cf32")
    assert open_recording("a.cf32", antennas=antennas).misreadings == []
