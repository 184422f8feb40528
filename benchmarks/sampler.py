"""How well the chains mix at the default settings, and how long they take."""

import bezime
from benchmarks.common import DATA, seconds, show


def nhanes(folder, file):
    activity = bezime.read(DATA / folder / file).screen().between("08:00", "20:00")
    return "bmi ~ age + sex", bezime.read_subjects(DATA / folder / "subjects.csv"), activity


def timed(arguments, **options):
    results = []
    elapsed = seconds(lambda: results.append(bezime.bayes.sample(*arguments, progress=False, **options)))
    table = results[0].diagnostics
    # The density model's one run serves every quantile, and each row of the table repeats its divergences.
    divergences = table.divergences.iloc[0] if results[0].model == "density" else table.divergences.sum()
    figure = (
        f"{elapsed:.0f} s for three quantiles, compiling included; R-hat {table.rhat.max():.3f}, least ESS "
        f"{table.ess_bulk.min():,.0f}, {divergences} divergences"
    )
    return elapsed, figure


def measure():
    study = bezime.simulate(173, n_days=5, n_times=360)
    cases = {
        "173 × 5 × 360, simulated": ((study.formula, study.subjects, study.activity), "independent"),
        "600 NHANES adults": (nhanes("nhanes600", "steps.csv.gz"), "valid"),
        "all of NHANES": (nhanes("nhanes", "steps.parquet"), "valid"),
    }
    rows = []
    for name, (arguments, zeros) in cases.items():
        (modular, of_modular), (density, of_density) = (
            timed(arguments, model=model, zeros=zeros) for model in ("modular", "density")
        )
        rows.append((f"Modular posterior, {name}", of_modular))
        rows.append((f"Density posterior, {name}", f"{of_density}; {density / modular:.1f} times the modular's time"))
    return rows


if __name__ == "__main__":
    show(measure())
