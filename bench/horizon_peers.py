"""The tasks as CasADi's users would pose them: multiple shooting, with one RK4 step a stage."""

import time

import casadi
import numpy as np
import scipy.linalg

from tasks import runge_kutta

QUIET = {"print_time": False, "expand": True}


def _error(task, x):
    error = x - task.target
    for i in task.angles:
        error[i] = casadi.atan2(casadi.sin(error[i]), casadi.cos(error[i]))
    return error


def _stage(task):
    """(x, u) ↦ the next state and the cost."""
    x, u = casadi.SX.sym("x", len(task.q)), casadi.SX.sym("u", len(task.r))
    effort = casadi.dot(casadi.DM(task.r), (u - np.array(task.rest or 0.0)) ** 2)

    def rate(y):
        cost = casadi.dot(casadi.DM(task.q), _error(task, y[:-1]) ** 2) + effort
        return casadi.vertcat(*task.f(y[:-1], u), cost)

    y = runge_kutta(rate, casadi.vertcat(x, 0), task.step)
    return casadi.Function("stage", [x, u], [y[:-1], y[-1]], {"cse": True})


def _terminal_weight(task):
    """The LQR's P, or 10Q for a plant that has none."""
    x, u = casadi.SX.sym("x", len(task.q)), casadi.SX.sym("u", len(task.r))
    rate = casadi.vertcat(*task.f(x, u))
    slopes = casadi.Function("slopes", [x, u], [casadi.jacobian(rate, v) for v in (x, u)])
    a, b = (np.array(part) for part in slopes(task.target, task.rest or 0.0))
    a[task.quaternions, task.quaternions] = -1.0
    try:
        return scipy.linalg.solve_continuous_are(a, b, np.diag(task.q), np.diag(task.r))
    except np.linalg.LinAlgError:
        return 10 * np.diag(task.q)


class Shooting:
    """The variables are x₀, u₀, x₁, … in fatrop's order, and the start is a parameter."""

    def __init__(self, task, stages):
        self.task, self.stages, self.n, self.m = task, stages, len(task.q), len(task.r)
        stage, start = _stage(task), casadi.SX.sym("start", self.n)
        xs = [casadi.SX.sym("x", self.n) for _ in range(stages + 1)]
        us = [casadi.SX.sym("u", self.m) for _ in range(stages)]
        cost = casadi.bilin(_terminal_weight(task), *[_error(task, xs[-1])] * 2)
        rows = []  # each with its bounds
        for k, x in enumerate(xs):
            if k < stages:
                following, own = stage(x, us[k])
                cost += own
                rows.append((xs[k + 1] - following, 0.0, 0.0))
            if k == 0:
                rows.append((x - start, 0.0, 0.0))
            elif task.constraints is not None:
                rows.append((casadi.vertcat(*task.constraints(x)), 0.0, np.inf))
            if k < stages and task.limits is not None:
                rows.append((us[k], *task.limits))
        variables = [v for pair in zip(xs, us, strict=False) for v in pair] + xs[-1:]
        g = casadi.vertcat(*(row[0] for row in rows))
        self.programme = {"x": casadi.vertcat(*variables), "p": start, "f": cost, "g": g}
        self.bounds = {
            name: np.concatenate([np.broadcast_to(row[side], row[0].numel()) for row in rows])
            for side, name in ((1, "lbg"), (2, "ubg"))
        }

    def ipopt(self):
        options = {"print_level": 0, "sb": "yes", "max_iter": 500}
        return casadi.nlpsol("ipopt", "ipopt", self.programme, {**QUIET, "ipopt": options})

    def fatrop(self):
        options = {
            "structure_detection": "auto",
            "equality": (self.bounds["lbg"] == self.bounds["ubg"]).tolist(),
            "fatrop": {"print_level": 0, "tol": 1e-5, "mu_init": 1e-2},
        }
        return casadi.nlpsol("fatrop", "fatrop", self.programme, QUIET | options)

    def pack(self, x, u):
        return np.hstack([x, u]).ravel()[: -self.m]

    def unpack(self, variables):
        table = np.append(variables, np.zeros(self.m)).reshape(-1, self.n + self.m)
        return table[:, : self.n], table[:-1, self.n :]

    def straight_guess(self):
        """From the start to the target in a line, at the input of rest."""
        x = np.linspace(self.task.x0, self.task.target, self.stages + 1)
        return self.pack(x, np.broadcast_to(self.task.rest or 0.0, (len(x), self.m)))


