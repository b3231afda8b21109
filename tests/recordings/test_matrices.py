import os
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from gnuradio.blindmimo.errors import InputError
from gnuradio.blindmimo.recordings import stored_arrays
from gnuradio.blindmimo.recordings.channel_files import load_channels
from gnuradio.blindmimo.recordings.reader import open_recording

MAT_73 = b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM"


def save_hdf5(path, **arrays):
    """As MATLAB does: axes reversed, a compound of two parts, and a header in the user block."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            parts = np.ascontiguousarray(array.T, complex).view([("real", "f8"), ("imag", "f8")])
            file.create_dataset(name, data=parts, compression="gzip")
    with open(path, "r+b") as file:
        file.write(MAT_73)


SAVERS = {
    "c.npy": lambda path, y: np.save(path, np.ascontiguousarray(y)),
    "fortran.npy": lambda path, y: np.save(path, np.asfortranarray(y, ">c16")),
    "plain.npz": lambda path, y: np.savez(path, rate=[1.0, 2.0], rx=y, notes=np.array([{}])),
    "packed.npz": lambda path, y: np.savez_compressed(path, X=y[:1], Y=y, H=y),
    "v6.mat": lambda path, y: scipy.io.savemat(path, {"a": "text", "b": {"c": 1}, "rx": y}),
    "v7.mat": lambda path, y: scipy.io.savemat(
        path, {"fs": 1e6, "a_long_name": y.astype(complex), "z": 1j}, do_compression=True
    ),
    "v73.mat": lambda path, y: save_hdf5(path, rx=y),
}


@pytest.fixture(autouse=True)
def small_windows(monkeypatch):
    monkeypatch.setattr(stored_arrays, "WINDOW_BYTES", 4000)


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize("layout", ["tm", "mt", "nmt"])
def test_every_file_and_layout(name, layout, snapshots, check):
    frames = snapshots.reshape(12, 50, 4).swapaxes(1, 2)
    SAVERS[name](name, {"tm": snapshots, "mt": snapshots.T, "nmt": frames}[layout])
    assert check(name, snapshots, antennas=4).warnings == []


def test_frames_as_matlab_and_streams_stack_them(snapshots, check):
    scipy.io.savemat("a.mat", {"Y": snapshots.reshape(12, 50, 4).T})
    check("a.mat", snapshots)
    np.save("a.npy", snapshots.reshape(12, 50, 4))
    check("a.npy", snapshots, antennas=4)


def test_the_array_tells_the_axes_apart(snapshots, check):
    np.save("a.npy", snapshots)
    check("a.npy", snapshots)
    check("a.npy", snapshots.T, antennas=600)
    np.save("square.npy", snapshots[:4])
    assert "two axes" in check("square.npy", snapshots[:4].T, antennas=4).warnings[0]


def test_one_vector_an_antenna(snapshots, check):
    np.save("0.npy", snapshots[:, 0])
    scipy.io.savemat("1.mat", {"x": snapshots[:, 1]})
    check(["0.npy", "1.mat"], snapshots[:, :2], antennas=2)


def test_choosing_a_variable(snapshots, check, refusal):
    np.savez("a.npz", first=snapshots, second=-snapshots)
    assert "'first' (600, 4)" in refusal("a.npz")
    assert "no variable 'third'" in refusal("a.npz", variable="third")
    check("a.npz", -snapshots, variable="second")


class Trap:
    def __reduce__(self):
        return os.mkdir, ("sprung",)


def test_nothing_is_unpickled(refusal):
    np.save("a.npy", np.array([Trap()]))
    np.savez("a.npz", Y=np.array([Trap()]))
    assert "pickled" in refusal("a.npy") and "no array of numbers" in refusal("a.npz")
    assert not Path("sprung").exists()


def test_hdf5_cannot_lead_to_another_file(snapshots, refusal):
    save_hdf5("secret.mat", Y=snapshots)
    save_hdf5("a.mat")
    with h5py.File("a.mat", "r+") as file:
        file["Y"] = h5py.ExternalLink("secret.mat", "Y")
        file.create_dataset("Z", (4, 4), "c8", external=[("secret.mat", 0, 128)])
    assert "no array of numbers" in refusal("a.mat")


def test_damaged_hdf5(snapshots, refusal):
    save_hdf5("a.mat", Y=snapshots)
    os.truncate("a.mat", 3000)
    assert "a.mat is damaged" in refusal("a.mat")


def test_a_missing_h5py_is_named(snapshots, refusal, monkeypatch):
    save_hdf5("a.mat", Y=snapshots)
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert "python3-h5py" in refusal("a.mat")


def test_what_is_no_recording(snapshots, refusal):
    np.save("real.npy", snapshots.real)
    np.save("none.npy", snapshots[:0])
    np.save("cut.npy", snapshots)
    os.truncate("cut.npy", 1000)
    snapshots.tofile("raw.mat")
    with open("raw.mat", "r+b") as file:
        file.write(b"text")
    assert "real-valued" in refusal("real.npy")
    assert "empty" in refusal("none.npy")
    assert "cut.npy is cut short" in refusal("cut.npy")
    assert "-v7" in refusal("raw.mat")


def test_a_mat_file_of_version_4(snapshots, check):
    scipy.io.savemat("old.mat", {"Y": snapshots.T, "note": "text"}, format="4")
    check("old.mat", snapshots)


def test_a_matrix_is_known_under_any_name(snapshots, check):
    with open("a.dat", "wb") as file:
        np.save(file, snapshots)
    check("a.dat", snapshots, datatype="cf32_le")


@pytest.mark.parametrize("name", SAVERS)
def test_a_stack_of_channels(name, snapshots):
    stack = snapshots.reshape(5, 15, 8, 4)
    SAVERS[name](name, stack)
    np.testing.assert_array_equal(load_channels(name, 8, 4), stack.reshape(75, 8, 4))
    np.testing.assert_array_equal(load_channels(name, 8, 3), stack.reshape(75, 8, 4)[..., :3])


def test_one_channel_either_way_round_and_matlab_s_stack(snapshots):
    stack = snapshots.reshape(75, 8, 4)
    scipy.io.savemat("a.mat", {"H": stack.transpose(1, 2, 0), "one": stack[0], "other": stack[0].T})
    np.testing.assert_array_equal(load_channels("a.mat", 8, 4), stack)
    for variable in ("one", "other"):
        np.testing.assert_array_equal(load_channels("a.mat", 8, 4, variable=variable), stack[:1])


def test_users_are_drawn_from_different_positions_of_a_table():
    np.save("a.npy", np.arange(6)[:, None] * np.full(8, 1j))
    drawn = load_channels("a.npy", 8, 3, seed=2)
    assert drawn.shape[1:] == (8, 3)
    assert all(len(set(matrix[0].imag)) == 3 for matrix in drawn)
    assert set(drawn.imag.flat) == {1, 2, 3, 4, 5}
    np.testing.assert_array_equal(drawn, load_channels("a.npy", 8, 3, seed=2))


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [(np.ones((7, 4)), r"\(7, 4\)"), (np.full((8, 4), np.nan), "NaN"), (np.zeros((8, 4)), "zeros")],
)
def test_unusable_channels(matrix, cause):
    np.save("a.npy", matrix)
    with pytest.raises(InputError, match=f"a.npy: .*{cause}"):
        load_channels("a.npy", 8, 4)


@pytest.mark.parametrize(
    ("name", "scale"),
    [("fortran.npy", 1e-200), ("v7.mat", 1e39), ("v73.mat", 1e300), ("raw", 1e-42)],
)
def test_doubles_beyond_single_precision_are_scaled(name, scale, snapshots):
    doubles = snapshots.astype(complex) * scale
    doubles[:100] = 0
    SAVERS.get(name, lambda path, y: y.tofile(path))(name, doubles)
    read = open_recording(name, datatype="cf64_le", antennas=4).read(100, 500)
    np.testing.assert_allclose(
        read / abs(read).max(), snapshots[100:] / abs(snapshots[100:]).max(), atol=1e-6
    )


def test_antennas_on_an_axis_that_is_not_read(snapshots, refusal):
    np.save("a.npy", snapshots.reshape(12, 50, 4).T)
    assert "(4, 50, 12)" in refusal("a.npy", antennas=4)
