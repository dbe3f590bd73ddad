"""The `sdrekit` command."""

import argparse
import sys
import warnings
from collections.abc import Sequence

from .. import __version__
from . import compare, export, info, paper, run
from .console import spell_out_missing_symbols


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sdrekit",
        description="Nonlinear feedback control by the State-Dependent Riccati Equation.",
    )
    parser.add_argument("--version", action="version", version=f"sdrekit {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (compare, run, export, paper, info):
        module.register(commands)
    return parser


def _show_warning(message: object, *_: object, **__: object) -> None:
    print(f"sdrekit: warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0, 1 if the work failed, or 130 after Ctrl-C. Bad usage exits with 2."""
    spell_out_missing_symbols()
    arguments = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", RuntimeWarning)
            warnings.showwarning = _show_warning
            return int(arguments.action(arguments))
    except KeyboardInterrupt:
        print("sdrekit: interrupted", file=sys.stderr)
        return 130
    except (ValueError, TypeError, OSError, ImportError) as error:
        print(f"sdrekit: error: {error}", file=sys.stderr)
        return 1
