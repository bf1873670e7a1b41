"""The command line. A command parses its arguments, calls the Python API and prints.

Each command is a module here with a function `command`, or a list `SUBCOMMANDS`. Only the one that
is called is imported, so that it starts quickly. This module does what they all share: it handles
`--debug`, and turns errors into one line and an exit status.
"""

import atexit
import gc
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module

from sensorfusion.errors import InputError, describe, suggest
from sensorfusion.interfaces.logs import get_logger
from sensorfusion.interfaces.secrets import redact

COMMANDS = {
    "demo": "Fly a simulated aircraft, end to end, with nothing to set up.",
    "run": "Run an airframe on its real links.",
    "sim": "Run an airframe against simulators, and score it.",
    "replay": "Locate from a flight log or a recording.",
    "base": "Join several aircraft in one picture.",
    "locate": "Locate one sighting from flags, or a table of them.",
    "photo": "Locate the centre or any pixel of drone photos.",
    "video": "Locate any pixel of a video, or find the targets in it.",
    "mark": "Click on photos or video in the browser, and get coordinates.",
    "decode": "Print one device's samples: the first thing to try with new hardware.",
    "calibrate": "Estimate a sensor's mount angles and latency from a flight.",
    "doctor": "Check an airframe before a flight, or after one.",
    "terrain": "Fetch terrain tiles, or say what a DEM covers.",
    "plugins": "List the drivers, or one driver's settings.",
    "new-plugin": "Write a new plugin's project.",
}

_WRONG_CALL = 2
_INTERNAL_ERROR = 70  # EX_SOFTWARE in sysexits.h
# A shell reports a signal as 128 plus its number. These are SIGINT and SIGPIPE.
_INTERRUPTED = 130
_PIPE_CLOSED = 141

_DEBUG_FLAG = "--debug"
_DEBUG_HELP = "With --debug, logs and tracebacks go to standard error."
_log = get_logger(__name__)


def _skip_last_collection() -> None:
    """Without this, Python spends a tenth of a second at exit on finding garbage among its modules.

    A library that is built with nanobind, as Velodyne's is, lists what was not freed as leaks.
    """
    metaclasses: list[type] = type.__subclasses__(type)
    if all(metaclass.__module__ != "nanobind" for metaclass in metaclasses):
        gc.freeze()


def main() -> None:
    atexit.register(_skip_last_collection)
    try:
        status = invoke(sys.argv[1:])
    except Exception as error:
        # Python's own traceback could show a secret. The one in the log does not.
        _print_error(f"this is a bug: {describe(error)}; --debug shows the traceback to report")
        status = _INTERNAL_ERROR
    sys.exit(status)


def invoke(arguments: list[str]) -> int:
    """Returns the exit status: 0 done, 1 nothing located or a check failed, 2 a wrong call."""
    # Small matrices gain nothing from threads, which would only take cores from a video encoder.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Pydantic would search every installed package for its own plugins, and none is needed here.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    others = _without_debug_flag(arguments)
    with ExitStack() as stack:
        if others != arguments:
            stack.enter_context(_logging_to_stderr())
        try:
            return _run_command(others)
        except KeyboardInterrupt:
            return _INTERRUPTED
        except BrokenPipeError:
            # Python flushes standard output as it exits, which would fail again.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return _PIPE_CLOSED
        except Exception as error:
            _log.debug("the command failed", exc_info=True)
            message = _message_for_user(error, others)
            if message is None:
                raise
            _print_error(message)
            return _WRONG_CALL


def _without_debug_flag(arguments: list[str]) -> list[str]:
    """After "--", a word is a file's name and not a flag."""
    end = arguments.index("--") if "--" in arguments else len(arguments)
    return [word for word in arguments[:end] if word != _DEBUG_FLAG] + arguments[end:]


class _DebugHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        try:
            # The status view replaces sys.stderr while it shows, so look it up each time.
            # A plugin's or a library's line has not been through `redact` yet.
            print(redact(self.format(record)), file=sys.stderr, flush=True)
        except Exception:
            self.handleError(record)


@contextmanager
def _logging_to_stderr() -> Iterator[None]:
    """Shows the logs of the core, of plugins and of libraries."""
    handler = _DebugHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(name)s: %(message)s"))
    # These would bury the rest under the compiler's bytecode and every image's tags.
    for noisy in ("numba", "PIL", "rasterio"):
        logging.getLogger(noisy).setLevel(logging.WARNING)
    root = logging.getLogger()
    former_level = root.level
    root.setLevel(logging.DEBUG)
    root.addHandler(handler)
    try:
        yield
    finally:
        root.removeHandler(handler)
        root.setLevel(former_level)


def _message_for_user(error: Exception, arguments: list[str]) -> str | None:
    """Returns None for an error that no input should cause."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {describe(error)}"
    if isinstance(error, OSError):
        return describe(error)
    if hasattr(error, "format_message"):  # Typer's usage errors have no public base class.
        return f"{error.format_message()} See `sensorfusion {arguments[0]} --help`."
    return None


def _print_error(message: str) -> None:
    one_line = " ".join(redact(message).split())
    print(f"error: {one_line}", file=sys.stderr)


def _print_help() -> None:
    print("Usage: sensorfusion COMMAND [--help]\n")
    print("Where is the thing my drone is looking at?\n")
    for command, summary in COMMANDS.items():
        print(f"  {command:<11} {summary}")
    print(f"\n{_DEBUG_HELP}")


def _run_command(arguments: list[str]) -> int:
    name = arguments[0] if arguments else "--help"
    if name in ("--help", "-h", "help"):
        _print_help()
        return 0
    if name == "--version":
        from importlib.metadata import version

        print(version("sensorfusion"))
        return 0
    if name not in COMMANDS:
        raise InputError(f"there is no command '{name}'; {suggest(name, COMMANDS)}")
    import typer

    _log.info("command %s, with Python %s on %s", name, sys.version.split()[0], sys.platform)
    module = import_module(f"{__name__}.{name.replace('-', '_')}")
    app = typer.Typer(
        add_completion=False, rich_markup_mode=None, help=COMMANDS[name], epilog=_DEBUG_HELP
    )
    for command in getattr(module, "SUBCOMMANDS", None) or [module.command]:
        app.command(epilog=_DEBUG_HELP)(command)
    status = typer.main.get_command(app).main(
        arguments[1:],
        f"sensorfusion {name}",
        standalone_mode=False,
        help_option_names=["--help", "-h"],
    )
    return int(status or 0)
