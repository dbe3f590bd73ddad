"""Four heaters hold a reacting L-shaped plate, on an unstructured mesh from scikit-fem.

The plate obeys y_t = 0.05Δy + y − y³ + χu, and is unstable. Draws finite_elements.png.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse
import scipy.spatial
import skfem
from skfem.models import poisson

import sdrekit as sk

# A jittered grid, triangulated, with one quarter cut away.
grid = np.mgrid[0:1:41j, 0:1:41j].reshape(2, -1)
is_free = (np.abs(grid - 0.5) < 0.49).all(axis=0) & (np.abs(grid - 0.5) > 0.01).all(axis=0)
points = grid + is_free * np.random.default_rng(0).uniform(-0.008, 0.008, grid.shape)
mesh = skfem.MeshTri(points, np.ascontiguousarray(scipy.spatial.Delaunay(points.T).simplices.T))
mesh = mesh.restrict(lambda centre: (centre[0] < 0.5) | (centre[1] < 0.5))

basis = skfem.Basis(mesh, skfem.ElementTriP1())
mass, diffusion = poisson.mass.assemble(basis), -0.05 * poisson.laplace.assemble(basis)


def spot(x: float, y: float) -> np.ndarray:
    """The integrals of the basis functions over a disc."""
    return mass @ (np.hypot(mesh.p[0] - x, mesh.p[1] - y) < 0.15)


def A(y: np.ndarray) -> scipy.sparse.spmatrix:
    return diffusion + mass @ scipy.sparse.diags(1 - y**2)


heaters = np.column_stack([spot(0.8, 0.2), spot(0.2, 0.8), spot(0.2, 0.2), spot(0.4, 0.4)])
sensors = np.array([spot(0.6, 0.25), spot(0.25, 0.6)])
means = sk.LowRank(sensors / sensors.sum(axis=1, keepdims=True))
problem = sk.Problem(A, heaters, means, R=0.1, stiff=diffusion, mass=mass)

start = np.cos(2 * mesh.p[0]) + 0.5 * mesh.p[1]
run = sk.simulate(problem, 0.3 * start, 6, 0.1, "auto", tol=1e-6, keep_every=10)
print(run)
print(f"largest temperature: {np.abs(run.x[0]).max():.2f}, then {np.abs(run.x[-1]).max():.4f}")

figure, axes = plt.subplots(1, 3, figsize=(11, 3.2), layout="constrained")
for axis, k in zip(axes, (0, 1, 6), strict=True):
    reach = np.abs(run.x[k]).max()
    field = axis.tripcolor(*mesh.p, mesh.t.T, run.x[k], cmap="RdBu_r", vmin=-reach, vmax=reach)
    axis.set(title=f"$t$ = {run.t[k]:.2g}", aspect="equal")
    figure.colorbar(field)
figure.savefig("finite_elements.png")
