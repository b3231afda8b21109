import hashlib
import io
import json
import pickle
import subprocess
import sys
import tarfile
import unicodedata
import zipfile
from pathlib import Path

import numpy as np
import pytest
import sigmf
from gnuradio.blindmimo.recordings import metadata
from gnuradio.blindmimo.recordings.reader import open_recording

WIDE = ("f32", "f64", "i32", "i16", "u32", "u16")
DATATYPES = [f"c{part}_{order}" for part in WIDE for order in ("le", "be")] + ["ci8", "cu8"]


@pytest.mark.parametrize("datatype", DATATYPES)
def test_every_complex_datatype_agrees_with_the_sigmf_package(
    datatype, snapshots, write_pair, check
):
    kind, bits = datatype[1], int(datatype[2:].split("_")[0])
    parts = snapshots.view(np.float32).astype(float)
    if kind != "f":
        parts = (parts + (kind == "u")) * 2 ** (bits - 1)
    stored = parts.astype(f"{'>' if datatype.endswith('be') else '<'}{kind}{bits // 8}")
    meta = write_pair("a", stored.tobytes(), datatype=datatype, num_channels=4)
    check(meta, snapshots)
    np.testing.assert_array_equal(sigmf.fromfile(meta).read_samples(), snapshots)


def test_a_weak_signal_in_unsigned_32_bit_samples_keeps_its_steps(write_pair, check):
    stored = np.array([2**31 + 1, 2**31 - 3], "<u4").tobytes()
    check(write_pair("a", stored, datatype="cu32_le"), np.array([[1 - 3j]]) / 2**31)


@pytest.mark.parametrize("ending", ["", ".sigmf-meta", ".sigmf-data", ".sigmf-"])
def test_a_pair_is_named_by_either_file_or_its_stem(ending, snapshots, write_pair, check):
    write_pair("mesure d'été 2.4 GHz.v1", snapshots, sample_rate=2e6)
    recording = check(f"mesure d'été 2.4 GHz.v1{ending}", snapshots)
    assert (recording.sample_rate, recording.warnings) == (2e6, [])


def test_a_stem_may_also_be_another_file_s_name(snapshots, write_pair, check):
    write_pair("a", snapshots)
    snapshots[:5].tofile("a")
    check("a", snapshots)
    check("a", snapshots[:5], datatype="cf32_le", antennas=4)


def test_both_files_of_a_pair_are_one_recording(snapshots, write_pair, check):
    write_pair("a", snapshots)
    assert check(["a.sigmf-data", "a.sigmf-meta"], snapshots).sample_rate is None


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_metadata_as_windows_saves_it(encoding, snapshots, write_pair, check):
    meta = write_pair("a", snapshots, description="X")
    meta.write_bytes(meta.read_text().replace("X", "été").replace("\n", "\r\n").encode(encoding))
    check(meta, snapshots)


def test_header_and_trailing_bytes_in_several_captures(snapshots, write_pair, check):
    data = b"h" * 5 + snapshots[:100].tobytes() + b"h" * 33 + snapshots[100:].tobytes() + b"t" * 77
    captures = [
        {"sample_start": 0, "header_bytes": 5},
        {"sample_start": 50, "frequency": 1e9},
        {"sample_start": 100, "header_bytes": 33},
    ]
    meta = write_pair("a", b"", captures, num_channels=4, trailing_bytes=77, dataset="é.dat")
    Path(unicodedata.normalize("NFD", "é.dat")).write_bytes(data)
    recording = check(meta, snapshots)
    assert (len(recording.segments), recording.leftover_bytes) == (1, 0)


def test_a_dataset_of_another_name_finds_its_metadata(snapshots, write_pair, check):
    write_pair("a", snapshots, dataset="a.bin")
    Path("a.sigmf-data").rename("a.bin")
    check("a.bin", snapshots)


@pytest.mark.parametrize("origin", [0, 5000])
def test_captures_count_from_the_offset_or_from_the_file(origin, snapshots, write_pair, check):
    captures = [{"sample_start": origin + n, "global_index": 2 * n} for n in (0, 100)]
    recording = check(write_pair("a", snapshots, captures, offset=5000), snapshots)
    assert [(s.start, s.lost) for s in recording.segments] == [(0, 0), (100, 100)]


def test_no_captures_mean_one(snapshots, write_pair, check):
    check(write_pair("a", snapshots, captures=[]), snapshots)


