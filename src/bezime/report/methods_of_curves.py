"""The first paragraphs of the methods: the data, their screening, and how each subject's curve was estimated."""

from collections.abc import Callable, Iterator

from bezime.correction.checks import moving
from bezime.correction.curves import Correction
from bezime.errors import counted
from bezime.inference.regression import Regression
from bezime.report.labels import Labels
from bezime.report.phrases import hours_of, subjects_counted
from bezime.report.references import Citations
from bezime.report.screening import screen_sentence
from bezime.report.summary import basis_in_words

_COMPARISON_METHODS = {
    "p-lmm": "a linear mixed model",
    "p-pmm": "a Poisson mixed model",
    "p-zipmm": "a zero-inflated Poisson mixed model",
}
_SHRINKAGES = {
    "scores": "each subject's scores were predicted by a random-intercept model",
    "none": "each subject's scores were averaged over days, here without the shrinkage that the method describes",
    "coefficients": (
        "each subject's spline coefficients, here in place of the scores, were predicted by a random-intercept model"
    ),
}


def data_sentences(regression: Regression, labels: Labels, cite: Citations) -> Iterator[str]:
    study, cohort = regression.study, regression.correction.cohort
    yield from _for_each_activity(regression, labels, lambda it: _recording(it, labels, cite))
    if study.subset is not None:
        yield f"The analysis was restricted to subjects with {study.subset}."
    if study.visit is not None:
        yield "Each visit of a person was analysed as one subject, with a person's visits in one cluster."
    has_total = len(regression.activity_names) == 1 and study.counted == len(cohort.ids)
    days = f" ({counted(cohort.days, 'day')})" if has_total else ""
    yield f"We analysed the {subjects_counted(regression)} with activity and every variable of the model{days}."


def correction_sentences(regression: Regression, labels: Labels, cite: Citations) -> Iterator[str]:
    return _for_each_activity(regression, labels, lambda it: _correction(it, regression, cite))


def _for_each_activity(
    regression: Regression, labels: Labels, describe: Callable[[Correction], Iterator[str]]
) -> Iterator[str]:
    """What holds for all the activities is said once, and anything else with the name of its own."""
    each = [list(describe(correction)) for correction in regression.curve_set.corrections]
    yield from (sentence for sentence in each[0] if all(sentence in others for others in each))
    for name, sentences in zip(regression.activity_names, each, strict=True):
        if own := [it for it in sentences if not all(it in others for others in each)]:
            yield f"For {labels[name]}: {own[0]}"
            yield from own[1:]


def _recording(correction: Correction, labels: Labels, cite: Citations) -> Iterator[str]:
    plan, seconds = correction.plan, correction.plan.clock.epoch_seconds
    epochs = f"{seconds}-second" if seconds % 60 else f"{seconds // 60}-minute"
    yield f"We used {labels[plan.measure]} in {epochs} epochs {hours_of(plan.clock)}."
    if not plan.screens:
        yield "The recordings were not screened for non-wear or for implausible values."
    yield from (f"{screen_sentence(screen, cite)}." for screen in plan.screens)
    if plan.runs is not None:
        yield (
            "Non-wear was told from sitting by a method of bezime's own, a mixture of four geometric distributions for "
            "the lengths of runs of zeros, and epochs more likely than not to be non-wear were treated as missing."
        )


def _correction(correction: Correction, regression: Regression, cite: Citations) -> Iterator[str]:
    method, inflated = correction.plan.settings.method, correction.result.subjects.zero_inflation is not None
    usual = "each subject's usual activity curve"
    if method == "pooled":
        yield from _pooled(correction, regression, cite)
    elif method in ("be-zime", "be-me"):
        name = "BE-ZIME, the method" if inflated else "BE-ME, the version without zero inflation of the method"
        yield (
            f"We estimated {usual} by {name} of Qin and others {cite('be-zime')}: each day was projected on "
            f"{basis_in_words(correction)}, and {_SHRINKAGES[correction.plan.settings.shrinkage]}."
        )
    elif method in _COMPARISON_METHODS:
        model = _COMPARISON_METHODS["p-pmm" if method == "p-zipmm" and not inflated else method]
        yield (
            f"We estimated {usual} by {model} at each time of day, one of the comparison methods of Qin and others "
            f"{cite('be-zime')}."
        )
    elif method in ("average", "naive"):
        source = "the mean of their days" if method == "average" else "their first day"
        yield f"We took {usual} to be {source}, with no correction for measurement error."
    else:
        yield f"We estimated {usual} by the method “{method}”."
    if inflated and correction.method.uses_basis:
        yield (
            "A zero could be structural, as from non-wear, with a probability that was estimated for each subject in "
            f"{'each of ' if len(correction.plan.edges) > 2 else ''}{counted(len(correction.plan.edges) - 1, 'part')} "
            "of the day."
        )
    if correction.plan.settings.family == "gaussian" and correction.method.uses_basis:
        yield "The values were treated as continuous, not as counts."
    if correction.meaning == "moving":
        yield (
            "Nearly every zero was taken for structural, so the curves measure the pace "
            f"{moving(correction.plan.clock)}, and not the amount of activity."
        )
    elif correction.meaning == "worn":
        yield "The curves measure the mean activity while the device was worn."


def _pooled(correction: Correction, regression: Regression, cite: Citations) -> Iterator[str]:
    yield (
        "A few days measure a person's usual activity with error, which we corrected by regression calibration "
        f"{cite('regression calibration')}."
    )
    given = " for subjects with the same covariates" if correction.given_covariates else ""
    weighted = regression.study.survey.columns.weights and correction.plan.standardiser is not None
    yield (
        f"Each day's curve was modelled on {basis_in_words(correction)}, as the sum of the mean{given}, the subject's "
        f"departure from it, and the day's, as in multilevel functional data analysis {cite('multilevel curves')}. The "
        "covariances of both departures were estimated from the cohort by the EM algorithm"
        f"{', with the survey weights' if weighted else ''}, and each subject's usual curve was taken to be its "
        "expected value given their days."
    )
    yield (
        "This is bezime's “pooled” method, which is not part of the method of Qin and others "
        f"{cite('be-zime')} and has not been peer reviewed."
    )
