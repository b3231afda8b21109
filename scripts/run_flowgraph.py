"""Compiles a headless flowgraph against one folder of GRC definitions, and runs it."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from gnuradio import gr

TIMEOUT_SECONDS = 300  # a flowgraph that hangs must still end; the examples take a few seconds


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("definitions", type=Path)
    parser.add_argument("flowgraph", type=Path)
    args = parser.parse_args()
    stock = gr.prefs().get_string("grc", "global_blocks_path", "")
    with tempfile.TemporaryDirectory() as folder:
        # GRC takes the last definition that it finds, and caches definitions under HOME.
        settings = {
            "GR_CONF_GRC_GLOBAL_BLOCKS_PATH": f"{stock}:{args.definitions.resolve()}",
            "HOME": folder,
        }
        # grcc's own Python does not see a venv, and `grcc -r` drops the flowgraph's exit status.
        compiled = subprocess.run(
            [sys.executable, shutil.which("grcc") or "grcc", "-o", folder, args.flowgraph],
            env=os.environ | settings,
            capture_output=True,
            text=True,
        )
        scripts = [path for path in Path(folder).glob("*.py") if os.access(path, os.X_OK)]
        if compiled.returncode or not scripts:
            sys.exit(f"{compiled.stdout}{compiled.stderr}grcc did not compile {args.flowgraph}.")
        run = subprocess.run([sys.executable, scripts[0]], cwd=folder, timeout=TIMEOUT_SECONDS)
        return run.returncode


if __name__ == "__main__":
    sys.exit(main())
