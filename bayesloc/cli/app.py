"""The `bayesloc` command: gathers the subcommands and turns errors into exit statuses."""

import logging
import pkgutil
import sys
from importlib import import_module
from pathlib import Path

import typer

from bayesloc.cli import commands
from bayesloc.exceptions import InputError

BAD_INPUT = 2
FAILURE = 1


class _StandardError(logging.Handler):
    """Looks `sys.stderr` up for each message, since a live progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr)


def build_app() -> typer.Typer:
    """The application, with every module of `commands` registered."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )

    @app.callback()
    def describe() -> None:
        """Locate many seismic events at once, with error bars that hold.

        Example: bayesloc locate picks.csv --stations stations.csv --out run1

        To run an LLNL Bayesloc project unchanged: bayesloc CONFIG.cfg
        """

    for module in pkgutil.iter_modules(commands.__path__):
        import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def _names_llnl_project(words: list[str]) -> bool:
    """Whether the one argument is a configuration file, as LLNL Bayesloc is called."""
    if len(words) != 1 or words[0] in (m.name for m in pkgutil.iter_modules(commands.__path__)):
        return False
    return words[0].lower().endswith(".cfg") or Path(words[0]).is_file()


def main(arguments: list[str] | None = None) -> None:
    """Run the command line. Always ends by raising SystemExit."""
    logger = logging.getLogger("bayesloc")
    handler = _StandardError()
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        words = sys.argv[1:] if arguments is None else arguments
        if _names_llnl_project(words):
            from bayesloc.api.llnl import run_project
            from bayesloc.runtime.stopping import stop_requests

            with stop_requests(ends_process=True):
                run_project(Path(words[0]))
            sys.exit(0)
        build_app()(args=words, prog_name="bayesloc")
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else FAILURE)
    finally:
        logger.removeHandler(handler)
