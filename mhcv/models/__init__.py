"""Densities for `mhcv.sample`: standard models, and wrappers for your own."""

from ._base import Model
from ._custom import CompiledDensity, Density
from ._gaussian import Gaussian, GaussianMixture
from ._regression import LogisticRegression, PoissonRegression, ProbitRegression
from ._scaled import LinearRegression, NegativeBinomialRegression
from ._volatility import StochasticVolatility

__all__ = [
    "CompiledDensity",
    "Density",
    "Gaussian",
    "GaussianMixture",
    "LinearRegression",
    "LogisticRegression",
    "Model",
    "NegativeBinomialRegression",
    "PoissonRegression",
    "ProbitRegression",
    "StochasticVolatility",
]
