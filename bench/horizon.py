"""Looking ahead, beside fatrop, IPOPT and Crocoddyl. It prints the tables of docs/benchmarks.md.

Usage: python bench/horizon.py [tasks] [optima] [gymnasium] [panda] [growth] [choice]
"""

import sys
import time
import unittest.mock
import warnings
from pathlib import Path

import numpy as np
import threadpoolctl

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))

import sdrekit as sk
from horizon_peers import Fatrop, Shooting, crocoddyl_iteration
from markdown_table import print_table
from sdrekit._analysis.excess import Gap
from sdrekit._simulation.optimal import WholeRun
from tasks import OTHER_TASKS, TASKS

TURNS = 5


def timed(work, *arguments):
    start = time.perf_counter()
    result = work(*arguments)
    return time.perf_counter() - start, result


def close_loop(task, law):
    """The score, and the time of each step."""
    times = []

    def step(x, t):
        seconds, u = timed(law, x, t)
        times.append(seconds)
        return u

    return task.score(step), times


def compare_tasks():
    """The sides take turns, and each step counts with its median over those."""
    rows = []
    for name, task in (TASKS | OTHER_TASKS).items():
        first = task.controller()
        first(task.x0)
        sides = {
            "default": task.controller,
            "native": lambda task=task: task.controller(native=True),
            "fatrop": lambda task=task, plan=first.plan: Fatrop(task, plan),
        }
        turns = [
            {who: close_loop(task, make()) for who, make in sides.items()} for _ in range(TURNS)
        ]
        ours, native, theirs = (
            np.median([turn[who][1] for turn in turns], axis=0) for who in sides
        )
        (cost, violation), (their_cost, _) = turns[0]["default"][0], turns[0]["fatrop"][0]
        mean = theirs[1:].mean()
        rows.append([
            name, f"{cost:.4f}", f"{their_cost:.4f}", f"{violation:.0e}" if violation else "0",
            f"{1e3 * ours[0]:.1f}", f"{1e3 * ours[1:].max():.2f}", f"{1e3 * ours[1:].mean():.3f}",
            f"{mean / ours[1:].mean():.0f}×", f"{mean / native[1:].mean():.0f}×",
        ])  # fmt: skip
    header = ["task", "cost", "fatrop's", "violation", "first step, ms", "worst later one", "mean"]
    print_table([*header, "over fatrop", "with `native=True`"], rows)


def time_optimum(task, problem):
    """The seconds of the whole call and of the search within it, and the result."""
    searches, plan = [], WholeRun.plan

    def timed_plan(*arguments, **options):
        seconds, result = timed(lambda: plan(*arguments, **options))
        searches.append(seconds)
        return result

    with unittest.mock.patch.object(WholeRun, "plan", timed_plan):
        seconds, best = timed(task.optimum, problem)
    return seconds, searches[0], best


def compare_optima():
    """IPOPT starts from a straight line, and again from the run of a sampled SDRE."""
    rows = []
    for name, task in TASKS.items():
        problem, starts = task.problem(), []
        if not task.has_many_optima:
            shooting = Shooting(task, task.steps)
            setup, solver = timed(shooting.ipopt)
            options = {k: v for k, v in task.options.items() if k != "constraints"}
            run = sk.simulate(
                problem.sampled(task.step), task.x0, task.t_final, task.step, **options
            )
            guesses = shooting.straight_guess(), shooting.pack(run.x, run.u)
            starts = [{"x0": guess, "p": task.x0, **shooting.bounds} for guess in guesses]
        turns = []
        for _ in range(2 if "flip" in name else 2 * TURNS):
            solves = [timed(solver.call, start) for start in starts]
            *ours, best = [time_optimum(task, problem) for _ in range(2)][-1]
            turns.append([*ours, *(t if r["f"] < 1.002 * task.best else np.inf for t, r in solves)])
        call, search, *theirs = np.median(turns, axis=0)
        cost = (best.cost - best.terminal_cost) / task.best
        ratios = [*(t / search for t in theirs), (min(theirs) + setup) / call] if theirs else []
        cells = [f"{ratio:.0f}×" if ratio < np.inf else "fails" for ratio in ratios] or [""] * 3
        rows.append([name, f"{cost:.5f}", f"{1e3 * call:.1f}", f"{1e3 * search:.1f}", *cells])
    header = ["task", "cost", "call, ms", "its search", "over IPOPT's from a line"]
    print_table([*header, "from the SDRE's run", "both with set-up"], rows)


