"""Whatever happens to a file, it is read or refused with a message that names it."""

import os
import struct
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from gnuradio.blindmimo.errors import InputError
from gnuradio.blindmimo.recordings.reader import open_recording

NAMES = ["a.sigmf-meta", "a.sigmf.gz", "a.sigmf.zip", "a.npy", "a.npz", "a.mat", "a7.mat"]
NAMES += ["a4.mat", "a.iqf", "a.sdriq", "a.raw", "a.csv"]
CAPPED = """
import resource, sys
from gnuradio.blindmimo.errors import InputError
from gnuradio.blindmimo.recordings.reader import open_recording

with open("/proc/self/statm") as file:
    most = int(file.read().split()[0]) * resource.getpagesize() + 2**27
resource.setrlimit(resource.RLIMIT_AS, (most, most))
for name in sys.argv[1:]:
    try:
        recording = open_recording(name)
        print("read", len(recording.read(recording.snapshots - 9, 9)), "of", recording.snapshots)
    except InputError as error:
        print(error)
"""


@pytest.mark.parametrize("name", NAMES)
def test_changed_and_cut_files(name, snapshots, write_pair, iqf_frame, write_sdriq, linrad_header):
    few = snapshots[:3]
    write_pair("a", few, [{"sample_start": 0}, {"sample_start": 2, "global_index": 9}])
    with tarfile.open("a.sigmf.gz", "w:gz") as tar, zipfile.ZipFile("a.sigmf.zip", "w") as archive:
        for member in ("a.sigmf-meta", "a.sigmf-data"):
            tar.add(member)
            archive.write(member)
    np.save("a.npy", few)
    np.savez_compressed("a.npz", Y=few)
    scipy.io.savemat("a.mat", {"Y": few})
    scipy.io.savemat("a7.mat", {"Y": few}, do_compression=True)
    scipy.io.savemat("a4.mat", {"Y": few}, format="4")
    Path("a.iqf").write_bytes(iqf_frame(1, few) + iqf_frame(2, few))
    write_sdriq("a.sdriq", few[:, 0], bits=24)
    Path("a.raw").write_bytes(linrad_header(1, mode=5, marker=-3, tables=3) + bytes(range(27)))
    np.savetxt("a.csv", few.view("f4"), "%.3f", ";", header="i;q;" * 4)
    sound, rng, refused = Path(name).read_bytes(), np.random.default_rng(0), 0
    for trial in range(150):
        damaged, place = bytearray(sound), rng.integers(len(sound))
        if name == "a.iqf" and trial % 2:  # most of its header is not used
            place %= 108
        damaged[place] = rng.integers(256)
        Path(name).write_bytes(damaged if trial % 5 else sound[:place])
        try:
            recording = open_recording(name)
            assert len(recording.read(0, 1000)) == recording.snapshots
        except InputError as error:
            assert name in str(error)
            refused += 1
    assert refused >= (10 if name == "a.csv" else 20 if name == "a.iqf" else 30)


def test_limits_hold_with_128_mib_to_spare(snapshots, iqf_frame, linrad_header, write_sdriq):
    """Each file is of 1 GiB, mostly a hole. It is refused from its opening, or read in place."""
    count, tables = 2**25, bytearray(linrad_header(2, tables=1))
    struct.pack_into("<i", tables, 41 + 28, 2**31 - 1)
    matrix = struct.pack("<8I", 6, 8, 0x807, 0, 5, 8, 4, count)
    matrix += struct.pack("<HH4sII", 1, 1, b"Y", 7, 16 * count)
    mat = b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<II", 14, 56 + 32 * count) + matrix
    cases = {
        "line.csv": (b"1," * 2**20, "limit of 1048576 characters"),
        "words.csv": (b"no numbers\n" * 2000, "no table of numbers"),
        "wide.csv": ((b"1," * 40_000 + b"\n") * 20, "the limit is 32770"),
        "footer.csv": (b"1,2\n" * 2000 + b"end\n" * 70_000, "Line 2001 has 1 values"),
        "long.iqf": (iqf_frame(1, snapshots, length=2**32 - 1), "the limit is 16777216"),
        "wide.iqf": (iqf_frame(1, snapshots, antennas=33), "the limit is 32"),
        "large.iqf": (iqf_frame(1, snapshots[:0], length=2**24), f"read 9 of {2**24}"),
        "tables.raw": (bytes(tables), "calibration table"),
        "large.raw": (linrad_header(2, mode=5), "read 9 of"),
        "large.sdriq": (Path(write_sdriq("a", snapshots[:0])).read_bytes(), "read 9 of"),
        "old.mat": (bytes(20), "limit for a MAT-file of version 4"),
        "large.mat": (mat, f"read 9 of {count}"),
    }
    for name, (opening, _) in cases.items():
        Path(name).write_bytes(opening)
        os.truncate(name, 2**30)
    with open("large.mat", "r+b") as file:
        file.seek(len(mat) + 16 * count)
        file.write(struct.pack("<II", 7, 16 * count))
        file.truncate(len(mat) + 32 * count + 8)
    run = subprocess.run([sys.executable, "-c", CAPPED, *cases], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    for line, (_, expected) in zip(run.stdout.splitlines(), cases.values(), strict=True):
        assert expected in line
