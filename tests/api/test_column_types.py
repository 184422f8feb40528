"""Everyday analyses, from the file to the fit: what a column holds decides what a formula or a subset means."""

import datetime
import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from numpy.testing import assert_allclose

import bezime
from bezime import InputError
from bezime.data.formula import Encoding, ModelFormula, encode_covariates
from bezime.data.language.values import Label
from bezime.data.subjects.matching import join_further

ROWS = np.arange(120)
ENROLLED = pd.Series(pd.Timestamp("2011-09-01") + pd.to_timedelta(ROWS, "D"))
SPELLINGS = {
    "american": ENROLLED.map(lambda day: f"{day.month}/{day.day}/{day.year}"),
    "european": ENROLLED.dt.strftime("%d.%m.%Y"),
    "named": ENROLLED.dt.strftime("%d%b%y"),
    "stamps": ENROLLED.dt.strftime("%Y-%m-%d 00:00:00"),
    "datetimes": ENROLLED,
    "zoned": ENROLLED.dt.tz_localize("Asia/Tokyo"),
    "dates": ENROLLED.dt.date,
    "arrow": ENROLLED.dt.date.astype(pd.ArrowDtype(pa.date32())),
}


@pytest.fixture
def fit(study, fitted):
    def fit(formula="y ~ z1", table=study.subjects, subset=None, outcome="mean", **columns):
        table = table.assign(**columns) if columns else table
        outcome = None if formula.startswith("Surv") else outcome
        return bezime.fit(formula, table, fitted.curves, outcome=outcome, subset=subset)

    return fit


def kept(fit):
    return fit.fitted.subject.values.tolist()


def said(fit, words):
    return [notice for notice in fit.notices if words in notice]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_dates_are_compared_as_dates(fit, spelling):
    for subset in ("enrolled < '2011-10-02'", "as.Date('2 Oct 2011') > enrolled", "enrolled <= '1 Oct 2011'"):
        assert kept(fit(subset=subset, enrolled=SPELLINGS[spelling])) == list(range(31))
    assert kept(fit(subset="enrolled != '2011-09-01'", enrolled=SPELLINGS[spelling])) == list(range(1, 120))
    assert len(kept(fit(subset="!enrolled %in% c('2011-09-01', '2011-09-30')", enrolled=SPELLINGS[spelling]))) == 118


@pytest.mark.parametrize(
    ("spelling", "constant"), [("american", "10/2/2011"), ("european", "2/10/2011"), ("datetimes", "10/2/2011")]
)
def test_a_date_in_quotes_follows_its_column(fit, spelling, constant):
    assert kept(fit(subset=f"enrolled < '{constant}'", enrolled=SPELLINGS[spelling])) == list(range(31))


@pytest.mark.parametrize(
    ("subset", "column", "message"),
    [
        ("x < '10/11/2011'", ENROLLED, "Write '2011-11-10' or '2011-10-11'"),
        ("x < 2011-10-02", ENROLLED, "in quotes"),
        ("x != 2011", ENROLLED, "in quotes"),
        ("x < 2011", SPELLINGS["american"], "in quotes"),
        ("x < '2011-10-02'", ROWS, "in quotes"),
        ("x < '2011-10-02'", SPELLINGS["american"].where(ROWS != 70, "unknown"), "undefined for subject 70"),
        ("x < '2011-10-02'", SPELLINGS["american"].where(ROWS != 70, "2/30/2011"), "where a date is needed"),
        ("x < '2011-10-02'", [f"{row % 12 + 1}/{row // 12 + 1}/2011" for row in ROWS], r"as.Date\(k, '%d/%m/%Y'\)"),
        ("x < '2011-10-02'", SPELLINGS["american"].where(ROWS != 0, "9/28/55"), "century"),
        ("x != 2", np.where(ROWS % 2, "Yes", "No"), "x != 2.* 'No' and 'Yes'"),
        ("x != TRUE", np.where(ROWS % 2, "WAHR", "FALSCH"), "numbers with text"),
        ("!x %in% c(1, 2)", pd.Categorical(np.where(ROWS % 2, "Yes", "No")), "numbers with text"),
        ("x != 'old'", ROWS, "numbers with text"),
    ],
)
def test_unlike_or_unclear_types_are_refused(fit, subset, column, message):
    with pytest.raises(InputError, match=message):
        fit(subset=subset, x=column)


