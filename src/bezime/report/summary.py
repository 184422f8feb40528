"""What a summary says."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bezime.correction.curves import Correction
from bezime.data.bases import reach
from bezime.data.exclusions import Exclusion
from bezime.errors import counted
from bezime.regression.analysis import Analysis
from bezime.regression.estimate import Estimate
from bezime.report.labelled import beta_unit, zero_inflation
from bezime.report.sections import Section

_JOINT = {True: "jointly, so that none cross", False: "each alone", "gcrq": "jointly, as gcrq does, so that none cross"}


def fit_sections(analysis: Analysis) -> Iterator[Section]:
    estimate = analysis.estimate
    yield model_section(analysis)
    yield flow_section(len(estimate.study.ids), analysis.exclusions)
    yield curves_section(estimate.correction)
    yield beta_section(estimate)
    yield theta_section(estimate)


def model_section(analysis: Analysis) -> Section:
    estimate, sizes = analysis.estimate, [candidate.n_basis for candidate in analysis.candidates]
    chosen = f", chosen by BIC from {min(sizes)} to {max(sizes)}" if sizes else ""
    lines = [
        estimate.study.model.text,
        f"Quantiles {', '.join(f'{quantile:g}' for quantile in estimate.quantiles)}, fitted {_JOINT[estimate.joint]}.",
        f"{estimate.correction.n_basis} {estimate.correction.plan.settings.basis} basis functions{chosen}.",
    ]
    if named := [f"{role} {name}" for role, name in estimate.study.survey.columns._asdict().items() if name]:
        lines.append(f"Survey design: {', '.join(named)}.")
    return Section("Model", tuple(lines))


def flow_section(kept: int, exclusions: tuple[Exclusion, ...]) -> Section:
    subjects = Counter(exclusion.reason for exclusion in exclusions if exclusion.day is None)
    lines = [f"{counted(kept + subjects.total(), 'subject')} given"]
    lines += [f"{number:,} left out: {reason}" for reason, number in subjects.items()]
    return Section("Subjects", (*lines, f"{kept:,} analysed"))


def curves_section(correction: Correction) -> Section:
    plan, result = correction.plan, correction.result
    outcome = "converged" if result.converged else "did NOT converge"
    lines = [
        f"{plan.measure}, {plan.clock.span()}, in epochs of {plan.clock.epoch_seconds} s.",
        f"{plan.settings.method} {outcome} in {counted(int(result.iterations), 'round')}.",
    ]
    if (zeros := zero_inflation(correction)) is not None:
        means = zeros.to_pandas().mean()
        lines.append("Mean zero-inflation: " + ", ".join(f"{mean:.2f} in {span}" for span, mean in means.items()) + ".")
    if result.reliability is None:
        return Section("Curves", tuple(lines))
    hours = [plan.clock.span(*pair) for pair in zip(*reach(plan.basis(correction.n_basis)), strict=True)]
    table = pd.DataFrame({"score": np.arange(len(hours)) + 1, "hours": hours, "reliability": result.reliability})
    return Section("Curves", tuple(lines), table)


def beta_section(estimate: Estimate) -> Section:
    plan = estimate.correction.plan
    parts = np.array_split(np.arange(plan.clock.length), min(6, plan.clock.length))
    table = pd.DataFrame([estimate.beta[:, part].mean(axis=1) for part in parts], columns=_headers(estimate))
    table.insert(0, "hours", [plan.clock.span(part[0], part[-1] + 1) for part in parts])
    return Section("β, averaged over the hours", (f"β is {beta_unit(plan.clock, plan.measure)}.",), table)


def theta_section(estimate: Estimate) -> Section:
    table = pd.DataFrame(estimate.theta.T, columns=_headers(estimate))
    table.insert(0, "term", list(estimate.study.encoding.terms))
    return Section("θ, the covariates' coefficients", (), table)


def _headers(estimate: Estimate) -> list[str]:
    return [f"τ = {quantile:g}" for quantile in estimate.quantiles]
