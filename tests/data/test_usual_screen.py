import numpy as np
import pytest

import bezime
from bezime import Activity, BezimeWarning, InputError


def week(measure="steps"):
    """Three subjects who wear the device from 08:00 to 22:00, with 75 still minutes at noon."""
    counts = np.zeros((3, 7, 1440))
    counts[..., 480:1320] = 120
    counts[..., 720:795] = 0
    counts[1, 2, 600] = 301
    counts[2, 3:, 1000:] = 0
    counts[0, 6, 1154:] = 0
    return Activity(counts, ["sound", "faulty", "seldom"], measure=measure)


def test_steps_lose_non_wear_faulty_monitors_and_short_days():
    screened = week().screen()
    assert screened.ids.tolist() == ["sound"]
    # The last day has 599 minutes of wear.
    assert screened.counts.notnull().sum("time").values.tolist() == [[765] * 6 + [0]]
    subjects = screened.exclusions[screened.exclusions.day.isna()]
    assert subjects.id.tolist() == ["faulty", "seldom"]
    assert "over 300 steps" in subjects.reason.iloc[0]


def test_counts_have_their_own_rule_and_limit():
    screened = week("counts").screen()
    assert screened.ids.tolist() == ["sound", "faulty"]
    assert (screened.counts[1].notnull().sum("time") == 840).all()


def test_a_step_that_was_taken_is_not_repeated():
    assert week().cap(300).screen().ids.tolist() == ["sound", "faulty"]
    assert week().mask_nonwear(minutes=90).screen().counts[0, 0].notnull().sum() == 840
    assert week().screen(days=3).ids.tolist() == ["sound", "seldom"]


def test_valid_days_that_were_counted_too_early_are_refused():
    for counted in (week().valid_days(10, 4), week().screen()):
        with pytest.raises(InputError, match="in place of valid_days"):
            counted.screen(hours=14)


def test_it_judges_the_whole_day_wherever_the_window_comes():
    assert week().between("09:00", "12:00").screen().counts.equals(week().screen().between("09:00", "12:00").counts)


def test_another_measure_has_only_its_days_counted_and_is_told_so():
    with pytest.warns(BezimeWarning) as warned:
        assert len(week("kcal").screen().ids) == 3
    assert any("no usual rule" in str(it.message) for it in warned)


def test_a_recording_too_short_for_a_valid_day_is_refused():
    with pytest.raises(InputError, match="covers only 00:00-02:00"):
        Activity(np.ones((3, 7, 120))).screen()


def test_it_uncovers_the_relation_of_steps_to_bmi(nhanes):
    """For 1,000 steps a day. Faulty monitors, which count thousands of steps a minute, flatten it."""
    adults, effects = nhanes[0].query("age >= 20"), []
    for steps, zeros in ((nhanes[1], "runs"), (nhanes[1].screen(), "valid")):
        fit = bezime.fit("bmi ~ age + sex", adults, steps.between("08:00-20:00"), 0.5, method="pooled", zeros=zeros)
        effects.append(fit.beta.mean().item() * 1000 / 720)
        assert any("faulty monitor" in it and "screen()" in it for it in fit.notices) == (zeros == "runs")
    assert effects[1] < -0.2 < -0.1 < effects[0]
