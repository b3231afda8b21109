import os
import struct
import threading
import wave
from pathlib import Path

import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio.blindmimo.errors import InputError
from gnuradio.blindmimo.recordings.reader import open_recording
from scipy.io import wavfile

RATE = 250_000
OPEN = 2**32 - 1
GUID_TAIL = bytes.fromhex("00001000800000aa00389b71")


def shorts(snapshots, order="<"):
    return (snapshots.view(np.float32) * 2**15).astype(f"{order}i2").tobytes()


def chunk(name, content, size=None, order="<"):
    head = struct.pack(f"{order}4sI", name, len(content) if size is None else size)
    return head + content + bytes(len(content) % 2)


def fmt(encoding=1, bits=16, tracks=8, more=b"", order="<"):
    block = tracks * bits // 8
    fields = struct.pack(f"{order}HHIIHH", encoding, tracks, RATE, RATE * block, block, bits)
    return chunk(b"fmt ", fields + more, order=order)


def riff(*chunks, name=b"RIFF", size=None, order="<"):
    return chunk(name, b"WAVE" + b"".join(chunks), size, order)


NOTE = chunk(b"LIST", b"INFOsome words")


@pytest.fixture(params=["file", "pipe"])
def read(request):
    """The recording in these bytes, and its snapshots."""

    def opened(stored, **options):
        path = Path("a.wav")
        if request.param == "pipe":
            os.mkfifo(path)
            threading.Thread(target=path.write_bytes, args=[stored], daemon=True).start()
        else:
            path.write_bytes(stored)
        recording, parts = open_recording(path, **options), []
        while part := recording.chunk(sum(map(len, parts)), 77):
            parts.append(part.samples)
        return recording, np.concatenate(parts)

    return opened


@pytest.mark.parametrize(
    ("kind", "scale", "middle"),
    [("u1", 2**7, 1), ("i2", 2**15, 0), ("i4", 2**31, 0), ("f4", 1, 0), ("f8", 1, 0)],
)
def test_scipy_s_files(kind, scale, middle, snapshots, read):
    wavfile.write("made.wav", RATE, ((snapshots.view(np.float32) + middle) * scale).astype(kind))
    recording, samples = read(Path("made.wav").read_bytes())
    np.testing.assert_array_equal(samples, snapshots)
    assert (recording.sample_rate, recording.warnings) == (RATE, [])


def test_24_bits(snapshots, read):
    values = (snapshots.view(np.float32) * 2**23).astype(int) | 1
    with wave.open("made.wav", "wb") as file:
        file.setparams((8, 3, RATE, 0, "NONE", ""))
        file.writeframes(b"".join(int(v).to_bytes(3, "little", signed=True) for v in values.flat))
    samples = read(Path("made.wav").read_bytes())[1]
    np.testing.assert_array_equal(samples.view(np.float32), values / 2**23)


@pytest.mark.parametrize("form", [blocks.FORMAT_WAV, blocks.FORMAT_RF64])
@pytest.mark.parametrize("kind", [blocks.FORMAT_PCM_16, blocks.FORMAT_PCM_24, blocks.FORMAT_FLOAT])
def test_gnu_radio_s_wav_file_sink(form, kind, snapshots, read):
    graph, sink = gr.top_block(), blocks.wavfile_sink("made.wav", 8, RATE, form, kind)
    for port, track in enumerate(snapshots.view(np.float32).T):
        graph.connect(blocks.vector_source_f(track.tolist()), (sink, port))
    graph.run()
    sink.close()
    recording, samples = read(Path("made.wav").read_bytes())
    np.testing.assert_allclose(samples, snapshots, atol=2**-14)
    assert (recording.sample_rate, recording.warnings) == (RATE, [])


