"""Results as plain data, and back. A change to these names needs a new format version and a migration."""

from dataclasses import asdict
from typing import Any

from bezime.bayes.draws import Draws
from bezime.bayes.likelihood import Parameters
from bezime.bayes.measurement import Latent
from bezime.bayes.priors import Priors
from bezime.bayes.problem import Units
from bezime.correction.cohort import Cohort, Plan
from bezime.correction.curves import Correction
from bezime.correction.method import StageOne, Subjects
from bezime.correction.settings import ZEROS, Settings
from bezime.correction.zeros.runs import Runs
from bezime.data.clock import Clock
from bezime.data.exclusions import Exclusion
from bezime.data.formula import Encoding, Model
from bezime.data.selection import Screen
from bezime.kernels.solvers.quantiles import QuantileFits
from bezime.kernels.zero_runs import Mixture
from bezime.regression.analysis import Analysis
from bezime.regression.bootstrap import Bootstrap
from bezime.regression.estimate import Estimate
from bezime.regression.selection import Candidate
from bezime.regression.significance import Significance
from bezime.regression.study import Study
from bezime.regression.survey import Survey, SurveyColumns

State = dict[str, Any]


def analysis_state(analysis: Analysis) -> State:
    estimate = analysis.estimate
    return {
        "kind": "fit",
        "study": _study_state(estimate.study),
        "curves": _correction_state(estimate.correction),
        "quantiles": estimate.quantiles,
        "joint": estimate.joint,
        "fits": estimate.fits,
        "candidates": analysis.candidates,
        "exclusions": analysis.exclusions,
        "notices": analysis.notices,
        "bootstrap": analysis.bootstrap,
        "tests": analysis.tests,
    }


def restore_analysis(state: State) -> Analysis:
    study, correction = _restore_study(state["study"]), _restore_correction(state["curves"])
    return Analysis(
        Estimate(study, correction, state["quantiles"], state["joint"], QuantileFits(**state["fits"])),
        tuple(Candidate(**candidate) for candidate in state["candidates"]),
        _restore_exclusions(state),
        tuple(state["notices"]),
        state["bootstrap"] and Bootstrap(**state["bootstrap"]),
        tuple(Significance(**test) for test in state["tests"]),
    )


def draws_state(draws: Draws) -> State:
    return {
        "kind": "posterior",
        "study": _study_state(draws.study),
        "curves": _correction_state(draws.correction),
        "latent": draws.latent,
        "quantiles": draws.quantiles,
        "model": draws.model,
        "priors": asdict(draws.priors),
        "seed": draws.seed,
        "parameters": draws.parameters,
        "units": draws.units,
        "statistics": draws.statistics,
        "exclusions": draws.exclusions,
        "notices": draws.notices,
        "mixing": draws.mixing,
    }


def restore_draws(state: State) -> Draws:
    return Draws(
        _restore_study(state["study"]),
        _restore_correction(state["curves"]),
        Latent(**state["latent"]),
        state["quantiles"],
        state["model"],
        Priors(**state["priors"]),
        state["seed"],
        Units(**state["units"]),
        Parameters(**state["parameters"]),
        state["statistics"],
        _restore_exclusions(state),
        tuple(state["notices"]),
        state["mixing"],
    )


def _study_state(study: Study) -> State:
    return {
        "formula": study.model.text,
        "encoding": asdict(study.encoding),
        "ids": study.ids,
        "outcome": study.outcome,
        "covariates": study.covariates,
        "survey": study.survey,
    }


def _restore_study(state: State) -> Study:
    encoding, survey = state["encoding"], state["survey"]
    return Study(
        # Parsing checks every term against the allowed transforms, as it did when the fit was made.
        Model.parse(state["formula"]),
        Encoding(tuple(encoding["terms"]), encoding["levels"], encoding["transforms"]),
        state["ids"],
        state["outcome"],
        state["covariates"],
        Survey(**survey | {"columns": SurveyColumns(**survey["columns"])}),
    )


def _correction_state(correction: Correction) -> State:
    cohort, plan = correction.cohort, correction.plan
    return {
        "settings": asdict(plan.settings),
        "clock": asdict(plan.clock),
        "measure": plan.measure,
        "edges": plan.edges,
        "frame": plan.frame,
        "screens": plan.screens,
        "runs": plan.runs,
        "ids": cohort.ids,
        "days": cohort.days,
        "summaries": cohort.summaries,
        "dispersion": cohort.dispersion,
        "exclusions": cohort.exclusions,
        "notices": cohort.notices,
        "n_basis": correction.n_basis,
        "result": correction.result,
    }


def _restore_correction(state: State) -> Correction:
    screens = tuple(Screen(**screen) for screen in state["screens"])
    plan = Plan(
        Settings(**state["settings"]),
        Clock(**state["clock"]),
        state["measure"],
        state["edges"],
        state["frame"],
        screens,
        Runs(Mixture(**state["runs"])) if state["runs"] else ZEROS[state["settings"]["zeros"]](),
    )
    exclusions, notices, result = _restore_exclusions(state), tuple(state["notices"]), state["result"]
    cohort = Cohort(plan, state["ids"], state["summaries"], state["dispersion"], state["days"], exclusions, notices)
    return Correction(cohort, state["n_basis"], StageOne(**result | {"subjects": Subjects(**result["subjects"])}))


def _restore_exclusions(state: State) -> tuple[Exclusion, ...]:
    return tuple(Exclusion(**exclusion) for exclusion in state["exclusions"])
