"""`bezime.bayes.sample`."""

from collections.abc import Iterable, Mapping

import pandas as pd

from bezime.api.posterior import Posterior
from bezime.bayes.extra import require_extra
from bezime.bayes.priors import Priors
from bezime.correction.settings import METHODS, Settings
from bezime.data.activity import Activity, selection_of
from bezime.data.clock import ClockTime
from bezime.data.condition import Condition
from bezime.data.formula import Model
from bezime.data.survey import SurveyColumns
from bezime.devices import Device, using
from bezime.errors import InputError, listed, require_whole
from bezime.inference.sample import Request, make_sample
from bezime.inference.sources import Days
from bezime.outcomes.quantile import Quantile


def sample(
    formula: str,
    subjects: pd.DataFrame,
    activity: Activity,
    quantiles: float | Iterable[float] = (0.25, 0.5, 0.75),
    *,
    model: str = "modular",
    draws: int = 1000,
    chains: int = 4,
    warmup: int = 500,
    seed: int = 0,
    priors: Priors | None = None,
    target_accept: float = 0.8,
    method: str = "pooled",
    zeros: str = "independent",
    n_basis: int | None = None,
    segments: int | Iterable[ClockTime] = 3,
    family: str = "poisson",
    max_iter: int = 200,
    weights: str | None = None,
    strata: str | None = None,
    clusters: str | None = None,
    subset: str | None = None,
    device: Device = None,
    progress: bool = True,
    **options: object,
) -> Posterior:
    """Sample the posterior of β and θ at each quantile.

    Args:
        model: "density" gives the outcome one distribution given the true curve, and reads every quantile from it:
            choose it to compare quantiles. The others have an asymmetric Laplace likelihood for each quantile:
            "modular", in which the outcome does not inform the curves, and "joint", in which it does.
        draws: Kept from each chain, after `warmup` that are not.
        priors: See `Priors`.
        target_accept: The sampler's target acceptance rate; raise it if there are divergences.
        method: The counts always have the pooled method's model. Naming another gives curves that mean what its own
            do, to compare with it: beside "be-me" or "average", for example, every zero is taken at its word.
        n_basis: The number of cubic B-splines, by default 12. The prior smooths β, so this seldom needs changing.

    The other options are those of `bezime.fit`. Its `outcome`, `by`, `total` and `visit` are refused, as are several
    activities.
    """
    require_extra()
    from bezime.bayes.chains import make_tuning
    from bezime.bayes.sampling import sample_posterior

    parsed = Model.parse(formula)
    _refuse_two_stage_only(parsed, activity, options)
    selection = selection_of(activity)
    if not isinstance(priors, Priors | None):
        raise InputError("priors must be a bezime.bayes.Priors, such as Priors(roughness=0.1).")
    tuning, seed = make_tuning(model, warmup, target_accept, chains, draws), require_whole("seed", seed, 0)
    outcome = Quantile.from_options(quantiles=quantiles, joint=False)
    if Settings(method, zeros=zeros).zeros == "independent" and not METHODS[method].zero_inflated:
        zeros = "valid"
    settings = Settings("pooled", family=family, max_iter=max_iter, zeros=zeros)
    size = settings.usual_size(activity.shape[2]) if n_basis is None else n_basis
    condition = None if subset is None else Condition.parse(subset)
    request = Request(parsed, outcome, subjects, SurveyColumns(weights, strata, clusters), subset=condition)
    with using(device):
        chosen = make_sample(request, {"": Days.of(selection, settings, segments, [size])})
        sampled = sample_posterior(chosen, size, priors or Priors(), tuning, chains, draws, seed, progress)
    return Posterior(sampled, device, selection)


def _refuse_two_stage_only(model: Model, activity: object, options: Mapping[str, object]) -> None:
    usual = {"outcome": "quantile", "total": "linear", "by": None, "visit": None}
    if unknown := [name for name in options if name not in usual]:
        raise TypeError(f"sample() got an unexpected keyword argument {unknown[0]!r}")
    asked = [f"{name}={value!r}" for name, value in options.items() if value not in (None, usual[name])]
    asked += [model.outcome_name] * model.is_survival + ["several curves"] * isinstance(activity, Mapping)
    if asked:
        raise InputError(
            f"The Bayesian models are of the quantiles of one outcome on one curve, and cannot take {listed(asked)}. "
            "Use bezime.fit, with its sandwich or bootstrap bands."
        )
