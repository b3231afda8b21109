"""The main job, on the copy of the project under PREFIX: python main_job.py PREFIX

It imports every block, receives simulated users in a flowgraph, and receives the same snapshots
from a file with PREFIX/bin/blindmimo. Both must give the symbols that were sent.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from gnuradio import blindmimo, blocks, gr

ARRAY, ANTENNAS, USERS, FRAME_LEN, FRAMES = (4, 8), 32, 3, 120, 10
MOST_EVM = 0.02  # 30 dB of SNR gives about 0.0001, and one lost user frame 0.07


def import_every_block(prefix):
    assert Path(blindmimo.__file__).resolve().is_relative_to(prefix), blindmimo.__file__
    definitions = list(prefix.glob("share/gnuradio/grc/blocks/blindmimo_*.block.yml"))
    names = {path.name.removeprefix("blindmimo_").partition(".")[0] for path in definitions}
    assert names == set(blindmimo._BLOCKS)
    assert all(callable(getattr(blindmimo, name)) for name in names)
    libraries = [
        x for x in Path("/proc/self/maps").read_text().splitlines() if "-blindmimo.so" in x
    ]
    assert libraries and all(str(prefix) in line for line in libraries), libraries


def run_flowgraph(recording):
    """The sent and the received symbols. The snapshots go to the raw file `recording`."""
    source = blindmimo.mmwave_source(ARRAY, USERS, FRAME_LEN, frames=FRAMES, snr_db=30)
    receiver = blindmimo.receiver(ARRAY, USERS, FRAME_LEN)
    sent, received = blocks.vector_sink_c(USERS), blocks.vector_sink_c(USERS)
    file = blocks.file_sink(ANTENNAS * gr.sizeof_gr_complex, str(recording))
    flowgraph = gr.top_block()
    flowgraph.connect(source, receiver, received)
    flowgraph.connect(source, file)
    flowgraph.connect((source, 1), sent)
    flowgraph.run()
    return np.array(sent.data()), np.array(received.data())


def run_command(command, recording, out):
    settings = f"--format cf32_le --array 4x8 --users {USERS} --frame-len {FRAME_LEN}"
    subprocess.run([command, "detect", recording, *settings.split(), "--out", out], check=True)
    return np.fromfile(out / "symbols.sigmf-data", np.complex64)


def main(prefix):
    import_every_block(prefix)
    with tempfile.TemporaryDirectory() as folder:
        recording = Path(folder, "snapshots.cf32")
        sent, from_blocks = run_flowgraph(recording)
        from_command = run_command(prefix / "bin/blindmimo", recording, Path(folder, "out"))
    for received in from_blocks, from_command:
        assert len(received) == len(sent) == FRAMES * FRAME_LEN * USERS
        evm = np.mean(abs(received - sent) ** 2)
        assert evm < MOST_EVM, evm


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
