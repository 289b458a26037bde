"""A polynomial fitted to the log density."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from .._errors import UnsuitableError
from .._fitting.crossfit import nested_fits
from .._fitting.problem import Problem
from .._saving import saved_as
from .._types import Flags, Floats
from .frame import Frame
from .hermite import basis, basis_size, with_ones
from .observations import Observations, with_log_density
from .refine import refine

_DEGREES = (2, 3, 4)
# Unknowns that are solved for directly, and by conjugate gradients: about 0.5 s and 1 s.
_MOST_DIRECT, _MOST_UNKNOWNS = 1000, 4000
# Points in the fit: three for each of the most unknowns.
_MOST_POINTS = 12288
_POINTS_PER_UNKNOWN = 1.5
# A fit whose held-out error in the log density is below this needs no higher degree.
_EXACT = 1e-5
# A higher degree must cut the held-out squared error by this factor: it extrapolates worse.
_WORTHWHILE = 0.8
# The taper begins at this multiple of the largest squared radius in the fit.
_TAPER_START = 2.0


@saved_as("polynomial density")
@dataclass(frozen=True)
class Polynomial:
    """log π̃ = Σ coefficient × Hermite product − taper.

    The taper, (‖z‖² − reach)³ beyond the reach, outgrows a quartic, so π̃ always decays.
    """

    frame: Frame
    degree: int
    coefficients: Floats
    reach: float

    @cached_property
    def _matrices(self) -> tuple[Floats, Floats]:
        """From the products of one degree less: the gradient, and the value's factors of z."""
        dim = self.frame.dim
        shape = (dim + 1, basis_size(dim, self.degree - 1))
        polynomials = basis(dim, self.degree)
        gradient = polynomials.stein.combine(self.coefficients[1:], shape)[:dim]
        # A product of degree n is (z·∇H − ΔH) / n, which is −1/n times Stein's feature for s = −z.
        degrees = np.searchsorted(
            [basis_size(dim, p) for p in range(self.degree)],
            np.arange(len(self.coefficients)),
            "right",
        )
        value = polynomials.stein.combine(-self.coefficients[1:] / degrees[1:], shape)
        return gradient, value

    def __call__(self, states: Floats) -> tuple[Floats, Floats]:
        """log π̃ and its (n, d) gradient at (n, d) states."""
        fitted, scores = self.at(self.frame.points(states))
        return fitted, scores.T @ self.frame.whiten

    def at(self, z: Floats) -> tuple[Floats, Floats]:
        """The same in the frame, at (dim, n) points."""
        lower = basis(self.frame.dim, self.degree).values(z, self.degree - 1)
        gradient, value = (matrix @ lower for matrix in self._matrices)
        fitted = self.coefficients[0] + np.einsum("dn,dn->n", with_ones(-z), value)
        beyond = np.maximum(np.einsum("dn,dn->n", z, z) - self.reach, 0)
        return fitted - beyond**3, gradient - 6 * beyond**2 * z


@dataclass(frozen=True)
class Surrogates:
    """A polynomial fitted without each fold, and their average."""

    folds: list[Polynomial]
    offsets: Floats  # (folds, chains): log π̃ + offset is fitted to a chain's log densities
    whole: Polynomial


def _degrees(dim: int, points: int, groups: int) -> tuple[list[int], int | None]:
    """The degrees to fit directly, and one more for conjugate gradients."""
    most = min(_MOST_UNKNOWNS, points / _POINTS_PER_UNKNOWN - groups)
    possible = [p for p in _DEGREES if basis_size(dim, p) <= most]
    if not possible:
        raise UnsuitableError(
            f"a quadratic in {dim} dimensions has too many coefficients"
            + (" for these draws" if basis_size(dim, 2) <= _MOST_UNKNOWNS else "")
        )
    direct = [p for p in possible if basis_size(dim, p) <= _MOST_DIRECT] or [1]
    return direct, next((p for p in possible if p > direct[-1]), None)


def fit_surrogates(problem: Problem, among: Flags | bool = True) -> list[Surrogates]:
    """The affordable degrees that beat all lower ones on held-out points, the highest first."""
    observations = Observations.of(problem, with_log_density(problem.draws), _MOST_POINTS)
    threads = problem.threads
    subsample, values = observations.subsample, observations.values
    if len(subsample) < 2:
        raise UnsuitableError("there are too few distinct draws for its fit")
    frame = Frame.of(observations.points, subsample.weight, among)
    z, dim = frame.points(observations.points), frame.dim
    # Each group of chains but the first has a constant of its own, ahead of the polynomial.
    extra, group = len(observations.reference) - 1, observations.groups[subsample.chain]
    direct, iterative = _degrees(dim, len(subsample), extra)

    def design(rows: slice, degree: int) -> Floats:
        products = basis(dim, degree).values(z[:, rows], degree)
        if not extra:
            return products
        return np.vstack([(group[rows] == np.arange(1, extra + 1)[:, None]), products])

    sizes = [extra + basis_size(dim, p) for p in direct]
    fits = nested_fits(
        lambda rows: design(rows, direct[-1]),
        lambda rows: values[None, rows],
        subsample,
        sizes,
        threads,
        keep_factors=iterative is not None,
    )
    # Each rung is a degree, its coefficients without each fold, and its held-out error.
    ladder: list[tuple[int, Floats, float]] = []
    exact = _EXACT**2 * subsample.weight.sum()
    for degree, fit in zip(direct, fits, strict=True):
        if not ladder or (exact < ladder[-1][2] and fit.held_out[0] < _WORTHWHILE * ladder[-1][2]):
            ladder.append((degree, fit.folds[:, :, 0], fit.held_out[0]))

    degree, _, error = ladder[-1]
    if iterative is not None and (error > exact or degree < _DEGREES[0]):
        lower = partial(design, degree=direct[-1])
        more, held_out = refine(
            basis(dim, iterative), z, values, lower, fits[-1], subsample, threads
        )
        if held_out < _WORTHWHILE * error:
            ladder.append((iterative, more, held_out))

    reach = _TAPER_START * float(np.einsum("dn,dn->n", z, z).max())

    def surrogates(degree: int, coefficients: Floats) -> Surrogates:
        constants = np.hstack([np.zeros((len(coefficients), 1)), coefficients[:, :extra]])
        return Surrogates(
            [Polynomial(frame, degree, each[extra:], reach) for each in coefficients],
            (constants + observations.reference)[:, observations.groups],
            Polynomial(frame, degree, coefficients[:, extra:].mean(axis=0), reach),
        )

    return [surrogates(p, each) for p, each, _ in reversed(ladder) if p >= _DEGREES[0]]
