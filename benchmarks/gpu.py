"""A GPU against the same machine's CPU, on simulated days: `python -m benchmarks.gpu [SUBJECTS...]`.

It needs no R or data, but does need the extra `bayes`. It ends with an error if the two devices disagree.
"""

import sys
import time

import jax
import numpy as np
import pandas as pd

import bezime
from benchmarks.common import show

DISTINCT, REPLICATES = 1000, 32
POOLED = {"method": "pooled", "zeros": "valid"}
SAMPLER = {"chains": 4, "warmup": 150, "draws": 150, "progress": False}


def cohort(study, subjects):
    """Simulating is slower than fitting, so the days come again under new ids, each time scaled a little."""
    random, counts = np.random.default_rng(0), study.activity.counts.to_numpy().astype(np.float32)
    scales = random.uniform(0.8, 1.25, (subjects // DISTINCT, DISTINCT, 1, 1)).astype(np.float32)
    table = pd.concat([study.subjects] * len(scales)).assign(id=range(len(scales) * DISTINCT))
    table["y"] += random.normal(0, 0.3, len(table))
    return table, bezime.Activity(np.concatenate([np.rint(counts * it).astype(np.int16) for it in scales]))


def jobs(formula, table, activity, screened, device):
    """Each returns some estimates, and how far another device's may be from them."""
    papers = bezime.fit(formula, table, activity, 0.5, n_basis=6, device=device)

    def closely(values):
        return np.asarray(values), 1e-6 * np.abs(np.asarray(values)).max()

    def bootstrap():
        return closely(papers.bootstrap(REPLICATES, progress=False).upper)

    def whole_fit():
        return closely(bezime.fit(formula, table, screened, **POOLED, device=device).sandwich().upper)

    def sampler():
        bands = bezime.bayes.sample(formula, table, screened, 0.5, **POOLED, **SAMPLER, device=device).bands()
        # Rounding sends the chains their own ways, which leaves an error of about 0.03 of this half-width.
        return np.asarray(bands.upper + bands.lower) / 2, 0.25 * np.asarray(bands.upper - bands.lower) / 2

    return {
        "BE-ZIME's stage one": lambda: closely(bezime.correct(activity, n_basis=6, device=device).scores),
        "`pooled`'s stage one": lambda: closely(bezime.correct(screened, **POOLED, device=device).scores),
        "`pooled`, three quantiles with bands": whole_fit,
        f"{REPLICATES} bootstrap replicates of BE-ZIME": bootstrap,
        "The modular posterior, 4 chains of 300 iterations": sampler,
    }


def timed_twice(job):
    """The seconds of the call that compiles and of the next, and the result."""
    times = [time.perf_counter()]
    for _ in range(2):
        result = job()
        times.append(time.perf_counter())
    return *np.diff(times), *result


def measure(*sizes, device="gpu"):
    study, disagreeing = bezime.simulate(DISTINCT, design="realistic", n_times=1440), []
    for subjects in sizes or (10_000, 100_000):
        table, activity = cohort(study, subjects)
        data = study.formula, table, activity, activity.screen()
        of_device, of_cpu = jobs(*data, device), jobs(*data, "cpu")
        for name in of_cpu:
            first, again, ours, _ = timed_twice(of_device[name])
            first_on_cpu, on_cpu, theirs, allowed = timed_twice(of_cpu[name])
            disagreeing += [] if (np.abs(ours - theirs) <= allowed).all() else [name]
            difference = np.abs(ours - theirs).max() / np.abs(theirs).max()
            yield (
                f"{name}, {len(table):,} people",
                f"{again:.2f} s against the CPU's {on_cpu:.2f} s ({on_cpu / again:.1f} times as fast); at first "
                f"{first:.1f} s against {first_on_cpu:.1f} s; results {difference:.0e} apart",
            )
    if disagreeing:
        sys.exit(f"The devices disagree on: {'; '.join(disagreeing)}.")


if __name__ == "__main__":
    print(jax.devices()[0].device_kind)
    show(measure(*map(int, sys.argv[1:])))
