"""Solve case9 in its five controls with SciPy's trust-region method."""

from scipy.optimize import Bounds, NonlinearConstraint, minimize

import rspace

model = rspace.ReducedModel("case9")
limits = NonlinearConstraint(
    model.constraints,
    *model.constraint_bounds,
    jac=model.jacobian,
    hess=lambda u, y: model.hessian(u, y, weight=0.0),
)
result = minimize(
    model.objective,
    model.u0,
    method="trust-constr",
    jac=model.gradient,
    hess=model.hessian,
    bounds=Bounds(*model.bounds, keep_feasible=True),
    constraints=limits,
    options={"gtol": 1e-6, "sparse_jacobian": False},
)
print(f"cost {result.fun:.4f} after {result.nit} iterations")
for name, value in zip(model.control_names, result.x, strict=True):
    print(f"{name}: {value:.4f} p.u.")
