"""`sdrekit export`: a model's controller, as C."""

import argparse
import dataclasses
from pathlib import Path
from typing import Any

from .._control.base import BaseController
from .._control.controller import Controller
from .._plants.problem import model_of
from .._settings.settings import Settings
from . import scenarios

_MODEL_FLAGS = ("case", "mu", "n", "side", "form", "tol", "sample_time")


def register(commands: Any) -> None:
    parser = commands.add_parser("export", help="write a model's controller as C")
    parser.add_argument("model", help=f"{scenarios.MODEL_HELP}, which may be a controller")
    parser.add_argument("--folder", "-o", type=Path, default=".", help="where to write (here)")
    parser.add_argument("--name", help="of the files and the functions; by default the model's")
    parser.add_argument("--precision", choices=("double", "float"), default="double")
    parser.add_argument("--bounded", action="store_true", help="bound the work of each step")
    parser.add_argument(
        "--sample-time", type=float, metavar="H", help="design for an input held so long"
    )
    parser.add_argument("--tol", type=float, help="the Riccati tolerance (1e-8)")
    parser.add_argument("--case", type=int, help="the Zeldovich case")
    parser.add_argument("--mu", type=float, help="the Zeldovich reaction strength")
    scenarios.add_model_arguments(parser)
    parser.set_defaults(action=_export)


def _find_controller(arguments: argparse.Namespace) -> BaseController:
    found = scenarios.find_source(arguments.model)
    if not isinstance(found, BaseController):
        found = scenarios.call_source(found, arguments)
    elif given := [name for name in _MODEL_FLAGS if getattr(arguments, name) is not None]:
        raise ValueError(f"{arguments.model} takes no --{given[0].replace('_', '-')}")
    if isinstance(found, BaseController):
        if arguments.tol is not None or arguments.sample_time is not None:
            raise ValueError(f"{arguments.model} is a Controller, so set tol and sample time there")
        return found
    problem = getattr(found, "problem", found)
    model_of(problem, arguments.model)
    known = {field.name for field in dataclasses.fields(Settings)}
    options = {name: v for name, v in getattr(found, "options", {}).items() if name in known}
    if arguments.tol is not None:
        options["tol"] = arguments.tol
    if arguments.sample_time is not None:
        problem = problem.sampled(arguments.sample_time)
    return Controller(problem, **options)


def _export(arguments: argparse.Namespace) -> int:
    name = arguments.model.rpartition(":")[2].replace("-", "_")
    name = name if arguments.name is None else arguments.name
    controller, folder = _find_controller(arguments), arguments.folder
    for path in controller.export_c(folder, name, arguments.precision, bounded=arguments.bounded):
        print(path)
    return 0
