"""Saved results back into objects."""

from pathlib import Path

from bezime.api.posterior import Posterior
from bezime.api.result import Fit
from bezime.data.formula import reading_notices
from bezime.errors import InputError, notify
from bezime.inference.analysis import Analysis
from bezime.storage import netcdf, schema


def load(path: str | Path) -> Fit | Posterior:
    """Open a saved fit or posterior. Neither this nor predicting from it runs any code that the file carries."""
    state = netcdf.read(Path(path).expanduser())
    try:
        result = schema.restore(state)
        covariates = result.regression.study.covariates
        notify(*reading_notices(covariates.model, covariates.encoding))
        return Fit(result) if isinstance(result, Analysis) else Posterior(result)
    except InputError as error:
        raise InputError(f"{path} cannot be opened. {error}") from None
    except (KeyError, TypeError, ValueError) as error:
        raise netcdf.damaged(Path(path)) from error