class Fatrop:
    """A predictive controller with a shifted warm start, whose first plan is given."""

    def __init__(self, task, first_plan):
        self._shooting = Shooting(task, task.horizon)
        self._solver = self._shooting.fatrop()
        self._guess = self._shooting.pack(first_plan.x, first_plan.u)
        self._bounds = {name: casadi.DM(side) for name, side in self._shooting.bounds.items()}

    def __call__(self, x, t):
        shooting = self._shooting
        solution = self._solver(x0=self._guess, p=x, **self._bounds)["x"].full().ravel()
        width = shooting.n + shooting.m
        self._guess = np.concatenate([solution[width:], solution[-width:]])
        u = solution[shooting.n : width]
        return u if shooting.task.limits is None else np.clip(u, *shooting.task.limits)


def crocoddyl_iteration(urdf, locked, q, r, target, stages, step, rule, run):
    """Returns a function that times one iteration of BoxFDDP, on average along the run's states.

    Its ranges and speeds are penalties, since it has no constraints on the state.
    """
    import crocoddyl
    import pinocchio

    whole = pinocchio.buildModelFromUrdf(str(urdf))
    model = pinocchio.buildReducedModel(
        whole, [whole.getJointId(name) for name in locked], pinocchio.neutral(whole)
    )
    state = crocoddyl.StateMultibody(model)
    rest = pinocchio.computeGeneralizedGravity(model, model.createData(), target[: model.nq])
    bounds = crocoddyl.ActivationBounds(
        np.append(model.lowerPositionLimit, -model.velocityLimit) - target,
        np.append(model.upperPositionLimit, model.velocityLimit) - target,
    )
    of_state = crocoddyl.ResidualModelState(state, target)
    terms = {
        "state": (crocoddyl.ActivationModelWeightedQuad(np.diag(q)), of_state, 1.0),
        "limits": (crocoddyl.ActivationModelQuadraticBarrier(bounds), of_state, 1e5),
        "input": (
            crocoddyl.ActivationModelWeightedQuad(np.diag(r)),
            crocoddyl.ResidualModelControl(state, rest),
            1.0,
        ),
    }
    costs = crocoddyl.CostModelSum(state)
    for name, (activation, residual, weight) in terms.items():
        costs.addCost(name, crocoddyl.CostModelResidual(state, activation, residual), weight)
    dynamics = crocoddyl.DifferentialActionModelFreeFwdDynamics(
        state, crocoddyl.ActuationModelFull(state), costs
    )
    stage = (
        crocoddyl.IntegratedActionModelEuler(dynamics, step)
        if rule == "Euler"
        else crocoddyl.IntegratedActionModelRK(dynamics, crocoddyl.RKType.four, step)
    )
    stage.u_lb, stage.u_ub = -model.effortLimit, model.effortLimit
    problem = crocoddyl.ShootingProblem(run.x[0], [stage] * stages, stage)
    problem.nthreads = 1
    solver = crocoddyl.SolverBoxFDDP(problem)

    def iteration():
        seconds = count = 0
        solver.solve([run.x[0]] * (stages + 1), [rest] * stages, 20)
        for x in run.x[1:]:
            problem.x0 = x
            xs, us = solver.xs, solver.us
            start = time.perf_counter()
            solver.solve(xs, us, 1)
            seconds, count = seconds + time.perf_counter() - start, count + 1
        return seconds / count

    return iteration
