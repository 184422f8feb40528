"""The commands that need no data."""

from pathlib import Path
from typing import Annotated

from typer import Option

import bezime
from bezime.cli.fit_options import PresentationOptions
from bezime.cli.options import DEVICE, OUT, SEED
from bezime.errors import command_line

Out = Annotated[Path, Option(help=OUT, metavar="DIR")]
Seed = Annotated[int, Option(help=SEED)]


def demo(out: Out = Path("demo")) -> None:
    """Analyse a simulated study, and write its report and tables.

    It reads no files, so it writes no study.toml. For files to practise on, use bezime simulate.
    """
    from bezime.cli.outputs import results_in, write_fit

    with results_in(out) as folder:
        study = bezime.simulate(600, design="realistic", zero_inflation=0.1)
        result = bezime.analyse(study.formula, study.subjects, study.activity)
        summary = write_fit(result, PresentationOptions(), folder)
        result.report(folder / "report.html")
    print(summary)


def simulate(
    out: Out,
    design: Annotated[str, Option(help="paper, or realistic for days with bouts and non-wear.")] = "paper",
    n_subjects: Annotated[int, Option(help="The number of subjects.")] = 100,
    n_days: Annotated[int, Option(help="The number of days for each subject.")] = 7,
    n_times: Annotated[int | None, Option(help="The minutes in a day. [default: 100, or 720 if realistic]")] = None,
    pattern: Annotated[
        str, Option(help="How the share of false zeros varies over the day: constant, case1, case2 or case3.")
    ] = "constant",
    zero_inflation: Annotated[
        float | None, Option(help="The share of false zeros, π₀. [default: 0.3, or 0.15 if realistic]")
    ] = None,
    spread: Annotated[float, Option(help="How far a subject's share may lie from π₀, π_δ.")] = 0.0,
    shape: Annotated[str, Option(help="The shape of β: smooth, sharp or zero.")] = "smooth",
    beta_heterogeneity: Annotated[float, Option(help="How much β grows with the quantile, η_β.")] = 0.0,
    error_heterogeneity: Annotated[
        float, Option(help="How much the error's scale grows with the quantile, η_ε.")
    ] = 0.0,
    covariate_correlation: Annotated[
        float, Option(help="The correlation of the covariate z1 with a subject's mean activity.")
    ] = 0.0,
    start: Annotated[
        str | None, Option(help="The time of the first epoch. [default: 00:00, or 08:00 if realistic]")
    ] = None,
    seed: Seed = 0,
) -> None:
    """Write a simulated study's files, with its true curves and β."""
    from bezime.cli.outputs import results_in, write_simulated

    with results_in(out, is_simulation=True) as folder:
        study = bezime.simulate(
            design=design,
            n_subjects=n_subjects,
            n_days=n_days,
            n_times=n_times,
            pattern=pattern,
            zero_inflation=zero_inflation,
            spread=spread,
            shape=shape,
            beta_heterogeneity=beta_heterogeneity,
            error_heterogeneity=error_heterogeneity,
            covariate_correlation=covariate_correlation,
            start=start,
            seed=seed,
        )
        write_simulated(study, folder)
    files = out / "steps.csv", out / "subjects.csv"
    # The paper's zeros are scattered at random, and only its own method suits them.
    command = "fit" if design == "paper" else "analyse"
    print(command_line("bezime", command, *files, "--formula", study.formula, "--out", "results"))


def reproduce(
    out: Out,
    table: Annotated[
        list[int] | None, Option(help="The paper's table to rerun, 1 to 12. May be repeated. [default: all]")
    ] = None,
    runs: Annotated[int, Option(help="The simulated data sets for each cell of a table.")] = 500,
    device: Annotated[str | None, Option(help=DEVICE)] = None,
    seed: Seed = 0,
) -> None:
    """Rerun the paper's simulation tables. Run it again with the same --out to resume."""
    from bezime.report.figures.reproduction import reproduction_sections
    from bezime.report.wording.sections import Summary

    result = bezime.reproduce(table or range(1, 13), runs, out=out, seed=seed, device=device)
    print(Summary.of(reproduction_sections(result)))
