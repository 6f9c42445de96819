"""The command line. A command's module is imported only when it runs: start-up time counts."""

import gc
import os
import signal
import sys
from contextlib import suppress
from importlib import import_module

import click

from ecgz import __version__
from ecgz.cli.console import say_error
from ecgz.core.errors import EcgzError, OptionError

COMMANDS = {
    "encode": "Compress records, losslessly or within a guaranteed error.",
    "decode": "Restore the original files, or convert to another format.",
    "plot": "Draw a record on ECG paper.",
    "evaluate": "Measure what compression does to records.",
    "train-codebook": "Train a codebook for a method that uses one.",
    "info": "Describe .ecgz and codebook files.",
    "test": "Check that .ecgz files decode.",
}
_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
# Imports make this many objects and no garbage. Python's default would search them seventy times.
_OBJECTS_A_COLLECTION = 50_000
_FAILED, _WRONG_USAGE, _INTERRUPTED, _PIPE_CLOSED = 1, 2, 130, 141


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return import_module(f"ecgz.cli.{cmd_name.replace('-', '_')}").command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, "-V", "--version", prog_name="ecgz")
def ecgz() -> None:
    """Compress electrocardiograms: WFDB, CSV, EDF, arrays and hospital exports.

    \b
    Examples:
      ecgz encode mitdb/100                 lossless, to 100.ecgz
      ecgz encode mitdb/ -o packed --quality medium
      ecgz decode packed/ -o restored
      ecgz plot 100.ecgz -o sheet.pdf

    \b
    Shell completion (or zsh_source, fish_source):
      eval "$(_ECGZ_COMPLETE=bash_source ecgz)"
    """


def run(arguments: list[str] | None = None) -> int:
    """Runs a command, and returns its exit status."""
    try:
        status = ecgz.main(arguments, prog_name="ecgz", standalone_mode=False)
        sys.stdout.flush()
        return status or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return _WRONG_USAGE
    except click.UsageError as error:
        where = error.ctx.command_path if error.ctx else "ecgz"
        say_error(f"{' '.join(error.format_message().split())} See `{where} --help`.")
        return _WRONG_USAGE
    except EcgzError as error:
        say_error(str(error))
        return _WRONG_USAGE if isinstance(error, OptionError) else _FAILED
    except (click.Abort, KeyboardInterrupt):
        say_error("interrupted")
        return _INTERRUPTED
    except BrokenPipeError:
        return _PIPE_CLOSED
    except OSError as error:
        say_error(f"{error.filename or 'output'}: {(error.strerror or str(error)).lower()}")
        return _FAILED
    except Exception as error:
        if os.environ.get("ECGZ_DEBUG"):
            raise
        from ecgz.jobs.workers import describe_fault

        say_error(describe_fault(error))
        return _FAILED


def _keep_freed_memory() -> None:
    """glibc returns each large array to the system, and the next chunk pays to get it back."""
    if sys.platform == "linux":
        import ctypes

        with suppress(OSError, AttributeError):
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_MMAP_THRESHOLD, 32 << 20)
            mallopt(_M_TRIM_THRESHOLD, 96 << 20)


def main() -> None:
    # Before numpy loads: ecgz spreads its own work over the cores.
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    _keep_freed_memory()
    gc.set_threshold(_OBJECTS_A_COLLECTION)
    # A plain kill then removes temporary files, as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    status = run()
    try:
        sys.stdout.flush()
    except OSError:
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    gc.freeze()  # spares the exit a last search of every module for garbage
    sys.exit(status)
