"""Files that follow each other in time are joined, and files that lie side by side are not."""

import pickle

import numpy as np
import pytest
from gnuradio.blindmimo.recordings.reader import open_recording
from scipy.io import wavfile

COUNT = 3 * 8192


def wav(name, samples, rate=8192):
    wavfile.write(name, rate, np.ascontiguousarray(samples, "c8").view(np.float32))
    return name


def raw(name, samples):
    np.ascontiguousarray(samples).tofile(name)
    return name


def joined(paths, expected, **options):
    recording = pickle.loads(pickle.dumps(open_recording(paths, **options)))
    np.testing.assert_array_equal(recording.read(0, 10**6), expected)
    assert any("consecutive parts of one" in said for said in recording.warnings) != (
        "join" in options
    )
    return recording


@pytest.mark.parametrize("seed", range(6))
def test_parts_are_known_by_their_samples(seed, air):
    samples = air(COUNT, 2 + seed, seed, sps=1 + seed)
    names = [wav(f"long_{n}.wav", part) for n, part in enumerate(np.split(samples, [9000, 20000]))]
    recording = joined(names, samples)
    assert (len(recording.segments), len(recording.warnings), len(recording.files)) == (1, 1, 3)
    assert open_recording(names, join=False).antennas == 3 * samples.shape[1]


@pytest.mark.parametrize("fault", ["none", "late", "oscillator", "silence"])
@pytest.mark.parametrize("seed", range(3))
def test_halves_of_an_array_with_the_same_directions_are_not_joined(fault, seed, air):
    first = air(2 * COUNT, 2, seed)
    second = {
        "none": 1j * first,
        "late": np.roll(first, 7000, axis=0),
        "oscillator": first * np.exp(0.01j * np.arange(len(first)))[:, None],
        "silence": np.random.default_rng(seed).normal(size=(*first.shape, 2)) @ [1, 1j],
    }[fault]
    recording = open_recording([wav("a_0.wav", first), wav("a_1.wav", second)])
    assert (recording.antennas, recording.warnings) == (4, [])


def test_the_array_s_size_tells_parts_and_their_numbers_the_order(snapshots):
    names = [wav(f"a_{n}.wav", part) for n, part in enumerate(np.split(snapshots, 12))]
    assert len(joined(sorted(names), snapshots, antennas=4).segments) == 1
    rest = np.delete(snapshots, range(150, 200), axis=0)
    recording = joined(names[:3] + names[4:], rest, antennas=4)
    assert [(s.start, s.lost) for s in recording.segments] == [(0, 0), (150, None)]


@pytest.mark.parametrize("form", ["ant{m}_part{n}", "part{n}_ant{m}"])
@pytest.mark.parametrize("antennas", [None, 4])
def test_a_file_for_each_antenna_and_part(form, antennas, air):
    samples = air(COUNT, 4)
    names = [
        raw(form.format(m=m, n=n) + ".cf32", part[:, m])
        for n, part in enumerate(np.split(samples, 2))
        for m in range(4)
    ]
    joined(sorted(names), samples, antennas=antennas)


@pytest.mark.parametrize("parts", [2, 4])
def test_raw_parts_that_interleave_the_antennas(parts, air):
    samples = air(COUNT, 4)
    names = [raw(f"a_{n}.cf32", part) for n, part in enumerate(np.split(samples, parts))]
    joined(names, samples, antennas=4)


def test_parts_on_request(snapshots, refusal):
    names = [raw(f"{n}.cf32", part) for n, part in enumerate(np.split(snapshots, 2))]
    assert "--join" in refusal(names, antennas=4)
    joined(names, snapshots, antennas=4, join=True)
    raw(names[0], snapshots.ravel()[:-1])
    assert "with cat" in refusal(names, antennas=4, join=True)
    unlike = [wav("a.wav", snapshots), wav("b.wav", snapshots[:, :2])]
    assert "cannot be parts" in refusal(unlike, join=True)


def test_sigmf_parts_keep_their_gaps_retunes_and_checksums(snapshots, write_pair):
    def part(name, start, stop, first, frequency, **fields):
        captures = [{"sample_start": first, "frequency": frequency}]
        return write_pair(name, snapshots[start:stop], captures, offset=first, **fields)

    names = [part("z", 200, 500, 1200, 1e8), part("y", 500, 600, 1540, 2e8, sha512="00")]
    recording = joined([*names, part("x", 0, 200, 1000, 1e8)], snapshots)
    assert [(s.start, s.lost) for s in recording.segments] == [(0, 0), (500, 40)]
    assert recording.tunings == [(0, 1e8), (500, 2e8)]
    (mismatch,) = recording.verify()
    assert "y.sigmf-data" in mismatch


def test_the_times_in_names_tell_parts_and_a_pause(air):
    samples, form = air(2 * COUNT, 2), "{}_SDRSharp_20240131_1200{:02}Z_7100000Hz_IQ.wav"
    names = [
        wav(form.format(side, second), part[:, m : m + 1])
        for m, side in enumerate("ab")
        for second, part in zip((0, 2, 30), np.split(samples, 3), strict=True)
    ]
    recording = joined(names, samples)
    assert [(s.start, s.lost) for s in recording.segments] == [(0, 0), (4 * 8192, None)]
    joined(names[:2], samples[: 4 * 8192, :1])


def test_antennas_whose_names_differ_by_a_second_stay_antennas(air):
    samples, form = air(8192, 4), "gqrx_20240131_12000{}_7100000_8192_fc.raw"
    names = [raw(form.format(m), samples[:, m]) for m in range(4)]
    np.testing.assert_array_equal(open_recording(names).read(0, 10**6), samples)


def test_one_antenna_s_parts_get_a_warning(air):
    names = [wav(f"a_{n}.wav", part) for n, part in enumerate(np.split(air(COUNT, 1), 2))]
    (warning,) = open_recording(names).warnings
    assert "not seen to share a signal" in warning and "--join" in warning
