"""The reference is made from docstrings. Each must be complete, appear on a page, and have an example that runs."""

import copy
import doctest
import inspect
import re
import runpy
from functools import cache
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest
from typer.testing import CliRunner

import bezime
import bezime.sklearn
from bezime.api.bands import Bands, BootstrapBands
from bezime.api.comparing import Comparison
from bezime.api.diagnosing import Diagnostics
from bezime.api.result import Significance
from bezime.api.simulating import Simulated
from bezime.cli.main import app

DOCS = Path(__file__).parent.parent / "docs"
matplotlib.use("agg")

EXPORTED = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (bezime, bezime.bayes, bezime.sklearn)
    for name in module.__all__
    if callable(getattr(module, name))
}
# Functions return these, and users have no need to import them.
RETURNED = Bands, BootstrapBands, Comparison, Diagnostics, Significance, Simulated
PUBLIC = EXPORTED | {f"{it.__module__}.{it.__name__}": it for it in RETURNED}
# The other classes' constructors are not public.
MADE_BY_USERS = bezime.Activity, bezime.bayes.Priors, bezime.sklearn.ActivityCorrector

WITHOUT_EXAMPLE = {
    # Plain values and errors.
    "BezimeWarning",
    "InputError",
    "Priors",
    "Significance",
    # Running it would change JAX's settings for the other tests.
    "enable_cache",
    # These only refuse.
    "Posterior.dose_response",
    "Posterior.test",
    # A pipeline calls these, as in the example of their class.
    "ActivityCorrector.fit",
    "ActivityCorrector.get_feature_names_out",
    "ActivityCorrector.transform",
}


def members(kind):
    """The public classes' own members of this kind, by names such as "Fit.plot"."""
    return {
        f"{owner.__name__}.{name}": member
        for owner in filter(inspect.isclass, PUBLIC.values())
        for name, member in vars(owner).items()
        if not name.startswith("_") and kind(member)
    }


CALLABLES = {it.__name__: it for it in PUBLIC.values()} | members(inspect.isfunction)


def entries(it, heading):
    """The names that a section of a docstring lists, in order."""
    section = re.search(rf"(?ms)^{heading}:\n(.*?)(?=^\S|\Z)", inspect.getdoc(it))
    return re.findall(r"(?m)^    \**(\w+)(?: \(.*?\))?: \S", section[1]) if section else []


def run_example(name, names):
    """Run a docstring's example among these names, and return them with those that it added."""
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(CALLABLES[name]), names, name, None, 0)
    runner, report = (
        doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE),
        [],
    )
    result = runner.run(example, out=report.append, clear_globs=False)
    plt.close("all")
    assert not result.failed, "".join(report)
    assert result.attempted, f"{name} has no example."
    return example.globs


@cache
def names_after(name):
    return run_example(name, {"bezime": bezime})


@pytest.mark.parametrize("name", sorted(CALLABLES.keys() - WITHOUT_EXAMPLE))
def test_the_example_runs(name, tmp_path, monkeypatch):
    """A method's example continues from its class's, and from no other. All share one shape of study, for speed."""
    monkeypatch.chdir(tmp_path)
    owner, _, method = name.partition(".")
    names = names_after(owner)
    if method:
        # A fit remembers its bands and tests, so each example gets its own.
        run_example(name, {key: copy.copy(it) if isinstance(it, bezime.Fit) else it for key, it in names.items()})


@pytest.mark.parametrize(
    "name", [name for name, it in CALLABLES.items() if inspect.isfunction(it) or it in MADE_BY_USERS]
)
def test_every_parameter_and_result_is_documented(name):
    it = CALLABLES[name]
    signature = inspect.signature(it)
    parameters = [each for each in signature.parameters if each != "self" and not each.startswith("_")]
    assert (entries(it, "Args") or entries(it, "Attributes")) == parameters
    if inspect.isfunction(it) and "Always." not in it.__doc__ and signature.return_annotation is not None:
        assert "\nReturns:\n" in inspect.getdoc(it)


def test_every_property_is_documented():
    assert [name for name, it in members(lambda it: isinstance(it, property)).items() if not it.__doc__] == []


@pytest.mark.parametrize(
    "owner", [*RETURNED, bezime.Curves, bezime.Fit, bezime.bayes.Posterior], ids=lambda it: it.__name__
)
def test_every_plain_attribute_is_documented(owner):
    assigned = re.findall(r"self\.([a-z]\w*)(?=[^=\n(]*= )", inspect.getsource(owner))
    assert {*assigned, *getattr(owner, "_fields", ())} <= set(entries(owner, "Attributes"))


def test_everything_public_is_on_one_page_and_in_the_overview():
    pages = "".join(page.read_text("utf-8") for page in (DOCS / "reference").glob("*.md"))
    assert sorted(re.findall(r"(?m)^::: (\S+)", pages)) == sorted(PUBLIC)
    overview = set(re.findall(r"(\w+)`", (DOCS / "reference.md").read_text("utf-8")))
    assert {it.__name__ for it in PUBLIC.values()} <= overview


def help_of(*command):
    return CliRunner().invoke(app, [*command, "--help"], catch_exceptions=False).stdout


def test_the_page_of_commands_has_every_flag():
    page = runpy.run_path(str(DOCS / "hooks" / "flags.py"))["commands"]()
    sections = dict(re.findall(r"(?ms)^## bezime (\w+)\n(.*?)(?=^## |\Z)", page))
    assert list(sections) == re.findall(r"(?m)^  (\w+)  ", help_of().partition("Commands:")[2])
    for name, section in sections.items():
        flags = set(re.findall(r"(?m)^  (--[\w-]+)", help_of(name))) - {"--help"}
        assert set(re.findall(r"(?m)^`(--[\w-]+)", section)) == flags
