"""From a TOML file and flags to options, and back. Nothing is fitted here."""

import codecs
import hashlib
import shlex
import tomllib
import zipfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from bezime.cli.commands import with_flags
from bezime.cli.console import reporting
from bezime.cli.declaring import Flag, options_of
from bezime.cli.fit_options import FitOptions
from bezime.cli.forms import located, spelt
from bezime.cli.record import RunRecord, checksum, checksums_of, inputs_of, write_study
from bezime.readers.options import Options

LEAST = 'activity = "steps.csv"\nsubjects = "subjects.csv"\nformula = "y ~ âge"\nout = "results"\n'
FLAGS = "steps.csv subjects.csv --formula 'y ~ âge' --out results"


@pytest.fixture(autouse=True)
def among_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("data", "results", "k=4"):
        Path(folder).mkdir()
    for name in ("steps.csv", "subjects.csv", "a.csv", "b.csv", "data/new.csv", "k=4/fit.nc", "results/choi"):
        Path(name).write_text(name)


def parse(flags, declared=FitOptions):
    """The options that a command would be given, if any, and what was printed."""
    app, seen = typer.Typer(add_completion=False), [None]
    app.command()(reporting()(with_flags(lambda options: seen.append(options), declared)))
    result = CliRunner().invoke(app, shlex.split(flags), catch_exceptions=False)
    assert result.exit_code == (0 if seen[-1] else 2)
    return seen[-1] and replace(seen[-1], config=None), result.stderr