def swing_gymnasium():
    import gymnasium

    def step(x, u):
        speed = np.clip(x[1] + 0.05 * (15 * np.sin(x[0]) + 3 * u[0]), -8, 8)
        return [x[0] + 0.05 * speed, speed]

    problem = sk.Problem.from_function(step, np.diag([1, 0.1]), 0.001, sample_time=0.05)
    world, rows = gymnasium.make("Pendulum-v1"), []
    for kind in (sk.Controller, sk.PredictiveController):
        controller, upright, rewards = kind(problem, limits=2, angles=[0]), 0, 0.0
        for seed in range(50):
            controller.reset()
            (cos, sin, speed), is_over = world.reset(seed=seed)[0], False
            while not is_over:
                u = controller([np.arctan2(sin, cos), speed])
                (cos, sin, speed), reward, _, is_over, _ = world.step(u)
                rewards += reward
            upright += bool(cos > 0.999 and abs(speed) < 0.05)
        rows.append([kind.__name__, f"{upright} of 50", f"{rewards / 50:.0f}"])
    print_table(["Pendulum-v1", "ends upright", "mean return"], rows)


def compare_panda():
    from bench_urdf import FINGERS, HOME, URDF, Q, R

    robot, step, stages = sk.read_urdf(URDF.locate(), locked=FINGERS), 0.01, 20
    x0, target = np.pad(HOME + 0.8 * np.cos(np.arange(7)), (0, 7)), np.pad(HOME, (0, 7))
    options = {"limits": robot.limits, "constraints": robot.constraints, "setpoint": target}
    problem = robot.problem(Q, R, native=True)
    controller = sk.PredictiveController(problem, stages, step, **options)
    run = sk.simulate(controller, x0, 0.6, step)
    peers = {
        rule: crocoddyl_iteration(URDF.locate(), FINGERS, Q, R, target, stages, step, rule, run)
        for rule in ("RK4", "Euler")
    }

    def follow(controller):
        controller.reset()
        controller(x0, 0.0)
        before = controller.stats.iterations
        seconds, _ = timed(lambda: list(map(controller, run.x[1:], run.t[1:].tolist())))
        return np.array([seconds, controller.stats.iterations - before])

    def take_turn():
        whole, few, many = map(follow, (controller, *persistent))
        ours = whole[0] / whole[1], (many - few)[0] / (many - few)[1]
        return [*ours, *(peer() for peer in peers.values())]

    persistent = [
        sk.PredictiveController(problem, stages, step, tol=1e-300, max_iterations=k, **options)
        for k in (2, 3)
    ]
    times = np.median([take_turn() for _ in range(3 * TURNS)], axis=0)
    names = ["sdrekit: whole steps, per iteration", "sdrekit: one more iteration"]
    names += [f"Crocoddyl's BoxFDDP, with {rule}" for rule in peers]
    rows = [[name, f"{1e3 * seconds:.2f}"] for name, seconds in zip(names, times, strict=True)]
    print_table(["Panda, 20 stages", "ms"], rows)
    print(f"The least margin of its limits was {run.constraints.min():.1e}.\n")


