"""Files in the shapes that users report, and real devices' files, against their known answers."""

import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from bezime import InputError, read
from bezime.cli.main import app

EXPORTS = Path(__file__).parent.parent / "exports"
MORE_EXPORTS = EXPORTS.with_name("more-exports")
FIGURES = ("subjects", "days", "epoch_seconds", "observed", "zeros", "total", "first")


def answers(folder):
    return json.loads((folder / "expected.json").read_text())


def check(path, expected):
    result = CliRunner().invoke(app, ["inspect", "--json", str(path), *expected.get("args", [])])
    refused = expected.get("refused") or (expected.get("may_refuse") and result.exit_code)
    assert result.exit_code == (2 if refused else 0), result.output
    assert expected.get("notice", "") in result.stderr.replace(str(path), "")
    if not refused:
        found = json.loads(result.stdout)
        wanted = {name: expected[name] for name in FIGURES if name in expected}
        assert {name: round(found[name], 6) if name == "total" else found[name] for name in wanted} == wanted


@pytest.mark.parametrize("name", answers(EXPORTS))
def test_each_export_gives_its_answer(name):
    check(EXPORTS / name, answers(EXPORTS)[name])


@pytest.mark.parametrize("name", answers(MORE_EXPORTS))
def test_each_further_export_gives_its_answer(name):
    check(MORE_EXPORTS / name, answers(MORE_EXPORTS)[name])


def test_each_real_device_file_gives_its_answer(real_data):
    expected = answers(real_data / "devices")
    assert len(expected) >= 8
    for name, answer in expected.items():
        check(real_data / "devices" / name, answer)


@pytest.mark.parametrize(
    ("name", "options", "total"),
    [
        ("cumulative_steps.csv", {"cumulative": True}, 5342),
        ("two_sources.csv", {"where": {"data source": "Tracker"}}, 4688),
        ("long_metric.csv", {"where": {"type": "steps"}}, 2340),
    ],
)
def test_the_option_that_a_refusal_names_gives_the_true_total(name, options, total):
    with pytest.raises(InputError, match=f"{next(iter(options))}="):
        read(EXPORTS / name)
    activity = read(EXPORTS / name, **options)
    assert (activity.describe()["total"], activity.measure) == (total, "steps")
