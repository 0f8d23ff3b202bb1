"""The `zfb` command."""

import gc
import io
import sys
import warnings
from contextlib import suppress
from typing import Annotated

import typer

from zfb import advice
from zfb.cli import fit, output, plan, report, reproduce
from zfb.cli.describe import models, read
from zfb.cli.studies import calibrate, compare, sensitivity, shape_test
from zfb.errors import InputError, ZfbWarning
from zfb.version import __version__

INTERRUPTED = 130

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
for command in (
    read,
    fit.fit,
    report.report,
    compare,
    sensitivity,
    calibrate,
    reproduce.reproduce,
    models,
    shape_test,
):
    app.command()(command)
app.add_typer(plan.app, name="plan")
for entry in (*app.registered_commands, *plan.app.registered_commands):
    # Left alone, Click cuts the first sentence to fit one line.
    entry.short_help = str(entry.callback.__doc__).partition("\n")[0]


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Estimate reliability from a test that ended with few failures or none.

    Try an example: zfb fit lifetime engine --engine exact
    """
    if version or context.invoked_subcommand is None:
        print(f"zfb {__version__}" if version else context.get_help())
        raise typer.Exit


def main() -> int:
    """Run the command line. Bad input ends in one line on standard error, and status 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a name that the terminal cannot show
    try:
        with warnings.catch_warnings(), advice.on_command_line():
            warnings.simplefilter("ignore", ZfbWarning)  # each command prints them itself
            status = app(prog_name="zfb", standalone_mode=False) or 0
        output.flush()
    except InputError as error:
        output.tell(f"Error: {error}")
        return output.BAD_INPUT
    except OSError as error:  # a fault of the machine, such as a full disk
        return _give_up(error)
    except (KeyboardInterrupt, typer.Abort) as stop:
        if isinstance(stop.__context__, EOFError):  # Typer takes a file cut short for Ctrl-D
            raise stop.__context__ from None
        status = INTERRUPTED
    except Exception as error:
        if not hasattr(error, "format_message"):  # Typer does not export its usage error
            raise
        output.tell(f"Error: {error.format_message()} See --help.")
        return output.BAD_INPUT
    if status == INTERRUPTED:
        output.tell("Interrupted.")
    return status


def _give_up(error: OSError) -> int:
    try:
        output.flush()
    except OSError:
        with suppress(OSError):
            sys.stdout.close()  # or Python would try again as it exits
    place = f" ({error.filename})" if error.filename else ""
    output.tell(f"Error: a file could not be read or written{place}: {error.strerror or error}.")
    return output.BAD_INPUT


def run() -> None:
    """The console script."""
    # PyMC makes millions of long-lived objects, and sweeping them costs seconds of a short run.
    gc.set_threshold(200_000)
    status = main()
    gc.freeze()
    sys.exit(status)
