import os
from pathlib import Path

import pytest

from bayesloc.cli.app import main


@pytest.fixture(scope="session")
def reference_data():
    """The folder of real bulletins, which is not part of the repository."""
    folder = os.environ.get("BAYESLOC_REFERENCE_DATA")
    if not folder:
        pytest.skip("BAYESLOC_REFERENCE_DATA is not set, so there are no real bulletins to test on")
    return Path(folder)


@pytest.fixture
def command(capsys):
    """Runs the command line in this process; gives the exit status, stdout and stderr."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        output = capsys.readouterr()
        return stop.value.code, output.out, output.err

    return run
