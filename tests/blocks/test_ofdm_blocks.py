"""OFDM through the blocks."""

import json

import numpy as np
import pytest
from gnuradio import blindmimo, blocks

OFDM = {"waveform": "ofdm", "fft": 64, "prefix": 16, "subcarriers": 50, "skip": (-7, 7)}
ARRAY, M, K, WIDTH, STEP = (2, 4), 8, 2, 48, 80
T, SPAN = 14 * WIDTH, 14 * STEP
AIR = {"delay_spread": 1, "doppler": 0.002, "fading_frames": 0, "snr_db": 25}


@pytest.mark.parametrize(("chunk", "ratio"), [(97, 1), (10**7, 1), (97, 1.31)])
def test_the_source_is_its_two_halves(graph, chunk, ratio):
    link = OFDM | ({"sample_rate": 64e3 * ratio, "subcarrier_spacing": 1e3} if ratio > 1 else {})
    air = AIR | {"timing": 2, "clock_ppm": 50, "cfo": 0.1}
    source = blindmimo.mmwave_source(ARRAY, K, **link, **air, frames=3)
    sender = blindmimo.transmitter(K, **link, frames=3)
    channel = blindmimo.mmwave_channel(ARRAY, K, **link, **air)
    graph.connect(sender, channel)
    heard = [graph.tap(block, M) for block in (source, channel)]
    told = [graph.tap((block, 1), K) for block in (source, sender)]
    graph.finish(chunk)
    assert 3 * SPAN <= len(heard[0].items) / ratio < 3 * SPAN + STEP and len(told[0].items) == 3 * T
    np.testing.assert_allclose(heard[0].items, heard[1].items, atol=1e-4)
    np.testing.assert_array_equal(told[0].items, told[1].items)


@pytest.mark.parametrize("ratio", [1, 2.31])
def test_symbols_bits_and_tags(graph, tmp_path, ratio):
    link = OFDM | {"sample_rate": 64e3 * ratio, "subcarrier_spacing": 0 if ratio == 1 else 1e3}
    sender = blindmimo.Transmitter(K, **link)
    sent = sender.frames(3)
    channel = blindmimo.Channel(ARRAY, K, **link, **AIR)
    waveform = np.concatenate([sender.shape(sent), sender.flush()])
    heard = np.concatenate([channel.push(waveform), channel.flush()])
    heard *= np.exp(2j * np.pi * 0.2 / (64 * ratio) * np.arange(len(heard)))[:, None]
    receiver = blindmimo.receiver(ARRAY, K, **link, max_cfo=0.3, bits=True)
    marks = [round(ratio * each) for each in (0, SPAN, SPAN + 3 * STEP + 40)]
    graph.play(heard, receiver, tags=[(at, "mark", at) for at in marks])
    symbols, bits = graph.tap(receiver, K), graph.tap((receiver, 1), K, np.uint8)
    meter = blindmimo.link_meter(K, **OFDM, report=False)
    graph.connect(receiver, meter)
    graph.play(sent, meter, port=1)
    graph.connect(receiver, blindmimo.symbol_sink(tmp_path / "got", K, **OFDM))
    graph.finish()

    layout = sender.layout
    assert meter.results()["symbols"] == [3 * layout.data_len] * K
    assert meter.results()["symbol_errors"] == [0] * K
    rebuilt = layout.build(bits.items.reshape(3, -1, K).swapaxes(1, 2))
    np.testing.assert_array_equal(rebuilt.swapaxes(1, 2).reshape(-1, K), sent)
    assert symbols.tags("mark") == list(zip([0, T, T + 3 * WIDTH], marks, strict=True))
    for frame, (offset, facts) in enumerate(symbols.tags("frame")):
        assert offset == frame * T and facts["snapshot"] == pytest.approx(
            frame * SPAN * ratio, abs=4
        )
        assert list(facts["cfo_hz"]) == pytest.approx([200] * K, abs=5)
    fields = json.loads((tmp_path / "got.sigmf-meta").read_text())["global"]
    assert (fields["blindmimo:frame_len"], fields["blindmimo:skip"]) == (T, [-7, 7])
    assert (tmp_path / "got.sigmf-data").read_bytes() == symbols.items.tobytes()


@pytest.mark.parametrize(("code", "rate"), [("conv", "1/2"), ("ldpc", "3/4")])
def test_packets_arrive_byte_for_byte(graph, tmp_path, code, rate):
    files = [np.random.default_rng(0).bytes(200), bytes(90)]
    link = OFDM | {"packets": True, "code": code, "rate": rate}
    sender, receiver = blindmimo.transmitter(K, **link), blindmimo.receiver(ARRAY, K, **link)
    for user, data in enumerate(files):
        graph.connect(blocks.vector_source_b(list(data)), (sender, user))
    graph.connect(sender, blindmimo.mmwave_channel(ARRAY, K, **OFDM, **AIR), receiver)
    graph.msg_connect(receiver, "packets", blindmimo.packet_sink(tmp_path, K), "packets")
    graph.finish()
    assert [(tmp_path / f"user-{user}.bin").read_bytes() for user in range(K)] == files


def test_a_file_of_paths_needs_the_sample_rate(graph, tmp_path):
    np.savez(tmp_path / "paths.npz", gains=np.eye(2)[..., None], delays=[[0], [2e-6]])
    options = {"matrices": tmp_path / "paths.npz", "snr_db": np.inf}
    with pytest.raises(blindmimo.InputError, match="Set sample_rate"):
        blindmimo.mmwave_channel(2, 2, **OFDM, **options)
    channel = blindmimo.mmwave_channel(2, 2, **OFDM, **options, sample_rate=3e6)
    graph.play(np.eye(10, 1) * [1, 1], channel)
    heard = graph.tap(channel, 2)
    graph.finish()
    assert abs(heard.items).argmax(axis=0).tolist() == [0, 6]


@pytest.mark.parametrize(
    ("block", "options", "words"),
    [
        (blindmimo.receiver, {"align_tag": "burst"}, "OFDM"),
        (blindmimo.receiver, {"method": "l3"}, "refined"),
        (blindmimo.l3_detector, {"frame_len": T}, "use receiver"),
    ],
)
def test_what_ofdm_cannot_do_is_refused(block, options, words):
    with pytest.raises(blindmimo.InputError, match=words):
        block(ARRAY, K, **OFDM, **options)
