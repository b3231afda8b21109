"""The standard's sequences, sizes and symbols, each against its definition spelled out."""

from fractions import Fraction

import numpy as np
import pytest
from gnuradio.blindmimo import Transmitter
from gnuradio.blindmimo.coding.checks import CRC16, CRC24A
from gnuradio.blindmimo.nr.grants import Grants
from gnuradio.blindmimo.nr.pusch import allocations
from gnuradio.blindmimo.nr.sequences import gold
from gnuradio.blindmimo.nr.sizes import MCS, block_bits


def slow_gold(seed, length):
    first, second = [1] + [0] * 30, [seed >> n & 1 for n in range(31)]
    for n in range(1600 + length):
        first.append(first[n + 3] ^ first[n])
        second.append(second[n + 3] ^ second[n + 2] ^ second[n + 1] ^ second[n])
    return (np.array(first) ^ second)[1600:][:length]


@pytest.mark.parametrize("seed", [0, 1, 2**31 - 1, 900 << 15 | 77])
def test_the_gold_sequence(seed):
    assert np.array_equal(gold(seed, 5000), slow_gold(seed, 5000))


@pytest.mark.parametrize(("crc", "check"), [(CRC24A, "cde703"), (CRC16, "31c3")])
def test_the_crcs_have_their_catalogued_checks(crc, check):
    bits = np.unpackbits(np.frombuffer(b"123456789", np.uint8))
    assert np.packbits(crc.of(bits[None])).tobytes().hex() == check


@pytest.mark.parametrize(
    ("table", "mcs", "elements", "prbs", "bits"),
    [
        (1, 0, 156, 1, 32),
        (1, 4, 156, 8, 768),
        (1, 7, 156, 24, 3840),
        (1, 22, 156, 24, 14_600),
        (2, 22, 144, 24, 20_496),
        (2, 27, 156, 273, 319_784),
        (1, 0, 156, 273, 9984),
    ],
)
def test_block_sizes(table, mcs, elements, prbs, bits):
    assert block_bits(elements, prbs, *MCS[table][mcs]) == bits


def test_the_tables_rise_in_efficiency():
    assert [len(each) for each in MCS.values()] == [29, 28] and MCS[2][20][1] == Fraction(
        1365, 2048
    )
    for table in MCS.values():
        assert np.diff([float(bits * rate) for bits, rate in table]).min() > -0.005


@pytest.mark.parametrize(
    ("table", "mcs", "prbs", "additional"),
    [(1, 0, 1, 3), (1, 0, 273, 0), (1, 9, 19, 0), (1, 28, 51, 1), (2, 27, 106, 2), (1, 16, 7, 0)],
)
@pytest.mark.parametrize("native", [True, False])
def test_a_block_survives_its_code_and_a_spoilt_one_does_not(
    grants, table, mcs, prbs, additional, native
):
    if not native and prbs > 19:
        prbs = 3
    user = {"mcs": mcs, "mcs_table": table, "dmrs_additional": additional}
    grant = allocations(Grants.of(grants(user, prbs=prbs)), native)[0].grants[0]
    code, rng = grant.packets.code, np.random.default_rng(0)
    data = rng.bytes(code.size)
    llrs = 4 - 8 * code.encode(data).astype(np.float32)
    assert len(llrs) == grant.data_bits
    found = code.decode(np.array([llrs, rng.permutation(llrs), 0 * llrs]))
    assert found.ok.tolist() == [True, False, False] and found.data[0].tobytes() == data


@pytest.mark.parametrize("port", range(4))
def test_the_dmrs_counts_from_the_carriers_first_subcarrier(grants, port):
    user = {"dmrs_port": port, "first_prb": 3, "prbs": 2, "dmrs_additional": 2}
    known = allocations(Grants.of(grants(user)))[13].given()[0][0]
    assert np.flatnonzero(known.any(axis=1)).tolist() == [2, 7, 11]
    bits = slow_gold((2**17 * (14 * 13 + 7 + 1) * (2 * 77 + 1) + 2 * 77) % 2**31, 132)
    wanted = np.zeros(132, complex)
    for pilot in range(18, 30):
        value = complex(*(1 - 2 * bits[2 * pilot :][:2]))
        wanted[2 * pilot + port // 2] = value * (-1) ** (port * pilot)
    np.testing.assert_allclose(known[7], wanted, atol=1e-6)


@pytest.mark.parametrize("spacing", [15, 30, 60])
def test_a_subframe_is_the_standards_sum(grants, spacing):
    centre, scale = 3_500_015_000, spacing // 15
    sender = Transmitter(
        waveform="nr", grants=grants({}, prbs=5, spacing_khz=spacing), centre=centre
    )
    grid, rate = sender.frames(scale).reshape(-1, 60), 128e3 * spacing
    wave, start = sender.shape(grid.reshape(-1, 1))[:, 0], 0
    assert len(wave) == rate / 1000
    for number, symbol in enumerate(grid):
        prefix = 9 + scale * (number in (0, 7 * scale))
        times = np.arange(-prefix, 128)
        wanted = np.exp(2j * np.pi * np.outer(times, np.arange(-30, 30)) / 128) @ symbol / 60**0.5
        wanted *= np.exp(-2j * np.pi * (centre * (start + prefix) % rate) / rate)
        np.testing.assert_allclose(wave[start:][: len(times)], wanted, atol=1e-4)
        start += len(times)
