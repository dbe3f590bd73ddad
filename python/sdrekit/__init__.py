"""Nonlinear feedback control by the State-Dependent Riccati Equation."""

from importlib.metadata import version as _version

from ._controller import Controller
from ._criterion import stability_criterion
from ._ensemble import sample_values, simulate_many
from ._equations import care, lyap
from ._error_bound import error_bound, residual_norm
from ._errors import SolverError
from ._hjb import hjb_residual
from ._matrix_sum import MatrixSum
from ._optimal_form import optimal_form
from ._problem import Problem
from ._run import Run
from ._simulate import simulate
from ._storage import load

from . import models  # isort: skip  (it is written on the names above)

__version__ = _version("sdrekit")

__all__ = [
    "Controller",
    "MatrixSum",
    "Problem",
    "Run",
    "SolverError",
    "care",
    "error_bound",
    "hjb_residual",
    "load",
    "lyap",
    "models",
    "optimal_form",
    "residual_norm",
    "sample_values",
    "simulate",
    "simulate_many",
    "stability_criterion",
]
