"""Run every timing, and write the table of docs/performance.md: `python -m benchmarks [NAME...]`

Given names, only those are run again, and the table keeps the others' rows.
"""

import re
import subprocess
import sys

from benchmarks.common import HERE

PAGE = HERE.parent / "docs" / "performance.md"
NAMES = (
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
    lines = subprocess.check_output(
        [sys.executable, "-m", f"benchmarks.{name}"], text=True, cwd=HERE.parent
    ).splitlines()
    print(*lines, sep="\n", flush=True)
    rows = "".join("| `{}` | {} | {} |\n".format(name, *line.split(": ", 1)) for line in lines)
    PAGE.write_text(re.sub(rf"(?m)(^\| `{name}` \|.*\n)+", rows, PAGE.read_text()))
