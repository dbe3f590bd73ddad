"""Nonlinear feedback control by the State-Dependent Riccati Equation."""

from importlib.metadata import version as _version

from . import models
from ._analysis.criterion import stability_criterion
from ._analysis.error_bound import error_bound, residual_norm
from ._analysis.excess import excess_cost
from ._analysis.hjb import hjb_residual
from ._analysis.optimal_form import optimal_form
from ._analysis.samples import sample_values
from ._control.controller import Controller
from ._control.observer import Observer
from ._control.predictive import PredictiveController
from ._equations.care import care, dare
from ._equations.low_rank import LowRank
from ._equations.lyap import dlyap, lyap
from ._plants.matrix_sum import MatrixSum
from ._plants.problem import Problem
from ._plants.robots.robot import read_urdf
from ._simulation.ensemble import simulate_many
from ._simulation.loading import load
from ._simulation.optimal import optimal_control
from ._simulation.run import Run
from ._simulation.simulate import simulate
from ._support.errors import SolverError

__version__ = _version("sdrekit")

__all__ = [
    "Controller",
    "LowRank",
    "MatrixSum",
    "Observer",
    "PredictiveController",
    "Problem",
    "Run",
    "SolverError",
    "care",
    "dare",
    "dlyap",
    "error_bound",
    "excess_cost",
    "hjb_residual",
    "load",
    "lyap",
    "models",
    "optimal_control",
    "optimal_form",
    "read_urdf",
    "residual_norm",
    "sample_values",
    "simulate",
    "simulate_many",
    "stability_criterion",
]
