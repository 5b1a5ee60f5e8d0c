"""Run every benchmark, or those named, and print each figure beside its target.

python benchmarks/run.py [TOPIC ...]
"""

import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent


def main(topics):
    files = {path.stem.removeprefix("bench_"): path for path in sorted(HERE.glob("bench_*.py"))}
    if unknown := set(topics) - set(files):
        sys.exit(f"Unknown topic {', '.join(unknown)}. Choose from: {', '.join(files)}.")
    all_met = True
    for topic in topics or files:
        print(f"\n### {topic}\n\n| work | figure | target | |\n|---|---|---|---|", flush=True)
        # A process each, so that one benchmark's caches and memory do not colour the next.
        with subprocess.Popen(
            [sys.executable, files[topic]], stdout=subprocess.PIPE, text=True
        ) as child:
            for line in child.stdout:
                print(line, end="", flush=True)
                all_met &= "| MISSED |" not in line
        all_met &= child.returncode == 0
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
