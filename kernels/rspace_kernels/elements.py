"""The mathematics of one branch in plain numbers, which CPU and CUDA kernels can both call.

With d the angle difference, all that is nonlinear in a branch is the basis

    psi = (vf vt cos d, vf vt sin d, vf^2, vt^2),

and the flows (Pf, Qf, Pt, Qt) into its two ends are linear in psi. The basis and its reverse pass
are written once, on dual numbers (value, tangent), as in section 3.2 of the paper. The compiler
drops tangents that nobody reads.

A `point` is (cos d, sin d, vf, vt). Derivatives are with respect to (d, vf, vt).
An `admittance` is (gff, bff, gft, bft, gtf, btf, gtt, btt), per unit.
"""

from rspace_kernels.jit import Floats, element, keep_rolled

Dual = tuple[float, float]
Three = tuple[float, float, float]
Four = tuple[float, float, float, float]
Duals = tuple[Dual, Dual, Dual, Dual]
Admittance = tuple[float, float, float, float, float, float, float, float]

#: Layout of a branch's row of derivatives. Each flow, and each end's limit row, has its three
#: derivatives in a run; the Hessian holds (dd, df, dt, ff, ft, tt).
PF, QF, PT, QT, LIMIT_F, LIMIT_T, HESSIAN, DERIVATIVES = 0, 3, 6, 9, 12, 15, 18, 24


@element
def _times(a: Dual, b: Dual) -> Dual:
    return a[0] * b[0], a[0] * b[1] + a[1] * b[0]


@element
def _sum(a: Dual, weight: float, b: Dual) -> Dual:
    return a[0] + weight * b[0], a[1] + weight * b[1]


@element
def _seed(point: Four, direction: Three) -> Duals:
    cos, sin, vf, vt = point
    along_d, along_f, along_t = direction
    return (cos, -sin * along_d), (sin, cos * along_d), (vf, along_f), (vt, along_t)


@element
def basis(point: Duals) -> Duals:
    cos, sin, vf, vt = point
    both = _times(vf, vt)
    return _times(both, cos), _times(both, sin), _times(vf, vf), _times(vt, vt)


@element
def basis_reverse(point: Duals, bar: Duals) -> tuple[Dual, Dual, Dual]:
    """Return the gradient of bar . psi."""
    cos, sin, vf, vt = point
    radial = _sum(_times(bar[0], cos), 1.0, _times(bar[1], sin))
    turning = _sum(_times(bar[1], cos), -1.0, _times(bar[0], sin))
    return (
        _times(_times(vf, vt), turning),
        _sum(_times(vt, radial), 2.0, _times(vf, bar[2])),
        _sum(_times(vf, radial), 2.0, _times(vt, bar[3])),
    )


@element
def _flows(admittance: Admittance, psi: Four) -> Four:
    gff, bff, gft, bft, gtf, btf, gtt, btt = admittance
    real, imag, ff, tt = psi
    return (
        gff * ff + gft * real + bft * imag,
        gft * imag - bff * ff - bft * real,
        gtt * tt + gtf * real - btf * imag,
        -btt * tt - btf * real - gtf * imag,
    )


@element
def _flows_reverse(admittance: Admittance, bar: Four) -> Four:
    gff, bff, gft, bft, gtf, btf, gtt, btt = admittance
    pf, qf, pt, qt = bar
    return (
        gft * pf - bft * qf + gtf * pt - btf * qt,
        bft * pf + gft * qf - btf * pt - gtf * qt,
        gff * pf - bff * qf,
        gtt * pt - btt * qt,
    )


@element
def forward(admittance: Admittance, point: Four, direction: Three) -> tuple[Four, Four]:
    """Return the four flows, and their derivatives along `direction`."""
    a, b, c, d = basis(_seed(point, direction))
    return (
        _flows(admittance, (a[0], b[0], c[0], d[0])),
        _flows(admittance, (a[1], b[1], c[1], d[1])),
    )


