"""The rtl_tcp server, with clients of our own and with Debian's."""

import itertools
import json
import os
import re
import socket
import struct
import subprocess
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.signal
from gnuradio.blindmimo.benchmark import bands
from gnuradio.blindmimo.benchmark.bands import Station, band_of, sinr_db
from gnuradio.blindmimo.benchmark.signals import KINDS
from gnuradio.blindmimo.benchmark.stand_ins import CENTRE, heimdall_frame
from gnuradio.blindmimo.recordings.radios.simulated import STATIONS
from gnuradio.blindmimo.recordings.writer import SigmfWriter
from gnuradio.blindmimo.serving import client as clients
from gnuradio.blindmimo.serving import server as servers
from gnuradio.blindmimo.serving.channel import Channel, Wish
from gnuradio.blindmimo.serving.server import Server

ROOT = Path(__file__).parents[2]
PAIR, TRIO, WEAK = 145.3e6, 145.65e6, 145.8e6


def notes_in(samples, rate=48_000):
    """The pitch of each twentieth of a second of FM that holds a clean one."""
    sound = np.angle(samples[1:] * samples[:-1].conj())
    parts = sound[: len(sound) // (size := rate // 20) * size].reshape(-1, size)
    power = abs(np.fft.rfft(parts - parts.mean(axis=1, keepdims=True))[:, :150]) ** 2
    return 20 * power.argmax(axis=1)[power.max(axis=1) > 0.8 * power.sum(axis=1)]


def station_of(listener):
    """The number of the simulated station that it hears, once it hears one alone."""
    for _ in range(20):
        notes = notes_in(listener.read(48_001))
        heard = [n for n, each in enumerate(STATIONS) if set(notes) <= set(each.notes)]
        if len(notes) >= 14 and len(set(notes)) > 1 and len(heard) == 1:
            return heard[0]
    return None


def hears(listener, station):
    return any(station_of(listener) == station for _ in range(5))


@pytest.fixture
def served(command):
    return lambda flags="": command(f"separate simulated:// --bandwidth 12.5k --serve 0 {flags}")


def test_each_client_gets_its_channel_and_each_port_its_source(served, listener):
    running = served()
    first, other = listener(running.port, PAIR, 48_000), listener(running.port, TRIO, 48_000)
    assert first.greeting == b"RTL0" + struct.pack(">II", 5, 29)
    assert (station_of(first), station_of(other)) == (0, 3)
    if "Source 1 is not served" not in running.errors:  # the system gave the port to another
        assert station_of(listener(running.port + 1, PAIR, 48_000)) == 1
    level = abs(first.read(24_000))
    assert level.mean() > 0.3 and level.max() < 0.95
    first.command(1, WEAK)
    assert hears(first, 5)
    running.interrupt()
    assert "retuned" not in running.errors and "clients served" in running.errors


def test_the_radio_follows_a_client_but_is_not_taken_from_another(served, listener):
    running = served("--centre 100M")
    first = listener(running.port, PAIR, 48_000)
    assert station_of(first) == 0
    second = listener(running.port, WEAK, 48_000)  # both fit, once the radio has moved again
    assert station_of(second) == 5 and hears(first, 0)
    far = listener(running.port, 433.92e6, 48_000)
    running.says("not moved away from a channel that is in use")
    assert not far.read(24_000).any() and running.errors.count("retuned") == 2
    first.close(), second.close()
    running.says(r"retuned to 433\.\d+ MHz")
    running.interrupt()


def test_clients_that_misbehave_disturb_no_other(served, listener):
    running, rng = served(f"--tune {PAIR} --out-rate 48k"), np.random.default_rng(0)
    good, rubbish, silly = (listener(running.port) for _ in range(3))
    stalled = listener(running.port, 145.5e6, 900_000)
    rubbish.socket.sendall(b"GET / HTTP/1.1\r\n\r\n" + rng.bytes(20_000))
    for code, value in (2, 0), (2, 2**32 - 1), (1, 2**32 - 1), (4, 500):
        silly.command(code, value)
    for _ in range(5):
        listener(running.port, TRIO, 48_000).close()
    while "too slow" not in running.errors:
        assert station_of(good) == 0
    assert station_of(rubbish) == 0 and not silly.read(1000).any()
    stalled.close()
    assert station_of(listener(running.port, TRIO, 48_000)) == 3
    running.interrupt()
    assert "retuned" not in running.errors and running.errors.count("too slow") == 1
    assert re.search(r"did not take \d+ samples in time", running.errors)


def until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_what_waits_for_a_client_is_bounded_and_stays_in_whole_samples(
    closed_later, listener, monkeypatch
):
    server = closed_later(Server("127.0.0.1", 0, 1))
    slow, piece = listener(server.port), memoryview(bytes([128, 192]) * 99_999)
    until(lambda: server.clients)
    for _ in range(200):
        server.clients[0].put(piece, 100_000)
    kept = 200 * 99_999 - server.dropped
    assert kept < 3e6 and set(slow.read(kept)) == {0.5j}
    monkeypatch.setattr(clients, "STALL_SECONDS", 0.1)
    until(lambda: not [each.put(piece, 100_000) for each in server.clients])


def test_bursts_that_collided_reach_a_client_at_the_pace_of_the_input():
    rng, sizes = np.random.default_rng(0), []
    waves = [KINDS["qpsk"](rng, 40_000) for _ in range(4)]
    snapshots = bands.collisions(rng, waves, [30_000, 31_000, 32_000, 33_000], 5, 250_000)[0]
    settings = {"array": 5, "mode": "bursts", "sample_rate": 1e5, "bandwidth": 1e5, "window": 2**13}
    channel = Channel(Wish(0, 1e5), settings, 0)
    client = SimpleNamespace(source=0, put=lambda samples, rate: sizes.append(len(samples) // 2))
    for part in np.split(snapshots, 25):
        channel.push(part, [client])
    channel.gap(0, [client])
    assert channel.separator.counters()["bursts"] == 4 and sum(sizes) == len(snapshots)
    assert min(sizes[5:-1]) > 0 and max(sizes[5:]) < 30_000


def test_a_command_may_come_in_pieces_and_clients_are_limited(closed_later, listener, monkeypatch):
    monkeypatch.setattr(servers, "MAX_CLIENTS", 1)
    server = closed_later(Server("127.0.0.1", 0, 1))
    only = listener(server.port)
    for byte in struct.pack(">BIBI", 1, 433_920_000, 2, 250_000):
        only.socket.sendall(bytes([byte]))
        time.sleep(0.02)
    until(lambda: (server.clients[0].frequency, server.clients[0].sample_rate) == (433.92e6, 250e3))
    assert listener(server.port).greeting == b""


@pytest.mark.parametrize("centre", [None, 100e6])
def test_a_recording_is_served_whole_and_no_faster_than_its_own_pace(command, listener, centre):
    """With no frequency of its own, its centre is where the client tunes."""
    offset = 50e3 if centre else 0
    stations = [Station(offset, 25), Station(offset, 15, "qpsk")]
    snapshots, sent = band_of(np.random.default_rng(0), stations, 4, 240e3, 24e3, 1.5)
    with SigmfWriter("a", 4, sample_rate=240e3) as writer:
        writer.capture(0, frequency=centre)
        writer.write(1e-3 * snapshots)
    running = command("separate a --serve 0 --bandwidth 24k")
    socket.create_connection(("127.0.0.1", port := running.port)).close()  # this starts nothing
    time.sleep(1)
    began = time.monotonic()
    heard = listener(port, 100e6 + offset, 24_000).read()
    assert time.monotonic() - began > 1.5 and len(heard) == len(sent)
    assert sinr_db(heard, sent[:, 0], 2000) > 20
    running.end()


def test_clients_get_silence_while_the_radio_is_away(stand_in, command, listener):
    noise = bands.with_noise(np.random.default_rng(0), np.zeros((4800, 5)))
    leave, come_back = threading.Event(), threading.Event()

    def visit(wait, is_over):
        wait()
        for index in itertools.takewhile(lambda _: not is_over(), itertools.count()):
            time.sleep(0.05)
            yield heimdall_frame(np.roll(noise, 77 * index, axis=0), index, rate=96_000)

    server = stand_in("heimdall", visit(object, leave.is_set), visit(come_back.wait, bool))
    running = command(f"separate {server.address} --mode cancel --serve 0")
    heard = listener(running.port, CENTRE, 48_000)
    until(lambda: heard.read(4800).any())
    leave.set()
    until(lambda: not heard.read(24_000).any())
    come_back.set()
    until(lambda: heard.read(4800).any())
    running.interrupt()
    assert running.errors.count("is lost") == running.errors.count("is back") == 1


def test_a_client_is_told_when_somebody_else_moves_the_radio(stand_in, command, listener):
    noise = bands.with_noise(np.random.default_rng(0), np.zeros((4800, 5)))

    def frames():
        for index in itertools.count():
            time.sleep(0.05)
            yield heimdall_frame(noise, index, rate=96_000, frequency=server.frequency)

    server = stand_in("heimdall", frames())
    running = command(f"separate {server.address} --mode cancel --serve 0")
    listener(running.port, CENTRE, 48_000).read(1000)
    server.frequency = 100_000_000
    running.says(r"not wholly in the band.*around 100 MHz\. What lies outside is silent\.")
    running.interrupt()


def test_a_pipe_is_served(command, listener):
    snapshots, sent = band_of(np.random.default_rng(0), [Station(0, 25)], 4, 24e3, 24e3, 1.5)
    os.mkfifo("pipe")
    running = command(
        "separate pipe --format cf32_le --array 4 --sample-rate 24k --mode combine --serve 0"
    )
    with open("pipe", "wb") as pipe:
        pipe.write(bytes(32 * 4800))
        pipe.flush()
        heard = listener(running.port, 100e6)
        time.sleep(1)
        pipe.write(snapshots.tobytes())
    assert sinr_db(heard.read()[-20_000:], sent[-20_000:, 0], 2000) > 20
    running.end()


def test_the_recipe_lets_rtl_433_read_thermometers_that_collide(stand_in, command):
    recipe = (ROOT / "docs/hardware.md").read_text().split("```sh\n")[1].split("```")[0]
    ours, theirs = (line.partition("#")[0] for line in recipe.splitlines())
    rng, rate, size = np.random.default_rng(2), 1_000_000, 50_000
    waves = [bands.thermometer(identity) for identity in (31, 32, 33)]
    narrow = bands.collisions(rng, waves, [90_000, 96_000, 110_000], 5, 400_000, (18, 30), 0.2)[0]
    wide = bands.moved(scipy.signal.resample_poly(narrow, 4, 1, axis=0), 0.32)
    parts = 1e-3 * bands.with_noise(rng, wide).reshape(-1, size, 5)

    def frames():
        for index, part in enumerate(itertools.cycle(parts)):
            time.sleep(size / rate)
            yield heimdall_frame(part, index, rate=rate, frequency=433_600_000)

    address = stand_in("heimdall", frames()).address
    running = command(
        re.sub(r"heimdall://\S+", address, ours).replace("1234", "0").removeprefix("blindmimo")
    )
    words = theirs.replace("1234", str(running.port)).split()
    with subprocess.Popen(
        [*words, "-F", "json", "-T", "40"], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as decoder:
        readings = set()
        for message in map(json.loads, decoder.stdout):
            if message["model"] == "Nexus-TH":
                readings.add((message["id"], message["temperature_C"]))
            if len(readings) == 3:
                decoder.kill()
                break
    assert readings == {(31, 21.5), (32, 21.5), (33, 21.5)}
    running.interrupt()


OSMOSDR = """
import sys
import osmosdr
from gnuradio import blocks, gr
flowgraph, source = gr.top_block(), osmosdr.source("rtl_tcp=127.0.0.1:" + sys.argv[1])
source.set_sample_rate(240e3), source.set_center_freq(145.65e6), source.set_gain(30)
flowgraph.connect(source, blocks.head(8, 720_000), blocks.file_sink(8, "heard"))
flowgraph.run()
"""


def test_gr_osmosdr_hears_one_station_of_three(served):
    """It runs in the system's Python, which has Debian's GNU Radio."""
    running = served()
    python = ["/usr/bin/python3", "-I", "-c", OSMOSDR, str(running.port)]
    subprocess.run(python, check=True, timeout=60, env={"HOME": str(Path.cwd())})
    notes = notes_in(scipy.signal.decimate(np.fromfile("heard", np.complex64)[-240_000:], 5))
    assert len(notes) >= 14 and set(notes) == set(STATIONS[3].notes)
    running.interrupt()


def test_it_listens_on_the_loopback_address_alone(served):
    port = served("--mode combine").port
    rows = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()[1:]]
    own = {row[1] for row in rows if row[1].endswith(f":{port:04X}") and row[3] == "0A"}
    assert own == {f"{int.from_bytes(socket.inet_aton('127.0.0.1'), sys.byteorder):08X}:{port:04X}"}
