"""The Bayesian models: `sample` fits one, with optional `Priors`, and returns a `Posterior`.

Sampling needs the `bayes` extra.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bezime.api.posterior import Posterior
    from bezime.api.sampling import sample
    from bezime.bayes.priors import Priors

__all__ = ["Posterior", "Priors", "sample"]

# Like every public function and result class these two live in `api`; this is only where users find them.
_HOMES = {"Posterior": "api.posterior", "Priors": "bayes.priors", "sample": "api.sampling"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bezime.bayes' has no attribute {name!r}")
    return getattr(import_module(f"bezime.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
