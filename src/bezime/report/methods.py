"""A methods paragraph that says what was done, for a paper."""

import platform
from importlib.metadata import version

from bezime._version import __version__
from bezime.bayes.draws import Draws
from bezime.correction.curves import Correction
from bezime.inference.analysis import Analysis
from bezime.inference.hypotheses import HYPOTHESES
from bezime.report.sections import Section
from bezime.report.summary import form_lines, meaning_in_words, survey_lines

CITATION = (
    "Qin C, Xue L, Beyaztas U, Zoh RS, Benden M, Goldsmith J, Tekwe CD. Correcting measurement error and zero "
    "inflation in functional covariates for scalar-on-function quantile regression. Statistics in Medicine, 2026. "
    "doi:10.1002/sim.70598."
)
_BASES = {"bspline": "cubic B-splines", "fourier": "Fourier functions"}


def methods_section(analysis: Analysis, draws: Draws | None) -> Section:
    curve_set, sentences = analysis.regression.curve_set, []
    for name, correction in zip(curve_set.names, curve_set.corrections, strict=True):
        first, *others = _stage_one(correction)
        sentences += [f"For {name}: {first}" if name else first, *others]
    sentences = list(dict.fromkeys([*sentences, *_stage_two(analysis), *_inference(analysis)]))
    return _section(sentences if draws is None else [*sentences, *_bayesian(draws)])


def posterior_methods_section(draws: Draws) -> Section:
    correction, study = draws.correction, draws.study
    regression = (
        f"{study.outcome.wording.subject} regressed on the curve and the covariates ({study.model.text}), with β on "
        f"{correction.n_basis} cubic B-splines under a smoothing prior."
    )
    return _section([*_stage_one(correction), regression, *survey_lines(draws.regression), *_bayesian(draws)])


def _bayesian(draws: Draws) -> list[str]:
    if draws.model != "density":
        return [
            f"A {draws.model} Bayesian model with asymmetric Laplace likelihoods was sampled by NUTS in NumPyro, and "
            "its credible bands were calibrated by the infinitesimal jackknife."
        ]
    return [
        "A Bayesian model gave the outcome one conditional distribution, of a learnt shape, whose median and whose "
        "lower and upper scales are linear in the covariates and the true curve. Each subject's curve was integrated "
        "out, with an uncertainty that grows with their activity, and every quantile was read from that distribution.",
        "It was sampled by Hamiltonian Monte Carlo in NumPyro, and its credible bands were calibrated by the "
        "infinitesimal jackknife.",
    ]


def _section(sentences: list[str]) -> Section:
    versions = ", ".join(f"{name} {version(name)}" for name in ("jax", "numpy"))
    source = f"This report is from bezime {__version__} (Python {platform.python_version()}, {versions})."
    return Section("Methods", (" ".join([*sentences, source]), CITATION))


def _stage_one(correction: Correction) -> list[str]:
    plan, settings = correction.plan, correction.plan.settings
    screens = f", screened as follows: {'; '.join(it.rule for it in plan.screens)}" if plan.screens else ", unscreened"
    sentences = [f"We used {plan.measure} in epochs of {plan.clock.epoch_seconds} s, {plan.clock.span()}{screens}."]
    if plan.runs is not None:
        sentences.append(
            "Non-wear was told from sitting by a mixture of four geometric distributions for the lengths of runs of "
            "zeros, and epochs more likely than not to be non-wear were treated as missing."
        )
    options = {"zeros": settings.zeros}
    if correction.zero_inflation is not None:
        options["segments"] = str(len(plan.edges) - 1)
    if correction.method.uses_basis:
        options |= {"family": settings.family, "tolerance": f"{settings.tol:g}"}
        options |= {} if correction.method.learns_smoothness else {"shrinkage": settings.shrinkage}
    sentences.append(
        f"Each subject's usual curve, {meaning_in_words(correction)}, was estimated by the method {settings.method} "
        f"({'; '.join(f'{name}: {value}' for name, value in options.items())}), within the two-stage approach of "
        "Qin and others (2026)."
    )
    if correction.given_covariates:
        sentences.append("The curves were estimated given the covariates, as regression calibration requires.")
    return sentences


def _stage_two(analysis: Analysis) -> list[str]:
    study, correction = analysis.regression.study, analysis.regression.correction
    wording = study.outcome.wording
    basis = f"{correction.n_basis} {_BASES.get(correction.plan.settings.basis, 'functions')}"
    if correction.plan.cyclic:
        basis += " that join around the clock"
    if analysis.candidates:
        basis += ", a number chosen by BIC"
    elif analysis.regression.curve.penalised:
        basis += f", under a roughness penalty chosen by restricted likelihood{wording.under_penalty}"
    return [
        f"{wording.subject} regressed on the curve and the covariates ({study.model.text}), {wording.how}, "
        f"with β on {basis}.",
        *form_lines(analysis.regression),
        *survey_lines(analysis.regression),
    ]


def _inference(analysis: Analysis) -> list[str]:
    sentences = []
    columns = analysis.regression.study.survey.columns
    if (sandwich := analysis.sandwich) is not None:
        sentences.append(
            f"The {100 * sandwich.level:g}% bands are from a {'design-based ' if any(columns) else ''}sandwich "
            f"estimate of the variance of {'both stages' if sandwich.refit_curves else 'the second stage'}."
        )
    elif (bootstrap := analysis.bootstrap) is not None:
        scheme = "Rao–Wu bootstrap" if columns.strata or columns.clusters else "bootstrap"
        fit = " of an undersmoothed fit" if analysis.is_undersmoothed else ""
        sentences.append(
            f"The {100 * bootstrap.level:g}% bands are from {len(bootstrap.converged):,} {scheme} replicates of "
            f"{'both stages' if bootstrap.refit_curves else 'the second stage'}{fit} (seed {bootstrap.seed})."
        )
        if bootstrap.took_shortcut:
            sentences.append("Each replicate updated the first stage linearly, by its influence function.")
    if analysis.bands is not None and analysis.regression.curve.penalised and not analysis.is_undersmoothed:
        sentences.append("They allow for the penalty's bias, as its Bayesian interpretation gives it.")
    wording, tested = analysis.regression.outcome.wording, dict.fromkeys(it.claim.hypothesis for it in analysis.tests)
    if "zero" in tested:
        shapes = ", against β's four smoothest shapes" if analysis.regression.curve.penalised else ""
        sentences.append(
            f"Whether β is zero throughout was tested by a wild bootstrap with random signs, of "
            f"{wording.tested}{shapes}."
        )
    if others := [HYPOTHESES[name] for name in tested if name != "zero"]:
        sentences.append(f"Score tests with random signs were used for whether {', and whether '.join(others)}.")
    return sentences
