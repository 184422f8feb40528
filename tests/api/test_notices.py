"""A report tells a caution by how a notice opens, and hides people by cutting off its last sentence."""

import numpy as np
import pandas as pd
import pytest

import bezime
from bezime.data.ids import case_twins
from bezime.data.subjects.matching import join_further
from bezime.errors import CAUTION, IDS, caution
from bezime.inference.sample import with_activity_name

PREFIX = "Zq"
IDS_GIVEN = [f"{PREFIX}{number}" for number in range(120)]


@pytest.fixture(scope="module")
def notices(study):
    """Of a study with a faulty monitor, a wild outcome, a code for a missing value, and two subjects left out."""
    counts = study.activity.counts.to_numpy().astype(float)
    counts[3, 0, 0], counts[4] = 4321, 0
    table = study.subjects.assign(id=IDS_GIVEN)
    table.loc[5, "y"], table.loc[6, "z1"], table.loc[7, "y"] = 87654.0, 7777.0, np.nan
    activity = bezime.Activity(counts, ids=IDS_GIVEN, measure="steps")
    return bezime.fit(study.formula, table, activity, outcome="mean", n_basis=5).notices


@pytest.mark.parametrize(
    ("words", "is_caution", "subject"),
    [
        ("faulty monitor", True, 3),
        ("(no step)", False, 4),
        ("far from the rest", True, 5),
        ("code for a missing value", True, 6),
        ("(missing y)", False, 7),
    ],
)
def test_a_notice_opens_with_its_weight_and_ends_with_its_subjects(notices, words, is_caution, subject):
    [notice] = [it for it in notices if words in it]
    assert notice.startswith(CAUTION) == is_caution
    assert notice.endswith(f".{IDS}{PREFIX}{subject}.")


@pytest.mark.parametrize("private", [PREFIX, "4321", "4,321", "87654", "87,654", "7777"])
def test_no_id_or_value_comes_before_the_last_sentence(notices, private):
    assert [it for it in notices if private in it.partition(IDS)[0]] == []


def test_notices_about_tables_name_subjects_last():
    _, [unused] = join_further(pd.DataFrame({"id": ["Zq1"]}), pd.DataFrame({"id": ["Zq1", "Zq2"]}), "deaths.csv")
    twins = case_twins(np.array(["Zq1", "zQ1"], object))
    for notice, ids in ((unused, "Zq2."), (twins, "Zq1 and zQ1.")):
        text, _, named = notice.partition(IDS)
        assert (PREFIX in text, named) == (False, ids)


def test_a_caution_about_one_activity_still_opens_as_one():
    given = (caution("It did not converge."), "Left out 1 subject.")
    assert with_activity_name("weekends", given) == (
        "Caution: weekends: It did not converge.",
        "weekends: Left out 1 subject.",
    )
    assert with_activity_name("", given) == given
