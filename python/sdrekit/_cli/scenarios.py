"""Finds the scenario that a command line names, and checks where its results will go."""

import argparse
import runpy
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .. import models
from .._plants.problem import Problem, model_of
from .._plants.signature import signature_of
from .._support.errors import import_extra
from ..models import Scenario

MODELS: dict[str, Callable[..., Scenario]] = {
    name: getattr(models, name) for name in models.__all__ if name != "Scenario"
}
MODEL_HELP = "a name from `sdrekit models`, or file.py:name"
_PARAMETERS = ("case", "mu", "n", "side", "form")


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--n", type=int, help="grid nodes, for a model that has a grid")
    parser.add_argument("--side", type=int, help="nodes along each side, for zeldovich_2d")
    parser.add_argument("--form", type=int, help="the semilinear form of van_der_pol")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    parser.add_argument("--x0", type=_numbers, help="the initial state, as in --x0=-1,0.5")
    parser.add_argument("--t-final", type=float, help="the horizon")
    parser.add_argument("--dt", type=float, help="the step")
    parser.add_argument("--plot", metavar="FILE", type=Path, help="draw to FILE (needs Matplotlib)")
    parser.add_argument("--json", action="store_true", help="print JSON instead of text")


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.strip("[]() ").replace(",", " ").split()]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected numbers and commas, got {text!r}") from None


def _from_file(target: str) -> Any:
    location, _, name = target.rpartition(":")
    path = Path(location)
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}")
    sys.path.insert(0, str(path.resolve().parent))  # as when Python runs the file
    try:
        namespace = runpy.run_path(str(path), run_name=path.stem)
    except SyntaxError as error:
        raise ValueError(
            f"{path} is not valid Python in UTF-8 or a declared encoding: {error}"
        ) from None
    if name not in namespace:
        raise ValueError(f"{path} does not define {name!r}")
    return namespace[name]


def find_source(target: str) -> Any:
    """A function that makes a scenario or a problem, or one of those."""
    if (name := target.replace("-", "_").lower()) in MODELS:
        return MODELS[name]
    if ".py:" in target.lower():
        return _from_file(target)
    raise ValueError(
        f"unknown model {target!r}; choose from {', '.join(MODELS)}, or give file.py:name"
    )


def call_source(source: Any, arguments: argparse.Namespace, **overrides: Any) -> Any:
    options = {name: getattr(arguments, name) for name in _PARAMETERS} | overrides
    options = {name: value for name, value in options.items() if value is not None}
    accepted = signature_of(source).parameters if callable(source) else {}
    if refused := [name for name in options if name not in accepted]:
        raise ValueError(f"{arguments.model} takes no --{refused[0]}")
    return source(**options) if callable(source) else source


def make_scenario(source: Any, arguments: argparse.Namespace, **overrides: Any) -> Scenario:
    found = call_source(source, arguments, **overrides)
    problem = found if isinstance(found, Problem) else getattr(found, "problem", found)
    fields = {}
    for name in ("x0", "t_final", "dt"):
        given = getattr(arguments, name)
        fields[name] = getattr(found, name, None) if given is None else given
    model_of(problem, arguments.model)
    if missing := [name for name, value in fields.items() if value is None]:
        flags = ", ".join("--" + name.replace("_", "-") for name in missing)
        raise ValueError(f"{arguments.model} is a bare Problem, so it needs {flags}")
    extras = found.options if isinstance(found, Scenario) else {}
    return Scenario(problem, np.asarray(fields["x0"]), fields["t_final"], fields["dt"], extras)  # type: ignore[arg-type]


def check_plot_destination(path: Path | None) -> None:
    """Fail before the work, not after it."""
    if path is None:
        return
    canvas = import_extra("matplotlib.backend_bases", "plot").FigureCanvasBase
    if path.suffix[1:].lower() not in canvas.get_supported_filetypes():
        raise ValueError(f"--plot must end in a picture format such as .png or .pdf, got {path}")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {path.parent}")
