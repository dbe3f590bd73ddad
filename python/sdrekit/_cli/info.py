"""`sdrekit info` and `sdrekit models`."""

import argparse
import platform
from typing import Any

import numpy as np
import scipy

from .. import __version__
from .._support import _core
from .._support.dispatch import BUILD, available_builds
from .scenarios import MODELS
from .tables import format_table


def register(commands: Any) -> None:
    commands.add_parser("models", help="list the built-in models").set_defaults(action=_models)
    commands.add_parser("info", help="print the version and the instruction set").set_defaults(
        action=_info
    )


def _info(_: argparse.Namespace) -> int:
    print(f"sdrekit {__version__}")
    print(f"instruction set: {BUILD} ({_core.simd})")
    if len(available_builds()) > 1:
        print("set SDREKIT_ISA to choose another build")
    print(f"Python {platform.python_version()}, NumPy {np.__version__}, SciPy {scipy.__version__}")
    return 0


def _models(_: argparse.Namespace) -> int:
    rows = []
    for name, model in MODELS.items():
        problem, summary = model().problem, (model.__doc__ or "").partition("\n")[0]
        rows.append([name, str(problem.n), str(problem.m), summary])
    print(format_table(["name", "states", "inputs", "plant"], rows, left=(0, 3)))
    return 0
