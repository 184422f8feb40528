import numpy as np
import pytest

from bezime.bayes.models import MODELS
from bezime.bayes.sampling import study_cautions
from bezime.data.formula import ModelFormula
from bezime.data.subjects.survey import SurveyColumns, read_survey
from bezime.inference.study import make_study
from bezime.outcomes.quantile import Quantile

ORDER = np.arange(120)


@pytest.fixture
def cautions(study):
    def found(formula="y ~ z1 + z2", quantiles=(0.1, 0.5, 0.9), clusters=None, model="modular", **columns):
        table = study.subjects.assign(**columns)
        survey = read_survey(table, SurveyColumns(clusters=clusters))
        return " ".join(
            study_cautions(
                make_study(ModelFormula.parse(formula), Quantile(quantiles), table, survey, 4), MODELS[model].draws
            )
        )

    return found


def test_ordinary_studies_bring_none(cautions):
    assert cautions() == cautions("y ~ 0") == cautions(clusters="school", school=ORDER // 5) == ""
    assert cautions(y=np.random.default_rng(0).lognormal(size=120)) == ""


def test_a_thin_tail(cautions):
    assert "beyond the quantile at 0.05 and 0.99," in cautions(quantiles=(0.05, 0.5, 0.99))


def test_a_term_of_one_subject_or_one_cluster(cautions):
    assert "rare rest on one or two subjects" in cautions("y ~ z1 + rare", rare=ORDER == 5)
    school = {"school": ORDER // 10, "first": ORDER < 10}
    assert cautions("y ~ z1 + first", **school) == ""
    assert "first rest on one or two clusters" in cautions("y ~ z1 + first", clusters="school", **school)


def test_a_wild_outcome(cautions, study):
    found = cautions(y=study.subjects.y.mask(ORDER == 7, 5000))
    assert found.startswith("Caution: y ")
    assert "for 1 subject that" in found
    assert found.endswith("Ids: 7.")


def test_a_wild_outcome_does_the_density_model_less_harm(cautions, study):
    assert "loosens the priors" in cautions(model="density", y=study.subjects.y.mask(ORDER == 7, 5000))


def test_a_floor_or_a_ceiling_matters_to_the_density_model(cautions):
    assert cautions(y=np.maximum(ORDER, 23)) == cautions(model="density", y=np.maximum(ORDER, 5)) == ""
    assert "at its lowest value, 23, for 20% of" in cautions(model="density", y=np.maximum(ORDER, 23))
    assert "at its highest value, 90, for 25% of" in cautions(model="density", y=np.minimum(ORDER, 90))
