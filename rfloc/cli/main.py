"""The `rfloc` command: its table of subcommands, and how errors reach the user."""

import importlib
import logging
import os
import pkgutil
import sys

import typer

import rfloc.cli
from rfloc.errors import RflocError


def build() -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
    )
    app.callback(help="Real-time indoor positioning with software-defined radios.")(lambda: None)
    for found in pkgutil.iter_modules(rfloc.cli.__path__):
        module = importlib.import_module(f"rfloc.cli.{found.name}")
        for name, command in getattr(module, "COMMANDS", {}).items():
            if isinstance(command, typer.Typer):
                app.add_typer(command, name=name)
            else:
                app.command(name)(command)
    return app


def main() -> None:
    # Our matrices are small: BLAS threads only spin, and starve the other nodes on a host.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    logging.basicConfig(format="rfloc: %(message)s")
    try:
        build()(prog_name="rfloc")
    except RflocError as error:
        sys.exit(f"rfloc: {error}")
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        sys.exit(f"rfloc: {where}{error.strerror or error}")
