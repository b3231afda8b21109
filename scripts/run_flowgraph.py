"""Compiles a headless flowgraph against one folder of GRC definitions, and runs it."""

import argparse
import contextlib
import io
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from gnuradio.blindmimo.doctor import grc

TIMEOUT_SECONDS = 300  # a flowgraph that hangs must still end; the examples take a few seconds


def compile_flowgraph(flowgraph: Path, definitions: Path, folder: str) -> str:
    """The script that GRC makes. grcc itself would leave out unknown blocks, and succeed."""
    platform = grc.platform()
    platform.build_library([str(grc.stock_definitions()), str(definitions)])
    for block in platform.parse_flow_graph(str(flowgraph))["blocks"]:
        name, known = block["id"], platform.blocks.get(block["id"])
        # An installed copy's definitions may lie among GNU Radio's own, and do not count.
        ours = name.startswith("blindmimo_")
        if not known or (ours and not Path(known.loaded_from).is_relative_to(definitions)):
            sys.exit(f"{flowgraph} needs the block {name}, which {definitions} does not define.")
    graph, script = platform.load_and_generate_flow_graph(str(flowgraph), folder)
    if not script:
        sys.exit(f"{flowgraph} does not compile. Run grcc on it to see why.")
    if not graph.get_enabled_connections():
        sys.exit(f"{flowgraph} has no connected blocks to run.")
    return script


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("definitions", type=Path)
    parser.add_argument("flowgraph", type=Path)
    parser.add_argument("--expect", default="", metavar="REGEX", help="what it must print")
    args = parser.parse_args()
    if not args.flowgraph.is_file():
        sys.exit(f"There is no flowgraph {args.flowgraph}.")
    environment = dict(os.environ)
    with tempfile.TemporaryDirectory() as folder:
        # GRC's cache can hold older definitions than the files do.
        os.environ.update(HOME=folder, XDG_CACHE_HOME=folder)
        with contextlib.redirect_stdout(io.StringIO()):  # GRC's progress
            script = compile_flowgraph(args.flowgraph.resolve(), args.definitions.resolve(), folder)
        run = subprocess.run(
            [sys.executable, script],
            cwd=folder,
            env=environment,
            stdout=subprocess.PIPE,
            text=True,
            timeout=TIMEOUT_SECONDS,
        )
    print(run.stdout, end="")
    if run.returncode == 0 and not re.search(args.expect, run.stdout):
        sys.exit(f"{args.flowgraph} printed nothing that matches {args.expect!r}.")
    return run.returncode


if __name__ == "__main__":
    sys.exit(main())
