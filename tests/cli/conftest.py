import pytest
from typer.testing import CliRunner

from bezime.cli.main import app


@pytest.fixture
def cli(request):
    if not request.node.get_closest_marker("rendered"):
        request.getfixturevalue("blank_figures")
    return lambda *arguments: CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