def from_file(text, flags="", declared=FitOptions):
    Path("mine.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return parse(f"--config mine.toml {flags}", declared)


def written_and_read(options):
    write_study(options, RunRecord({}, {}), options.out)
    return parse("--config results/study.toml", type(options))[0]


@pytest.mark.parametrize(
    ("lines", "flags"),
    [
        ("quantiles = [0.25, 0.5]\nn-basis = 5\ncap = 300", "--quantiles 0.25,0.5 --n-basis 5 --cap 300"),
        ("quantiles = 0.5\nn_basis = 'bic'\njoint = 'gcrq'", "--quantiles 0.5 --n-basis bic --joint gcrq"),
        ("screen = true\npenalty = false\njoint = false", "--screen --no-penalty --joint false"),
        ("bootstrap = 20\nshortcut = false\nsegments = 2", "--bootstrap 20 --no-shortcut --segments 2"),
        ("segments = ['12:00', 17:00:00]", "--segments 12:00,17:00:00"),
        ("join = ['a.csv', 'b.csv']\nhypothesis = 'flat'", "--join a.csv --join b.csv --hypothesis flat"),
        ("[where]\ntype = ['a=b', 'c']\n'my wave' = 2", "--where type=a=b --where type=c --where 'my wave=2'"),
        ("curve = ['weekends', {counts = 'a.csv'}]", "--curve weekends --curve counts=a.csv"),
        ("curve = {z = 'a.csv', counts = 'b.csv'}", "--curve z=a.csv --curve counts=b.csv"),
        (
            "contrast = [5, {'08:00-12:00' = 1, '16:00-20:00' = -1}]",
            "--contrast 5 --contrast 08:00-12:00=1,16:00-20:00=-1",
        ),
        ("contrast = {'08:00-12:00' = 1}", "--contrast 08:00-12:00=1"),
        ("dose_response = [8000, 12000]\nreference = 4e3", "--dose-response 8000,12000 --reference 4000"),
        ("nonwear = 'choi'\ntime_zone = 'Europe/Paris'", "--nonwear choi --time-zone Europe/Paris"),
        ("nonwear = 'results/choi'\ntime_zone = 'a.csv'", "--nonwear results/choi --time-zone a.csv"),
        ("compare = ['k=4/fit.nc']", "--compare k=4/fit.nc"),
        ("join = 'data\\new.csv'", "--join data/new.csv"),
        ('subset = "site == \\"a\\\\b\\"\\n[x] # \\u001b"', "--subset 'site == \"a\\b\"\n[x] # \x1b'"),
    ],
)
def test_a_file_says_what_the_flags_say_and_is_written_so(lines, flags):
    expected = parse(f"{FLAGS} {flags}")[0]
    assert expected not in (None, parse(FLAGS)[0])
    assert from_file(LEAST + lines) == (expected, "")
    assert written_and_read(expected) == expected


def test_every_default_can_be_written_and_read():
    options = parse(f"{FLAGS} --bayes --cap 300")[0]
    assert written_and_read(options) == options
    written = tomllib.loads(Path("results/study.toml").read_text("utf-8"))
    with_defaults = {name for name, option in options_of(FitOptions).items() if option.default not in (None, False)}
    assert with_defaults <= set(written)
    assert (written["activity"], written["out"]) == ("../steps.csv", ".")


def test_a_new_option_is_one_line():
    @dataclass(frozen=True, kw_only=True)
    class Extended(FitOptions):
        """Figures."""

        captions: Annotated[dict[str, str] | None, Flag("Names and units.")] = None
        logo: Annotated[Path | None, Flag("A picture.")] = None

    expected = parse(f"{FLAGS} --captions 'y=BMI, kg/m²' --captions 'C(a).b=x=1' --logo a.csv", Extended)[0]
    assert expected.captions == {"y": "BMI, kg/m²", "C(a).b": "x=1"}
    lines = "logo = 'a.csv'\n[captions]\ny = 'BMI, kg/m²'\n'C(a).b' = 'x=1'"
    assert from_file(LEAST + lines, declared=Extended)[0] == expected == written_and_read(expected)
    assert inputs_of(expected)["logo"] == Path("a.csv")


def test_wear_flags_and_a_table_of_zones_have_checksums_and_words_have_none():
    checksums = checksums_of(parse(f"{FLAGS} --nonwear a.csv --time-zone b.csv")[0])
    assert checksums["nonwear"] == hashlib.sha256(b"a.csv").hexdigest()
    assert checksums["time_zone"] == hashlib.sha256(b"b.csv").hexdigest()
    assert list(inputs_of(parse(f"{FLAGS} --nonwear choi --time-zone +5.5")[0])) == ["activity", "subjects"]


def test_flags_override_the_file_even_with_a_default():
    lines = "screen = true\nseed = 5\njoin = ['gone.csv']\nby = 'sex'\nbayes = true\ndraws = 9"
    options, printed = from_file(LEAST + lines, "a.csv --no-screen --seed 0 --join b.csv --no-bayes")
    assert options == parse("a.csv subjects.csv --formula 'y ~ âge' --out results --join b.csv --by sex")[0]
    assert printed == "notice: draws in mine.toml is not used without --bayes.\n"


def test_a_files_paths_start_from_its_folder_and_a_flags_from_here():
    Path("data/mine.toml").write_text("activity = 'new.csv'\nsubjects = '../a.csv'\nnonwear = 'new.csv'\nout = 'o'")
    options = parse("--config data/mine.toml --formula y~1 --join b.csv")[0]
    paths = options.activity, options.subjects, options.nonwear, options.out, *options.join
    assert [path.as_posix() for path in paths] == ["data/new.csv", "a.csv", "data/new.csv", "data/o", "b.csv"]


@pytest.mark.parametrize("content", [codecs.BOM_UTF8 + LEAST.replace("\n", "\r\n").encode(), LEAST.encode("utf-16")])
def test_files_from_windows_are_read(content):
    assert from_file(content) == parse(FLAGS)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("n_bases = 4", "unknown key, 'n_bases'. Did you mean 'n_basis'?"),
        ("zzz = 4", "the flags that --help lists"),
        ("no_shortcut = true", "Write shortcut = false"),
        ("[screening]\ncap = 300", "remove the line [screening]"),
        ("[model]\nby = 'sex'", "remove the line [model]"),
        ("config = 'other.toml'", "cannot include another"),
        ("n_basis = 4\nn-basis = 5", "gives n_basis twice"),
        ("join = 'a.csv'\njoin = 'b.csv'", "For several values write a list"),
        ("screen = 'yes'", "screen must be true or false, without quotes; got 'yes'."),
        ("max_iter = true", "mine.toml: max_iter must be a whole number, without quotes; got true."),
        ("bootstrap = 2.5", "bootstrap must be a whole number"),
        ("quantiles = '0.25,0.5'", "quantiles must be a list of numbers"),
        ("segments = 2.5", "segments must be a whole number"),
        ("window = 08:00:00", "window must be text in quotes; got 08:00:00."),
        ("where = 'type=steps'", "where must be a table of columns"),
        ("curve = ['mondays']", 'curve must be ["weekdays", "weekends"], or a table'),
        ("join = ['']", "join must be a list of paths"),
        ("join = ['gone.csv']", "join leads to gone.csv, which does not exist"),
        ("nonwear = 'gone.csv'", "nonwear leads to gone.csv"),
        ('join = "data\\new.csv"', "Write / in place of \\"),
        ('join = "C:\\Users\\me.csv"', "write / in its place"),
        ("by = “sex”", "curly quotes"),
        ("by = sex\nseed = 1", "(at line 5, column 6).\n  by = sex\nWrite key = value"),
        ("[record.sha256]\nbootstrap = 500", "bootstrap stands in the [record] tables"),
        ("[record.versions]\nby = 'sex'", "by stands in the [record] tables"),
        ("record = 1", "record is not as bezime wrote it"),
    ],
)
def test_a_fault_is_named_with_its_remedy(lines, message):
    options, printed = from_file(LEAST + lines)
    assert options is None
    assert message in printed


