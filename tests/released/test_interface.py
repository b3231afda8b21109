"""Signatures, flags and GRC definitions may grow, and change in no other way."""

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def test_every_name_is_exported(released, installed):
    assert set(released["names"]) <= set(installed["names"])


def test_signatures_take_the_released_calls(released, installed):
    for name, before in released["signatures"].items():
        now = installed["signatures"][name]
        old, new = ([p for p in each if p["kind"] in POSITIONAL] for each in (before, now))
        assert [(p["name"], p["kind"]) for p in new[: len(old)]] == [
            (p["name"], p["kind"]) for p in old
        ], name

        # test_keywords.py judges those that are behind `**`.
        open_ended = any(p["kind"] == "VAR_KEYWORD" for p in now)
        named = {p["name"]: p for p in now if not p["kind"].startswith("VAR_")}
        defaults = {p["name"]: p["default"] for p in before if "default" in p}
        for keyword, default in (defaults | released["keywords"].get(name, {})).items():
            if keyword in named:
                assert named[keyword].get("default", "required") == default, (name, keyword)
            else:
                assert open_ended, (name, keyword)
        required = {keyword for keyword, p in named.items() if "default" not in p}
        assert required <= {p["name"] for p in before if "default" not in p}, name


def test_commands_take_the_released_flags(released, installed):
    wider = {None: ("?", "+", "*"), "+": ("*",)}
    for command, before in released["commands"].items():
        now = installed["commands"][command]
        assert before.keys() <= now.keys(), command
        for flag, new in now.items():
            old, where = before.get(flag), (command, flag)
            assert not new["required"] or (old and old["required"]), where
            if old is None:
                continue
            assert new["nargs"] in (old["nargs"], *wider.get(old["nargs"], ())), where
            assert new["adds"] == old["adds"], where
            assert new["type"] in (old["type"], None, old["type"] and "float"), where
            if new["choices"]:
                assert old["choices"] and set(old["choices"]) <= set(new["choices"]), where
            # A default may move between the parser and the code. test_files.py sees its effect.
            if None not in (old["default"], new["default"]):
                assert new["default"] == old["default"], where


def test_grc_blocks_keep_their_parameters(released, installed):
    for key, before in released["blocks"].items():
        now = installed["blocks"][key]["parameters"]
        assert before["parameters"].keys() <= now.keys(), key
        for name, old in before["parameters"].items():
            new = now[name]
            assert new["default"] == old["default"], (key, name)
            # The type decides how the text is read. A whole number is the same as a real one.
            assert new["dtype"] in (old["dtype"], {"int": "real"}.get(old["dtype"])), (key, name)
            assert set(old["options"]) <= set(new["options"]), (key, name)


def test_grc_blocks_keep_their_ports(released, installed):
    for key, before in released["blocks"].items():
        for switches, ports in before["ports"].items():
            now = installed["blocks"][key]["ports"][switches]
            assert ports.keys() <= now.keys(), (key, switches)
            for name, new in now.items():
                old = ports.get(name, new | {"optional": True})
                assert new["items"] == old["items"], (key, switches, name)
                assert new["optional"] or not old["optional"], (key, switches, name)
