"""The transmitter's PDUs and burst tags, and the blocks on OFDM with no header and a retune."""

import json
from pathlib import Path

import numpy as np
import pmt
from gnuradio import blindmimo, blocks, gr
from gnuradio.blindmimo.sync.results import Frames

FILES = Path(__file__).parents[1] / "files"
K, T = 2, 120


def offsets(sink, key):
    return sorted(tag.offset for tag in sink.tags() if str(tag.key) == key)


# With own clocks, a stream of bytes goes out as a burst.
graph, air = gr.top_block(), blocks.vector_sink_c()
block = blindmimo.transmitter(K, T, user=0, packets=True, asynchronous=True, sps=2)
graph.connect(blocks.vector_source_b([7] * 10), block, air)
graph.run()
assert (offsets(air, "tx_sob"), offsets(air, "tx_eob")) == ([0], [2 * (T + 32) - 1])

# So does a PDU, here of two packets.
graph, air, symbols = gr.top_block(), blocks.vector_sink_c(K), blocks.vector_sink_c(K)
block = blindmimo.transmitter(K, T, packets=True, pdus=True, sps=2, frames=2)
graph.connect(block, air)
graph.connect((block, 1), symbols)
pdu = pmt.cons(pmt.to_pmt({"user": 1, "last": True}), pmt.init_u8vector(30, list(range(30))))
block.to_basic_block()._post(pmt.intern("pdus"), pdu)
graph.run()
assert list(np.reshape(symbols.data(), (2 * T, K)).any(axis=0)) == [False, True]
waveform = np.reshape(air.data(), (-1, K))
assert len(waveform) == 2 * (2 * T + 32)
assert (offsets(air, "tx_sob"), offsets(air, "tx_eob")) == ([0], [len(waveform) - 1])

channel = blindmimo.Channel(4, K, T, sps=2, fading_frames=0)
receiver = blindmimo.StreamReceiver(4, K, T, sps=2, packets=True, asynchronous=True)
results = receiver.push(channel.push(waveform)) + receiver.flush()
packets = [each for result in results if isinstance(result, Frames) for each in result.packets]
assert [(each.user, each.packet.last) for each in packets] == [(1, False), (1, True)]
assert b"".join(each.packet.payload for each in packets) == bytes(range(30))

# The meter matches rows and rotations, and measures every symbol.
ofdm = {"users": K, "waveform": "ofdm", "fft": 32, "prefix": 8, "subcarriers": 24, "symbols": 5}
graph = gr.top_block()
source = blindmimo.mmwave_source(8, **ofdm, header=False, frames=3, fading_frames=0, snr_db=25)
meter = blindmimo.link_meter(**ofdm, header=False, report=False)
graph.connect(source, blindmimo.receiver(8, **ofdm, header=False), meter)
graph.connect((source, 1), (meter, 1))
graph.run()
results = meter.results()
assert (results["symbols"], results["bit_errors"]) == ([3 * T] * K, [0] * K)
assert max(results["evm"]) < 0.02

# A retune goes from a recording's captures, by its tag, to those of the symbols.
graph, sink = gr.top_block(), blocks.vector_sink_c(3)
receiver = blindmimo.receiver((2, 3), 3, T, "16qam")
graph.connect(blindmimo.recording_source(str(FILES / "retuned")), receiver, sink)
graph.connect(receiver, blindmimo.symbol_sink("symbols", 3, T))
graph.run()
assert offsets(sink, "rx_freq") == [0, 2 * T] and receiver.counters()["gaps"] == 0
captures = json.loads(Path("symbols.sigmf-meta").read_text())["captures"]
tunings = [(each["core:sample_start"], each["core:frequency"]) for each in captures]
assert tunings == [(0, 433e6), (2 * T, 434e6)]
