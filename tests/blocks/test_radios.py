"""The radio examples, each with a stand-in for its radio. No hardware is involved.

What the transmitter example sends goes through a simulated channel to each receiver example.
"""

import runpy
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import gnuradio
import numpy as np
import pmt
import pytest
import scipy.signal
from gnuradio import blocks, gr, soapy, uhd
from gnuradio.blindmimo.channels.impairments import Impairments
from gnuradio.blindmimo.channels.simulator import Channel

KRAKEN = Path(__file__).parents[2] / "examples/kraken_receiver.py"
RATE, FREQ, FRAME_LEN, SPS = 250e3, 915e6, 250, 4
FILES = [np.random.default_rng(user).bytes(900) for user in range(2)]
N320_RATE = 245.76e6 / 984  # its nearest to RATE
PPM = 4.5  # the receiver's error: two free-running oscillators of 2 to 2.5 ppm can differ so
# Where an overflow begins, and what it drops: not whole symbols, let alone frames.
OVERFLOW, DROPPED = 25_300, 2_345
SHARED = ["--reference", "external"]
REAL = {"source": uhd.usrp_source, "sink": uhd.usrp_sink, "soapy": soapy.source}


class Radio(gr.hier_block2):
    """Notes its settings, and takes only those that the real block has."""

    def __init__(self, kind, inputs, outputs, rate=RATE, locked=True, boards=1):
        ports = (gr.io_signature(n, n, gr.sizeof_gr_complex) for n in (inputs, outputs))
        super().__init__("radio", *ports)
        self.real, self.calls = REAL.get(kind), []
        born = time.monotonic() - 7.6  # opening and tuning a radio takes seconds
        self.clock = lambda: time.monotonic() - born
        self.answers = {
            "get_samp_rate": lambda: rate,
            "get_sample_rate": lambda channel: rate,
            "get_num_mboards": lambda: boards,
            "get_time_now": lambda: uhd.time_spec(self.clock()),
            "get_mboard_sensor_names": lambda board: ["ref_locked"],
            "get_mboard_sensor": lambda name, board: SimpleNamespace(to_bool=lambda: locked),
        }

    def __getattr__(self, name):
        if not (name.startswith(("get_", "set_")) and hasattr(self.real, name)):
            return super().__getattr__(name)
        if name.startswith("get_"):
            return self.answers[name]
        return lambda *values: self.calls.append((name, *values))


def sending_radio(**state):
    radio = Radio("sink", 1, 0, **state)
    radio.sink = blocks.vector_sink_c()
    radio.connect(radio, radio.sink)
    radio.nitems_read = radio.sink.nitems_read
    return radio


def receiving_radio(kind, snapshots, tags=(), **state):
    radio = Radio(kind, 0, snapshots.shape[1], **state)
    for antenna, samples in enumerate(snapshots.T):
        source = blocks.vector_source_c(samples.tolist(), False, 1, list(tags))
        radio.connect(source, (radio, antenna))
    return radio


def stamp(offset, elapsed):
    """What gr-uhd, and gr-soapy on a radio with a clock, tag at the start and after an overflow."""
    seconds = 9.1 + elapsed / RATE
    when = pmt.make_tuple(pmt.from_uint64(int(seconds)), pmt.from_double(seconds % 1))
    values = {"rx_time": when, "rx_rate": pmt.from_double(RATE), "rx_freq": pmt.from_double(FREQ)}
    return [gr.python_to_tag((offset, pmt.intern(key), each)) for key, each in values.items()]


def run(script, radio, *flags):
    """Runs an example's `main`, where every maker of radios gives `radio`."""

    def make(*arguments):
        radio.made_with = arguments
        return radio

    with pytest.MonkeyPatch.context() as patch:
        for module, name in (uhd, "usrp_source"), (uhd, "usrp_sink"), (soapy, "source"):
            patch.setattr(module, name, make)
        patch.setattr(gnuradio, "krakensdr", SimpleNamespace(krakensdr_source=make), raising=False)
        patch.setattr("signal.signal", lambda *_: None)  # the scripts would keep pytest's Ctrl-C
        patch.setattr(sys, "argv", [str(script), *map(str, flags)])
        runpy.run_path(str(script), run_name="__main__")


