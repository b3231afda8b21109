"""The grants file, and the findings when a recording contradicts it."""

import json

import pytest
from gnuradio.blindmimo import InputError, StreamReceiver
from gnuradio.blindmimo.nr.grants import Grants


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"mcs": 40}, "user 1: mcs is 40, but may be 0 to 28"),
        ({"mcs": 28, "mcs_table": 2}, "0 to 27 in table 2. The others are for HARQ"),
        ({"mcs": "7"}, 'mcs is "7", but may be 0 to 28'),
        ({"mcs": True}, "mcs is true"),
        ({"mcs": [7]}, "mcs is .7., but"),
        ({"mcs_table": 3}, "mcs_table is 3, but may be 1 or 2"),
        ({"first_prb": 4}, "prbs is 11, but may be 1 to 7"),
        ({"dmrs_port": 4}, "dmrs_port is 4, but may be 0 to 3"),
        ({"rnti": None}, "lacks the field rnti, which may be 0 to 65535"),
        ({"rnti": 900}, "two users have the rnti 900"),
        ({"dmrs_prot": 1}, "unknown field dmrs_prot. Is dmrs_port meant. The fields are rnti, mcs"),
        ({"transform_precoding": True}, "Transform precoding .* is not supported"),
        ({"layers": 2}, "More than one layer is not"),
        ({"mapping_type": "B"}, "Mapping type B is not"),
        ({"rv": 2}, "HARQ"),
        ({"uci": {"ack_bits": 2}}, "UCI on the PUSCH is not"),
    ],
)
def test_a_wrong_grant_names_its_field(grants, change, words):
    document = grants({}, change)
    document["users"][1] = {x: y for x, y in document["users"][1].items() if y is not None}
    with pytest.raises(InputError, match=words):
        Grants.of(document)


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda text: text.replace('"spacing_khz": 30', '"spacing_khz": 120'), "15 or 30 or 60"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 2'), "Update"),
        (lambda text: text.replace('"format_version": 1,', ""), "lacks the field format_version"),
        (lambda text: text.replace('"cell_id": 77', '"cell_id": 7, "cell_id": 8'), "twice"),
        (lambda text: text.replace("}]", "},]"), "is no JSON: .* in line 1"),
        (lambda text: f"[{text}]", "must be an object of fields"),
        (lambda text: text[: text.index(', "users"')] + "}", "needs the field users"),
    ],
)
def test_a_wrong_file_names_its_fault(grants, tmp_path, edit, words):
    (path := tmp_path / "grants.json").write_text(edit(json.dumps(grants({}))))
    with pytest.raises(InputError, match=words):
        Grants.of(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_windows_files_and_the_supported_values_are_read(grants, tmp_path, encoding):
    document = grants({"mcs": 10.0, "layers": 1, "mapping_type": "A", "transform_precoding": False})
    (path := tmp_path / "grants.json").write_text(json.dumps(document), encoding)
    assert Grants.of(path) == Grants.of(grants({})) == Grants.of(Grants.of(path).document())


def test_settings_that_do_not_suit_the_grants_are_refused(grants):
    for options, words in (
        ({"array": 1}, "2 users cannot be separated on 1 antennas"),
        ({"users": 3}, "users is 3, but there are 2 grants"),
        ({"sample_rate": 3e6}, "do not fit into 3000000 samples"),
        ({"grants": None}, "needs grants"),
        ({"waveform": "ofdm", "users": 2}, "Choose the waveform nr"),
    ):
        with pytest.raises(InputError, match=words):
            StreamReceiver(**{"array": 4, "waveform": "nr", "grants": grants({}, {})} | options)


@pytest.mark.parametrize(
    ("sent", "told", "words"),
    [
        ({}, {"rnti": 5}, "User 1, with the RNTI 5, is strong enough"),
        ({}, {"mcs": 18}, "sends with mcs 10 of table 1, but its grant has 18"),
        ({}, {"dmrs_port": 1}, "port 1 has no DMRS of its own"),
        ({"prbs": 7}, {}, "DMRS on the PRBs 0 to 6, but its grant has 0 to 10"),
        ({}, {"prbs": 7}, "DMRS on the PRBs 0 to 10, but its grant has 0 to 6"),
        ({"dmrs_additional": 2}, {}, "has 2 additional DMRS symbols, but dmrs_additional is 0"),
    ],
)
def test_a_contradicted_grant_gets_a_finding_and_no_block(air, grants, sent, told, words):
    scene = air(grants({}, {"dmrs_port": 2} | sent), slots=3)
    heard = scene.receive(grants=grants({}, {"dmrs_port": 2} | told))
    assert words in heard.findings and "User 0" not in heard.findings
    assert (heard.blocks(0), heard.blocks(1)) == (scene.sent[0], [])


@pytest.mark.parametrize(
    ("told", "words"),
    [({"cell_id": 5}, "that of the cell 77"), ({"spacing_khz": 15}, "are 30 kHz apart")],
)
def test_a_contradicted_cell_is_named(air, grants, told, words):
    heard = air(grants({}), sample_rate=7.68e6, slots=6).receive(grants=grants({}, **told))
    assert words in heard.findings and not heard.frames


def test_users_whose_ports_are_swapped_are_decoded_with_a_finding(air, grants):
    scene = air(grants({"mcs": 9}, {"mcs": 9}), snr_db=26)
    heard = scene.receive(grants=grants({"mcs": 9, "dmrs_port": 1}, {"mcs": 9, "dmrs_port": 0}))
    assert "is decoded, but sends another DMRS" in heard.findings and heard.blocks(0)


def test_weak_users_on_one_port_are_not_taken_for_each_other(air, grants):
    users = [{"dmrs_port": 0, "mcs": 16, "dmrs_additional": each} for each in (0, 1)]
    heard = air(grants(*users), snr_db=2).receive()
    assert heard.failed and not heard.findings


def test_a_sender_with_no_grant_is_named_and_rejected(air, grants):
    scene = air(grants({}, {}, {}))
    heard = scene.receive(grants=grants({}, {}))
    assert "no grant has: port 2" in heard.findings
    assert [heard.blocks(0), heard.blocks(1)] == scene.sent[:2]


@pytest.mark.parametrize(("snr_db", "failed"), [(-7, 3), (-60, 0)])
def test_weakness_and_noise_contradict_nothing(air, grants, snr_db, failed):
    heard = air(grants({}), snr_db=snr_db, slots=3).receive()
    assert (heard.findings, heard.blocks(0), heard.failed) == ("", [], failed)
