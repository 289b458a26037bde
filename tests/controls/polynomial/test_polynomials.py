"""The blocked and compiled pieces, against plain counterparts."""

from itertools import combinations_with_replacement

import numpy as np
import pytest
from scipy import special

import mhcv
from mhcv._controls.polynomial import stein, surrogate
from mhcv._controls.polynomial.features import Features
from mhcv._densities.frame import Frame
from mhcv._densities.hermite import basis, basis_size
from mhcv._densities.observations import Observations
from mhcv._densities.polynomial import Polynomial, fit_surrogates
from mhcv._densities.refine import refine
from mhcv._diagnosis.diagnosis import diagnose
from mhcv._estimation.pose import pose
from mhcv._fitting.crossfit import nested_fits
from mhcv._fitting.subsample import Subsample


def products(dim, degree):
    orders = range(degree + 1)
    return [p for order in orders for p in combinations_with_replacement(range(dim), order)]


def frame_of(dim, seed=0):
    rng = np.random.default_rng(seed)
    return Frame.of(rng.normal(size=(50, dim)) @ rng.normal(size=(dim, dim)), np.ones(50))


def test_the_basis_is_made_of_normalised_hermite_polynomials():
    z = np.random.default_rng(0).normal(size=(3, 7))
    powers = np.array([np.bincount(p, minlength=3) for p in products(3, 4)])[:, :, None]
    expected = special.eval_hermitenorm(powers, z) / np.sqrt(special.factorial(powers))
    np.testing.assert_allclose(basis(3, 4).values(z, 4), expected.prod(axis=1), atol=1e-12)


@pytest.mark.parametrize("parts", [(3,), (2, False, (), True), (1, True, (0, 2), True, (2, 0))])
def test_every_feature_has_mean_zero(parts):
    # On independent log-gammas, whose trapezoid rule converges geometrically.
    grid = np.linspace(-6, 4.5, 50)
    x = np.stack(np.meshgrid(grid, grid, grid), -1).reshape(-1, 3)
    weight = np.exp((8 * x - np.exp(x)).sum(1))
    weight /= weight.sum()
    features = Features(frame_of(3), *parts)
    z, s = features.frame.points(x), features.frame.scores(8 - np.exp(x))
    design = features.design(z, s)[1:]
    assert np.abs(design @ weight / np.sqrt(design**2 @ weight)).max() < 1e-9
    edges = np.array([0, 80_000, len(x)])
    expected = np.add.reduceat(design * weight, edges[:-1], axis=1).T
    np.testing.assert_allclose(features.sums(x, 8 - np.exp(x), weight, edges), expected, atol=1e-9)


