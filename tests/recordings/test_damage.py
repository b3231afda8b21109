"""Whatever happens to a file, it is read or refused with a message that names it."""

import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from gnuradio.blindmimo.errors import InputError
from gnuradio.blindmimo.recordings.reader import open_recording

NAMES = ["a.sigmf-meta", "a.sigmf.gz", "a.sigmf.zip", "a.npy", "a.npz", "a.mat", "a7.mat"]


@pytest.mark.parametrize("name", NAMES)
def test_changed_and_cut_files(name, snapshots, write_pair):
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
    sound, rng, refused = Path(name).read_bytes(), np.random.default_rng(0), 0
    for trial in range(150):
        damaged, place = bytearray(sound), rng.integers(len(sound))
        damaged[place] = rng.integers(256)
        Path(name).write_bytes(damaged if trial % 5 else sound[:place])
        try:
            recording = open_recording(name)
            assert len(recording.read(0, 1000)) == recording.snapshots
        except InputError as error:
            assert name in str(error)
            refused += 1
    assert refused >= 30