def test_a_format_settles_dates_that_do_not_show_their_order(fit):
    dates = [f"{row % 12 + 1}/{row // 12 + 1}/2011" for row in ROWS]
    assert kept(fit(subset="as.Date(x, '%d/%m/%Y') < '2011-04-01'", x=dates)) == list(range(36))


def test_times_of_day_and_durations_are_compared_as_such(fit):
    for column in ([f"{row // 10 + 5}:30" for row in ROWS], pd.to_timedelta(ROWS // 10 + 5.5, "h")):
        assert kept(fit(subset="x < '9:00'", x=column)) == list(range(40))
    lasting = fit(subset="x < 40", x=pd.to_timedelta(ROWS, "D"))
    assert kept(lasting) == kept(fit(subset="x < '40 days'", x=pd.to_timedelta(ROWS, "D"))) == list(range(40))
    assert said(lasting, "x holds durations, which are counted in days")


@pytest.mark.parametrize(
    ("time", "spelt"),
    [
        ("exit - entry", lambda dates: dates),
        ("exit - entry", lambda dates: dates.dt.strftime("%m/%d/%Y")),
        ("as.numeric(as.Date(exit) - as.Date(entry)) / 365.25", lambda dates: dates.dt.strftime("%d/%m/%Y")),
        ("difftime(exit, entry, units='weeks')", lambda dates: dates.dt.date),
        ("pmin(exit, entry + 5000) - entry", lambda dates: dates),
        ("span", lambda dates: dates),
    ],
)
def test_follow_up_from_dates_or_a_duration(fit, time, spelt):
    days, event = ROWS * 37 % 900 + 1, ROWS % 3 > 0
    span = pd.to_timedelta(days, "D")
    found = fit(f"Surv({time}, event) ~ z1", entry=spelt(ENROLLED), exit=spelt(ENROLLED + span), span=span, event=event)
    assert_allclose(found.theta, fit("Surv(days, event) ~ z1", days=days, event=event).theta)


@pytest.mark.parametrize("spelling", ["american", "datetimes"])
def test_a_date_alone_is_no_follow_up(fit, spelling):
    with pytest.raises(InputError, match=r"Surv\(exit - entry, event\)"):
        fit("Surv(exit, event) ~ z1", exit=SPELLINGS[spelling], event=ROWS % 2)


def test_dates_as_covariates_are_saved_and_predicted_alike(fit, study, tmp_path):
    table = study.subjects.assign(enrolled=SPELLINGS["european"], seen=ENROLLED, wave=ENROLLED.dt.floor("40D"))
    found = fit("y ~ I(enrolled < '3/10/2011') + seen + factor(wave)", table)
    plain = fit("y ~ early + day + factor(wave)", table, early=ROWS < 32, day=ROWS)
    assert_allclose(found.fitted, plain.fitted)
    assert "seen" not in found.describe().to_string()
    found.save(tmp_path / "fit.nc")
    # Alone, 02.10.2011 and 03.10.2011 could be in February and March.
    assert_allclose(bezime.load(tmp_path / "fit.nc").predict(table[31:33], study.activity), found.fitted[31:33])
    assert said(fit("y ~ enrolled", enrolled=SPELLINGS["american"][ROWS // 10].to_numpy()), "as.Date(enrolled)")


@pytest.mark.parametrize("ending", ["dta", "sav"])
def test_labels_keep_their_codes(fit, study, tmp_path, ending):
    write = pyreadstat.write_dta if ending == "dta" else pyreadstat.write_sav
    labels = {"insured": {1: "Yes", 2: "No"}, "school": {1: "Primary", 2: "Secondary", 3: "College"}}
    table = study.subjects.assign(insured=1 + (ROWS >= 50), school=1 + ROWS // 40)
    write(table, str(path := tmp_path / f"subjects.{ending}"), variable_value_labels=labels)
    read = bezime.read_subjects(path)
    joined = join_further(study.subjects, read[["id", "insured", "school"]], "more")[0]
    for subset, people in (("insured != 2", 50), ("insured == 'Yes'", 50), ("school < 3", 80), ("school %in% 1:2", 80)):
        assert kept(fit(table=read, subset=subset)) == kept(fit(table=joined, subset=subset)) == list(range(people))
    found = fit("y ~ insured + I(school >= 2)", read)
    assert list(found.theta.index) == ["Intercept", "insured[T.No]", "I(school >= 2)"]
    found.save(tmp_path / "fit.nc")
    assert_allclose(bezime.load(tmp_path / "fit.nc").predict(read[:3], study.activity), found.fitted[:3])


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_true_in_a_file_is_one(fit, study, tmp_path, ending):
    table, path = study.subjects.assign(married=ROWS >= 70), tmp_path / f"subjects.{ending}"
    (table.to_csv if ending == "csv" else table.to_excel)(path, index=False)
    for subset in ("married != 1", "!married", "married == FALSE", "married == 'FALSE'", "married %in% c(0)"):
        for given in (table, bezime.read_subjects(path)):
            assert kept(fit(table=given, subset=subset)) == list(range(70))
    assert kept(fit(table=bezime.read_subjects(path), subset="married")) == list(range(70, 120))


def test_a_category_that_nobody_has_brings_a_caution(fit):
    sex = np.where(ROWS % 2, "Female", "Male")
    for subset in ("sex != 'female'", "sex %in% c('Male', 'female')"):
        assert said(fit(subset=subset, sex=sex), "the 'female' that is looked for in sex")[0].endswith("'Female'?")
    assert not said(fit(subset="sex != 'Female'", sex=sex), "looked for")


@pytest.mark.parametrize("columns", [("waist",), ("waist", "hip"), ()])
def test_a_hyphen_in_a_name_is_noticed(fit, columns):
    table = {name: ROWS % (3 + len(name)) for name in ("waist-hip", *columns)}
    with pytest.raises(InputError, match="`waist-hip` with the backticks"):
        fit("y ~ z1 + waist-hip", **table)
    assert list(fit("y ~ `waist-hip`", **table).theta.index) == ["Intercept", "waist-hip"]
    if "hip" in columns:
        assert said(fit("y ~ I(waist-hip)", **table), "was not read as one name")
        assert said(fit(subset="waist-hip > -2", **table), "was not read as one name")
        assert not said(fit("y ~ I(waist - hip)", **table), "Caution: In")
    else:
        with pytest.raises(InputError, match="`waist-hip` with the backticks"):
            fit(subset="waist-hip > 1", **table)


def test_removing_a_term_that_is_not_there_brings_a_caution(fit):
    assert said(fit("y ~ z1-z2"), "had no z2 to remove")
    assert not said(fit("y ~ z1 * z2 - z1:z2 - 1"), "to remove")


@pytest.mark.parametrize(
    ("values", "is_code"),
    [
        (np.r_[ROWS[:-4] % 5 + 1, 7, 7, 9, 9], True),
        (np.r_[ROWS[:-3] % 5 + 1, 77, 99, 99], True),
        (np.r_[ROWS[:-3] % 2 + 1, 7, 8, 9], True),
        (np.r_[ROWS[:-1] % 5 + 1, -1], True),
        (np.r_[ROWS[:-1] % 41, 99], True),
        (np.r_[ROWS[:-2] / 24, -9, -9], True),
        (np.r_[ROWS[:-2] < 4, 9, 9], True),
        (np.array([0, 1, 2, 3, 4, 5, 7])[ROWS % 7], False),
        (np.array([93, 94, 95, 97, 98, 99])[ROWS % 6], False),
        (ROWS % 9 + 1, False),
        (ROWS % 11, False),
        (ROWS % 7 - 3, False),
        (np.r_[ROWS[:-3] % 4, 4, 5, 7], False),
        (np.r_[ROWS[:-2] % 50 + 20, 77, 99], False),
    ],
)
def test_codes_for_no_answer_bring_a_caution(fit, values, is_code):
    assert bool(said(fit("y ~ schooling", schooling=values), "schooling looks like a code")) == is_code


def test_a_month_is_not_taken_for_its_first_day(fit):
    assert len(fit(subset="seen >= '2011-10'", seen=ENROLLED).fitted) == 90
    for sign in ("<=", ">", "!="):
        with pytest.raises(InputError, match="has '2011-10' for a day"):
            fit(subset=f"seen {sign} '2011-10'", seen=ENROLLED)


def test_words_among_dates_and_truths(fit):
    seen, known = SPELLINGS["american"].where(ROWS > 4, "unknown"), np.array(["TRUE", "FALSE", "unknown"])[ROWS % 3]
    assert len(fit(subset="seen != 'unknown' & seen < '2011-11-01'", seen=seen).fitted) == 56
    assert len(fit(subset="seen != '10/1/2011'", seen=seen).fitted) == 119
    assert len(fit(subset="known == TRUE", known=known).fitted) == 40
    with pytest.raises(InputError, match="undefined for subject 0, 1"):
        fit(subset="seen > '2011-11-01'", seen=seen)


def test_follow_up_can_end_on_a_date(fit):
    columns = {"entry": ENROLLED[0], "exit": ENROLLED, "event": ROWS % 2, "days": np.minimum(ROWS, 91)}
    assert_allclose(
        *(fit(f"Surv({it}, event) ~ z1", **columns).theta for it in ("days", "pmin(exit, '2011-12-01') - entry"))
    )


@pytest.mark.parametrize(
    ("condition", "values", "words"),
    [
        ("k > '20'", ["5", "20", "100"], "alphabetical order"),
        ("k < '07/2012'", ["01/2013", "12/2011"], "alphabetical order"),
        ("k %in% c('F', 'male')", ["F", "M"], "Nobody has the 'male'"),
        ("k == 1", [Label.of(it) for it in enumerate(["0", "1", "2+"], 1)], "taken for a label"),
    ],
)
def test_doubtful_comparisons_bring_a_caution(fit, condition, values, words):
    column = pd.Categorical.from_codes(ROWS % len(values), pd.Index(values, dtype=object))
    column = column if isinstance(values[0], Label) else column.astype(object)
    assert said(fit(subset=condition, k=column), words)
    assert said(fit(f"y ~ I({condition})", k=column), words)


@pytest.mark.parametrize("padded", ["subjects", "activity"])
def test_ids_match_without_their_leading_zeros(study, padded):
    numbers = 42 + 12 * ROWS
    ids = {"subjects": numbers, "activity": numbers} | {padded: [f"{it:04}" for it in numbers]}
    table = study.subjects.assign(id=ids["subjects"])
    activity = bezime.Activity(study.activity.counts.values, ids["activity"])
    fit = bezime.fit("y ~ z1", table, activity, outcome="mean", method="average", n_basis=4)
    assert len(fit.fitted) == len(fit.predict(table, activity)) == 120
    assert said(fit, "80 ids had leading zeros")
    joined, [notice] = join_further(table, pd.DataFrame({"id": ids["activity"], "row": ROWS}), "more")
    assert (joined.row.tolist(), "leading zeros" in notice) == (list(ROWS), True)


def test_ids_that_only_their_zeros_tell_apart_stay_apart():
    joined, _ = join_further(pd.DataFrame({"id": ["07", "7"]}), pd.DataFrame({"id": [7], "row": [1]}), "more")
    assert joined.row.isna().tolist() == [True, False]


@pytest.mark.parametrize(
    ("term", "old", "new"), [("region", ["East", "North"], "West"), ("factor(region)", [1, 2], 12)]
)
def test_an_unknown_category_is_named_with_its_column(fit, study, term, old, new):
    with pytest.raises(InputError, match=f"category {new!r} is not .* for {re.escape(term)}"):
        fit(f"y ~ {term}", region=old * 60).predict(study.subjects.assign(region=new), study.activity)


@pytest.mark.parametrize(
    ("side", "by_hand"),
    [
        ("z1:I(children > 2)", "I(z1 * (children <= 2)) + I(z1 * (children > 2))"),
        ("I(children > 2)/z1", "I(children > 2) + I(z1 * (children <= 2)) + I(z1 * (children > 2))"),
    ],
)
def test_a_comparison_has_a_slope_in_each_group(fit, side, by_hand):
    assert_allclose(*(fit(f"y ~ {it}", children=ROWS % 5).theta for it in (side, by_hand)))


@pytest.mark.parametrize("side", ["ns(z1, 3) + z1:smoker", "smoker + packs:smoker"])
def test_a_slope_that_r_could_not_estimate_is_left_out(fit, side):
    columns = {"smoker": ROWS % 2 == 0, "packs": (ROWS % 2 == 0) * (ROWS % 7)}
    as_numbers = fit(f"y ~ {side}", **columns | {"smoker": 1 * columns["smoker"]})
    pd.testing.assert_frame_equal(fit(f"y ~ {side}", **columns).theta, as_numbers.theta)


@pytest.mark.parametrize(
    ("side", "terms"), [("x:I(k > 1)", ("x:I(k > 1)",)), ("x %in% I(k > 1)", ("I(k > 1)", "I(k > 1):x"))]
)
def test_an_earlier_releases_fit_keeps_its_columns(side, terms):
    saved = Encoding(("Intercept", *terms), {}, {"reading": {"precedence": "R"}})
    columns = encode_covariates(ModelFormula.parse(f"y ~ {side}"), saved, pd.DataFrame({"x": [3.0, 4.0], "k": [1, 2]}))
    assert columns[:, -1].tolist() == [0, 4]


@pytest.mark.parametrize("spline", ["bs(drinks, df=5)", "ns(drinks, df=4)", "bs(-drinks, df=6)"])
@pytest.mark.parametrize("abstainers", [55, 70, 100])
def test_tied_knots_fit(fit, study, spline, abstainers):
    table = study.subjects.assign(drinks=np.where(abstainers > ROWS, 0, ROWS % 14 + 1))
    found = fit(f"y ~ {spline}", table)
    assert len(found.theta) == 1 + int(spline[-2])
    assert said(found, "knots were moved inside")
    assert_allclose(found.predict(table[-3:], study.activity), found.fitted[-3:])


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.table])
def test_polars_and_arrow_give_the_fit_that_pandas_does(fit, study, convert):
    table = study.subjects.assign(sex=pd.Categorical(["m", "f"] * 60, ["m", "f"]), site=[*"abc"] * 40, day=ENROLLED)
    table = table.assign(flag=ROWS % 5 == 0, z1=table.z1.where(ROWS > 0))
    asked = {"formula": "y ~ z1 + site + z2:flag + relevel(sex, 'f')", "subset": "day < '2011-12-01'"}
    ours, theirs = fit(table=table, **asked), fit(table=convert(table), **asked)
    pd.testing.assert_frame_equal(ours.theta, theirs.theta)
    assert_allclose(ours.predict(convert(table[1:9]), study.activity), ours.fitted[:8])
    assert bezime.read_subjects(convert(table)).site.tolist() == table.site.tolist()


@pytest.mark.parametrize("convert", [pl.DataFrame, pa.table])
def test_polars_and_arrow_hold_activity(convert):
    stamps = [datetime.datetime(2024, 3, 13, 8, minute) for minute in (0, 1, 0, 1)]
    activity = bezime.read(convert({"id": [*"AABB"], "timestamp": stamps, "steps": [3, None, 0, 8]}))
    assert_allclose(activity.counts.squeeze(), [[3, np.nan], [0, 8]])
    with pytest.raises(InputError, match=r"collect\(\)"):
        bezime.read(pl.LazyFrame({"id": [1]}))