def rf64(data, name=b"RF64"):
    sizes = struct.pack("<QQQI", 72 + len(data) + len(NOTE), len(data), len(data) // 16, 0)
    parts = chunk(b"ds64", sizes), fmt(), chunk(b"data", data, OPEN), NOTE
    return riff(*parts, name=name, size=OPEN)


LAYOUTS = {
    "other chunks": lambda data: riff(chunk(b"JUNK", b"odd"), fmt(), chunk(b"data", data), NOTE),
    "no padding": lambda data: riff(chunk(b"JUNK", b"odd")[:-1], fmt(), chunk(b"data", data)),
    "extensible": lambda data: riff(
        fmt(0xFFFE, more=struct.pack("<HHII", 22, 16, 0, 1) + GUID_TAIL), chunk(b"data", data)
    ),
    "RF64": rf64,
    "BW64": lambda data: rf64(data, b"BW64"),
    "sizes of 0": lambda data: riff(fmt(), chunk(b"data", data, 0), size=0),
    "largest sizes": lambda data: riff(fmt(), chunk(b"data", data, OPEN), size=OPEN),
    "sizes near 2 GiB": lambda data: riff(fmt(), chunk(b"data", data, 2**31 - 4096), size=2**31),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(layout, snapshots, read):
    recording, samples = read(LAYOUTS[layout](shorts(snapshots)))
    np.testing.assert_array_equal(samples, snapshots)
    assert recording.warnings == []


def test_big_endian(snapshots, read):
    parts = fmt(order=">"), chunk(b"data", shorts(snapshots, ">"), order=">")
    np.testing.assert_array_equal(read(riff(*parts, name=b"RIFX", order=">"))[1], snapshots)


@pytest.mark.parametrize("guid", ["0001000000001000", "0000000100000010"], ids=["sox", "whole"])
def test_big_endian_and_extensible(guid, snapshots, read):
    form = struct.pack(">HHIIHHHHI", 0xFFFE, 8, 48000, 768000, 16, 16, 22, 16, 0)
    form += bytes.fromhex(guid + "800000aa00389b71")
    parts = chunk(b"fmt ", form, order=">"), chunk(b"data", shorts(snapshots, ">"), order=">")
    np.testing.assert_array_equal(read(riff(*parts, name=b"RIFX", order=">"))[1], snapshots)


def test_samples_beyond_a_stale_size_are_read(snapshots, read):
    recording, samples = read(riff(fmt(), chunk(b"data", shorts(snapshots), 1600), size=1636))
    np.testing.assert_array_equal(samples, snapshots)
    (warning,) = recording.warnings
    assert "longer than its header says" in warning


def test_a_cut_file(snapshots, read):
    recording, samples = read(riff(fmt(), chunk(b"data", shorts(snapshots)))[:-19])
    np.testing.assert_array_equal(samples, snapshots[:-2])
    assert recording.leftover_bytes == 13 and "9581 bytes" in recording.warnings[0]


def test_two_files_that_were_joined_are_reported(snapshots, read):
    recording, samples = read(2 * riff(fmt(), chunk(b"data", shorts(snapshots))))
    np.testing.assert_array_equal(samples, snapshots)
    assert "second WAV file" in recording.warnings[0]


@pytest.mark.parametrize("layout", ["RF64", "wrapped"])
def test_more_than_4_gib(layout, snapshots):
    size = 2**32 + 3200
    sizes = chunk(b"ds64", struct.pack("<QQQI", 72 + size, size, size // 16, 0))
    with open("a.wav", "wb") as file:
        if layout == "RF64":
            file.write(riff(sizes, fmt(), chunk(b"data", b"", OPEN), name=b"RF64", size=OPEN))
        else:
            file.write(riff(fmt(), chunk(b"data", b"", 3200), size=3236))
        file.seek(size - 9600, os.SEEK_CUR)  # a hole, which takes no room
        file.write(shorts(snapshots))
    recording = open_recording("a.wav")
    assert recording.snapshots == size // 16
    np.testing.assert_array_equal(recording.read(size // 16 - 600, 600), snapshots)


@pytest.mark.parametrize(
    "auxi",
    [
        bytes(32) + struct.pack("<II", 433_920_000, RATE) + bytes(124),
        '<?xml version="1.0"?><Definition RadioCenterFreq="433920000"/>'.encode("utf-16-le"),
    ],
    ids=["binary", "xml"],
)
def test_the_centre_frequency(auxi, snapshots, read):
    recording, _ = read(riff(fmt(), chunk(b"auxi", auxi), chunk(b"data", shorts(snapshots))))
    assert recording.tunings == [(0, 433.92e6)]


def test_the_format_corrects_the_sign_but_not_the_width(snapshots, read):
    signed = (snapshots.view(np.float32) * 128).astype(np.int8).tobytes()
    stored = riff(fmt(bits=8), chunk(b"data", signed))
    np.testing.assert_array_equal(read(stored, datatype="ci8")[1], snapshots)
    os.remove("a.wav")
    assert "cf32_le is ignored" in read(stored, datatype="cf32_le")[0].warnings[0]


def test_one_file_an_antenna(snapshots, check, refusal):
    names = [f"ch{m}.WAV" for m in range(4)]
    for name, column in zip(names, snapshots.T, strict=True):
        wavfile.write(name, RATE, np.column_stack([column.real, column.imag]))
    assert check(names, snapshots, antennas=4).warnings == []
    wavfile.write("other.wav", 48_000, np.zeros((600, 2), np.int16))
    assert "48000 Hz" in refusal([*names, "other.wav"])


@pytest.mark.parametrize(
    ("stored", "cause"),
    [
        (riff(fmt(tracks=1), chunk(b"data", bytes(64))), "Record I and Q"),
        (riff(fmt(7, 8), chunk(b"data", bytes(64))), "encoding 0x7"),
        (riff(chunk(b"data", bytes(64))), "fmt chunk"),
        (riff(fmt()), "ends before its samples"),
        (riff(fmt(), chunk(b"data", b"")), "no whole snapshot"),
    ],
    ids=range(5),
)
def test_refusals(stored, cause, read):
    with pytest.raises(InputError, match=f"a.wav.*{cause}"):
        read(stored)


def test_a_damaged_header_is_read_or_refused(snapshots):
    sound, rng, refused = rf64(shorts(snapshots[:3])), np.random.default_rng(0), 0
    for trial in range(300):
        damaged, place = bytearray(sound), rng.integers(80)
        damaged[place] = rng.integers(256)
        Path("a.wav").write_bytes(damaged if trial % 5 else sound[:place])
        try:
            recording = open_recording("a.wav")
            assert len(recording.read(0, 1000)) == recording.snapshots
        except InputError as error:
            assert "a.wav" in str(error)
            refused += 1
    assert refused >= 60
