"""A hierarchical block with message ports."""

from collections.abc import Sequence

from gnuradio import blocks, gr


class Composite(gr.hier_block2):
    """A chain of `_parts`, the last of which does the work.

    With message ports, GNU Radio's own versions of these methods call themselves until the stack
    overflows. The editor's "Core Affinity" field leads to the first.
    """

    def __init__(self, name: str, parts: Sequence[gr.basic_block], messages: Sequence[str]) -> None:
        first, last = parts[0], parts[-1]
        outputs = last.output_signature()
        ports = outputs.max_streams()
        sizes = [outputs.sizeof_stream_item(port) for port in range(ports)]
        super().__init__(name, first.input_signature(), gr.io_signature.makev(ports, ports, sizes))
        self._parts = list(parts)
        for port in range(first.input_signature().max_streams()):
            self.connect((self, port), (first, port))
        if first is not last:
            self.connect(*parts)
        for port in range(ports):
            self.connect((last, port), (self, port))
        for message in messages:
            self.message_port_register_hier_out(message)
            self.msg_connect(last, message, self, message)

    def may_leave_open(self, port: int) -> None:
        """Lets a flowgraph leave an output unconnected, even if it uses later ones or none."""
        size = self._parts[-1].output_signature().sizeof_stream_item(port)
        self.connect((self._parts[-1], port), blocks.null_sink(size))

    def set_processor_affinity(self, mask: Sequence[int]) -> None:
        for part in self._parts:
            part.set_processor_affinity(mask)

    def unset_processor_affinity(self) -> None:
        for part in self._parts:
            part.unset_processor_affinity()

    def processor_affinity(self) -> list[int]:
        return self._parts[-1].processor_affinity()

    def set_log_level(self, level: str) -> None:
        for part in self._parts:
            part.set_log_level(level)

    def log_level(self) -> str:
        return self._parts[-1].log_level()
