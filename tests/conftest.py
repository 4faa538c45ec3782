import os
import signal
from pathlib import Path

import pytest

from bayesloc.cli.app import main

# While one worker of `make test` compiles the sampler for the first of these, the other runs the
# files that do not need it. The rest come last, the slowest first, so that both end together.
NEED_THE_SAMPLER = (
    "tests/sampler/test_joint.py",
    "tests/api/test_locate_",
    "tests/folders/",
    "tests/runtime/test_resume.py",
    "tests/test_docs.py",
    "tests/cli/test_locate_command.py",
    "tests/api/test_local_networks.py",
    "tests/io/llnl/test_llnl_run.py",
    "tests/runtime/",
    "tests/sampler/",
)


def pytest_configure():
    # A shell starts a job in the background with Ctrl-C ignored, and some tests press it.
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_modifyitems(items):
    def turn(item):
        ranks = (rank for rank, name in enumerate(NEED_THE_SAMPLER) if item.nodeid.startswith(name))
        return next(ranks, 0.5)

    items.sort(key=turn)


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
