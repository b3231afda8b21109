"""Tells this module's messages apart, since any output port can be connected to any input."""

from typing import Any

import pmt

# By the name of the port that sends it: whether it is a PDU, and keys that it always has.
_FORMS = [
    (name, as_pdu, [pmt.intern(key) for key in keys])
    for name, as_pdu, keys in (
        ("packets", True, ("user", "offset", "last")),
        ("channel", True, ("rows", "cols", "users")),
        ("events", False, ("kind", "snapshot", "time")),
        ("counters", False, ("snapshots", "sinr_db")),
        ("counters", False, ("snapshots", "channels")),
    )
]


def kind_of(message: Any) -> str | None:
    """The name of the port that sends such messages, or None if it is none of this module's."""
    is_pdu = pmt.is_pdu(message)
    facts = pmt.car(message) if is_pdu else message
    for name, as_pdu, keys in _FORMS:
        if is_pdu == as_pdu and _has_keys(facts, keys):
            return name
    return None


def _has_keys(facts: Any, keys: list[Any]) -> bool:
    try:
        return all(pmt.dict_has_key(facts, key) for key in keys)
    except ValueError:  # it is no dictionary
        return False
