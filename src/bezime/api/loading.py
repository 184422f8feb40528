"""Saved results back into objects."""

from pathlib import Path

from bezime.api.posterior import Posterior
from bezime.api.result import Fit
from bezime.data.formula import reading_notices
from bezime.errors import InputError, notify
from bezime.inference.analysis import Analysis
from bezime.storage import netcdf, schema


def load(path: str | Path) -> Fit | Posterior:
    """Open a fit or a posterior that was written by its `save` method, or by `bezime fit`.

    The file holds only data: neither opening it nor predicting from it runs code from the file. It does not hold the
    raw days, so the few methods that show those take an `activity`.

    Args:
        path: The netCDF file, such as "results/fit.nc".

    Returns:
        The fit or the posterior, with any bands and tests that it had.

    Raises:
        InputError: If the file is not a saved result, is damaged, or needs a later version of bezime.

    Examples:
        >>> study = bezime.simulate(120, n_days=5, n_times=60, start="08:00")
        >>> options = {"method": "pooled", "zeros": "valid"}
        >>> fit = bezime.fit("y ~ z1 + z2", study.subjects, study.activity, **options)
        >>> fit.save("fit.nc")
        >>> bezime.load("fit.nc")
        <Fit: y ~ z1 + z2, 120 subjects, quantiles (0.25, 0.5, 0.75)>
    """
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