def test_what_is_missing_or_unreadable_is_named():
    assert "Missing SUBJECTS and --out. --help has an example" in parse("a.csv --formula y~1")[1]
    assert "Add formula to mine.toml" in from_file(LEAST.replace("formula", "# formula"))[1]
    assert "not text in UTF-8" in from_file(LEAST.encode("cp1252"))[1]
    assert "Cannot read --config gone.toml" in parse("--config gone.toml")[1]
    assert "results is a folder" in parse("--config results")[1]


def test_a_path_leads_to_its_file_through_links(tmp_path):
    Path("data/deep").mkdir()
    Path("link").symlink_to("data/deep")
    Path("counts.csv").symlink_to("a.csv")
    assert spelt(Path("counts.csv"), Path("link")) == "../../counts.csv"
    assert located("../../counts.csv", Path("link")).read_text() == "a.csv"
    assert spelt(tmp_path / "link" / "x.csv", Path("results")) == "../link/x.csv"
    # These two would not move together.
    assert spelt(Path("/cohorts/steps.csv"), tmp_path) == "/cohorts/steps.csv"


def test_only_an_unedited_study_is_replaced():
    options, first, second = parse(FLAGS)[0], Path("results/study.toml"), Path("results/study-2.toml")
    written_and_read(options)
    first.write_bytes(first.read_bytes().replace(b"\n", b"\r\n"))
    assert written_and_read(replace(options, seed=1)).seed == 1
    for edited in (first.read_bytes() + b"# Mine\n", first.read_bytes().replace(b"seed = 1", b"seed = 2"), b""):
        first.write_bytes(edited)
        with pytest.warns(match="this run is study-2.toml"):
            write_study(options, RunRecord({}, {}), options.out)
        assert first.read_bytes() == edited
        assert sorted(Path("results").glob("*.toml")) == [second, first]


def test_a_folders_checksum_is_of_the_files_that_are_read():
    with zipfile.ZipFile("data/more.zip", "w") as archive:
        archive.writestr("inner/B2.csv", "time,steps\n")
    lines = [f"{hashlib.sha256(Path('data', it).read_bytes()).hexdigest()}  {it}\n" for it in ("more.zip", "new.csv")]
    expected = hashlib.sha256("".join(lines).encode()).hexdigest()
    Path("data/README.md").write_text("Notes")
    Path("results").rename("data/results")
    assert checksum(Path("data"), Options()) == expected
    # A file's name is its subject's id.
    Path("data/new.csv").rename("data/other.csv")
    assert checksum(Path("data"), Options()) != expected


def test_a_partitioned_tables_checksum_is_of_all_its_parts():
    table, checksums = pd.DataFrame({"id": [1, 2], "steps": [5, 6]}), set()
    for steps in ([5, 6], [5, 7], [5, 6]):
        table.assign(steps=steps).to_parquet("parts", partition_cols=["id"], basename_template="part-{i}.parquet")
        checksums.add(checksum(Path("parts"), Options()))
    assert len(checksums) == 2
