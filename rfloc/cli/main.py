"""The `rfloc` command: its table of subcommands, and how errors reach the user."""

import logging
import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from rfloc import __version__
from rfloc.base.errors import RflocError
from rfloc.cli import (
    calibrate,
    cpu,
    demo,
    evaluate,
    keys,
    nodes,
    plan,
    play,
    radio,
    replay,
    simulate,
    site,
    status,
    study,
    survey,
    up,
)
from rfloc.cli.interrupt import quiet_interrupt

# In the order of `--help`, which is the order in which people come to need them.
COMMANDS: tuple[Callable[..., None], ...] = (
    demo.demo,
    site.init,
    plan.plan,
    simulate.simulate,
    site.waveform,
    radio.firmware,
    radio.doctor,
    keys.keys,
    up.up,
    survey.survey,
    calibrate.calibrate,
    cpu.cpu,
    nodes.ap,
    nodes.beacon,
    nodes.ue,
    status.status,
    replay.replay,
    replay.solve,
    evaluate.evaluate,
    evaluate.inspect,
    play.play,
)


def build() -> typer.Typer:
    app = typer.Typer(
        help="Real-time indoor positioning with software-defined radios. APs (access points) hear "
        "the UEs (user equipment), and the CPU node turns their reports into positions.",
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"max_content_width": 100, "help_option_names": ["-h", "--help"]},
    )
    app.callback()(_options)
    for command in COMMANDS:
        app.command()(command)
    app.add_typer(radio.radio, name="radio")
    app.add_typer(study.study, name="study")
    for group in (app, radio.radio, study.study):
        for each in group.registered_commands:  # or the list would cut it off, and not wrap it
            each.short_help = (each.callback.__doc__ or "").split(". ")[0].rstrip(".") + "."
    return app


def main() -> None:
    # Our matrices are small: BLAS threads only spin, and starve the other nodes on a host.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    logging.basicConfig(format="rfloc: %(message)s")
    try:
        with quiet_interrupt():
            build()(prog_name="rfloc")
    except RflocError as error:
        sys.exit(f"rfloc: {error}")
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        sys.exit(f"rfloc: {where}{error.strerror or error}")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"rfloc {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """The flags that stand before a command."""
