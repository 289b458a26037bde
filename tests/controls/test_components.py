"""A field's component along w is what its control gains when w is added to the gradient."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mhcv._controls.conditional.fields import Fields
from mhcv._controls.polynomial.features import Features, PolynomialFields
from mhcv._controls.walled.fields import WalledFields, Walls
from mhcv._densities.frame import Frame
from mhcv._densities.scales import Scale, standard_frame

RNG = np.random.default_rng(0)
X = RNG.normal(size=(200, 5)) @ RNG.normal(size=(5, 5)) + 3
G = RNG.normal(size=X.shape) - X
FRAME = Frame.of(X, np.ones(len(X)))
STANDARD = standard_frame(FRAME)
SCALES = tuple(Scale.fit(h, STANDARD.points(X), STANDARD.scores(G)) for h in (1, 3))
WALLS = Walls(FRAME.center, FRAME.whiten[:2], np.array([-2, -np.inf]), np.array([5.0, 1.5]))
TANGENT = Frame(FRAME.center, FRAME.whiten[2:], FRAME.factor[:, 2:])


@pytest.mark.parametrize(
    "fields",
    [
        *(PolynomialFields(Features(FRAME, degree)) for degree in (1, 2, 4)),
        PolynomialFields(Features(FRAME, 1, True)),
        PolynomialFields(Features(FRAME, 2, cubes=True)),
        PolynomialFields(Features(FRAME, 1, True, (0, 2, 3), True, (0, 2, 3))),
        Fields(Features(FRAME, 1), STANDARD, SCALES),
        Fields(Features(FRAME, 2), STANDARD, SCALES, 3, True, True, FRAME.points(X[:7]), True),
        WalledFields(WALLS, FRAME.factor[:, :2], Features(TANGENT, 3), True),
        WalledFields(WALLS, FRAME.factor[:, :2], None, False),
    ],
)
def test_components_follow_from_the_controls(fields):
    rng, controls = np.random.default_rng(1), fields.design(X, G)[1:]
    directions, coefficients = rng.normal(size=(3, 5)), rng.normal(size=(len(controls), 3))
    expected = [
        b @ (fields.design(X, G + w)[1:] - controls)
        for w, b in zip(directions, coefficients.T, strict=True)
    ]
    assert_allclose(fields.components(X, directions, coefficients), expected, atol=1e-8)
