"""Users with their own modulations, known symbols and elements."""

import numpy as np
import pytest
from gnuradio.blindmimo import Transmitter
from gnuradio.blindmimo.allocation import Allocation, Grant
from gnuradio.blindmimo.decoding.decoder import Decoder
from gnuradio.blindmimo.dsp.linalg import complex_normal
from gnuradio.blindmimo.link import Link

SIZE = 400
USERS = [  # with the elements of its frame
    ({"modulation": "qpsk", "code": "ldpc"}, np.arange(0, 240)),
    ({"modulation": "16qam", "code": "conv"}, np.arange(1, 400, 2)),
    ({"modulation": "bpsk", "code": "none"}, np.arange(399, 99, -1)),
]


@pytest.mark.parametrize("header", [True, False])
def test_a_link_gives_each_user_its_header_and_the_rest(header):
    link = Link.of({"array": 4, "users": 3, "frame_len": 100, "header": header})
    allocation, sent = link.allocation(), Transmitter(3, 100, header=header).frames(1)
    for user, grant in enumerate(allocation.grants):
        assert sorted([*grant.known_at, *grant.data_at]) == list(range(100))
        assert bool(len(grant.known)) == header
        np.testing.assert_allclose(sent[grant.known_at, user], grant.known)
    assert allocation.constellations == [link.layout.constellation] and not allocation.forms.any()


def test_each_user_is_decoded_by_its_own_grant():
    grants, payloads, rng = [], [], np.random.default_rng(0)
    symbols = complex_normal(rng, (len(USERS), SIZE))  # the others' elements hold anything
    for user, (settings, elements) in enumerate(USERS):
        settings = settings | {"users": len(USERS), "frame_len": len(elements), "packets": True}
        sender = Transmitter(**settings)
        payloads.append(rng.bytes(sender.capacity))
        sender.write(payloads[-1], user)
        symbols[user, elements] = sender.frames(1)[:, user] + 0.05 * symbols[user, elements]
        own = Link.of(settings | {"array": 4}).allocation().grants[user]
        known_at, data_at = elements[own.known_at], elements[own.data_at]
        grants.append(Grant(own.points, known_at, own.known, data_at, own.packets))
    decoder = Decoder(Allocation.of((SIZE,), grants))
    assert len(decoder.allocation.constellations) == 3
    variance = np.full(symbols.shape, 0.0025, np.float32)
    found = decoder.decode(symbols, variance, [0, 1, 2])
    assert [decoder.packet(n, each.body).payload for n, each in enumerate(found)] == payloads
    assert decoder.decode(symbols, variance, [1, 2, 0]) == [None] * 3
