"""Exports controllers, closes their loops on an emulated Cortex-M4F, and checks them.

Usage: python examples/firmware/run.py FOLDER [CASE ...]
"""

import sys
from collections.abc import Callable
from pathlib import Path

import cases
import numpy as np
from board import PREPARE, SELF_TEST, SET_TARGET, Board

# Each case, whether its work is bounded, and how much dearer than Python's its loop may be.
RUNS = [
    ("pendulum", False, 0.002),
    ("pendulum", True, 0.002),
    ("quadrotor", False, 0.002),
    ("quadrotor", True, 0.01),
    ("reactor", True, 0.002),
    ("swing_up", False, 0.01),
    ("swing_up", True, 0.01),
    ("flip", False, 0.01),
    ("flip", True, 0.01),
]
MOST_RAM = {"swing_up": 32_000, "swing_up, bounded": 32_000, "flip": 128_000}
MOST_INSTRUCTIONS_OF_QUADROTOR = 200_000


def require(condition: object, fault: str) -> None:
    if not condition:
        sys.exit(fault)


def close_loop(case: cases.Case, law: Callable) -> tuple[float, float]:
    """The cost, and the largest violation."""
    x, total, violation = np.array(case.x0, float), 0.0, 0.0
    for t in case.period * np.arange(case.steps):
        x, cost = case.advance(x, law(case.read(x), t), t)
        total += cost
        violation = max(violation, -min(case.constraints(x))) if case.constraints else 0.0
    return total, violation


def python_law(case: cases.Case, inputs: int) -> Callable:
    u = np.zeros(inputs)

    def law(given: np.ndarray, t: float) -> np.ndarray:
        u[:] = case.controller(case.observer(given, u, t) if case.observer else given, t)
        return u.copy()

    return law


def shake(board: Board, case: cases.Case, count: int) -> None:
    """A state that drifts, with jumps, new targets, huge values and NaN among its steps."""
    rng, start = np.random.default_rng(0), np.array(case.x0, float)
    x = start
    for k in range(count):
        kind = rng.integers(200)
        x = start + rng.uniform(-1.4, 1.4, x.size) if kind < 8 else x + rng.normal(0, 0.003, x.size)
        if kind == 8:
            board.ask(SET_TARGET, start * rng.uniform())
        factor = {9: np.nan, 10: 10 ** rng.uniform(0, 37), 11: 40}.get(int(kind), 1)
        require(np.isfinite(board(factor * case.read(x), k * case.period)).all(), "u is NaN")


def check(name: str, is_bounded: bool, allowed: float, folder: Path) -> None:
    case, label = getattr(cases, name)(), name + ", bounded" * is_bounded
    files = case.controller.export_c(
        folder / label.replace(", ", "_"),
        "device",
        "float",
        case.observer,
        is_bounded,
        self_test=case.x0,
    )
    board = Board(*files)
    require(board.ask(SELF_TEST)[0][0] == 0, f"{label} fails its self-test")
    if is_bounded and name != "reactor":  # which is to start from a wrong estimate
        board.ask(PREPARE, case.x0)
    cost, violation = close_loop(case, board)
    expected, _ = close_loop(case, python_law(case, board.sizes["INPUTS"]))
    in_loop = np.array(board.steps)
    if is_bounded:
        shake(board, case, {"quadrotor": 10_000, "flip": 40}.get(name, 400))
    board.close()

    _, instructions, stack, work = np.array(board.steps).T
    print(
        f"{label}: flash {board.flash} B, RAM {board.ram} B, stack {stack.max()} B\n"
        f"  instructions: median {np.median(in_loop[:, 1]):.0f}, first {instructions[0]}, worst "
        f"after it {instructions[1:].max()}, bound {board.sizes.get('WORK_BOUND')}\n"
        f"  cost over Python's {cost / expected:.5f}, violation {violation:.0e}, counts of the "
        f"codes {np.bincount(in_loop[:, 0])}",
        flush=True,
    )
    require(cost <= (1 + allowed) * expected and violation < 2e-3, f"{label} controls badly")
    require(board.ram + stack.max() < MOST_RAM.get(label, np.inf), f"{label} takes too much RAM")
    if is_bounded:
        require((instructions <= work).all(), f"a step of {label} took more than it counted")
        require(work.max() <= board.sizes["WORK_BOUND"], f"{label} exceeds its bound")
    if is_bounded and name == "quadrotor":
        require(instructions.max() <= MOST_INSTRUCTIONS_OF_QUADROTOR, f"{label} is too slow")


if __name__ == "__main__":
    for run in RUNS:
        if run[0] in sys.argv[2:] or len(sys.argv) == 2:
            check(*run, Path(sys.argv[1]))
