import io
import sys

import pytest

from bezime.cli.console import reporting
from bezime.cli.main import spell_out_missing_letters
from bezime.errors import caution, command_line, notify


@pytest.mark.parametrize("name", ["stdout", "stderr"])
@pytest.mark.parametrize(
    ("encoding", "expected"),
    [("cp1252", r"beta, Sigma, pi0 = -1 ± é, \u010d"), ("utf-8", "β, Σ, π₀ = −1 ± é, č")],
)
def test_letters_that_an_encoding_lacks_are_spelt_out(monkeypatch, name, encoding, expected):
    for stream in ("stdout", "stderr"):
        monkeypatch.setattr(sys, stream, io.TextIOWrapper(io.BytesIO(), encoding, write_through=True))
    spell_out_missing_letters()
    getattr(sys, name).write("β, Σ, π₀ = −1 ± é, č")
    assert getattr(sys, name).buffer.getvalue().decode(encoding) == expected


@pytest.mark.parametrize(
    ("platform", "expected"),
    [("win32", r'fit study\steps.csv "y ~ z1"'), ("linux", r"fit 'study\steps.csv' 'y ~ z1'")],
)
def test_a_printed_command_is_quoted_for_the_systems_shell(monkeypatch, platform, expected):
    monkeypatch.setattr(sys, "platform", platform)
    assert command_line("fit", r"study\steps.csv", "y ~ z1") == expected


def test_a_caution_is_printed_as_one_and_each_notice_once(capsys):
    with reporting():
        notify(caution("Try method='pooled'."), "Three days were empty.", "Three days were empty.")
    assert capsys.readouterr().err == "caution: Try --method pooled.\nnotice: Three days were empty.\n"
