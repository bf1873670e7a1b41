"""The command line. Only the command that is called is imported."""

import os
import sys
from importlib import import_module

from sensorfusion.errors import InputError, describe, suggest

COMMANDS = {
    "demo": "Fly a simulated aircraft, end to end, with nothing to set up.",
    "run": "Run an airframe on its real links.",
    "sim": "Run an airframe against simulators, and score it.",
    "replay": "Locate from a flight log or a recording.",
    "locate": "Locate one sighting from flags, or a table of them.",
    "photo": "Locate the centre or any pixel of drone photos.",
    "decode": "Print one device's samples: the first thing to try with new hardware.",
    "calibrate": "Estimate a sensor's mount angles and latency from a flight.",
    "doctor": "Check an airframe before a flight, or after one.",
    "terrain": "Fetch terrain tiles, or say what a DEM covers.",
    "plugins": "List the drivers, or one driver's settings.",
    "new-plugin": "Write a new plugin's project.",
}
_INTERRUPTED, _PIPE_CLOSED = 130, 141


def main() -> None:
    sys.exit(invoke(sys.argv[1:]))


def invoke(arguments: list[str]) -> int:
    """Returns the exit status: 0 done, 1 nothing located or a check failed, 2 a wrong call."""
    # Small matrices gain nothing from threads, which would only take cores from a video encoder.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        return _dispatch(arguments)
    except InputError as error:
        return _fail(str(error))
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except OSError as error:
        return _fail(f"{error.filename}: {describe(error)}" if error.filename else describe(error))
    except Exception as error:
        if hasattr(error, "format_message"):  # typer's usage errors have no public base class
            return _fail(f"{error.format_message()} See `sensorfusion {arguments[0]} --help`.")
        raise


def _fail(message: str) -> int:
    print(f"error: {' '.join(message.split())}", file=sys.stderr)
    return 2


def _dispatch(arguments: list[str]) -> int:
    name = arguments[0] if arguments else "--help"
    if name in ("--help", "-h", "help"):
        print(
            "Usage: sensorfusion COMMAND [--help]\n\nWhere is the thing my drone is looking at?\n"
        )
        print("\n".join(f"  {command:<11} {summary}" for command, summary in COMMANDS.items()))
        return 0
    if name == "--version":
        from importlib.metadata import version

        print(version("sensorfusion"))
        return 0
    if name not in COMMANDS:
        raise InputError(f"there is no command '{name}'; {suggest(name, COMMANDS)}")
    import typer

    module = import_module(f"{__name__}.{name.replace('-', '_')}")
    app = typer.Typer(add_completion=False, rich_markup_mode=None, help=COMMANDS[name])
    for command in getattr(module, "SUBCOMMANDS", None) or [module.command]:
        app.command()(command)
    status = typer.main.get_command(app).main(
        arguments[1:],
        f"sensorfusion {name}",
        standalone_mode=False,
        help_option_names=["--help", "-h"],
    )
    return int(status or 0)
