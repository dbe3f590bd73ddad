"""The paper's figures."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import care, error_bound, hjb_residual, models, optimal_form, sample_values
from .._analysis.optimal_form import FormFamily
from .._simulation.plots import BLUE, METHOD_STYLES, ORANGE, draw_method_costs, new_figure
from .compare import PAPER_TOLERANCE, Comparison, run_quietly, title_of


def van_der_pol() -> Any:
    s = models.van_der_pol(form=2)
    result = error_bound(s.problem, s.x0, s.t_final, dt=0.02)
    shown = result.t <= 30
    t, x = result.t[shown], result.run.x[shown]
    error = np.abs(np.sum(x**2, axis=1) - sample_values(s.problem, x).value)

    figure, ((left, right),) = new_figure(1, 2)
    left.semilogy(
        t, result.bound_over_time[shown], "--", color=ORANGE, label=r"bound $\int_t^\infty |E|\,ds$"
    )
    left.semilogy(t, error, color=BLUE, linewidth=1.2, label=r"error $|V - V_S|$")
    left.set(
        xlabel="time $t$",
        title="Error and its bound",
        ylim=(0.01 * result.bound_over_time[shown][-1], 1),
    )
    left.legend()
    right.plot(t, x[:, 0], color=BLUE, label="$x_1$")
    right.plot(t, x[:, 1], "--", color=ORANGE, label="$x_2$")
    right.set(xlabel="time $t$", ylabel="state", title="Van der Pol, corrected feedback")
    right.legend()
    return figure


def allen_cahn(n: int) -> Any:
    problem, nodes, direction = models.allen_cahn(n=n).problem, np.linspace(0, 1, n), (0, 0, 1)
    figure, (axes,) = new_figure(1, 2)
    for axis, wave in zip(axes, (np.cos, np.sin), strict=True):
        state = wave(np.pi * nodes)
        best = optimal_form(problem, state, direction)
        family = FormFamily(problem, state[None], [direction])
        alphas = np.linspace(-0.5, 1.3, 55) * (best.alpha or 10.0)
        axis.axhline(0, color="black", linewidth=0.7)
        axis.plot(alphas, [family.residuals([alpha])[0] for alpha in alphas], color=BLUE)
        first = hjb_residual(problem, state).residual
        axis.plot(0, first, "s", color=BLUE, label=f"first form, $E$ = {first:.4f}")
        axis.plot(
            best.alpha, best.residual, "o", color=ORANGE, label=rf"$\alpha^*$ = {best.alpha:.2f}"
        )
        axis.set(
            xlabel=r"$\alpha$",
            ylabel=r"residual $E(y_0;\alpha)$",
            title=rf"Allen–Cahn, $y_0 = \{wave.__name__}(\pi x)$",
        )
        axis.legend()
    return figure


def riccati_structure(n: int) -> Any:
    figure, ((left, right),) = new_figure(1, 2)
    for case, style in ((1, {"color": BLUE}), (2, {"color": ORANGE, "linestyle": "--"})):
        s = models.zeldovich(case, 1.0, n)
        solution = care(s.problem.A(s.x0), s.problem.B, s.problem.Q, s.problem.R).P
        singular_values = np.linalg.svd(solution, compute_uv=False)
        left.semilogy(np.arange(1, n + 1), singular_values, label=f"Case {case}", **style)
    left.set(xlabel="index $k$", ylabel=r"$\sigma_k$", title="Singular values of $P(y_0)$")
    left.legend()
    right.grid(False)
    image = right.imshow(np.log10(np.maximum(np.abs(solution), 1e-20)), cmap="viridis")
    figure.colorbar(image, ax=right, label=r"$\log_{10} |P_{ij}|$")
    right.set(xlabel="column $j$", ylabel="row $i$", title="Off-diagonal decay, Case 2")
    return figure


def running_costs(comparisons: Sequence[Comparison]) -> Any:
    figure, (axes,) = new_figure(1, len(comparisons))
    for axis, comparison in zip(axes, comparisons, strict=True):
        draw_method_costs(axis, comparison.runs, title_of(comparison))
    return figure


def mu_sweep(n: int) -> Any:
    strengths = np.arange(1.0, 25.0)
    figure, (axes,) = new_figure(1, 2)
    for axis, case in zip(axes, (1, 2), strict=True):
        sweep = [models.zeldovich(case, mu, n) for mu in strengths]
        for method in ("newton-kleinman", "offline-online"):
            costs = np.array([run_quietly(s, method, PAPER_TOLERANCE).cost for s in sweep])
            style, lost = METHOD_STYLES[method], np.isinf(costs)
            axis.semilogy(strengths[~lost], costs[~lost], marker=".", label=method, **style)
            if lost.any():
                axis.plot(
                    strengths[lost], np.full(lost.sum(), 0.95), "x", color=style["color"],
                    transform=axis.get_xaxis_transform(), label=f"{method} diverges",
                )  # fmt: skip
        axis.set(
            xlabel=r"reaction strength $\mu$", ylabel="total cost", title=f"Zeldovich, Case {case}"
        )
        axis.margins(y=0.15)
        axis.legend(fontsize="small")
    return figure
