"""Questions put to the other Pythons on this machine."""

import os
import subprocess
from pathlib import Path

ANSWER_SECONDS = 60  # importing GNU Radio from a cold disk takes a few


def ask(python: list[str], code: str) -> str:
    """What `code` prints when the command `python` runs it, or "" if it fails."""
    try:
        return subprocess.run(
            [*python, "-c", code],
            cwd="/",  # `-c` imports from the current folder first
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=ANSWER_SECONDS,
            check=True,
        ).stdout.strip()
    except (OSError, subprocess.SubprocessError):
        return ""


def gnuradio_python() -> str | None:
    """The first python3 on the PATH that imports GNU Radio."""
    for folder in os.get_exec_path():
        python = str(Path(folder, "python3"))
        if ask([python], "from gnuradio import gr; print(gr.version())"):
            return python
    return None


def interpreter_of(script: str) -> list[str]:
    """The command on a Python script's #! line; empty for any other file."""
    with open(script, "rb") as file:
        line = os.fsdecode(file.readline())
    return line[2:].split() if line.startswith("#!") and "python" in line else []