def test_a_cut_file_gives_its_whole_snapshots_and_counts_the_rest(snapshots, write_pair, check):
    captures = [{"sample_start": 0}, {"sample_start": 900, "header_bytes": 4}]
    meta = write_pair("a", snapshots.tobytes()[:-3], captures, num_channels=4)
    recording = check(meta, snapshots[:-1])
    assert recording.leftover_bytes == 29
    assert "cut short" in recording.warnings[0] and "29 bytes" in recording.warnings[1]


def test_checksums_are_verified(snapshots, write_pair):
    digest = hashlib.sha512(snapshots.tobytes()).hexdigest()
    assert open_recording(write_pair("good", snapshots, sha512=digest.upper())).verify() == []
    (message,) = open_recording(write_pair("bad", -snapshots, sha512=digest)).verify()
    assert "bad.sigmf-data" in message and "checksum" in message


@pytest.fixture
def collection(snapshots, write_pair):
    """Written by the sigmf package, with the antennas not in the order of their names."""
    names = [write_pair(f"rx {9 - m}", snapshots[:, m]).name for m in range(4)]
    sigmf.SigMFCollection(names).tofile("array.sigmf-collection")
    return Path("array.sigmf-collection")


def test_a_collection_keeps_its_order(collection, snapshots, check):
    assert check("array", snapshots).warnings == []


def test_a_collection_of_older_pairs_reports_changed_metadata(collection, snapshots, check):
    document = json.loads(collection.read_text())
    streams = document["collection"]["core:streams"]
    streams[:] = [[stream["name"], stream["hash"]] for stream in streams]
    collection.write_text(json.dumps(document))
    with open("rx 7.sigmf-meta", "a") as file:
        file.write(" ")
    (warning,) = check(collection, snapshots).warnings
    assert "rx 7.sigmf-meta" in warning and "checksum" in warning


@pytest.mark.parametrize("suffix", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_archives_of_the_sigmf_package(suffix, snapshots, write_pair, check):
    sigmf.fromfile(write_pair("a", snapshots)).tofile(f"packed{suffix}")
    recording = check("packed", snapshots)
    assert recording.verify() == [] and recording.checksum_bytes == snapshots.nbytes
    assert recording.is_unpacked == (suffix != ".sigmf")
    (path,) = recording.files
    del recording
    assert Path(path).exists() == (suffix == ".sigmf")


def test_an_archive_of_a_collection(collection, snapshots, check):
    with tarfile.open("packed.sigmf", "w") as archive:
        archive.add(collection)
        archive.add(collection, f"._{collection}")
        for path in Path().glob("rx*"):
            archive.add(path, f"./{path.stem}/{path.name}")
    assert check("packed.sigmf", snapshots).warnings == []


def test_an_archive_with_no_collection_goes_by_number(snapshots, write_pair, check):
    with zipfile.ZipFile("packed.sigmf.zip", "w") as archive:
        for m in (2, 0, 3, 1):
            archive.write(write_pair(f"ch{m + 8}", snapshots[:, m]).name)
            archive.write(f"ch{m + 8}.sigmf-data")
    assert "no collection" in check("packed.sigmf.zip", snapshots).warnings[0]


@pytest.mark.parametrize(
    ("name", "kind"),
    [("../a.sigmf-data", tarfile.REGTYPE), ("/a", tarfile.REGTYPE), ("a", tarfile.SYMTYPE)],
)
def test_archive_members_stay_inside(name, kind, refusal):
    member = tarfile.TarInfo(name)
    member.type, member.linkname = kind, "../elsewhere"
    with tarfile.open("packed.sigmf", "w") as archive:
        archive.addfile(member, io.BytesIO())
    message = refusal("packed.sigmf")
    assert "packed.sigmf" in message and "outside" in message


def test_named_files_stay_inside(tmp_path, snapshots, write_pair, refusal):
    write_pair("secret", snapshots)
    Path("inner").mkdir()
    Path("inner/link").symlink_to("../secret.sigmf-data")
    for name in (
        "../secret.sigmf-data",
        "..\\x",
        str(tmp_path / "secret.sigmf-data"),
        "link",
        "..",
    ):
        assert "outside" in refusal(write_pair("inner/a", snapshots, dataset=name))
    for name in ("../secret", str(tmp_path / "secret")):
        document = {"collection": {"core:streams": [{"name": name}]}}
        Path("inner/c.sigmf-collection").write_text(json.dumps(document))
        assert "outside" in refusal("inner/c")


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"datatype": "rf32_le"}, "real-valued"),
        ({"datatype": "complex"}, "unknown"),
        ({"datatype": None}, "core:datatype"),
        ({"num_channels": 0}, "at least 1"),
        ({"num_channels": 10**12}, "limit"),
        ({"num_channels": "4"}, "whole number"),
        ({"sample_rate": -1}, "core:sample_rate"),
        ({"sample_rate": float("nan")}, "core:sample_rate"),
        ({"trailing_bytes": 10**9}, "shorter than a frame"),
        ({"metadata_only": True}, "without samples"),
        ({"captures": [{"sample_start": 5}, {"sample_start": 2}]}, "order"),
        ({"blindmimo:users": 10**6}, "limit"),
        ({"blindmimo:array": [1]}, "(rows, cols)"),
        ({"extensions": [{"name": "blindmimo", "version": "2.0.0"}]}, "Upgrade"),
    ],
)
def test_bad_fields_name_the_file_and_the_cause(fields, cause, snapshots, write_pair, refusal):
    message = refusal(write_pair("take 1", snapshots, **fields))
    assert "take 1.sigmf-meta" in message and cause in message