@pytest.mark.parametrize("reach", [np.inf, 2.0])
def test_a_polynomial_and_its_gradient(reach):
    rng, frame = np.random.default_rng(0), frame_of(3)
    polynomial = Polynomial(frame, 4, rng.normal(size=basis_size(3, 4)), reach)
    x = frame.center + rng.normal(size=(9, 3)) @ frame.factor.T
    z = frame.points(x)
    value, gradient = polynomial(x)
    taper = np.maximum((z**2).sum(0) - reach, 0) ** 3
    np.testing.assert_allclose(value, polynomial.coefficients @ basis(3, 4).values(z, 4) - taper)
    slopes = [(polynomial(x + h)[0] - polynomial(x - h)[0]) / 2e-6 for h in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(gradient, np.transpose(slopes), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_conjugate_gradients_reach_least_squares_without_each_fold(degree):
    rng, n = np.random.default_rng(0), 4003
    z, weight = rng.normal(size=(4, n)), rng.uniform(0.5, 1, n)
    design = np.vstack([np.arange(n) % 2, basis(4, degree).values(z, degree)])
    target = rng.normal(size=len(design)) @ design + 1e-3 * rng.normal(size=n)
    folds = np.array([0, 500, 500, 1700, 3001, n])  # uneven, and one is empty
    target[:500] += 0.02  # which only the first fit must not see
    subsample = Subsample(np.zeros(n, int), np.arange(n), weight, folds)
    size = 1 + len(basis(4, degree).values(z, degree - 1))

    def lower(rows):
        return design[:size, rows].copy()

    [fit] = nested_fits(lower, lambda at: target[None, at], subsample, [size], 1, keep_factors=True)
    found, error = refine(basis(4, degree), z, target, lower, fit, subsample, threads=2)
    left = (target - found @ design)[np.repeat(np.arange(5), np.diff(folds)), np.arange(n)]
    assert error == pytest.approx(weight @ left**2, rel=1e-3)
    for fold in range(5):
        root = np.sqrt(weight)
        root[folds[fold] : folds[fold + 1]] = 0
        expected = np.linalg.lstsq((design * root).T, target * root, rcond=None)[0]
        np.testing.assert_allclose(found[fold], expected, atol=1e-3)


def plain_stein(x, scores, weights, degree, cov):
    """Cross-fitted batch-free estimate, with monomials differentiated one by one."""
    root = np.linalg.cholesky(cov)
    z, folds = np.linalg.solve(root, (x - x.mean(0)).T).T, np.arange(len(x)) * 8 // len(x)
    s, unit, columns = scores @ root, np.eye(x.shape[1], dtype=int), []
    for product in products(x.shape[1], degree)[1:]:
        power, column = np.bincount(product, minlength=x.shape[1]), 0
        for j in set(product):
            column += power[j] * np.prod(z ** (power - unit[j]), axis=1) * s[:, j]
            if power[j] > 1:
                column += power[j] * (power[j] - 1) * np.prod(z ** (power - 2 * unit[j]), axis=1)
        columns.append(column)
    design, corrected = np.column_stack([np.ones(len(x)), *columns]), x.copy()
    for fold in range(8):
        beta = np.linalg.lstsq(design[folds != fold], x[folds != fold], rcond=None)[0]
        corrected[folds == fold] -= (weights[:, None] * (design[:, 1:] @ beta[1:]))[folds == fold]
    return corrected.mean(axis=0)


def corrected_means(problem, family):
    outputs, k = problem.estimands.outputs, len(problem.estimands.outputs)
    for member in family.candidates:
        totals = (problem.plain + member.sums).sum(axis=0)
        yield outputs.center + outputs.scale * totals[:k] / problem.draws.total


@pytest.fixture(scope="module")
def skewed():
    x = np.log(np.random.default_rng(0).gamma(30, size=(2048, 3)))
    return pose(mhcv.Chain(x, gradients=30 - np.exp(x), log_density=(30 * x - np.exp(x)).sum(1)))


def test_stein_matches_its_plain_counterpart(skewed):
    x, scores = skewed.draws.recorded("states")[0], skewed.draws.recorded("gradients")[0]
    means = list(corrected_means(skewed, next(stein.METHOD.families(skewed, diagnose(skewed)))))
    expected = [plain_stein(x, scores, np.ones(len(x)), p, np.cov(x.T)) for p in (1, 2, 3, 4)]
    np.testing.assert_allclose(means, expected, rtol=0, atol=1e-10)


def test_surrogate_matches_its_plain_counterpart(skewed):
    x, level = skewed.draws.recorded("states")[0], skewed.draws.recorded("log_density")[0]
    observations = Observations.of(skewed, skewed.draws, 10_000)
    degree = fit_surrogates(skewed)[0].whole.degree
    root, folds = np.sqrt(observations.subsample.weight), np.arange(len(x)) * 8 // len(x)

    def monomials(points):
        return np.column_stack([(points - 3.4)[:, list(p)].prod(1) for p in products(3, degree)])

    weights, scores = np.empty(len(x)), np.empty(x.shape)
    for fold in range(8):
        own, kept = folds == fold, root * (folds != fold)
        beta = np.linalg.lstsq(monomials(x) * kept[:, None], level * kept, rcond=None)[0]
        weights[own] = np.exp(monomials(x[own]) @ beta - level[own])
        for j, step in enumerate(1e-20j * np.eye(3)):
            scores[own, j] = (monomials(x[own] + step) @ beta).imag / 1e-20
    means = list(corrected_means(skewed, next(surrogate.METHOD.families(skewed, diagnose(skewed)))))
    expected = [plain_stein(x, scores, weights, p, np.cov(x.T)) for p in (1, 2, 3, 4)]
    np.testing.assert_allclose(means, expected, rtol=0, atol=1e-9)
