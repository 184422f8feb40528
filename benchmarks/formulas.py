"""How long a runaway formula takes to be refused, and in how much memory."""

import subprocess
import sys
import time

from benchmarks.common import show

FORMULAS = {
    "a sum of terms raised to `**14`": "y ~ (a + b + c + d)**14",
    "a spline of 100,000 columns": "y ~ bs(a, df=100000)",
}

# A process of its own, since a peak cannot be reset.
REFUSE = """
import re, sys, time
import numpy as np, pandas as pd
from bezime import Activity, InputError, fit
generator = np.random.default_rng(0)
subjects = pd.DataFrame(generator.normal(size=(1000, 5)), columns=list("yabcd")).assign(id=range(1000))
activity = Activity(generator.poisson(5, (1000, 3, 60)))
start = time.perf_counter()
try:
    fit(sys.argv[1], subjects, activity)
except InputError as error:
    assert "limit" in str(error), error
    print(time.perf_counter() - start, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def refusal(formula):
    start = time.perf_counter()
    seconds, kilobytes = map(float, subprocess.check_output([sys.executable, "-c", REFUSE, formula]).split())
    whole = time.perf_counter() - start
    return f"{seconds:.3f} s; the whole process, with its imports, {whole:.1f} s and {kilobytes * 1024 / 1e9:.2f} GB"


def measure():
    return [(f"Refusing {what}", refusal(formula)) for what, formula in FORMULAS.items()]


if __name__ == "__main__":
    show(measure())