@pytest.fixture(scope="module")
def senders(compiled, tmp_path_factory):
    """Each user's radio after its example has run, with the radio's time at the exit."""
    radios = [sending_radio() for _ in FILES]
    for user, radio in enumerate(radios):
        path = tmp_path_factory.mktemp("sent") / "file"
        path.write_bytes(FILES[user])
        radio.began = radio.clock()
        run(compiled / "uhd_transmitter.py", radio, "--user", user, "--path", path)
        radio.ended = radio.clock()
    return radios


@pytest.fixture(scope="module")
def air(senders):
    """Gives the snapshots at so many antennas, with noise before and after the signal."""
    sent = np.array([radio.sink.data() for radio in senders], np.complex64).T
    cfo = PPM * 1e-6 * FREQ * SPS / RATE
    faults = Impairments(
        stagger=(0, 333.4), user_ppm=(PPM, -PPM), cfo=(cfo, -cfo), dc=0.1, start=377
    )

    def receive(antennas):
        # No more than a plane wave from each user: nothing here is a calibrated line array.
        phases = np.random.default_rng(antennas).uniform(0, 2 * np.pi, (antennas, 2))
        channel = Channel(
            antennas,
            2,
            FRAME_LEN,
            matrices=np.exp(1j * phases),
            fading_frames=0,
            snr_db=35,
            sps=SPS,
            impairments=faults,
        )
        padded = np.pad(sent, [(3 * FRAME_LEN * SPS,) * 2, (0, 0)])
        return np.concatenate([channel.push(padded), channel.flush()])

    return receive


def overflowed(snapshots):
    return np.delete(snapshots, slice(OVERFLOW, OVERFLOW + DROPPED), axis=0)


def assert_received(folder, most_lost=0):
    """Each file is there, right but for zeros in place of lost packets."""
    for user, sent in enumerate(FILES):
        got, sent = (
            np.fromfile(folder / f"user-{user}.bin", np.uint8),
            np.frombuffer(sent, np.uint8),
        )
        assert len(got) == len(sent)
        assert not got[got != sent].any()
        assert bool(most_lost) <= np.count_nonzero(got != sent) <= most_lost


def test_the_transmitter_starts_on_a_second_and_outlasts_its_last_sample(senders):
    for radio in senders:
        (start,) = [each[1].get_real_secs() for each in radio.calls if each[0] == "set_start_time"]
        assert start == round(start) and start >= radio.began + 1
        assert radio.ended > start + len(radio.sink.data()) / RATE
        assert 0.2 < np.abs(radio.sink.data()).max() < 1
        assert radio.calls[:2] == [(f"set_{x}_source", "internal", 0) for x in ("clock", "time")]


@pytest.mark.parametrize(
    ("state", "flags", "words"),
    [
        ({"rate": N320_RATE}, [], "249756.10 samples a second, not 250000.00.*master_clock_rate"),
        ({"rate": RATE + 0.01}, SHARED, "250000.01 samples a second"),
        ({"rate": 312.5e3}, [*SHARED, "--samp-rate", "312.5k"], "multiple of 1000"),
        ({"locked": False}, SHARED, "not locked to its external 10 MHz"),
    ],
)
def test_a_transmitter_that_would_drift_sends_nothing(compiled, state, flags, words):
    radio = sending_radio(**state)
    with pytest.raises(SystemExit, match=words):
        run(compiled / "uhd_transmitter.py", radio, "--path", __file__, *flags)
    assert not radio.sink.data()


@pytest.mark.parametrize("reference", ["external", "gpsdo", "internal"])
def test_the_usrp_receives_both_files(compiled, air, tmp_path, reference):
    radio = receiving_radio("source", air(4), stamp(0, 0), locked=reference != "internal")
    run(compiled / "uhd_receiver.py", radio, "--out", tmp_path, "--reference", reference)
    assert_received(tmp_path)
    assert radio.calls[:2] == [(f"set_{x}_source", reference, 0) for x in ("clock", "time")]


