"""The wrong sign and the wrong byte order are named, and nothing else passes for them."""

import numpy as np
import pytest
from gnuradio.blindmimo.recordings.datatypes import Datatype
from gnuradio.blindmimo.recordings.misreading import fitting_datatype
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
