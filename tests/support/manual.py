"""Running the manual's own code blocks, in order, in a copy of `examples/`.

A `sh` or `python` block is run and must succeed. A `toml` block whose first line is a comment with
a file's name is written to that file. Other blocks, such as `text`, are for reading only.
"""

import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from support import ROOT

_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
_FILE_NAME = re.compile(r"# ([\w.-]+\.toml)\n")


def blocks(markdown):
    """Each code block's language and text."""
    return _BLOCK.findall(markdown)


def sections(page):
    """A page's text by its `##` headings."""
    parts = re.split(r"^## (.*)\n", (ROOT / page).read_text(encoding="utf-8"), flags=re.MULTILINE)
    return dict(zip(["", *parts[1::2]], parts[::2], strict=True))


def run_blocks(markdown, folder, timeout_s=300):
    """Run them in one shell, and return what they printed. Nothing is left running."""
    script = ["set -e"]
    for language, text in blocks(markdown):
        if language == "sh":
            script.append(text)
        elif language == "python":
            script.append(f"python - <<'END_OF_BLOCK'\n{text}END_OF_BLOCK")
        elif language == "toml" and (name := _FILE_NAME.match(text)):
            script.append(f"cat > {name[1]} <<'END_OF_BLOCK'\n{text}END_OF_BLOCK")
    shutil.copytree(ROOT / "examples", folder, dirs_exist_ok=True)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    log = Path(folder) / "printed.txt"
    with log.open("w", encoding="utf-8") as output:
        shell = subprocess.Popen(
            ["bash", "-c", "\n".join(script)],
            cwd=folder,
            env=os.environ | {"PATH": path},
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )
        try:
            status = shell.wait(timeout_s)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    printed = log.read_text(encoding="utf-8")
    assert status == 0, printed[-3000:]
    return printed
