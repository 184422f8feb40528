import numpy as np
from numpy.testing import assert_allclose

import bezime
from bezime.api.result import analysis_of
from bezime.inference.validation import assign_folds


def test_cross_validation_is_fit_then_predict(study, fresh, subjects, survey_design):
    result = fresh(**survey_design)
    folds, losses = assign_folds(analysis_of(result).regression.study.survey, 3, 0), 0
    for fold in range(3):
        train, held = subjects[folds != fold], subjects[folds == fold]
        model = bezime.fit(study.formula, train, study.activity, n_basis=5, weights="weight")
        residuals = held.y.to_numpy()[:, None] - model.predict(held, study.activity).values
        losses += (
            held.weight.to_numpy()
            @ (residuals * (np.array([0.25, 0.5, 0.75]) - (residuals < 0)))
            / subjects.weight.sum()
        )
    table = result.cross_validate(3)
    assert_allclose(table.with_curve, losses, rtol=1e-6)
    assert (table.improvement > 3 * table.standard_error).all()
