"""A polynomial fit too large to solve directly: conjugate gradients, without each fold at once.

Only the highest degree is iterated on. The lower ones follow each step exactly, through the factors
of their direct fit, which halves the steps on a correlated chain.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dtrsv

from .._arguments import Reals
from .._fitting.crossfit import Fit
from .._fitting.subsample import Subsample
from .._native.products import FITS, TILE, normal_product
from .._threads import ordered_map
from .._types import Floats, Indices
from .hermite import Basis, basis_size

# The iteration stops when it lowers the held-out error by less than this share.
_LEAST_PROGRESS = 0.015
_MOST_ITERATIONS = 50


@dataclass(frozen=True)
class _Features:
    """As the kernel takes them. Its rows are the lower features, then z, then a row of ones.

    A product of the highest degree is weight × parent × z[variable] + back × grandparent, of which
    the first term serves as the feature. With the parents in the order of their last variables,
    those of each variable are a run.
    """

    rows: Indices  # the lower feature in each
    lower: NDArray[np.int32]  # their one run
    highest: NDArray[np.int32]  # the runs of the rest
    place: Indices  # of each of those in the fit
    weight: Floats
    back: Floats
    grandparent: Indices

    @classmethod
    def of(cls, basis: Basis, size: int) -> "_Features":
        """There are `size` lower features, which end with the lower products."""
        terms, products = basis.recurrence, basis_size(basis.dim, basis.degree - 1)
        first, last = terms.start[:-1], terms.start[1:] - 1
        variable, extra = np.append(0, terms.factor[first]), size - products
        eldest = basis_size(basis.dim, basis.degree - 2)
        parents = eldest + np.argsort(variable[eldest:products], kind="stable")
        rows = np.append(np.arange(extra + eldest), extra + parents)
        first, last, variable = first[products - 1 :], last[products - 1 :], variable[products:]
        order = np.lexsort([np.argsort(rows)[extra + terms.lower[first]], variable])
        first, last = first[order], last[order]
        runs = [(size + j, extra + eldest, n) for j, n in enumerate(np.bincount(variable))]
        return cls(
            rows,
            np.array([(size + basis.dim, 0, size)], np.int32),
            np.array(runs, np.int32),
            size + order,
            terms.weight[first],
            np.where(last > first, terms.weight[last], 0),
            extra + terms.lower[last],
        )

    def coefficients(self, lower: Floats, highest: Floats) -> Floats:
        """Those of the Hermite products from those of the kernel's features, a column a fit."""
        out = np.empty((len(lower) + len(highest), lower.shape[1]))
        out[self.rows], out[self.place] = lower, highest
        np.subtract.at(out, self.grandparent, self.back[:, None] * highest)
        return out


def _padded(columns: Floats) -> Reals:
    """(m, n) as float32, with columns of zeros up to a whole number of tiles."""
    out = np.zeros((len(columns), columns.shape[1] + -columns.shape[1] % TILE), np.float32)
    out[:, : columns.shape[1]] = columns
    return out


def refine(
    basis: Basis,
    z: Floats,
    values: Floats,
    lower: Callable[[slice], Floats],
    fit: Fit,
    subsample: Subsample,
    threads: int,
) -> tuple[Floats, float]:
    """Return the (folds, p) coefficients without each fold, and their held-out squared error.

    `fit` is that of the values on `lower`, with its factors; those features end with the basis's
    products of all but the highest degree. The iteration fits what that leaves, so single precision
    is ample. Stopping on the held-out error shrinks the coefficients as a ridge would.
    """
    start, root = fit.folds[:, :, 0], np.sqrt(subsample.weight)
    features, folds = _Features.of(basis, start.shape[1]), subsample.chunks(len(subsample))
    scale, weight = np.sqrt(fit.held_out[0]) or 1.0, features.weight[:, None].astype(np.float32)

    def prepared(fold: tuple[int, slice]) -> tuple[Reals, Reals]:
        design = lower(at := fold[1])
        left = (values[at] - start @ design) * (root[at] / scale)
        design *= root[at]
        factors = _padded(np.vstack([z[:, at], np.ones(design.shape[1])]))
        rows = np.vstack([_padded(design)[features.rows], factors])
        tiles = rows.reshape(len(rows), -1, TILE).swapaxes(0, 1).copy()
        return tiles, _padded(np.pad(left, [(0, FITS - len(left)), (0, 0)])).T.copy()

    tiles, residuals = zip(*ordered_map(prepared, folds, threads), strict=True)

    def normal(forward: NDArray[np.int32], direction: Reals, images: list[Reals]) -> Reals:
        """Add these features' image to the images, and multiply those by the other features."""
        backward = features.highest if forward is features.lower else features.lower

        def part(i: int) -> Reals:
            return normal_product(tiles[i], forward, direction, backward, folds[i][0], images[i])

        return np.asarray(sum(ordered_map(part, range(len(folds)), threads)))

    def cancelling(products: Reals) -> Reals:
        """The lower coefficients that cancel an image which has these products with them."""
        out, columns = np.zeros_like(products), products[np.argsort(features.rows)]
        for i, (triangle, norms) in enumerate(fit.factors):
            solved = dtrsv(
                triangle, dtrsv(triangle, columns[:, i] / norms, lower=1), lower=1, trans=1
            )
            out[:, i] = -(solved / norms)[features.rows]
        return out

    def dots(a: Reals, b: Reals) -> Reals:
        return np.asarray(np.einsum("pf,pf->f", a, b) + np.finfo(np.float32).tiny)

    def held_out() -> float:
        return sum(float(np.sum(r[:, i] ** 2)) for r, (i, _) in zip(residuals, folds, strict=True))

    low = np.zeros((len(features.rows), FITS), np.float32)
    gradient = weight * normal(features.lower, low, list(residuals))
    high, direction, error = np.zeros_like(gradient), gradient.copy(), held_out()
    for _ in range(_MOST_ITERATIONS):
        images = [np.zeros_like(each) for each in residuals]
        following = cancelling(normal(features.highest, weight * direction, images))
        product = weight * normal(features.lower, following, images)
        before = dots(gradient, gradient)
        step = before / dots(direction, product)
        low += step * following
        high += step * direction
        for residual, image in zip(residuals, images, strict=True):
            residual -= step * image
        gradient -= step * product
        direction = gradient + dots(gradient, gradient) / before * direction
        previous, error = error, held_out()
        if not error < (1 - _LEAST_PROGRESS) * previous:
            break
    found = features.coefficients(low.astype(np.float64), high.astype(np.float64)).T[: len(start)]
    found *= scale
    found[:, : start.shape[1]] += start
    return found, float(error * scale**2)
