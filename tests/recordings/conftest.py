import json

import numpy as np
import pytest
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
