import numpy as np
import pytest

import bezime


@pytest.fixture
def survey_design():
    return {"weights": "weight", "strata": "stratum", "clusters": "unit"}


@pytest.fixture
def subjects(study):
    """Twelve strata of two clusters of five."""
    order = np.arange(120)
    return study.subjects.assign(stratum=order // 10, unit=order // 5 % 2 + 1, weight=order % 4)


@pytest.fixture
def fresh(study, fitted, subjects):
    return lambda formula=study.formula, table=subjects, **options: bezime.fit(formula, table, fitted.curves, **options)
