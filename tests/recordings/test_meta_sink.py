import os
from fractions import Fraction
from pathlib import Path

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr

RATE = 1e6
START = 1_700_000_000
BOTH = pytest.mark.parametrize("detached", [False, True], ids=["inline", "detached"])


def tag(offset, key, value):
    return gr.tag_utils.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))


def time_tag(offset, position):
    time = pmt.make_tuple(pmt.from_uint64(START), pmt.from_double(0.5 + position / RATE))
    return tag(offset, "rx_time", time)


def record(name, items, detached=False, tags=(), relative_rate=1):
    """Through the real block, in segments of 128 items and with extra fields."""
    make, kind = {
        "complex64": (blocks.vector_source_c, blocks.GR_FILE_FLOAT),
        "float32": (blocks.vector_source_f, blocks.GR_FILE_FLOAT),
        "int16": (blocks.vector_source_s, blocks.GR_FILE_SHORT),
    }[items.dtype.name]
    extra = pmt.dict_add(pmt.make_dict(), pmt.intern("site"), pmt.intern("roof"))
    source = make(items.ravel().tolist(), False, items[0].size, list(tags))
    sink = blocks.file_meta_sink(
        items[0].nbytes,
        name,
        RATE,
        relative_rate,
        kind,
        np.iscomplexobj(items),
        128,
        extra,
        detached,
    )
    graph = gr.top_block()
    graph.connect(source, sink)
    graph.run()
    sink.close()
    return name


@BOTH
def test_segments_with_no_gap_join_up(detached, snapshots, check):
    retune = [time_tag(0, 0), time_tag(300, 300), tag(300, "rx_freq", pmt.from_double(2e9))]
    retune += [tag(offset, "burst", pmt.PMT_T) for offset in (50, 178, 400)]
    recording = check(record("a.dat", snapshots, detached, retune), snapshots)
    (segment,) = recording.segments
    assert (recording.sample_rate, segment.time) == (RATE, START + Fraction(1, 2))
    assert recording.warnings == []


def test_detached_headers_name_the_recording_too(snapshots, check):
    record("a.dat", snapshots, detached=True)
    check("a.dat.hdr", snapshots)
    check(["a.dat", "a.dat.hdr"], snapshots)


@BOTH
def test_a_jump_in_time_is_a_gap(detached, snapshots, check):
    tags = [time_tag(0, 0), time_tag(128, 129), tag(150, "x", pmt.PMT_T), time_tag(333, 1334)]
    recording = check(record("a.dat", snapshots, detached, tags), snapshots)
    assert [(s.start, s.lost) for s in recording.segments] == [(0, 0), (128, 1), (333, 1000)]


def test_a_late_first_tag_sets_the_clock(snapshots, check):
    recording = check(record("a.dat", snapshots, tags=[time_tag(200, 200)]), snapshots)
    (segment,) = recording.segments
    assert float(segment.time - START) == pytest.approx(0.5, abs=1e-12)


@BOTH
def test_one_file_an_antenna_with_different_starts(detached, snapshots, check):
    files = [
        record(f"ch{m}.dat", snapshots[late:, m], detached, [time_tag(0, late)])
        for m, late in enumerate([5, 0, 130, 1])
    ]
    check(files, snapshots[130:], antennas=4)


@BOTH
def test_a_cut_file(detached, snapshots, check):
    record("a.dat", snapshots, detached)
    os.truncate("a.dat", os.path.getsize("a.dat") - 35)
    recording = check("a.dat", snapshots[:-2])
    assert recording.leftover_bytes == 29 and "cut short" in recording.warnings[0]


@BOTH
def test_a_recorder_that_was_killed_left_its_last_size_at_zero(detached, snapshots, check):
    record("a.dat", snapshots, detached)
    headers = Path("a.dat.hdr" if detached else "a.dat")
    last = b"bytes\x0b" + (600 % 128 * 32).to_bytes(8, "big")
    assert headers.read_bytes().count(last) == 1
    headers.write_bytes(headers.read_bytes().replace(last, b"bytes\x0b" + bytes(8)))
    check("a.dat", snapshots)


def test_pairs_of_shorts_are_complex_on_request(snapshots, check, refusal):
    record("a.dat", (snapshots.view(np.float32) * 2**15).astype(np.int16))
    assert "real-valued" in refusal("a.dat")
    check("a.dat", snapshots, datatype="ci16_le")


def test_a_change_of_rate_is_refused(snapshots, refusal):
    record("a.dat", snapshots, tags=[tag(200, "rx_rate", pmt.from_double(2e6))])
    assert "changes after 200 samples" in refusal("a.dat")


def test_a_relative_rate_that_the_header_leaves_out(snapshots, check):
    name = record("a.dat", snapshots, relative_rate=0.25)
    (warning,) = check(name, snapshots).warnings
    assert "--sample-rate 250000 " in warning
    recording = check(name, snapshots, sample_rate=250_000)
    assert (len(recording.segments), recording.warnings) == (1, [])


@BOTH
def test_each_retune_is_kept(detached, snapshots, check):
    tuned = [(0, 915e6), (128, 2.4e9), (300, 868e6)]
    tags = [tag(offset, "rx_freq", pmt.from_double(hz)) for offset, hz in tuned]
    tags.append(tag(200, "gains", pmt.init_f32vector(2, [1, 2])))
    assert check(record("a.dat", snapshots, detached, tags), snapshots).tunings == tuned
