"""Following a page of the manual as its reader would."""

import contextlib
import io
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

from situate.cli.main import main

# A command goes on after a backslash, and inside single quotes. What it prints follows it.
_STEP = re.compile(r"((?:\\\n|'[^']*'|[^\n'])*)\n(.*)", re.DOTALL)


def in_a_shell(command, folder):
    """Returns the exit status and all that it printed."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        command,
        shell=True,
        cwd=folder,
        env=os.environ | {"PATH": path, "PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
    )
    return done.returncode, done.stdout + done.stderr


def in_this_process(command, folder):
    """The same, but `situate` does not pay for a start each time."""
    program, *arguments = shlex.split(command.replace("\\\n", ""))
    if program != "situate":
        return in_a_shell(command, folder)
    output = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True)
    with (
        contextlib.chdir(folder),
        contextlib.redirect_stdout(output),
        contextlib.redirect_stderr(output),
    ):
        status = main(arguments)
    return status, output.buffer.getvalue().decode()


def follow(page, folder, run=in_a_shell):
    """Write each block that names its file, and run each console block. Returns the output.

    Each command must print what the page shows, where a line of `...` stands for any lines.
    """
    outputs = []
    for kind, block in re.findall(r"^```(\w+)\n(.*?)^```", page, re.M | re.S):
        if kind in ("yaml", "csv") and (name := re.match(r"# (\S+)\n", block)):
            (folder / name[1]).parent.mkdir(exist_ok=True)
            (folder / name[1]).write_text(block, "utf-8")
        for step in re.split(r"^\$ ", block, flags=re.M)[1:] if kind == "console" else ():
            command, shown = _STEP.match(step).groups()
            status, output = run(command, folder)
            outputs.append(output)
            fails = command.startswith("diff") or "error\n" in shown
            assert status == fails, output
            for passage in shown.split("...\n"):
                assert passage in output, f"{command}\n{output}"
    return "".join(outputs)
