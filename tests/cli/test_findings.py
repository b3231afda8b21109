"""What `detect` finds wrong with a recording reaches report.json and standard error."""

import os
import threading
from pathlib import Path

import numpy as np
import pytest

FLAGS = "--array 2x4 --users 3 --frame-len 100"


@pytest.mark.parametrize("datatype", ["cf32_le", "ci16_be", "cu8"])
def test_a_clean_recording_has_none(datatype, run, report_of):
    run(f"simulate {FLAGS} --frames 10 --format {datatype} --out a")
    assert run("detect a --out out").err == ""
    report = report_of("out")
    assert (report["findings"], report["antenna_delays"]) == ([], None)


@pytest.mark.parametrize("piped", [False, True])
@pytest.mark.parametrize(
    ("right", "wrong", "cause"),
    [
        ("cu8", "ci8", "signedness"),
        ("ci16_be", "ci16_le", "byte-order"),
        ("cf32_be", "cf32_le", "byte-order"),
    ],
)
def test_a_wrong_format_is_named_in_place_of_the_general_advice(
    right, wrong, cause, piped, run, report_of
):
    run(f"simulate {FLAGS} --frames 4 --format {right} --out a")
    stored, raw = Path("a.sigmf-data").read_bytes(), Path("a.raw")
    if piped:
        os.mkfifo(raw)
        threading.Thread(target=raw.write_bytes, args=[stored], daemon=True).start()
    else:
        raw.write_bytes(stored)
    said = run(f"detect a.raw {FLAGS} --format {wrong} --out out").err
    (finding,) = report_of("out")["findings"]
    assert (finding["cause"], finding["snapshot"]) == (cause, 0)
    assert f"--format {right}" in finding["message"] and said.count(finding["message"]) == 1
    assert "Check --users" not in said


def test_the_receiver_s_findings_and_delays_are_passed_on(run, report_of):
    run(f"simulate {FLAGS} --sps 4 --frames 40 --fading-frames 0 --out a")
    samples = np.fromfile("a.sigmf-data", "<c8").reshape(-1, 8)
    np.column_stack([samples[7:, :4], samples[:-7, 4:]]).tofile("b.cf32")
    said = run(f"detect b.cf32 {FLAGS} --sps 4 --out out").err
    report = report_of("out")
    (finding,) = report["findings"]
    assert finding["cause"] == "antenna-delays" and report["warnings"] == [finding["message"]]
    assert said == f"blindmimo: warning: {finding['message']}\n"
    assert report["antenna_delays"] == [0, 0, 0, 0, 7, 7, 7, 7]


def test_a_swap_that_was_not_needed_is_to_be_dropped(run, report_of):
    Path("sent").write_bytes(bytes(range(256)) * 2)
    run("simulate --send sent sent sent sent --fading-frames 0 --out a")
    said = run("detect a --swap-iq --out out").err
    assert [finding["cause"] for finding in report_of("out")["findings"]] == ["mirrored"]
    assert "Drop --swap-iq" in said and "give --swap-iq" not in said.lower()
