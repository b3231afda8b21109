"""The Qt block that shows the reports of a receiver or a separator."""

from typing import Any

import numpy as np
import pmt

from ..errors import InputError
from .messages import kind_of
from .shell import Shell
from .status_widget import StatusWidget

PORTS = (pmt.intern("counters"), pmt.intern("channel"))


class status_panel(Shell):
    """Shows lock, load, each user's SINR and packets, and the beamspace of the estimated channel.

    Connect the receiver's `counters` and `channel` ports to those of the same names, and put
    `qwidget()` in a layout. A separator's `counters` show its sources. Either port takes any of
    this module's messages, and shows the latest event or packet. A QApplication must exist.
    """

    def __init__(self) -> None:
        self._widget = StatusWidget()
        super().__init__("status_panel", [], [])
        for port in PORTS:
            self.message_port_register_in(port)
            self.set_msg_handler(port, self.on_message)

    def qwidget(self) -> StatusWidget:
        return self._widget

    def on_message(self, message: Any) -> None:
        self.guarded(self._post, message)

    def on_stop(self) -> None:
        # The news that their sender has ended can overtake the last reports.
        for port in PORTS:
            while not self.empty_p(port):
                self._post(self.delete_head_nowait(port))

    def _post(self, message: Any) -> None:
        kind = kind_of(message)
        if kind is None:
            raise InputError(
                "status_panel got a message that is no report. Connect the counters port of a "
                "receiver or a separator."
            )
        facts = pmt.to_python(pmt.car(message) if pmt.is_pdu(message) else message)
        if kind == "counters":
            self._widget.post_counters(facts)
        elif kind == "events":
            self._widget.post_event(facts)
        elif kind == "packets":
            self._widget.post_packet(facts, pmt.length(pmt.cdr(message)))
        else:
            channel = np.array(pmt.c32vector_elements(pmt.cdr(message)))
            array = facts["rows"], facts["cols"]
            self._widget.post_channel(channel.reshape(-1, facts["users"]), array)
