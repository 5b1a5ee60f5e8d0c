"""How long a user waits for `--help` and for the demo."""

import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from harness import Row, best_time_s, show

BEAMHIL = Path(sysconfig.get_path("scripts")) / "beamhil"


def time_s(*command, repeats):
    return best_time_s(lambda: subprocess.run(command, check=True, capture_output=True), repeats)


def run():
    ratio = time_s(BEAMHIL, "--help", repeats=15) / time_s(
        sys.executable, "-c", "import click", repeats=15
    )
    yield Row("`beamhil --help` against `import click`", f"{ratio:.1f}×", "at most 4×", ratio <= 4)
    with tempfile.TemporaryDirectory() as folder:
        demo_s = time_s(BEAMHIL, "demo", "-o", folder, "--overwrite", repeats=2)
    yield Row("`beamhil demo`", f"{demo_s:.1f} s", "under 20 s", demo_s < 20)


if __name__ == "__main__":
    show(run())
