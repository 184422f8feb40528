"""A GPU against the same machine's CPU, on simulated data: `python -m benchmarks.gpu [DEVICE]`. Needs no R or data."""

import sys
from functools import partial

import bezime
from benchmarks.common import show, warm_seconds


def measure(device="gpu"):
    study, times, betas = bezime.simulate(4000, n_times=1440), {}, []
    for name in (device, "cpu"):
        fit = partial(bezime.fit, study.formula, study.subjects, study.activity, n_basis=6, device=name)
        # A GPU wants far more work at once than fits in a processor's cache.
        chunk, batch = (None, None) if name == "cpu" else (1024, 64)
        result = fit()
        betas.append(result.beta)
        times[name] = {
            "Stage one": warm_seconds(partial(bezime.correct, study.activity, device=name, chunk_size=chunk), 3),
            "Both stages": warm_seconds(partial(fit, chunk_size=chunk), 3),
            "64 bootstrap replicates": warm_seconds(partial(result.bootstrap, 64, batch_size=batch, progress=False), 1),
        }
    rows = [
        (what, f"{own:.2f} s: {times['cpu'][what] / own:.1f} times as fast as the CPU")
        for what, own in times[device].items()
    ]
    return [*rows, ("Largest difference in β", f"{abs(betas[0] - betas[1]).max().item():.0e}")]


if __name__ == "__main__":
    show(measure(*sys.argv[1:]))
