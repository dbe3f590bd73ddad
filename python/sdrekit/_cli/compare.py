"""`sdrekit compare`: the three methods side by side."""

import argparse
import dataclasses
import itertools
import json
import time
import warnings
from collections.abc import Sequence
from typing import Any

from .. import models
from .._analysis.excess import Gap
from .._control.controller import Controller
from .._settings.settings import Settings
from .._simulation.plots import draw_method_costs, draw_states, new_figure
from .._simulation.run import Run
from .._simulation.simulate import simulate
from .._support.errors import SolverError
from ..models import Scenario
from . import scenarios
from .tables import format_table

METHODS = ("offline-online", "newton-kleinman", "direct")
PAPER_TOLERANCE = 1e-5


@dataclasses.dataclass(frozen=True)
class Comparison:
    """The methods that apply to one scenario, with their runs and wall-clock times."""

    label: str
    parameters: dict[str, Any]
    scenario: Scenario
    runs: dict[str, Run]
    seconds: dict[str, float]
    excess: dict[str, float | None] | None = None
    """Of each cost over the optimum's, if that was asked for."""

    def records(self) -> list[dict[str, Any]]:
        return [
            {
                **self.parameters,
                "n": run.x.shape[1],
                "t_final": self.scenario.t_final,
                "dt": self.scenario.dt,
                "method": method,
                "status": run.status,
                "cost": run.cost if run.status == "ok" else None,
                "seconds": self.seconds[method],
                "speedup": self.seconds["direct"] / self.seconds[method]
                if run.status == self.runs["direct"].status == "ok" and method in METHODS
                else None,
                **self._gap_of(method),
            }
            for method, run in self.runs.items()
        ]

    def _gap_of(self, method: str) -> dict[str, float | None]:
        if self.excess is None:
            return {}
        excess, best = self.excess[method], self.runs["optimal"].cost
        return {"replayed_cost": None if excess is None else best * (1 + excess), "excess": excess}


def paper_horizon(case: int, mu: float, default: float) -> float:
    """The paper stops Case 2 at μ = 2 early."""
    return 0.6 if (case, mu) == (2, 2) else default


