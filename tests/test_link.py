"""Flags, metadata, keywords and GRC parameters all follow the fields of `Link`."""

import argparse
import dataclasses
import inspect
from pathlib import Path

import numpy as np
import pytest
import yaml
from gnuradio import blindmimo
from gnuradio.blindmimo.cli import detect, options, simulate, transmit
from gnuradio.blindmimo.link import DEFAULTS, SETTINGS, Link
from gnuradio.blindmimo.recordings.reader import open_recording
from gnuradio.blindmimo.recordings.writer import SigmfWriter

SENDER = {name for name, setting in SETTINGS.items() if not setting.receiver_only}
FRAME = {"users", "frame_len", "modulation", "header"}
OFDM = {"waveform"} | {name for name, setting in SETTINGS.items() if setting.ofdm_only}
TAKES = {
    "Detector": FRAME | {"array", "max_cfo"},
    "StreamReceiver": set(SETTINGS),
    "Transmitter": SENDER,
    "l3_detector": FRAME | {"array", "max_cfo"},
    "receiver": set(SETTINGS),
    "transmitter": SENDER,
    "mmwave_source": SENDER - {"packets", "code", "rate", "grants"} | {"array"},
    "link_meter": FRAME | OFDM,
    "symbol_sink": {"users", "frame_len"} | OFDM,
    "Channel": {"array", "users", "frame_len", "sps", "subcarrier_spacing", "grants"} | OFDM,
    "mmwave_channel": {"array", "users", "frame_len", "sps", "subcarrier_spacing", "grants"} | OFDM,
}
# Every setting differs from its default in one of these.
UNUSUAL = Link(
    array=(2, 3),
    users=2,
    frame_len=300,
    modulation="8psk",
    header=False,
    sync=True,
    asynchronous=True,
    sps=3.5,
    rolloff=0.2,
    max_cfo=0.01,
    packets=True,
    code="ldpc",
    rate="3/4",
)
UNUSUAL_OFDM = Link(
    array=6,
    users=2,
    waveform="ofdm",
    fft=32,
    prefix=4,
    subcarriers=20,
    skip=(-3, 5),
    symbols=6,
    subcarrier_spacing=15e3,
    sample_rate=1e6,
)


def parser_of(command):
    parser = argparse.ArgumentParser()
    command.configure(parser)
    return parser


def test_a_link_is_frozen_and_works_out_the_rest():
    link = Link(array=6, users=2, frame_len=50, sps=4)
    assert (link.array, link.antennas, link.frame_snapshots, link.sync) == ((1, 6), 6, 200, True)
    with pytest.raises(dataclasses.FrozenInstanceError):
        link.users = 3


@pytest.mark.parametrize("name", TAKES)
def test_keywords_have_the_links_defaults(name):
    parameters = dict(inspect.signature(getattr(blindmimo, name).__init__).parameters)
    if "detector_options" in parameters:
        parameters = dict(inspect.signature(blindmimo.Detector).parameters) | parameters
    if "channel_options" in parameters:
        parameters = dict(inspect.signature(blindmimo.Channel).parameters) | parameters
    if name == "mmwave_source":  # its own link would refuse them
        del parameters["grants"]
    assert parameters.keys() & SETTINGS.keys() == TAKES[name]
    for setting in TAKES[name] & DEFAULTS.keys():
        assert parameters[setting].default == DEFAULTS[setting], setting


@pytest.mark.parametrize("name", [name for name in TAKES if name.islower()])
def test_grc_parameters_have_the_links_defaults_and_choices(name):
    block = yaml.safe_load(
        (Path(__file__).parents[1] / f"grc/blindmimo_{name}.block.yml").read_text()
    )
    parameters = {each["id"]: each for each in block["parameters"]}
    assert parameters.keys() & SETTINGS.keys() == TAKES[name]
    for setting in TAKES[name]:
        assert setting in block["templates"]["make"]
        if setting in DEFAULTS:
            assert eval(parameters[setting]["default"]) == DEFAULTS[setting], setting
        if choices := SETTINGS[setting].choices:
            choices = [each for each in choices if each != "nr" or "grants" in parameters]
            assert list(map(eval, parameters[setting]["options"])) == choices


@pytest.mark.parametrize(
    ("command", "names"),
    [(detect, SETTINGS), (simulate, SENDER - {"packets"}), (transmit, SENDER - {"packets"})],
)
def test_each_setting_is_a_flag(command, names):
    usage = parser_of(command).format_usage()
    assert all(options.flag(name) in usage for name in names)


def test_every_setting_survives_the_metadata(tmp_path):
    links = {"carrier": UNUSUAL, "ofdm": UNUSUAL_OFDM}
    for name, value in DEFAULTS.items():
        assert any(getattr(link, name) != value for link in links.values()), name
    for name, link in links.items():
        settings = link.settings()
        rate = settings.pop("sample_rate", None)
        with SigmfWriter(tmp_path / name, 6, sample_rate=rate, settings=settings) as writer:
            writer.write(np.ones((10, 6), np.complex64))
        recording = open_recording([tmp_path / name])
        assert Link(**recording.settings, sample_rate=recording.sample_rate) == link