def measure_growth():
    task, rows = TASKS["satellite"], []
    cases = [
        (f"satellite, {k:,} steps", task.problem(), task.x0, 40, 40 / k) for k in (200, 2000, 20000)
    ]
    for case in (1, 2):
        s = sk.models.zeldovich(case)
        cases.append((f"Zeldovich Case {case}, n = 100", s.problem, s.x0, s.t_final, s.dt))
    for name, *arguments in cases:
        seconds, best = timed(sk.optimal_control, *arguments)
        rows.append([name, str(best.stats.iterations), f"{seconds:.3g}"])
    print_table(["`optimal_control`", "iterations", "seconds"], rows)


def choice_of_plants():
    """Each with its problem, start, times, options and horizon."""
    for name in ("f8 25", "f8 35", "satellite", "weak pendulum", "swing-up"):
        task = TASKS[name]
        options = {"limits": task.limits, "angles": task.angles}
        yield name, task.problem(), task.x0, task.t_final, task.step, options, task.horizon
    scenarios = {"Lorenz": sk.models.lorenz(), "cart-pole, tilted": sk.models.cart_pole()}
    scenarios |= {f"Zeldovich Case {case}, μ = 2": sk.models.zeldovich(case, 2) for case in (1, 2)}
    for name, s in scenarios.items():
        yield name, s.problem, s.x0, s.t_final, s.dt, {}, 10


def choose_controller():
    """The continuous laws act five times a stage, so that holding their input costs little."""
    table = {}
    for name, problem, x0, t_final, step, options, stages in choice_of_plants():
        dt = step if problem.n > 20 else step / 5
        laws = {
            "LQR": sk.Controller(problem.linearised(), **options),
            "SDRE": sk.Controller(problem, **options),
            "corrected": sk.Controller(problem, feedback="corrected", **options),
            "horizon": sk.PredictiveController(problem, stages, step, **options),
        }
        with warnings.catch_warnings(action="ignore"):
            runs = {
                who: sk.simulate_many(law, [x0], t_final, dt, plant=problem)[0]
                for who, law in laws.items()
            }
            gap = Gap(problem, runs["horizon"])
        table[name] = {
            who: gap.excess(run) if run.status == "ok" and has_arrived(run) else np.inf
            for who, run in runs.items()
        }
    rows = [
        [
            name,
            *(
                "fails" if v == np.inf else f"{100 * v:.{1 if v < 0.1 else 0}f} %"
                for v in row.values()
            ),
        ]
        for name, row in table.items()
    ]
    print_table(["plant", *laws], rows)
    draw_choice(table, Path("build/choice.png"))


def has_arrived(run):
    return run.running_cost[-1] < 1e-2 * run.running_cost[0]


def draw_choice(table, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 4.2), layout="constrained")
    axis, places, least, failed = figure.subplots(), np.arange(len(table)), 0.01, 3000
    styles = zip(("#999999", "#0072b2", "#cc79a7", "#d55e00"), "so^D", strict=True)
    for k, (who, (colour, marker)) in enumerate(
        zip(next(iter(table.values())), styles, strict=True)
    ):
        shares = np.clip([100 * row[who] for row in table.values()], least, failed)
        axis.semilogx(shares, places + 0.15 * (k - 1.5), marker, color=colour, label=who)
    axis.set_xticks([least, 0.1, 1, 10, 100, failed], ["≤ 0.01", "0.1", "1", "10", "100", "fails"])
    axis.set_yticks(places, table)
    axis.set_yticks(places[1:] - 0.5, minor=True)
    axis.grid(axis="y", which="minor", color="#dddddd")
    axis.tick_params(which="minor", length=0)
    axis.set(xlabel="cost over the optimum (%)", ylim=(len(table) - 0.5, -0.5))
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=110)


PARTS = {
    "tasks": compare_tasks,
    "optima": compare_optima,
    "gymnasium": swing_gymnasium,
    "panda": compare_panda,
    "growth": measure_growth,
    "choice": choose_controller,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", FutureWarning)  # CasADi's, on NumPy's functions of its symbols
    with threadpoolctl.threadpool_limits(1):
        for part in sys.argv[1:] or PARTS:
            PARTS[part]()
