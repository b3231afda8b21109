"""The packet format, its code and the putting together of files."""

import hashlib
import subprocess
import sys
import zlib
from fractions import Fraction

import numpy as np
import pytest
from gnuradio.blindmimo.coding.codes import CODES
from gnuradio.blindmimo.coding.ldpc import graph_of
from gnuradio.blindmimo.coding.packets import NewerPacketError, Packet, PacketFormat
from gnuradio.blindmimo.errors import InputError
from gnuradio.blindmimo.frames.constellations import MODULATIONS
from gnuradio.blindmimo.frames.layout import FrameLayout
from gnuradio.blindmimo.frames.slots import SlotLayout
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

LAYOUT = FrameLayout(4, 240)
FORMATS = {code: PacketFormat(LAYOUT, code) for code in CODES}


def llrs_of(bits):
    return 1.0 - 2.0 * bits


def sealed(user, body):
    """The bits for a body, from docs/formats.md alone."""
    name = user.to_bytes(2, "big")
    crc = zlib.crc32(name + body).to_bytes(4, "big")
    sequence = hashlib.shake_128(name + crc).digest(len(body))
    return np.unpackbits(np.uint8([*crc, *(a ^ b for a, b in zip(body, sequence, strict=True))]))


def convolved(bits):
    """The code, from docs/formats.md alone."""
    delays = (0, 2, 3, 5, 6), (0, 1, 2, 3, 6)
    return np.array([np.convolve(bits, np.isin(range(7), d)) % 2 for d in delays]).T.ravel()


@pytest.mark.parametrize(
    ("code", "frame_len", "expected"),
    [
        ("none", 70, "997e1129cdca7989f41bf3039b264aaff9"),
        ("conv", 138, "399a5120fbdb43b643d6f420e4d1383307899a5f4529206fc91831866f4c52324573"),
        ("ldpc", 130, "7fce467677556fd4467a924595fc195328abb9317fd69b37604023d947609c3f"),
    ],
)
def test_the_documented_vectors(code, frame_len, expected):
    layout = FrameLayout(4, frame_len)
    bits = PacketFormat(layout, code).encode(2, Packet(b"hello", 1000, last=True))
    assert np.packbits(bits).tobytes().hex() == expected
    body = bytes.fromhex("300005 000003e8") + b"hello"
    by_hand = {
        "none": sealed(2, body + b"\0"),
        "conv": convolved(sealed(2, body)),
        "ldpc": graph_of(2, 128, 256, 2).encode(sealed(2, body)),
    }[code]
    assert np.array_equal(bits, np.resize(by_hand, layout.data_bits))


@given(
    st.sampled_from(MODULATIONS),
    st.sampled_from(list(CODES)),
    st.integers(220, 300),
    st.integers(0, 2**32 - 1),
    st.booleans(),
    st.data(),
)
def test_a_packet_comes_back_for_its_user_only(modulation, code, frame_len, offset, last, data):
    form = PacketFormat(FrameLayout(3, frame_len, modulation), code)
    packet = Packet(data.draw(st.binary(max_size=form.capacity)), offset, last)
    llrs = llrs_of(form.encode(1, packet, filler=offset))
    assert [form.decode(user, llrs) for user in range(3)] == [None, packet, None]


def test_no_flipped_bit_passes():
    form = FORMATS["none"]
    llrs = llrs_of(form.encode(0, Packet(b"payload")))
    assert not any(form.decode(0, llrs * flip) for flip in llrs_of(np.eye(472, 476)))


@pytest.mark.parametrize("code", CODES)
def test_zeros_look_random_across_users_and_frames(code):
    form = FORMATS[code]
    rows = [
        form.encode(user, packet, filler=frame)
        for user in range(4)
        for frame in range(20)
        for packet in (Packet(bytes(form.capacity), frame * form.capacity), Packet(b""))
    ]
    signs = llrs_of(np.array(rows))
    assert abs(signs @ signs.T / signs.shape[1] - np.eye(len(signs))).max() < 0.25
    assert abs(signs.mean(axis=0)).max() < 0.7  # no place looks like a header


