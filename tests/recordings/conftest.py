import json
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
from gnuradio.blindmimo.errors import InputError
from gnuradio.blindmimo.recordings.reader import open_recording


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def snapshots():
    """(600, 4), in steps of 1/128, so that every datatype holds them exactly."""
    parts = np.random.default_rng(1).integers(-128, 128, (600, 8)) / 128
    return parts.astype(np.float32).view(np.complex64)


@pytest.fixture
def write_pair(tmp_path):
    """Writes a SigMF pair with no help from the project. Fields are named without `core:`."""

    def core(fields):
        return {key if ":" in key else f"core:{key}": value for key, value in fields.items()}

    def write(stem, data, captures=({"sample_start": 0},), **fields):
        if isinstance(data, np.ndarray):
            fields.setdefault("num_channels", data[0].size)
            data = data.tobytes()
        document = {
            "global": core({"datatype": "cf32_le", "version": "1.2.0"} | fields),
            "captures": [core(capture) for capture in captures],
            "annotations": [],
        }
        (tmp_path / f"{stem}.sigmf-data").write_bytes(data)
        meta = tmp_path / f"{stem}.sigmf-meta"
        meta.write_text(json.dumps(document, indent=1))
        return meta

    return write


@pytest.fixture
def check():
    """Opens a recording, and checks that it holds these snapshots, read whole and in chunks."""

    def opened(paths, expected, **options):
        recording = open_recording(paths, **options)
        assert (recording.snapshots, recording.antennas) == expected.shape
        whole = recording.read(0, len(expected) + 5)
        assert whole.dtype == np.complex64 and whole.flags.c_contiguous
        np.testing.assert_array_equal(whole, expected)
        chunks = [chunk.samples for chunk in recording.chunks(77)]
        np.testing.assert_array_equal(np.concatenate(chunks), expected)
        return recording

    return opened


@pytest.fixture
def refusal():
    """The message with which a recording is refused."""

    def message(paths, **options):
        with pytest.raises(InputError) as caught:
            open_recording(paths, **options)
        return str(caught.value)

    return message


@pytest.fixture
def air():
    """Makes (count, antennas) snapshots of two senders' shaped QPSK, 25 dB above the noise."""

    def heard(count, antennas, seed=0, sps=4):
        rng = np.random.default_rng(seed)
        symbols = 1j ** rng.integers(4, size=(count // sps + 1, 2))
        sent = scipy.signal.resample_poly(symbols, sps, 1)[:count]
        sent *= np.exp(2j * np.pi * np.outer(np.arange(count), [0.02, -0.03]))
        noise = 0.04 * rng.normal(size=(count, antennas, 2)) @ [1, 1j]
        return ((sent @ (rng.normal(size=(2, antennas, 2)) @ [0.7, 0.7j]) + noise) / 8).astype("c8")

    return heard


@pytest.fixture
def iqf_frame():
    """One of Heimdall's frames, packed in the order and with the alignment of its C struct."""

    def frame(count, samples, kind=0, **changes):
        fields = {"frequency": 433_920_000, "rate": 1000, "stamp": 1_700_000_000_000 + 100 * count}
        fields |= {"block": 4 * count, "bits": 32, "clipped": 0, "in_step": 1, "noise": 0}
        f = fields | {"antennas": samples.shape[1], "length": len(samples)} | changes
        header = struct.pack(
            "@II16sIIIQQQIQIIQIII32IIIII192II",
            *(0x2BF7B95A, kind, b"kraken5", 0, f["antennas"], 0),
            *(f["frequency"], 2_400_000, f["rate"], f["length"], f["stamp"], f["block"], count, 0),
            *(3, f["bits"], f["clipped"], *[496] * 32, f["in_step"], 1, 6, f["noise"]),
            *[0] * 192,
            7,
        )
        parts = np.ascontiguousarray(samples.T).view(np.float32)
        return header + (parts if f["bits"] == 32 else (128 * parts + 128).astype("u1")).tobytes()

    return frame


@pytest.fixture
def write_sdriq():
    def write(name, samples, bits=16, stamp=1_700_000_000_250, rate=250_000):
        header = struct.pack("<IQQII", rate, 5_800_000_000, stamp, bits, 0)
        parts = np.ascontiguousarray(samples).view(np.float32) * 2 ** (bits - 1)
        stored = parts.astype("<i2" if bits == 16 else "<i4").tobytes()
        Path(name).write_bytes(header + struct.pack("<I", zlib.crc32(header)) + stored)
        return name

    return write


@pytest.fixture
def linrad_header():
    def header(antennas, mode=4, marker=-1, direction=1, tables=0, tracks=None, time=1.7e9):
        stored = b"" if marker is None else struct.pack("<i", marker)
        if marker in (-3, -4):
            stored += struct.pack("<i", 34) + bytes(range(34))
        if marker is not None:
            stored += struct.pack("<ddi", time, 144.125, direction)
        tracks = tracks or 2 * antennas
        stored += struct.pack("<4iB", mode | 2 * (antennas == 2), antennas, tracks, 96_000, tables)
        if tables & 1:
            sizes = struct.pack("<10i", 6, 64, 0, mode, 0, 96_000, antennas, 16, 0, 0)
            stored += sizes + b"\1" * 4 * 16 * (2 * antennas + 1) + sizes
        if tables & 2:
            sizes = struct.pack("<10i", 5, 4, 96_000, antennas, *[0] * 6)
            stored += sizes + b"\1" * 32 * 5 * antennas + sizes
        return stored

    return header
