"""Run the timings of docs/performance.md, or only those named: `python -m benchmarks [NAME...]`"""

import subprocess
import sys

from benchmarks.common import HERE

NAMES = (
    "command",
    "rivals",
    "mortality",
    "stage_one",
    "solver",
    "simulation",
    "sampler",
    "reading",
    "apple_health",
    "scale",
    "lengths",
    "formulas",
)

for name in sys.argv[1:] or NAMES:
    # Each in a process of its own, so that none inherits another's compiled kernels or memory.
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True, cwd=HERE.parent)
