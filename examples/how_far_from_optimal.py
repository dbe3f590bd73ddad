"""Bounds the error of one Van der Pol form, then finds the form that has none."""

import numpy as np

import sdrekit as sk

s = sk.models.van_der_pol(form=2)
states = np.random.default_rng(0).uniform(-0.6, 0.6, size=(8, 2))
best = sk.optimal_form(s.problem, states)

print(f"optimal cost {s.x0 @ s.x0:.6f}")
for name, problem in (("first form", s.problem), ("best form", best.problem)):
    result = sk.error_bound(problem, s.x0, s.t_final)
    print(f"{name:11} V_S {result.value:.6f}, cost {result.cost:.6f}, bound {result.bound:.1e}")
