"""The optional packages."""

from importlib.util import find_spec

from bezime.errors import InputError


class MissingExtraError(InputError, ImportError):
    """Both, since a program may expect either of a missing package."""


def require_extra() -> None:
    if not all(find_spec(package) for package in ("numpyro", "arviz")):
        raise MissingExtraError(
            'The Bayesian model needs NumPyro and ArviZ. Install the bayes extra: pip install ".[bayes]" in '
            "bezime's folder."
        )