def test_the_code_gains_from_soft_bits():
    form, rng = FORMATS["conv"], np.random.default_rng(0)
    sent = llrs_of(form.encode(0, Packet(b"through the noise")))
    seen = sent + 10 ** (-3.5 / 20) * rng.standard_normal((200, len(sent)))
    soft, hard = (sum(not form.decode(0, row) for row in rows) for rows in (seen, np.sign(seen)))
    assert soft <= 4 and hard >= 30


def test_gr_fec_decodes_the_same_code():
    blocks, fec, gr = (pytest.importorskip(f"gnuradio.{name}") for name in ("blocks", "fec", "gr"))
    code, rng = FORMATS["conv"].code, np.random.default_rng(0)
    data = rng.bytes(code.size)
    decoder = fec.cc_decoder.make(8 * code.size, 7, 2, [109, 79], 0, -1, fec.CC_TERMINATED)
    graph, sink = gr.top_block(), blocks.vector_sink_b()
    source = blocks.vector_source_f((-llrs_of(code.encode(data))).tolist() * 2)
    graph.connect(source, fec.extended_decoder(decoder, threading=None, puncpat="11"), sink)
    graph.run()
    assert np.packbits(np.uint8(sink.data()))[: code.size].tobytes() == data


def test_no_code_needs_gnu_radio():
    script = f"""
import sys
from gnuradio.blindmimo import Channel, StreamReceiver, Transmitter
for code in {CODES}:
    sender = Transmitter(1, 240, packets=True, code=code)
    sender.write(b"hello", 0)
    sender.end(0)
    receiver = StreamReceiver(4, 1, 240, packets=True, code=code)
    print(receiver.push(Channel(4, 1, 240).push(sender.frames(1)))[0].packets[0].packet.payload)
assert "gnuradio.gr" not in sys.modules
"""
    assert subprocess.check_output([sys.executable, "-c", script]).split() == [b"b'hello'"] * 3


@pytest.mark.parametrize(
    ("modulation", "rate"), [("qpsk", "1/2"), ("16qam", "2/3"), ("64qam", "3/4"), ("8psk", "5/6")]
)
def test_an_ldpc_slot_is_95_percent_payload(modulation, rate):
    layout = SlotLayout(4, 14, 192, modulation)
    room = 14 * 192 * layout.constellation.bits_per_symbol * Fraction(rate) / 8
    assert 0.95 * room < PacketFormat(layout, "ldpc", rate).capacity < room


@pytest.mark.filterwarnings("error")
@given(st.sampled_from(list(CODES)), arrays(np.float32, LAYOUT.data_bits))
def test_any_llrs_give_no_packet_and_no_error(code, llrs):
    assert FORMATS[code].decode(0, llrs) is None


@given(
    st.integers(0, 7),
    st.integers(0, 60) | st.integers(0, 2**21 - 1),
    st.binary(min_size=52, max_size=52),
)
def test_any_body_with_a_sound_crc_is_read_or_refused(version, flag_and_length, rest):
    body = (version << 21 | flag_and_length).to_bytes(3, "big") + rest
    llrs, length = llrs_of(np.resize(sealed(3, body), 476)), flag_and_length % 2**20
    if version > 1:
        with pytest.raises(NewerPacketError, match=f"version {version}"):
            FORMATS["none"].decode(3, llrs)
    elif version == 1 and length <= 48:
        assert FORMATS["none"].decode(3, llrs).payload == rest[4 : 4 + length]
    else:
        assert FORMATS["none"].decode(3, llrs) is None


def test_what_does_not_fit_is_refused():
    with pytest.raises(InputError, match="40 qpsk symbols carries 9 bytes"):
        PacketFormat(FrameLayout(4, 40))
    with pytest.raises(InputError, match="carries 0 bytes"):
        PacketFormat(FrameLayout(4, 5), "ldpc")
    with pytest.raises(InputError, match="no choice of rate"):
        PacketFormat(LAYOUT, "conv", "3/4")
    with pytest.raises(InputError, match="5/6"):
        PacketFormat(LAYOUT, "ldpc", "7/8")
    with pytest.raises(InputError, match="49.*48"):
        FORMATS["none"].encode(0, Packet(bytes(49)))
