import json
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest
import scipy.io
import sigmf
from gnuradio.blindmimo import Detector

FLAGS = "--array 2x4 --users 3 --frame-len 100"


def rewrite(stem, samples, captures):
    """Gives a recording other samples and captures."""
    meta = Path(f"{stem}.sigmf-meta")
    document = json.loads(meta.read_text())
    del document["global"]["core:sha512"]
    document["captures"] = [{f"core:{k}": v for k, v in one.items()} for one in captures]
    meta.write_text(json.dumps(document))
    samples.tofile(f"{stem}.sigmf-data")


def test_a_simulated_recording_needs_no_flags(snapshots, run, frames_of, report_of):
    result = run("detect a --out out")
    error = np.mean(abs(frames_of("out/symbols") - frames_of("a-sent")) ** 2, axis=1)
    measured = np.mean(-10 * np.log10(error), axis=0)
    assert measured.min() > 20
    report = report_of("out")
    assert (report["version"], report["frames"], report["leftover_samples"]) == (1, 10, 0)
    assert report["complete"] and report["checksum_ok"] and report["warnings"] == []
    assert [user["sinr_db"] for user in report["users"]] == pytest.approx(measured, abs=1.5)
    lines = [line.split() for line in result.out.splitlines()]
    assert [line[:2] for line in lines[1:4]] == [["0", "10"], ["1", "10"], ["2", "10"]]
    assert result.err == ""
    for stem in ("a", "a-sent", "out/symbols"):
        sigmf.fromfile(f"{stem}.sigmf-meta").validate()


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--threads 2", {}),
        ("--backend numpy --seed 3", {"backend": "numpy", "seed": 3}),
        ("--method l3 --precondition", {"method": "l3", "precondition": True}),
    ],
)
def test_the_symbols_are_the_detector_s(flags, options, snapshots, run, frames_of):
    run(f"detect a --out out {flags}")
    frames = snapshots.reshape(10, 100, 8).swapaxes(1, 2)
    expected = Detector((2, 4), 3, 100, **options).detect(frames).symbols
    np.testing.assert_array_equal(frames_of("out/symbols"), expected.swapaxes(1, 2))


def test_every_form_gives_the_same_result(snapshots, run):
    run("detect a --out out")
    snapshots.tofile("a.raw")
    np.save("a.npy", snapshots.T)
    scipy.io.savemat("a.mat", {"rx": snapshots})
    sigmf.fromfile("a.sigmf-meta").tofile("b.sigmf")
    for m, column in enumerate(snapshots.T):
        column.astype(">c16").tofile(f"ch{m}")
    antennas = " ".join(f"ch{m}" for m in range(8))
    for form in ("a.raw --format cf32_le", "a.npy", "a.mat", "b", f"{antennas} --format cf64_be"):
        run(f"detect {form} {FLAGS} --out other --force")
        name = "symbols.sigmf-data"
        assert Path("other", name).read_bytes() == Path("out", name).read_bytes()


def test_a_cut_file_gives_its_whole_frames_and_a_count_of_the_rest(snapshots, run, report_of):
    Path("a.sigmf-data").write_bytes(snapshots.tobytes()[:-70])
    result = run("detect a --out out")
    report = report_of("out")
    assert (report["frames"], report["leftover_samples"], report["leftover_bytes"]) == (9, 98, 58)
    assert report["checksum_ok"] is False and "checksum" in result.err
    assert "checksum" not in run("detect a --out out --force --skip-checksum").err


