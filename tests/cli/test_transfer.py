import json
from pathlib import Path

import numpy as np
import pytest
import sigmf


@pytest.fixture
def files():
    rng = np.random.default_rng(0)
    contents = [rng.bytes(900), bytes(1000), "Grüße\n".encode() * 100, b"x"]
    for user, content in enumerate(contents):
        Path(f"f{user}").write_bytes(content)
    return contents


def received(users):
    return [Path(f"out/user-{user}.bin").read_bytes() for user in range(users)]


def test_four_files_come_through_every_impairment(files, run, frames_of, report_of):
    run(
        "simulate --out a --send f0 f1 f2 f3 --format ci16_le --sps 4 --fading-frames 0 "
        "--timing 0.25 --cfo 0.015 -0.01 0 0.004 --clock-ppm -50 --phase-drift 5 --dc 0.5 "
        "--antenna-gain-db 3 --antenna-phase 180 --dead-antennas 5 --start 33"
    )
    run("detect a --out out --plot")
    assert received(4) == files
    assert frames_of("out/symbols").shape == frames_of("a-sent").shape
    users = report_of("out")["users"]
    assert all(user["file_complete"] and not user["packets_failed"] for user in users)
    assert [user["cfo_hz"] for user in users] == pytest.approx([3750, -2500, 0, 1000], abs=50)


def test_transmitted_waveforms_add_up_to_a_recording(files, run):
    signal = "--users 3 --frame-len 300 --modulation 16qam --sps 2 --code conv"
    rng, snapshots = np.random.default_rng(1), np.zeros((11_000, 6), np.complex64)
    for user in range(3):
        assert run(f"transmit f{user} --user {user} {signal} --out tx{user}").err == ""
        recording = sigmf.fromfile(f"tx{user}.sigmf-meta")
        recording.validate()
        waveform = recording.read_samples()
        assert np.std(waveform) == pytest.approx(0.25, rel=0.05)
        gains = rng.standard_normal(12).view(complex)
        snapshots[: len(waveform)] += np.outer(waveform, gains)[: len(snapshots)]
    snapshots += 0.01 * rng.standard_normal((11_000, 12)).view(complex)
    np.save("rx.npy", np.pad(snapshots, ((777, 0), (0, 0))))
    run(f"detect rx.npy --array 6 {signal} --packets --out out")
    assert received(3) == files[:3]


@pytest.mark.parametrize("signal", ["--sps 2", "--waveform ofdm --subcarriers 72 --delay-spread 1"])
def test_the_recording_tells_the_code_and_its_rate(files, run, signal):
    run(f"simulate --out a --send f0 f1 --code ldpc --rate 5/6 --fading-frames 0 {signal}")
    assert not run("detect a --out out").err and received(2) == files[:2]
    assert "--code and --rate" in run("detect a --out other --rate 1/2").err
    assert "Check --code." in run("detect a --out third --code conv").err
    assert "no choice of rate" in run("detect a --out no --code conv --rate 5/6", status=2).err


def test_a_lost_frame_leaves_a_hole_and_a_repeat_fills_it(files, run, report_of):
    signal = "--users 1 --frame-len 240"
    run(f"transmit f0 --user 0 {signal} --repeat 2 --out tx")
    frames = np.fromfile("tx.sigmf-data", "<c8").reshape(2, -1, 240)
    frames[0, 2] = 0
    frames[0, 4, 100:120] *= -1
    np.save("once.npy", np.outer([1, 1j], frames[0]))
    np.save("twice.npy", np.outer([1, 1j], frames))
    assert "96 bytes" in run(f"detect once.npy {signal} --packets --out out").err
    (user,) = report_of("out")["users"]
    assert (user["missing"], user["packets_failed"]) == ([[96, 144], [192, 240]], 1)
    assert not user["file_complete"] and received(1)[0][240:] == files[0][240:]
    run(f"detect twice.npy {signal} --packets --out out --force")
    assert received(1) == files[:1]


def test_each_file_that_a_user_sends_is_one_on_disk(files, run, report_of):
    signal = "--users 1 --frame-len 240"
    Path("f1").write_bytes(files[0][::-1])
    for number in range(3):
        run(f"transmit f{number} --user 0 {signal} --out tx{number}")
    first, second, third = (np.fromfile(f"tx{n}.sigmf-data", "<c8") for n in range(3))
    np.save("air.npy", np.outer([1, 1j], np.concatenate([first[:2400], second, second, third])))
    line = f"detect air.npy --array 2 {signal} --packets --out out"
    done = run(line)
    (user,) = report_of("out")["users"]
    found = [(Path("out", f["file"]).read_bytes(), f["file_complete"]) for f in user["files"]]
    assert found == [(files[0][:480], False), (files[0][::-1], True), (files[2], True)]
    assert (user["file"], user["file_complete"]) == ("user-0.bin", False)
    assert "sent 3 files" in done.err and "user-0-3.bin" in done.out

    np.save("air.npy", np.outer([1, 1j], np.concatenate([first[:2400], 0 * first, second[2400:]])))
    assert "parts of two files: at byte 480" in run(f"{line} --force").err
    (user,) = report_of("out")["users"]
    assert (user["missing"], user["joins"], user["file_complete"]) == ([], [480], False)
    assert [path.name for path in Path("out").glob("*.bin")] == ["user-0.bin"]


def test_files_of_an_earlier_run_do_not_pass_for_new_ones(files, run):
    run("simulate --out both --send f3 f3")
    run("simulate --out one --send f3")
    run("detect both --out out")
    run("detect one --out out --force")
    assert [path.name for path in Path("out").glob("*.bin")] == ["user-0.bin"]


def test_the_sent_symbols_are_the_whole_frames_that_were_let_through(run, frames_of):
    channel = np.eye(3, 2) + 0j
    np.save("h.npy", channel)
    run(
        "simulate --out a --array 3 --users 2 --frame-len 50 --frames 12 --channel-file h.npy "
        "--snr-db inf --activity 0.5 --start 70"
    )
    sent = frames_of("a-sent")
    assert len(sent) == 10 and 0.2 < sent.any(axis=1).mean() < 0.8
    snapshots = np.fromfile("a.sigmf-data", "<c8").reshape(-1, 3)
    np.testing.assert_array_equal(snapshots[30:], sent.reshape(-1, 2) @ channel.T)
    assert json.loads(Path("a.sigmf-meta").read_text())["global"]["blindmimo:sync"] is True


def test_the_seed_decides_the_recording(run):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        run(f"simulate --out {name} --frames 2 --seed {seed}")
    a, b, c = (Path(f"{name}.sigmf-data").read_bytes() for name in "abc")
    assert a == b != c


def test_swapped_i_and_q_is_named_as_a_cause(run):
    Path("sent").write_bytes(bytes(200))
    run("simulate --out a --send sent --array 4 --users 1")
    samples = np.fromfile("a.sigmf-data", "<c8")
    (1j * samples.conj()).tofile("a.sigmf-data")
    assert "I and Q" in run("detect a --out out --skip-checksum").err
