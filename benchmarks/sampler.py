"""How well the chains mix at the default settings, and how long they take."""

import bezime
from benchmarks.common import DATA, seconds, show


def nhanes(folder, file):
    return bezime.read_subjects(DATA / folder / "subjects.csv"), bezime.read(DATA / folder / file).between(
        "08:00", "20:00"
    )


def measure():
    study = bezime.simulate(173, n_days=5, n_times=360)
    cases = {
        "173 × 5 × 360, simulated": (study.formula, study.subjects, study.activity),
        "600 NHANES adults": ("bmi ~ age + sex", *nhanes("nhanes600", "steps.csv.gz")),
        "all of NHANES, unscreened": ("bmi ~ age + sex", *nhanes("nhanes", "steps.parquet")),
    }
    rows, results = [], []
    for name, arguments in cases.items():
        elapsed = seconds(lambda arguments=arguments: results.append(bezime.bayes.sample(*arguments, progress=False)))
        table = results.pop().diagnostics
        figure = (
            f"{elapsed:.0f} s for three quantiles, compiling included; R-hat {table.rhat.max():.3f}, least ESS "
            f"{table.ess_bulk.min():,.0f} ({table.ess_bulk.sum() / elapsed:.0f} a second), "
            f"{table.divergences.sum()} divergences"
        )
        rows.append((f"Posterior, {name}", figure))
    return rows


if __name__ == "__main__":
    show(measure())
