"""Stores what the installed release makes: `python tests/released/make.py tests/released/v2`."""

import json
import os
import random
import runpy
import shutil
import subprocess
import sys
import tempfile
import wave
from pathlib import Path

import numpy as np
from gnuradio.blindmimo.cli import main

HERE = Path(__file__).resolve().parent
SMALL = "--array 2x3 --users 3 --frame-len 120 --snr-db 25 --fading-frames 0"
SEND = "--send a.bin b.bin c.bin"
ONE = "a.bin --user 2 --users 3 --frame-len 120"
OFDM = "--waveform ofdm --fft 64 --prefix 16 --subcarriers 52 --skip=-21,-7,7,21 --symbols 6"
PAIR = "--array 2x2 --users 2 --frame-len 120 --fading-frames 0 --format ci16_le --seed 1"
LONG = "--send long.bin other.bin"
RATES = ("1/2", "2/3", "3/4", "5/6")

# Each of these is simulated, and then detected with no flags.
LINKS = {
    "tracked": f"{PAIR} {LONG} --code ldpc --rate 5/6",
    "tracked-pulses": f"{PAIR} {LONG} --sps 2 --timing 0.2 --cfo 0.005 --clock-ppm 20 --dc 0.3",
    "slots": f"{PAIR} {OFDM} {LONG} --code ldpc --rate 3/4 --delay-spread 1 --cfo 0.01 --timing 1",
    "moving-slots": f"{SMALL} {OFDM} --frames 2 --modulation 16qam --delay-spread 1 "
    "--doppler 0.005 --clock-ppm 20 --format ci16_le",
    "clocks": f"{PAIR} {LONG} --asynchronous --sps 2 --stagger 10 170.4 --user-ppm 40 -30 "
    "--cfo 0.005",
    "fraction": f"{PAIR} --send a.bin c.bin --symbol-rate 100e3 --sample-rate 256e3 --code ldpc "
    "--rate 5/6 --cables 0.05",
    "echoes": f"{PAIR} --send a.bin c.bin --sps 2 --channel-file paths.npz --code ldpc",
    "foreign": f"{PAIR} --no-header --frames 4",
    "foreign-pulses": f"{PAIR} --no-header --frames 8 --sps 2 --timing 0.1 --cfo 0.005",
    "foreign-slots": f"{PAIR} --no-header {OFDM} --frames 2 --delay-spread 1",
    "dead": f"{SMALL} --frames 4 --dead-antennas 2 --format ci16_le",
}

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
    **{f"ldpc-{r[0]}{r[2]}": f"transmit {ONE} --code ldpc --rate {r}" for r in RATES},
    "ldpc-blocks": "transmit long.bin --user 1 --users 2 --frame-len 2000 --modulation 64qam "
    "--code ldpc --rate 5/6",
    "ofdm": "transmit a.bin --user 2 --users 3 --waveform ofdm --code ldpc --format ci16_le",
    **{
        f"ofdm-{name}": f"transmit a.bin --user 5 --users 8 {OFDM} --modulation {name}"
        for name in ("bpsk", "8psk", "16qam", "64qam")
    },
    "ofdm-headless": f"transmit {ONE} {OFDM} --no-header",
    "headless": f"transmit {ONE} --no-header",
    "own-clock": f"transmit {ONE} --asynchronous --symbol-rate 100e3 --sample-rate 256e3",
    **{name: f"simulate {flags}" for name, flags in LINKS.items()},
    "default-clocks": f"simulate {PAIR} --frames 1 --asynchronous --sps 2",
    **{
        f"{name}-results": f"detect {name}"
        for name in ("aligned", "pulses", "coded", "bytes", *LINKS)
    },
    "untracked-results": "detect tracked --no-track",
    "retuned-results": "detect retuned",
    "wav-results": "detect swapped.wav --swap-iq --array 2x2 --users 2 --frame-len 120 --packets "
    "--symbol-rate 100e3 --code ldpc --rate 5/6",
    "mix-sources": "separate mix",
    "split-sources": "separate mix --array 3 --sources 2 --window 4096 --keep-dc --backend numpy "
    "--split --out-format ci16_le --out-gain 3",
    "raw-results": "detect raw.bin --format ci8 --users 3 --frame-len 120 --array 2x3 "
    "--modulation 8psk",
    # v1 holds the other studies, whose formats have not changed.
    "goodput": "study goodput --quick --trials 1 --jobs 1",
}
UNDOCUMENTED = {"Separator": {"checkpoint"}}