@element
def forward_over_reverse(
    admittance: Admittance, point: Four, direction: Three, prices: Four, weights: Dual
) -> tuple[Four, Dual, Three, Three]:
    """Differentiate L = prices . flows + weights . (|Sf|^2, |St|^2) twice.

    Return the derivatives along `direction` of the flows and of (|Sf|^2, |St|^2), the gradient
    of L, and the Hessian of L times `direction`.
    """
    (pf, qf, pt, qt), tangent = forward(admittance, point, direction)
    dpf, dqf, dpt, dqt = tangent
    wf, wt = 2.0 * weights[0], 2.0 * weights[1]
    bar = _flows_reverse(
        admittance,
        (prices[0] + wf * pf, prices[1] + wf * qf, prices[2] + wt * pt, prices[3] + wt * qt),
    )
    dot = _flows_reverse(admittance, (wf * dpf, wf * dqf, wt * dpt, wt * dqt))
    d, f, t = basis_reverse(
        _seed(point, direction),
        ((bar[0], dot[0]), (bar[1], dot[1]), (bar[2], dot[2]), (bar[3], dot[3])),
    )
    squares = (2.0 * (pf * dpf + qf * dqf), 2.0 * (pt * dpt + qt * dqt))
    return tangent, squares, (d[0], f[0], t[0]), (d[1], f[1], t[1])


@element
def admittance_of(table: Floats, e: int) -> Admittance:
    return (
        table[e, 0], table[e, 1], table[e, 2], table[e, 3],
        table[e, 4], table[e, 5], table[e, 6], table[e, 7],
    )  # fmt: skip


@element
def differentiate_branch(
    admittance: Admittance,
    point: Four,
    prices: Four,
    multipliers: Dual,
    scale: float,
    out: Floats,
    e: int,
) -> Three:
    """Fill out[e] with a branch's derivatives, and return the gradient of its Lagrangian.

    The limit rows are scale |S|^2 at each end, and `multipliers` belong to them.
    """
    weights = (scale * multipliers[0], scale * multipliers[1])
    jd, sd, gradient, hd = forward_over_reverse(admittance, point, (1.0, 0.0, 0.0), prices, weights)
    jf, sf, _, hf = forward_over_reverse(admittance, point, (0.0, 1.0, 0.0), prices, weights)
    jt, st, _, ht = forward_over_reverse(admittance, point, (0.0, 0.0, 1.0), prices, weights)
    _put(out, e, PF, (jd[0], jf[0], jt[0]))
    _put(out, e, QF, (jd[1], jf[1], jt[1]))
    _put(out, e, PT, (jd[2], jf[2], jt[2]))
    _put(out, e, QT, (jd[3], jf[3], jt[3]))
    _put(out, e, LIMIT_F, (scale * sd[0], scale * sf[0], scale * st[0]))
    _put(out, e, LIMIT_T, (scale * sd[1], scale * sf[1], scale * st[1]))
    _put(out, e, HESSIAN, hd)
    _put(out, e, HESSIAN + 3, (hf[1], hf[2], ht[2]))
    return gradient


@element
def _put(table: Floats, e: int, start: int, values: Three) -> None:
    table[e, start], table[e, start + 1], table[e, start + 2] = values


@element
def three(table: Floats, e: int, start: int) -> Three:
    """Read a run of three derivatives."""
    return table[e, start], table[e, start + 1], table[e, start + 2]


@element
def dot3(a: Three, b: Three) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@element
def add3(a: Three, weight: float, b: Three) -> Three:
    """Return a + weight b."""
    return a[0] + weight * b[0], a[1] + weight * b[1], a[2] + weight * b[2]


@element
def polynomial(coefficients: Floats, row: int, x: float) -> Three:
    """Return the value and two derivatives of sum_k coefficients[row, k] x^k."""
    value = slope = curvature = 0.0
    for k in range(coefficients.shape[1] - 1, -1, -1):
        keep_rolled()
        curvature = curvature * x + 2.0 * slope
        slope = slope * x + value
        value = value * x + coefficients[row, k]
    return value, slope, curvature
