"""What all the Python blocks share: queued output, a clean end, faults, and staying alive."""

import sys
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from gnuradio import gr

from ..errors import InputError
from .memory import Needs
from .messages import kind_of
from .scheduler import hooks
from .scheduler.flowgraphs import Flowgraph, native

WORK_DONE = int(gr.WORK_DONE)
WORK_CALLED_PRODUCE = int(gr.WORK_CALLED_PRODUCE)

# A call into Python finds the caches cold and costs as much as detecting several frames, so a
# block takes many at once.
BATCH_BYTES = 2**24
MAX_BATCH_FRAMES = 256
# A flowgraph stops only between calls, so a slow block takes fewer frames, to last this long.
STEP_SECONDS = 0.1
# Between counters: often enough for the eye, and too seldom to flood a message queue.
REPORT_SECONDS = 0.2

# A flowgraph holds only a block's C++ half, and would go on calling a Python half that was freed.
# Each new block lets go of those that are in no flowgraph any more.
_connected: set["Shell"] = set()


def vectors(length: int, kind: type = np.complex64) -> np.dtype:
    """The item type of a stream of vectors."""
    return np.dtype((kind, (length,)))


def batch_frames(frame_bytes: int) -> int:
    """How many frames of this size to move in one call."""
    return min(max(BATCH_BYTES // frame_bytes, 1), MAX_BATCH_FRAMES)


class Stopped(Exception):
    """Leaves a step unfinished, because the flowgraph is being stopped."""


class Pace:
    """How many frames to take in a step: a whole batch, if that is quick enough."""

    def __init__(self, batch: int) -> None:
        self.batch = batch
        self._frames = 1

    @contextmanager
    def take(self, available: int = sys.maxsize) -> Iterator[int]:
        """Gives how many of the `available` frames to take, and times the work on them."""
        count, began = min(available, self._frames), time.perf_counter()
        yield count
        if count:
            affordable = int(count * STEP_SECONDS / (time.perf_counter() - began))
            self._frames = max(min(affordable, max(self._frames, 2 * count), self.batch), 1)


class Shell(gr.basic_block):
    """A block that works in steps of its own size, whatever room the scheduler offers.

    A subclass gives `step`, which consumes input and calls `emit`, and at last `finish`.
    It may give `needs`, `held`, `on_start`, `on_resume` and `on_stop`. Only the first output must
    be connected. Tags are not propagated.
    """

    # Both are set at each start.
    flowgraph = Flowgraph()
    memory: Needs

    def __init__(self, name: str, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        hooks.install()
        idle = [block for block in list(_connected) if not native.in_flowgraph(block.gateway)]
        _connected.difference_update(idle)
        signature = gr.py_io_signature(min(len(outputs), 1), len(outputs), outputs)
        super().__init__(name, list(inputs), signature)
        del self.gateway  # first, so that its successor gets the same alias
        self.gateway: Any = native.Gateway(
            self, name, self.in_sig().gr_io_signature(), signature.gr_io_signature()
        )
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._queues: list[deque[np.ndarray]] = []
        self._finished = self._abandoned = False
        self._warnings: set[str] = set()
        self.failed = False
        self.lost_bytes: list[int] = []  # at least, at each input, before the latest start
        self.was_cut = False  # whether that start cut the last run short, and lost some of it

    def needs(self, port: int) -> int:
        """The items that `step` needs at an input. It gets fewer only once that input has ended."""
        return 1

    def step(self, inputs: Sequence[np.ndarray]) -> None:
        raise NotImplementedError

    def held(self) -> int:
        """How many of the items that it has consumed `on_start` would drop."""
        return 0

    def on_start(self) -> None:
        """Called at each start, and at an `unlock` after a change upstream. Frames begin anew."""

    def on_resume(self) -> None:
        """Called at any other `unlock`. The streams go on where they stopped."""

    def on_stop(self) -> None:
        """Called when the block ends or is stopped, and at each `lock`."""

    def set_frame(self, input_items: int, *output_items: int, delay: int = 0) -> None:
        """Gives a frame's items at the inputs (0 if they have no frames) and at each output.

        A block that is connected to a running stream then begins on a frame. `delay` is how many
        more input items it may hold back, for which a stream that bypasses it gets room.
        """
        self.gateway.set_frame(input_items, output_items, delay)

    def set_sample_rate(self, rate: float) -> None:
        """Gives the input's items a second, or 0 to have `tags_from` go by the tags alone."""
        self.gateway.set_sample_rate(rate)

    def hold_input(self, items: int) -> None:
        """Makes the buffers upstream large enough for steps of `items`. Not for a sink."""
        # GNU Radio sizes them at twice the inverse of this ratio, and has no other use for it.
        self.set_relative_rate(1, items)

    def hold_output(self, port: int, items: int) -> None:
        """Makes an output's buffer large enough for steps of `items`."""
        self.set_min_output_buffer(port, 2 * items)

    @property
    def connected_outputs(self) -> int:
        return len(self._queues)

    def is_last(self, port: int, items: int) -> bool:
        """Whether these `items`, not yet consumed, are all that an input will ever give."""
        return native.input_state(self.gateway, port) == (items, True)

    def tags_from(self, first: int, items: int) -> list[Any]:
        """The tags on input 0's next `items`, numbered from `first`.

        The stream may have run for a while before the block began to count. Their values are true
        of the rate here, which `set_sample_rate` settles if it is known.
        """
        tags = self.gateway.true_tags(items)
        for tag in tags:
            tag.offset -= self.nitems_read(0) - first
        return tags

    def next_offset(self, port: int) -> int:
        """Where the next item emitted will lie in the output stream."""
        return self.nitems_written(port) + sum(map(len, self._queues[port]))

    def emit(self, port: int, items: np.ndarray) -> None:
        """Queues (n, vector length) items for an output, if it is connected."""
        if port < len(self._queues) and len(items):
            self._queues[port].append(items)

    def finish(self) -> None:
        """Ends the block once all that it has emitted is out."""
        self._finished = True

    def warn_once(self, message: str) -> None:
        if message not in self._warnings:
            self._warnings.add(message)
            self.logger.warn(message)

    def passes_over(self, message: Any) -> bool:
        """For a block that takes bytes: whether this is one of our reports, which hold none."""
        kind = kind_of(message)
        if kind is None or kind == "packets":
            return False
        self.warn_once(f"Messages of the port {kind} hold no bytes, and are passed over.")
        return True

    def leave_if_stopped(self) -> None:
        """For a step that can take long to call now and then. A `lock` waits for the step."""
        if self.flowgraph.is_stopping():
            self._abandoned = True
            raise Stopped

    def guarded(self, action: Callable[..., Any], *arguments: Any) -> Any:
        """Calls `action`. An error in it fails the flowgraph, and gives None."""
        try:
            return action(*arguments)
        except Stopped:
            return None
        except BaseException as error:  # even SystemExit would only kill this block's thread
            if not self.failed:
                self.failed = True
                self._fail(error)
            self.finish()
            return None

    def _fail(self, error: BaseException) -> None:
        if isinstance(error, MemoryError) and not isinstance(error, InputError):
            error = self.memory.error("The memory ran out")
        self.logger.error(f"{type(error).__name__}: {error}")
        self.flowgraph.fail(error)

    # GNU Radio calls the rest.

    def to_basic_block(self) -> gr.basic_block:
        _connected.add(self)
        return super().to_basic_block()

    def start(self) -> bool:
        self.flowgraph, self.memory = hooks.starting(self.alias())
        self.flowgraph.set_working(True)
        held = self.held() + sum(len(items) for queue in self._queues for items in queue)
        outcome = self.gateway.take_over(held)
        if outcome.resumed and not self._abandoned:
            self.guarded(self.on_resume)
            return True
        if not outcome.resumed:
            self._queues = [deque() for _ in range(self.detail().noutputs())]
        self.lost_bytes = [max(count, int(outcome.was_out)) for count in outcome.lost_bytes]
        lost = held + sum(self.lost_bytes) + outcome.lost_output
        self.was_cut = self._abandoned or (outcome.interrupted and lost > 0)
        self._finished = self._abandoned = self.failed = False
        self.guarded(self.on_start)
        return True

    def stop(self) -> bool:
        self.guarded(self.on_stop)
        self.flowgraph.set_working(False)
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        if self._finished or any(self._queues):
            return [0] * ninputs
        return self.guarded(self._required, ninputs) or [0] * ninputs

    def general_work(self, inputs: Sequence[np.ndarray], outputs: Sequence[np.ndarray]) -> int:
        if not any(self._queues):
            if not self._finished:
                self.guarded(self.step, inputs)
            if self._finished and not any(self._queues):
                return WORK_DONE
        for port, queue in enumerate(self._queues):
            self.produce(port, _drain(queue, outputs[port]))
        return WORK_CALLED_PRODUCE

    def _required(self, inputs: int) -> list[int]:
        # Asking an ended input for more than it has would end the block without a last step.
        ended = [native.input_state(self.gateway, port)[1] for port in range(inputs)]
        return [0 if ended[port] else self.needs(port) for port in range(inputs)]


def _drain(queue: deque[np.ndarray], room: np.ndarray) -> int:
    """Moves what fits from the queue into `room`, and returns how many items that was."""
    filled = 0
    while queue and filled < len(room):
        items = queue.popleft()
        count = min(len(items), len(room) - filled)
        room[filled : filled + count] = items[:count]
        filled += count
        if count < len(items):
            queue.appendleft(items[count:])
    return filled
