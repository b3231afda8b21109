"""What `detect` finds wrong with a recording reaches report.json and standard error."""

import os
import threading
from pathlib import Path

import pytest
from gnuradio.blindmimo import StreamReceiver
from gnuradio.blindmimo.sync.results import Event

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


def test_the_receiver_s_findings_are_passed_on(snapshots, run, report_of, monkeypatch):
    class Diagnosing(StreamReceiver):
        def flush(self):
            return [*super().flush(), Event("diagnosis", 12, "Some are late.", "antenna-delays")]

        def counters(self):
            return super().counters() | {"antenna_delays": [0] * 4 + [7] * 4}

    monkeypatch.setattr("gnuradio.blindmimo.cli.detect.StreamReceiver", Diagnosing)
    assert run("detect a --out out").err == "blindmimo: warning: Some are late.\n"
    report = report_of("out")
    finding = {"cause": "antenna-delays", "snapshot": 12, "message": "Some are late."}
    assert report["findings"] == [finding] and report["warnings"] == ["Some are late."]
    assert report["antenna_delays"] == [0, 0, 0, 0, 7, 7, 7, 7]
