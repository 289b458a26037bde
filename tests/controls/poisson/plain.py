"""The compiled controls of "poisson" again, in plain NumPy and SciPy, on whitened draws."""

from math import comb, factorial

import numpy as np
from scipy import integrate

from mhcv.reference import mean_acceptance

WAVES = 1 / 3 + 1j * np.pi / 8 * np.arange(16)
WAVE_WEIGHTS = np.where(WAVES.imag == 0, 0.5, 1) / (8 * WAVES * (1 - WAVES))


def square(x):
    return np.sum(x * x, axis=-1, keepdims=True)


def psi_terms(kernel, variances):
    """Weights, slope and offset of ψ(u) = Σ w_k exp(k (offset − slope ‖u‖²))."""
    d, mala = len(variances), kernel == "mala"
    q = 1 / (16 * variances**3) if mala else 1 / variances
    typical = np.clip(q.sum(), 1e-3, 30) / d
    c2 = np.cbrt(16 * typical) if mala else typical
    r, tau2 = (1 - c2 / 2, c2 / 4) if mala else (1, 1)
    share = integrate.quad(
        lambda t: (1 + typical / (4 * np.sin(t) ** 2)) ** (-d / 2 - 1), 0, np.pi / 2
    )[0]
    rate = share / np.pi * c2 * (1 + c2 / 4 if mala else 1)

    z = np.linspace(-3.2, 3.2, 24)[:, None]
    spread = 2 / (9 * (d + 2))
    t = (d + 2) * (1 - spread + z * np.sqrt(spread)) ** 3
    g = np.arange(5 if d < 16 else 4) / (d + 5)
    e = 1 + 2 * c2 * g
    leaving = mean_acceptance(d, r * r * t, c2, t, tau2) * np.exp(-g * (t - d))
    arriving = r * e ** (-d / 2 - 1) * np.exp(g * (d - r * r * t / e))
    arriving *= mean_acceptance(d + 2, r * r * t / e**2, c2 / e, t, tau2)
    weight = np.exp(-z * z / 4)
    design = np.vstack([weight * (leaving - arriving) / rate, 1e-4 * np.eye(len(g))[1:]])
    target = np.append(weight, np.zeros(len(g) - 1))
    slope = d / (d + 5) * (q @ variances) / (q.sum() * (variances @ variances))
    return np.linalg.lstsq(design, target, rcond=None)[0], slope, slope * variances.sum()


def wave_term(curvature, centre, u, m, v):
    """h(ℓ)(v − u) less its mean, and log E exp(ℓ / 3), for a Gaussian about `centre`."""

    def log_ratio(y):
        return -((y - centre) ** 2 - (u - centre) ** 2) @ curvature / 2

    p = -curvature * (m - centre)
    spread = 1 + np.outer(curvature, WAVES)
    exponent = np.outer(log_ratio(m), WAVES) + (p * p) @ (WAVES**2 / spread) / 2
    exponent -= np.log(spread).sum(axis=0) / 2
    terms = WAVE_WEIGHTS * np.exp(exponent)
    mean = terms.sum(axis=1, keepdims=True) * (m - u) + p * (terms @ (WAVES / spread).T)
    h = np.exp(np.outer(log_ratio(v), WAVES)) @ WAVE_WEIGHTS
    return (h[:, None] * (v - u) - mean).real, exponent[:, :1].real


def controls(kernel, variances, u, m, v, alpha, directions, degree):
    """A row for each move: the controls for u ψ, for ‖u‖², and for each power of each direction."""
    d = len(variances)
    curvature = 1 / (4 * variances**2) if kernel == "mala" else 1 / variances
    tau2 = curvature.mean()
    a = u - curvature * u / tau2
    guess = np.exp(np.minimum(0, -tau2 * (square(v - a) - square(u - a)) / 2))
    surprise = alpha[:, None] - guess

    def rung(i, centre=m, s2=1.0):
        return mean_acceptance(d + 2 * i, square(centre - a), s2, square(u - a), tau2)

    waves = np.zeros_like(u)
    if np.sum((curvature - tau2) ** 2) / 2 >= 1e-3:
        full, full_growth = wave_term(curvature, 0, u, m, v)
        round_, round_growth = wave_term(np.full(d, tau2), a, u, m, v)
        growth = np.hstack([full_growth, round_growth])
        waves = (full - round_) * np.all((growth > -30) & (growth < 0.3), axis=1, keepdims=True)

    weights, slope, offset = psi_terms(kernel, variances)

    def psi(x):
        return np.polynomial.polynomial.polyval(np.exp(offset - slope * square(x)), weights)

    linear = surprise * (v * psi(v) - u * psi(u)) - (rung(0) * u + waves) * psi(u)
    for k, weight in enumerate(weights):
        e = 1 + 2 * k * slope
        scale = weight * e ** (-d / 2) * np.exp(k * (offset - slope * square(m) / e))
        linear += scale * (a * rung(0, m / e, 1 / e) + (m / e - a) * rung(1, m / e, 1 / e))

    def power(p, basis):
        su, sv, sa, sn = (x @ basis.T for x in (u, v, a, m - a))
        mean = sum(
            comb(p, n) * sa ** (p - n) * sn ** (n - 2 * k) * rung(n - k)
            * factorial(n) / (factorial(k) * factorial(n - 2 * k) * 2**k)
            for n in range(p + 1)
            for k in range(n // 2 + 1)
        )  # fmt: skip
        tangent = p * su ** (p - 1) * (waves @ basis.T)
        return surprise * (sv**p - su**p) + mean - rung(0) * su**p - tangent

    radial = power(2, np.eye(d)).sum(axis=1, keepdims=True)
    return np.hstack([linear, radial, *(power(p + 1, directions) for p in range(degree))])
