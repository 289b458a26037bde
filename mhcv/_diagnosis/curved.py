"""The flux through a curved wall, in any number of dimensions. It takes bare arrays.

For any field φ, the mean of div φ + φ·s is its flux through the walls, and zero if there are none.
Most fields are too noisy to show a wall. The one that shows it best is zero in the bulk, and points
outwards near the wall: it is what the scores lack, if the density is multiplied by a soft step. So
a step 1 − σ(q) is fitted for a quadratic q by score matching (Hyvärinen, 2005), and the flux of
φ = σ(q) ∇q is measured on draws that were held out.
"""

import numpy as np
import scipy  # which loads its parts on first use
from scipy.special import expit

from .. import _calibration as tuned
from .._types import Floats

# A budget of work: the most dimensions, the folds, and the steps of each fit.
MOST_DIM, _FOLDS, _STEPS = 50, 3, 10
# The mean of q at the start, at which the step takes off a twentieth of the mass everywhere.
_START = -3.0


def _field(form: Floats, x: Floats, s: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """σ(q), ∇q, |∇q|² and Δq + ∇q·s, for q = x·form x. The last row of x is all ones."""
    form = (form + form.T).astype(x.dtype)
    form[-1, -1] -= np.trace(form[:-1, :-1])  # so that the constant is the mean of q
    slopes = form @ x
    step, normal = expit(np.sum(slopes * x, axis=0) / 2), slopes[:-1]
    along = np.trace(form[:-1, :-1]) + np.sum(normal * s, axis=0)
    return step, normal, np.sum(normal * normal, axis=0), along


def _fitted(x: Floats, s: Floats, weight: Floats) -> Floats:
    """The form with the greatest sum of div φ + φ·s − |φ|² / 2, less a ridge."""
    ridge, start = np.full((len(x), len(x)), tuned.CURVE_RIDGE), np.zeros((len(x), len(x)))
    ridge[-1, -1], start[-1, -1], inner = 0, _START, np.diag_indices(len(s))

    def loss(flat: Floats) -> tuple[float, Floats]:
        step, normal, square, along = _field(form := flat.reshape(start.shape), x, s)
        rate = step * (1 - step)
        gain = weight @ ((rate - step**2 / 2) * square + step * along)
        by_height = weight * rate * ((1 - 3 * step) * square + along)
        by_normal = np.zeros_like(start)
        by_normal[:-1] = (normal * (weight * (2 * rate - step**2)) + s * (weight * step)) @ x.T
        slope = (x * by_height) @ x.T + by_normal + by_normal.T
        slope[inner] += 2 * weight @ step - slope[-1, -1]
        return float(np.sum(ridge * form**2) / 2 - gain), (ridge * form - slope).ravel()

    options = {"jac": True, "method": "L-BFGS-B", "options": {"maxiter": _STEPS}}
    return np.reshape(scipy.optimize.minimize(loss, start.ravel(), **options).x, start.shape)


def curved_flux(z: Floats, s: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """At each draw, div φ + φ·s and σ(q), for a φ that is scaled to the length of σ(q)."""
    x, weight = np.vstack([z, np.ones(len(weight))]), weight / weight.mean()
    x, s, weight = (each.astype("f4") for each in (x, s, weight))
    fold, found = np.arange(len(weight)) * _FOLDS // len(weight), np.empty((2, len(weight)))
    for own in (fold == k for k in range(_FOLDS)):
        form = _fitted(x[:, ~own], s[:, ~own], weight[~own])
        step, _, square, along = _field(form, x[:, own], s[:, own])
        length = np.sqrt((step * weight[own]) @ square / (step @ weight[own]))
        found[:, own] = step * ((1 - step) * square + along) / length, step
    flux, step = np.nan_to_num(found, posinf=0, neginf=0)
    return flux, step