def keywords(signatures):
    """Every keyword of each constructor and its default, with those behind `**options`."""

    def own(name):
        return {each["name"]: each["default"] for each in signatures[name] if "default" in each}

    detector = own("Detector")
    channel = own("channels.simulator:Channel") | own("channels.impairments:Impairments")
    channel = {name: value for name, value in channel.items() if name != "impairments"}
    of_files = {"variable": "", "sample_rate": 0.0}
    passed_on = dict.fromkeys(("receiver", "l3_detector", "sync.receiver:StreamReceiver"), detector)
    passed_on |= dict.fromkeys(("mmwave_channel", "mmwave_source"), channel | of_files)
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
    for name, hidden in UNDOCUMENTED.items():
        parameters = interface["signatures"][name]
        parameters[:] = [each for each in parameters if each["name"] not in hidden]
    interface["keywords"] = keywords(interface["signatures"])
    (folder / "interface.json").write_text(as_text(interface) + "\n")


def store_recording(name, samples, captures):
    """(n, channels) samples as another recorder's SigMF."""
    np.rint(samples.astype(complex).view(float) * 2**15).astype("<i2").tofile(f"{name}.sigmf-data")
    facts = {"datatype": "ci16_le", "num_channels": samples.shape[1], "sample_rate": 1e5}
    facts = {f"core:{key}": value for key, value in (facts | {"version": "1.0.0"}).items()}
    meta = {"global": facts, "captures": captures, "annotations": []}
    Path(f"{name}.sigmf-meta").write_text(json.dumps(meta, indent=1) + "\n")


def capture(start, lost, frequency):
    return {
        "core:sample_start": start,
        "core:global_index": start + lost,
        "core:frequency": frequency,
    }


def store_inputs():
    """What the package does not write: payloads, paths, and two FM signals, one brief."""
    Path("a.bin").write_bytes(random.Random(0).randbytes(70))
    Path("b.bin").write_bytes(bytes(50))
    Path("c.bin").write_bytes(b"The same few words. " * 3)
    Path("long.bin").write_bytes(random.Random(1).randbytes(400))
    Path("other.bin").write_bytes(random.Random(2).randbytes(400))
    rng = np.random.default_rng(0)
    gains = rng.normal(size=(4, 2, 2, 2)) @ [1, 1j] * [1, 0.25]
    np.savez("paths.npz", gains=gains, delays=[[0, 1.5e-6], [0, 2e-6]])

    sent = 0.1 * np.exp(1j * rng.normal([0.7, -1.1], 0.3, size=(8192, 2)).cumsum(axis=0))
    sent[:2048, 1] = sent[4096:, 1] = 0
    channel = np.exp(1j * np.outer([0.4, 2.0], range(3)))
    heard = sent @ channel + 0.005 * rng.normal(size=(len(sent), 3, 2)) @ [1, 1j]
    captures = [capture(0, 0, 433e6), capture(6144, 500, 434e6)]
    store_recording("mix", heard, captures)
    store_recording("mix-sent", sent, captures)


def store_other_forms(out):
    """The same samples as another recorder would have left them."""
    if out == "bytes":
        shutil.copy("bytes.sigmf-data", "raw.bin")
    elif out == "coded":
        shutil.copy("coded.sigmf-data", "retuned.sigmf-data")
        meta = json.loads(Path("coded.sigmf-meta").read_text())
        meta["captures"] = [capture(0, 0, 433e6), capture(240, 0, 434e6)]
        Path("retuned.sigmf-meta").write_text(json.dumps(meta, indent=1) + "\n")
    elif out == "fraction":
        pairs = np.fromfile("fraction.sigmf-data", "<i2").reshape(-1, 2)
        with wave.open("swapped.wav", "wb") as file:
            file.setparams((8, 2, 256_000, 0, "NONE", ""))
            file.writeframes(pairs[:, ::-1].tobytes())


def store_files(folder):
    folder.mkdir(parents=True)  # never over those of a release
    os.chdir(folder)
    store_inputs()
    for out, command in COMMANDS.items():
        assert main([*command.split(), "--out", out]) == 0
        store_other_forms(out)
    for plot in Path().rglob("*.png"):
        plot.unlink()
    Path("commands.json").write_text(json.dumps(COMMANDS, indent=1) + "\n")


if __name__ == "__main__":
    release = Path(sys.argv[1]).resolve()
    store_files(release / "files")
    store_interface(release)
