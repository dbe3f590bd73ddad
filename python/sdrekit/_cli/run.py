"""`sdrekit run`: one simulation, reported, drawn and saved."""

import argparse
import json
import time
from pathlib import Path
from typing import Any

import numpy as np

from .._settings.settings import METHODS, Settings
from .._simulation.run import Run
from .._simulation.run_plot import plot_run
from .._simulation.simulate import simulate
from .._simulation.writing import check_destination
from .._support.errors import SolverError
from . import scenarios


class _Default(str):
    """A flag's default, which gives way to the model's own option."""


def register(commands: Any) -> None:
    parser = commands.add_parser("run", help="simulate one model")
    parser.add_argument("model", help=scenarios.MODEL_HELP)
    parser.add_argument("--case", type=int, help="the Zeldovich case")
    parser.add_argument("--mu", type=float, help="the Zeldovich reaction strength")
    parser.add_argument(
        "--method",
        choices=METHODS,
        default=_Default(Settings.method),
        help="by default the model's, or the cascade",
    )
    parser.add_argument("--keep-every", type=int, metavar="K", help="keep only every Kth state")
    parser.add_argument("--integrator", choices=("semi-implicit", "rk4", "adaptive"))
    parser.add_argument("--feedback", choices=("sdre", "corrected"), default="sdre")
    parser.add_argument("--tol", type=float, default=1e-8, help="the Riccati tolerance (1e-8)")
    parser.add_argument("--save", metavar="FILE", type=Path, help="write .npz, .mat or .csv")
    scenarios.add_arguments(parser)
    parser.set_defaults(action=_run)


def _summary(run: Run, seconds: float) -> dict[str, Any]:
    reached = len(run.t) > 0
    return {
        "status": run.status,
        "settled": run.settled,
        "method": run.method,
        "cost": run.cost if run.status == "ok" else None,
        "t_final": float(run.t[-1]) if reached else None,
        "final_state_norm": float(np.linalg.norm(run.x[-1])) if reached else None,
        "largest_input": float(np.abs(run.u).max()) if reached else None,
        "seconds": seconds,
        **run.stats,
    }


def _run(arguments: argparse.Namespace) -> int:
    scenarios.check_plot_destination(arguments.plot)
    if arguments.save:
        check_destination(arguments.save)
    s = scenarios.make_scenario(scenarios.find_source(arguments.model), arguments)
    names = "method", "integrator", "feedback", "tol", "keep_every"
    given = {name: getattr(arguments, name) for name in names}
    options = {
        name: v for name, v in given.items() if v is not None and not isinstance(v, _Default)
    }
    start, failure = time.perf_counter(), None
    try:
        run = simulate(s.problem, s.x0, s.t_final, s.dt, **(s.options | options))
    except SolverError as error:  # the trajectory so far is still reported and saved
        assert error.run is not None
        run, failure = error.run, error
    summary = {"model": arguments.model, **_summary(run, time.perf_counter() - start)}

    if arguments.json:
        print(json.dumps(summary, indent=2))
    else:
        for name, value in summary.items():
            text = "-" if value is None else f"{value:.6g}" if isinstance(value, float) else value
            print(f"{name.replace('_', ' '):<18}{text}")
    if arguments.save:
        run.save(arguments.save)
    if arguments.plot:
        plot_run(run, shown=False).savefig(arguments.plot, dpi=130)
    if failure is not None:
        raise failure
    return 0 if run.status == "ok" else 1
