"""Saved results back into objects."""

from pathlib import Path

from bezime.api.posterior import Posterior
from bezime.api.result import Fit
from bezime.errors import InputError
from bezime.storage import netcdf
from bezime.storage.state import restore_analysis, restore_draws


def load(path: str | Path) -> Fit | Posterior:
    """Open a saved fit or posterior. Neither this nor predicting from it runs any code that the file carries."""
    state = netcdf.read(Path(path).expanduser())
    try:
        return Posterior(restore_draws(state)) if state["kind"] == "posterior" else Fit(restore_analysis(state))
    except InputError as error:
        raise InputError(f"{path} cannot be opened. {error}") from None
    except (KeyError, TypeError, ValueError) as error:
        raise netcdf.damaged(Path(path)) from error
