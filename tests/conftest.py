import json
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings
from typer.testing import CliRunner

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def shared():
    """The folder of public data, which the project may not hold."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data are not in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def awkward():
    return ROOT / "tests" / "awkward"


@pytest.fixture(scope="session")
def examples():
    return ROOT / "data"


@pytest.fixture(scope="session")
def cli():
    """Runs a command in this process. The result has exit_code, stdout and stderr."""
    from bayesfrag.cli.app import app

    return lambda *words: CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)


@pytest.fixture(scope="session")
def cli_json(cli):
    """Runs a command with --json, which must succeed, and returns the object."""

    def run(*words):
        result = cli(*words, "--json")
        assert result.exit_code == 0, result.stderr
        return json.loads(result.stdout)

    return run


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
