"""The command line's visits, further tables and non-wear as zero."""

import warnings

import numpy as np
import pandas as pd
import pytest

from bezime import BezimeWarning, InputError
from bezime.cli.fit_options import FitOptions
from bezime.cli.inputs import read_inputs, read_table


def options(subjects=None, activity=None, **chosen):
    return FitOptions(activity=activity, subjects=subjects, formula="y ~ 1", out=None, **chosen)


@pytest.fixture
def joined(tmp_path):
    def read(subjects, *further, id_column=None, **chosen):
        paths = [tmp_path / f"table{number}.csv" for number in range(1 + len(further))]
        for path, text in zip(paths, (subjects, *further), strict=True):
            path.write_text(text)
        return read_table(options(paths[0], subjects_id_column=id_column, join=paths[1:], **chosen))

    return read


def test_visits_are_split_before_the_screen_and_zeros_restored_after_it(tmp_path):
    counts = np.tile(np.arange(24) >= 6, (5, 1)) * 100
    keys = pd.DataFrame({"id": 1, "day": [1, 2, 25, 26, 300]})
    keys.join(pd.DataFrame(counts).add_prefix("h")).to_csv(tmp_path / "steps.csv", index=False)
    chosen = {"visit": "wave", "visit_gap": 20, "screen": True, "min_days": 2, "nonwear_as_zero": True}
    (tmp_path / "subjects.csv").write_text("id,wave,y\n1,1,0\n1,2,1\n")
    files = tmp_path / "subjects.csv", tmp_path / "steps.csv"
    with warnings.catch_warnings(action="error"):
        activity = read_inputs(options(*files, **chosen, sum_epochs=7200)).activity
    assert activity.ids.tolist() == ["1/1", "1/2"]
    assert (activity.counts == [0] * 3 + [200] * 9).all()


def test_a_left_join_by_id(joined):
    with pytest.warns(BezimeWarning, match="1 row of .*table1.csv that matched no id.*X9"):
        table = joined("id,age\n3,30\n1,10\n2,20\n", "SEQN,age,died\n1.0,10.0,1\nX9,5,0\n3,30,0\n", "id,site\n2,a\n")
    expected = {"id": [3, 1, 2], "age": [30, 10, 20], "died": [0, 1, -1], "site": [-1, -1, "a"]}
    assert table.astype(object).where(table.notna(), -1).to_dict("list") == expected


def test_a_join_by_visit_where_the_table_has_visits(joined):
    subjects = "code,wave\n1,1\n1,2\n2,1\n"
    table = joined(
        subjects, "code,wave,bmi\n2,1,21\n1,2.0,12\n1,1,11\n", "id,sex\n2,F\n1,M\n", id_column="code", visit="wave"
    )
    assert table.to_dict("list") == {"id": [1, 1, 2], "wave": [1, 2, 1], "bmi": [11, 12, 21], "sex": ["M", "M", "F"]}


@pytest.mark.parametrize(
    ("further", "message"),
    [
        ("id,age\n1,10\n2,21\n", "'age', and it differs for id 2"),
        ("id,age\n1,10\n2,\n", "differs for id 2"),
        ("id,died\nP1,1\n", r"No id in .*\('P1'\) matches"),
        ("id,died\n1,1\n1,0\n", "table1.csv.*ids repeat"),
        ("code,died\n1,1\n", "--subjects-id-column"),
    ],
)
def test_refused_joins(joined, further, message):
    with pytest.raises(InputError, match=message):
        joined("id,age\n1,10\n2,20\n", further)


def test_nhanes_mortality(real_data):
    subjects, deaths = (real_data / "nhanes" / name for name in ("subjects.csv", "mortality.csv"))
    table = read_table(options(subjects, join=[deaths]))
    expected = pd.read_csv(subjects).merge(pd.read_csv(deaths), how="left", on="id")
    assert table.columns.tolist() == expected.columns.tolist()
    np.testing.assert_allclose(table[["id", "died", "months"]], expected[["id", "died", "months"]])


def test_a_fit_from_running_totals_in_utc_is_the_fit_from_the_plain_table(cli, tmp_path):
    random = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(60), pd.date_range("2024-01-08", periods=72, freq="h")])
    plain = index.to_frame(index=False, name=["id", "time"])
    plain["steps"] = 2 * random.poisson(30 + plain.id) * (random.random(len(plain)) < 0.7)
    totals = plain.assign(value=plain.groupby(["id", plain.time.dt.date]).steps.cumsum(), type="steps")
    totals = totals[totals.steps > 0].drop(columns="steps")
    totals["time"] -= pd.to_timedelta(np.where(totals.id % 2, 9, 1), "h")
    zones = ["Europe/Paris", "Asia/Tokyo"] * 30
    pd.DataFrame({"id": range(60), "y": random.normal(size=60), "time_zone": zones}).to_csv(tmp_path / "subjects.csv")
    plain.to_csv(tmp_path / "plain.csv", index=False)
    pd.concat([totals, totals.assign(type="heart_rate", value=70)]).to_csv(tmp_path / "export.csv", index=False)
    flags = ["--where", "type=steps", "--cumulative", "--absent", "zero", "--utc", "--time-zone"]
    for name, extra in (("plain", []), ("export", [*flags, tmp_path / "subjects.csv"])):
        files = tmp_path / f"{name}.csv", tmp_path / "subjects.csv", "--out", tmp_path / name
        result = cli("fit", *files, "--formula", "y ~ 1", "--method", "average", "--bootstrap", 0, *extra)
        assert result.exit_code == 0, result.output
    assert (tmp_path / "export" / "beta.csv").read_text() == (tmp_path / "plain" / "beta.csv").read_text()