def test_soapy_receives_both_files_on_two_equal_channels(compiled, air, tmp_path):
    radio = receiving_radio("soapy", air(2))
    run(compiled / "soapy_receiver.py", radio, "--out", tmp_path)
    assert_received(tmp_path)
    assert radio.made_with[:3] == ("driver=lime", "fc32", 2)
    first, second = ({(x[0], x[2]) for x in radio.calls if x[1] == channel} for channel in (0, 1))
    assert first == second >= {("set_sample_rate", RATE), ("set_frequency", FREQ)}


@pytest.mark.parametrize(
    ("example", "kind", "antennas", "tagged"),
    [("uhd", "source", 4, True), ("soapy", "soapy", 2, True), ("soapy", "soapy", 2, False)],
)
def test_an_overflow_costs_the_frames_that_it_touches(
    compiled, air, tmp_path, example, kind, antennas, tagged
):
    tags = stamp(0, 0) + stamp(OVERFLOW, OVERFLOW + DROPPED) if tagged else []
    radio = receiving_radio(kind, overflowed(air(antennas)), tags)
    run(compiled / f"{example}_receiver.py", radio, "--out", tmp_path)
    assert_received(tmp_path, most_lost=4 * 20)  # at most 4 frames, of 20 bytes or fewer


@pytest.mark.parametrize(
    ("example", "kind", "antennas", "state", "words"),
    [
        ("uhd", "source", 4, {"rate": N320_RATE}, "249756.10 samples a second"),
        ("uhd", "source", 4, {"locked": False}, "Board 0 has not locked"),
        ("uhd", "source", 4, {"boards": 2}, "has 2 boards.*variable boards"),
        ("soapy", "soapy", 2, {"rate": N320_RATE}, "249756.10 samples a second"),
    ],
)
def test_a_radio_that_cannot_work_is_refused(
    compiled, tmp_path, example, kind, antennas, state, words
):
    radio = receiving_radio(kind, np.zeros((1, antennas), np.complex64), **state)
    with pytest.raises(SystemExit, match=words):
        run(
            compiled / f"{example}_receiver.py",
            radio,
            "--out",
            tmp_path,
            *SHARED * (kind == "source"),
        )


@pytest.mark.parametrize(("flags", "neutral"), [((), 1), (("--driver", "bladerf"), 0)])
def test_the_soapy_example_leaves_i_and_q_as_they_are(compiled, tmp_path, flags, neutral):
    """Lime's drivers take the gain of I over Q. gr-soapy refuses all but 0 on many others."""
    radio = receiving_radio("soapy", np.zeros((1, 2), np.complex64))
    run(compiled / "soapy_receiver.py", radio, "--out", tmp_path, *flags)
    balances = [call[1:] for call in radio.calls if call[0] == "set_iq_balance"]
    assert balances == [(0, neutral), (1, neutral)]


def test_the_kraken_receives_both_files_at_heimdalls_rate(air, tmp_path):
    """gr-krakensdr sends no tags, and Heimdall's samples have 8 bits."""
    fast = scipy.signal.resample_poly(air(5), 48, 5)
    radio = receiving_radio("kraken", np.round(fast * 32) / 128)
    radio.iq_header = SimpleNamespace(sampling_freq=2_400_000)
    run(KRAKEN, radio, "--out", tmp_path)
    assert_received(tmp_path)
    assert radio.made_with == ("127.0.0.1", 5000, 5001, 5, 915.0, [20] * 5, False)


def test_the_kraken_example_names_the_module_that_it_needs(monkeypatch):
    monkeypatch.delattr(gnuradio, "krakensdr", raising=False)
    monkeypatch.setitem(sys.modules, "gnuradio.krakensdr", None)  # as if it were not installed
    monkeypatch.setattr(sys, "argv", [str(KRAKEN)])
    with pytest.raises(SystemExit, match="gr-krakensdr does not load.*Install it for"):
        runpy.run_path(str(KRAKEN), run_name="__main__")
