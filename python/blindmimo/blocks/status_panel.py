"""The Qt block that shows the receiver's reports."""

from typing import Any

import numpy as np
import pmt

from .shell import Shell
from .status_widget import StatusWidget


class status_panel(Shell):
    """Shows lock, load, each user's SINR and packets, and the beamspace of the estimated channel.

    Connect the receiver's `counters` and `channel` ports to those of the same names, and put
    `qwidget()` in a layout. A QApplication must exist.
    """

    def __init__(self) -> None:
        self._widget = StatusWidget()
        super().__init__("status_panel", [], [])
        for port, handler in (("counters", self.on_counters), ("channel", self.on_channel)):
            self.message_port_register_in(pmt.intern(port))
            self.set_msg_handler(pmt.intern(port), handler)

    def qwidget(self) -> StatusWidget:
        return self._widget

    def on_counters(self, message: Any) -> None:
        self.guarded(lambda: self._widget.post_counters(pmt.to_python(message)))

    def on_channel(self, message: Any) -> None:
        self.guarded(self._post_channel, message)

    def _post_channel(self, message: Any) -> None:
        facts = pmt.to_python(pmt.car(message))
        channel = np.array(pmt.c32vector_elements(pmt.cdr(message)))
        array = facts["rows"], facts["cols"]
        self._widget.post_channel(channel.reshape(-1, facts["users"]), array)