def test_a_gap_costs_the_frames_that_it_falls_in(snapshots, run, frames_of, report_of):
    run("detect a --out whole")
    captures = [
        {"sample_start": 0, "global_index": 0, "datetime": "2024-01-31T12:00:00Z"},
        {"sample_start": 150, "global_index": 150, "frequency": 1e9},
        {"sample_start": 250, "global_index": 260},
        {"sample_start": 590, "global_index": 700},
    ]
    rewrite("a", np.delete(snapshots, [*range(250, 260), *range(600, 700)], axis=0), captures)
    assert "2 gaps" in run("detect a --out out").err
    kept = [0, 1, 3, 4, 5, 7, 8, 9]
    np.testing.assert_array_equal(frames_of("out/symbols"), frames_of("whole/symbols")[kept])
    report = report_of("out")
    assert [tuple(gap.values()) for gap in report["gaps"]] == [(250, 10), (590, 100)]
    assert (report["frames"], report["leftover_samples"], report["lost_samples"]) == (8, 90, 110)
    written = sigmf.fromfile("out/symbols.sigmf-meta").get_captures()
    places = [(one["core:sample_start"], one["core:global_index"]) for one in written]
    assert places == [(0, 0), (200, 300), (500, 700)]
    assert written[2]["core:datetime"] == "2024-01-31T12:00:00.000700000000Z"


def test_a_gap_in_a_radio_s_recording_costs_its_frame(run, frames_of):
    run("simulate --out a --array 8 --frames 30 --sps 2 --fading-frames 0 --cfo 0.005 --start 99")
    samples = np.fromfile("a.sigmf-data", "<c8").reshape(-1, 8)
    captures = [{"sample_start": 0}, {"sample_start": 7300, "global_index": 7351}]
    rewrite("a", np.delete(samples, range(7300, 7351), axis=0), captures)
    run("detect a --out out")
    sent = np.delete(frames_of("a-sent"), 14, axis=0)  # the first whole frame starts at 413
    assert np.mean(abs(frames_of("out/symbols") - sent) ** 2, axis=1).max() < 0.1
    written = sigmf.fromfile("out/symbols.sigmf-meta").get_captures()
    assert [one["core:sample_start"] for one in written] == [0, 14 * 240]
    places = [one["core:global_index"] for one in written]
    assert places == pytest.approx([413 / 2, 413 / 2 + 15 * 240], abs=1)


def test_a_frame_starts_after_a_gap_of_unknown_length(snapshots, run, frames_of):
    run("detect a --out whole")
    captures = [{"sample_start": 0, "global_index": 9}, {"sample_start": 250, "global_index": 0}]
    rewrite("a", np.delete(snapshots, range(250, 400), axis=0), captures)
    assert "unknown length" in run("detect a --out out").err
    expected = np.delete(frames_of("whole/symbols"), [2, 3], axis=0)
    np.testing.assert_array_equal(frames_of("out/symbols"), expected)


def test_a_recording_that_does_not_start_on_a_frame_is_pointed_to_sync(snapshots, run):
    rewrite("a", snapshots[37:], [])
    assert "--sync" in run("detect a --out out").err


def test_silence_gives_no_user(snapshots, run, report_of):
    rewrite("a", 0 * snapshots, [])
    assert "No user" in run("detect a --out out --plot").err
    assert [user["sinr_db"] for user in report_of("out")["users"]] == [None] * 3


def test_the_plot_shows_every_user_and_keeps_text_as_text(snapshots, run):
    name = r"$\nonsense{$ 天线"
    for suffix in (".sigmf-meta", ".sigmf-data"):
        Path(f"a{suffix}").rename(name + suffix)
    run("detect --out out --plot", name)
    top = matplotlib.image.imread("out/plot.png")[:280, :, :3]
    for user, panel in enumerate(np.array_split(top, 3, axis=1)):
        distance = abs(panel - matplotlib.colors.to_rgb(f"C{user}")).max(axis=2)
        assert np.count_nonzero(distance < 0.1) > 10


def test_few_users_with_little_noise_leave_no_nan_in_the_front_end(run, report_of):
    run(
        "simulate --out sparse --users 6 --sps 4 --frames 12 --seed 958 --snr-db 40 "
        "--fading-frames 0 --activity 0.6 --start 77"
    )
    run("detect sparse --out out")
    report = report_of("out")
    assert report["frames"] == report["converged_frames"] == 11
