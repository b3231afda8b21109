from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest


@pytest.mark.parametrize("bits", [16, 24])
@pytest.mark.parametrize("stamp", [1_700_000_000, 1_700_000_000_000], ids=["s", "ms"])
def test_sdriq(bits, stamp, snapshots, write_sdriq, check):
    names = [write_sdriq(f"rx{m}.sdriq", snapshots[:, m], bits, stamp) for m in range(4)]
    recording = check(names, snapshots)
    assert (recording.sample_rate, recording.tunings) == (250_000, [(0, 5.8e9)])
    assert (recording.segments[0].time, recording.warnings) == (1_700_000_000, [])


def test_a_host_s_clock_does_not_put_sdriq_files_out_of_step(snapshots, write_sdriq, check):
    def files(late, apart):
        stamp = 1_700_000_000_000
        first = write_sdriq("a.sdriq", snapshots[:, 0], stamp=stamp, rate=1000)
        return first, write_sdriq("b.sdriq", snapshots[late:, 1], stamp=stamp + apart, rate=1000)

    (warning,) = check(files(0, 3), snapshots[:, :2]).warnings
    assert "0.003 s" in warning and "start together" in warning
    check(files(200, 200), snapshots[200:, :2])


def test_an_sdriq_header_that_is_wrong(snapshots, write_sdriq, refusal):
    assert "20 bits" in refusal(write_sdriq("a.sdriq", snapshots[:, 0], bits=20))
    Path("a.sdriq").write_bytes(b"\1" + Path("a.sdriq").read_bytes()[1:])
    assert "CRC" in refusal("a.sdriq") and "--format" not in refusal("a.sdriq")


def packed(values):
    """18-bit values, four at a time: their upper 16 bits, then their lower two from bit 0 up."""
    stored = b""
    for four in values.reshape(-1, 4).tolist():
        stored += b"".join((value >> 2).to_bytes(2, "little", signed=True) for value in four)
        stored += bytes([sum((value & 3) << 2 * n for n, value in enumerate(four))])
    return stored


@pytest.mark.parametrize("seed", range(40))
def test_linrad(seed, linrad_header, check):
    rng = np.random.default_rng(seed)
    antennas, is_packed, tables = int(rng.integers(1, 3)), seed % 2, int(rng.integers(4))
    marker = [None, -1, -2, -3, -4][seed % 5]
    direction, top = int(rng.choice([1, -1])) if marker else 1, 2 ** (15 + 2 * is_packed)
    values = rng.integers(-top, top, (2 * rng.integers(1, 200), antennas, 2))
    header = linrad_header(antennas, 4 + is_packed, marker, direction, tables)
    Path("a.raw").write_bytes(header + (packed(values) if is_packed else values.astype("<i2").data))
    expected = (values + is_packed / 2)[..., ::direction] @ [1, 1j] / top
    recording = check("a.raw", expected)
    assert (recording.sample_rate, recording.warnings) == (96_000, [])
    assert recording.tunings == [(0, 144_125_000 if marker else None)]
    assert recording.segments[0].time == (Fraction(1.7e9) if marker else None)


def test_linrad_s_real_samples_and_its_time_of_day(linrad_header, refusal, check):
    Path("a.raw").write_bytes(linrad_header(2, mode=0, tracks=2) + bytes(400))
    assert "real-valued" in refusal("a.raw")
    Path("a.raw").write_bytes(linrad_header(1, time=43_200) + bytes(400))
    assert check("a.raw", np.zeros((100, 1))).segments[0].time is None
