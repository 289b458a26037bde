"""The compiled kernels of the fitted density, against SciPy and NumPy."""

import numpy as np
import pytest
from scipy import stats

from mhcv._densities.mixture import Mixture
from mhcv._densities.nodes import cubes
from mhcv._densities.region import Region
from mhcv._native.mixture import cut_log_density, cut_points, weights_below


@pytest.mark.parametrize(("dim", "cut", "count"), [(1, 0, 1), (1, 1, 7), (5, 3, 37), (20, 18, 64)])
def test_a_cut_gaussian_is_a_product_of_truncated_normals(dim, cut, count):
    rng = np.random.default_rng(dim)
    mean, cube = rng.normal(size=dim), rng.random((dim, count))
    root = np.tril(rng.normal(size=(dim, dim)) / dim, -1) + np.diag(rng.uniform(0.5, 2, dim))
    low = np.where(np.arange(dim) % 3 == 1, -np.inf, mean - 1)
    high = np.where(np.arange(dim) % 3 == 2, np.inf, mean + 0.5)
    low[cut:], high[cut:], cube[-1, 0] = -np.inf, np.inf, 2.0**-31
    e, levels = np.zeros((dim, count)), np.zeros(count)
    for j in range(dim):
        centre, sd = mean[j] + root[j] @ e, root[j, j]
        law = stats.truncnorm((low[j] - centre) / sd, (high[j] - centre) / sd)
        e[j] = law.ppf(cube[j])
        levels += law.logpdf(e[j]) - np.log(sd)
    u, gaussian = mean[:, None] + root @ e, (mean, root, low[:cut], high[:cut])
    np.testing.assert_allclose(cut_points(*gaussian, cube), u, rtol=0, atol=1e-8)
    np.testing.assert_allclose(cut_log_density(*gaussian, u), levels, rtol=0, atol=1e-8)


@pytest.mark.parametrize("order", "CF")
def test_weights_up_to_each_edge_include_ties(order):
    rng = np.random.default_rng(0)
    values, weight = np.array(rng.integers(9, size=(101, 3)), float, order=order), rng.random(101)
    edges = np.sort(rng.integers(1, 8, size=(3, 15)), axis=1).astype(float)
    expected = np.einsum("n,nke->ke", weight, values[:, :, None] <= edges)
    np.testing.assert_allclose(weights_below(edges, values, weight), expected)


def test_a_mixture_integrates_a_function_over_its_box():
    rng = np.random.default_rng(0)
    region = Region.box(np.array([-np.inf, -1.0]), np.array([np.inf, 2.0]))
    u = np.array([rng.normal(size=2000), rng.uniform(-1, 2, 2000)])
    mixture = Mixture.fit(u, np.ones(2000), region, 3, rng)
    u = np.hstack([mixture.points(cube) for cube in cubes(3, 1 << 14, rng)])
    assert region.contains(u).all()
    integral = np.mean(stats.norm.pdf(u[0]) * u[1] ** 2 / np.exp(mixture.log_density(u)))
    assert integral == pytest.approx(3, rel=3e-3)