def run_quietly(scenario: Scenario, method: str, tol: float) -> Run:
    """A run whose divergence or failure is left to its status."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the closed loop diverged")
        options: dict[str, Any] = {**scenario.options, "method": method, "tol": tol}
        try:
            return simulate(scenario.problem, scenario.x0, scenario.t_final, scenario.dt, **options)
        except SolverError as error:
            so_far: Run = error.run
            return so_far


def compare_methods(
    label: str, parameters: dict[str, Any], scenario: Scenario, tol: float
) -> Comparison:
    varying = any(callable(getattr(scenario.problem, name)) for name in "BQR")
    varying |= "trajectory" in scenario.options
    runs, seconds = {}, {}
    for method in METHODS[varying:]:
        start = time.perf_counter()
        runs[method] = run_quietly(scenario, method, tol)
        seconds[method] = time.perf_counter() - start
    return Comparison(label, parameters, scenario, runs, seconds)


def with_optimum(comparison: Comparison) -> Comparison:
    runs = comparison.runs
    finished = [run for run in runs.values() if run.status == "ok"]
    if not finished:
        raise ValueError("--optimal needs a method that reaches t_final, to start from")
    start = time.perf_counter()
    scenario = comparison.scenario
    own = {name: value for name, value in scenario.options.items() if name in Settings.options()}
    gap = Gap(Controller(scenario.problem, **own), finished[-1])
    seconds = comparison.seconds | {"optimal": time.perf_counter() - start}
    excess = {name: gap.excess(run) if run.status == "ok" else None for name, run in runs.items()}
    return dataclasses.replace(
        comparison,
        runs=runs | {"optimal": gap.best},
        seconds=seconds,
        excess=excess | {"optimal": 0.0},
    )


def compare_zeldovich(case: int, mu: float, scenario: Scenario, tol: float) -> Comparison:
    parameters = {"model": "zeldovich", "case": case, "mu": mu}
    return compare_methods(f"Case {case}, mu = {mu:g}", parameters, scenario, tol)


def _gap_cells(record: dict[str, Any]) -> list[str]:
    if record.get("excess") is None:
        return ["-", "-"] * ("excess" in record)
    return [f"{record['replayed_cost']:.6e}", f"{record['excess']:+.2%}"]


def format_comparisons(comparisons: Sequence[Comparison]) -> str:
    rows = [
        [
            comparison.label if k == 0 else "",
            f"{record['t_final']:g}" if k == 0 else "",
            record["method"],
            f"{record['seconds']:.3f}",
            record["status"] if record["cost"] is None else f"{record['cost']:.6e}",
            "-" if record["speedup"] is None else f"{record['speedup']:.1f}x",
            *_gap_cells(record),
        ]
        for comparison in comparisons
        for k, record in enumerate(comparison.records())
    ]
    header = ["problem", "t_final", "method", "time (s)", "total cost", "speed-up"]
    header += ["replayed cost", "over optimal"] * (comparisons[0].excess is not None)
    return format_table(header, rows, left=(0, 2))


def title_of(comparison: Comparison) -> str:
    return (
        comparison.label.replace("mu", r"$\mu$")
        if "mu" in comparison.parameters
        else comparison.label
    )


def _draw(comparisons: Sequence[Comparison]) -> Any:
    figure, axes = new_figure(2, len(comparisons), (4.2 if len(comparisons) > 1 else 6.5, 3.2))
    for (costs, states), comparison in zip(axes.T, comparisons, strict=True):
        draw_method_costs(costs, comparison.runs, title_of(comparison))
        run = comparison.runs["newton-kleinman"]
        draw_states(states, run)
        states.set(xlabel="time $t$", title="controlled state (newton-kleinman)")
    return figure


def register(commands: Any) -> None:
    parser = commands.add_parser("compare", help="time and cost of the three methods")
    parser.add_argument("model", nargs="?", default="zeldovich", help=scenarios.MODEL_HELP)
    parser.add_argument(
        "--case", type=int, nargs="+", choices=(1, 2), help="Zeldovich cases (both)"
    )
    parser.add_argument("--mu", type=float, nargs="+", help="Zeldovich reaction strengths (1 2)")
    parser.add_argument("--tol", type=float, default=1e-8, help="the Riccati tolerance (1e-8)")
    parser.add_argument(
        "--optimal", action="store_true", help="add the optimal control, and each excess over it"
    )
    scenarios.add_arguments(parser)
    parser.set_defaults(action=_compare)


def _compare(arguments: argparse.Namespace) -> int:
    scenarios.check_plot_destination(arguments.plot)
    source = scenarios.find_source(arguments.model)
    if source is models.zeldovich:
        comparisons = []
        for case, mu in itertools.product(arguments.case or (1, 2), arguments.mu or (1.0, 2.0)):
            scenario = scenarios.make_scenario(source, arguments, case=case, mu=mu)
            if arguments.t_final is None:
                scenario = dataclasses.replace(
                    scenario, t_final=paper_horizon(case, mu, scenario.t_final)
                )
            comparisons.append(compare_zeldovich(case, mu, scenario, arguments.tol))
    else:
        scenario = scenarios.make_scenario(source, arguments)
        comparisons = [
            compare_methods(arguments.model, {"model": arguments.model}, scenario, arguments.tol)
        ]
    if arguments.optimal:
        comparisons = [with_optimum(comparison) for comparison in comparisons]

    if arguments.json:
        print(json.dumps([record for c in comparisons for record in c.records()], indent=2))
    else:
        print(format_comparisons(comparisons))
        print("\nSpeed-up is over 'direct', a cold Riccati solve at every step.")
        if arguments.optimal:
            print("A replay has the optimiser's integrator, and adds the value of the last state.")
        if any("offline-online" not in comparison.runs for comparison in comparisons):
            print("offline-online is left out: it needs constant B, Q and R.")
        for comparison in comparisons:
            for method, run in comparison.runs.items():
                if run.message:
                    print(f"{comparison.label}, {method}: {run.message}")
    if arguments.plot:
        _draw(comparisons).savefig(arguments.plot, dpi=130)
    return 0
