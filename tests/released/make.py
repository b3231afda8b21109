"""Stores what the installed release makes: `python tests/released/make.py tests/released/v2`."""

import json
import os
import random
import runpy
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from gnuradio.blindmimo.cli import main

HERE = Path(__file__).resolve().parent
SMALL = "--array 2x3 --users 3 --frame-len 120 --snr-db 25 --fading-frames 0"
SEND = "--send a.bin b.bin c.bin"
ONE = "a.bin --user 2 --users 3 --frame-len 120"

# By `--out`. Between them they leave out each flag that has a default.
COMMANDS = {
    "aligned": "simulate --frames 2",
    "pulses": f"simulate {SMALL} {SEND} --sps 2 --timing 0.2 -0.1 0 --cfo 0.01 -0.005 0 "
    "--clock-ppm 30 --phase-drift 3 --dc 0.3 --antenna-gain-db 2 --antenna-phase 90 --start 9",
    "coded": f"simulate {SMALL} {SEND} --code conv --modulation 16qam --format ci16_le",
    "bytes": f"simulate {SMALL} --frames 3 --modulation 8psk --format ci8 --sample-rate 48000",
    "plain": f"transmit {ONE}",
    "waveform": f"transmit {ONE} --sps 2 --code conv --modulation 16qam --repeat 2",
    "bpsk": f"transmit {ONE} --modulation bpsk --format ci16_le --amplitude 0.5",
    "8psk": f"transmit {ONE} --modulation 8psk --sps 3 --rolloff 0.2",
    "64qam": f"transmit {ONE} --modulation 64qam",
    **{f"{name}-results": f"detect {name}" for name in ("aligned", "pulses", "coded", "bytes")},
    "raw-results": "detect raw.bin --format ci8 --users 3 --frame-len 120 --array 2x3 "
    "--modulation 8psk",
    "study": "study sweep concentration --quick --trials 2 --jobs 1 --array 8 --users 2 "
    "--frame-len 40 --methods refined l3 l3-bare l3-pre l3-gains bigamp bigamp-full l1 l1-full "
    "l4 l4-pre gradient gradient-pre pilot-lasso pilot-lmmse pilot-dd fastica known",
    "default-study": "study sweep --trials 1 --jobs 1",
}


def keywords(signatures):
    """Every keyword of each constructor and its default, with those behind `**options`."""

    def own(name):
        return {each["name"]: each["default"] for each in signatures[name] if "default" in each}

    detector = own("Detector")
    channel = own("channels.simulator:Channel") | own("channels.impairments:Impairments")
    channel = {name: value for name, value in channel.items() if name != "impairments"}
    passed_on = dict.fromkeys(("receiver", "l3_detector", "sync.receiver:StreamReceiver"), detector)
    passed_on |= dict.fromkeys(("mmwave_channel", "mmwave_source"), channel | {"variable": ""})
    names = [name for name in signatures if "." not in name.rpartition(":")[2] and own(name)]
    return {name: passed_on.get(name, {}) | own(name) for name in names}


def as_text(value, depth=0):
    """JSON with a line for each parameter, flag or port."""
    inner = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    if depth and not any(isinstance(each, dict) for each in inner):
        return json.dumps(value)
    lines = [as_text(each, depth + 1) for each in inner]
    if isinstance(value, dict):
        lines = [f"{json.dumps(key)}: {line}" for key, line in zip(value, lines, strict=True)]
    first, last = "{}" if isinstance(value, dict) else "[]"
    body = ",\n".join(" " * (depth + 1) + line for line in lines)
    return f"{first}\n{body}\n{' ' * depth}{last}"


def store_interface(folder):
    with tempfile.TemporaryDirectory() as home:
        environment = runpy.run_path(str(HERE / "describe.py"))["grc_environment"](home)
        text = subprocess.check_output([sys.executable, HERE / "describe.py"], env=environment)
    interface = json.loads(text)
    interface["keywords"] = keywords(interface["signatures"])
    (folder / "interface.json").write_text(as_text(interface) + "\n")


def store_files(folder):
    folder.mkdir(parents=True)  # never over those of a release
    os.chdir(folder)
    Path("a.bin").write_bytes(random.Random(0).randbytes(70))
    Path("b.bin").write_bytes(bytes(50))
    Path("c.bin").write_bytes(b"The same few words. " * 3)
    for out, command in COMMANDS.items():
        assert main([*command.split(), "--out", out]) == 0
        if out == "bytes":
            shutil.copy("bytes.sigmf-data", "raw.bin")
    for plot in Path().rglob("*.png"):
        plot.unlink()
    Path("commands.json").write_text(json.dumps(COMMANDS, indent=1) + "\n")


if __name__ == "__main__":
    release = Path(sys.argv[1]).resolve()
    store_files(release / "files")
    store_interface(release)