@pytest.mark.parametrize(
    ("text", "cause"),
    [("", "empty"), ('{"global":\n', "line 2"), ("[]", "an object"), ("[" * 10**5, "deeply")],
    ids=range(4),
)
def test_broken_json(text, cause, refusal):
    Path("a.sigmf-meta").write_text(text)
    message = refusal("a")
    assert "a.sigmf-meta" in message and cause in message


def test_oversized_metadata_is_refused_unread(refusal):
    with open("a.sigmf-meta", "wb") as file:
        file.truncate(metadata.MAX_METADATA_BYTES + 1)
    assert "limit for metadata" in refusal("a")


def test_a_recording_can_be_pickled(snapshots, write_pair, monkeypatch):
    write_pair("a", snapshots)
    packed = pickle.dumps(open_recording("a"))
    monkeypatch.chdir("..")
    np.testing.assert_array_equal(pickle.loads(packed).read(10, 20), snapshots[10:30])


def test_reading_needs_neither_sigmf_nor_gnu_radio(snapshots, write_pair):
    script = (
        "import sys; from gnuradio.blindmimo.recordings import reader, writer;"
        "assert reader.open_recording('a').snapshots == 600;"
        "assert not {'sigmf', 'pmt', 'gnuradio.gr', 'h5py'} & set(sys.modules)"
    )
    write_pair("a", snapshots)
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_pattern_that_names_a_collection_and_its_members(collection, snapshots, check):
    assert check(sorted(Path().glob("*.sigmf-*")), snapshots).warnings == []


@pytest.mark.parametrize("name", ["a", "a.sigmf-data"])
def test_data_that_lost_its_metadata(name, snapshots, check, refusal):
    snapshots.tofile("a.sigmf-data")
    assert "a.sigmf-meta does not exist" in refusal(name) and "--format" in refusal(name)
    check(name, snapshots, datatype="cf32_le", antennas=4)


@pytest.mark.parametrize("place", ["{}", "streams/{}", "."])
@pytest.mark.parametrize("name", ["top", "top/array", "top/array.sigmf-collection"])
def test_an_unpacked_archive_of_a_collection(place, name, collection, snapshots, check):
    for path in list(Path().glob("rx*")):
        (folder := Path("top", place.format(path.stem))).mkdir(parents=True, exist_ok=True)
        path.rename(folder / path.name)
    collection.rename("top" / collection)
    assert check(name, snapshots).warnings == []


def test_an_unpacked_archive_of_one_recording(snapshots, write_pair, check):
    Path("top/a").mkdir(parents=True)
    write_pair("top/a/a", snapshots)
    for name in ("top", "top/a", "top/a/"):
        assert check(name, snapshots).warnings == []


def test_the_hash_picks_among_streams_of_one_name(collection, snapshots, write_pair, check):
    for folder in ("old", "new"):
        Path(folder).mkdir()
    for path in list(Path().glob("rx 9*")):
        path.rename("new" / path)
    write_pair("old/rx 9", -snapshots[:, 0], description="another")
    check(collection, snapshots)


def test_a_stream_that_is_nowhere_is_named(collection, refusal):
    Path("rx 8.sigmf-meta").unlink()
    assert "'rx 8.sigmf-meta', which does not exist" in refusal(collection)
