"""Exact draws of a hierarchical model, whose neck may be left out."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

import mhcv

# The log density of h = log σ, and its slope.
PRIORS = {
    "half-normal": (lambda h: h - np.exp(2 * h) / 2, lambda h: 1 - np.exp(2 * h)),
    "half-Cauchy": (lambda h: -np.log(np.cosh(h)), lambda h: -np.tanh(h)),
    "exponential": (lambda h: h - np.exp(h), lambda h: 1 - np.exp(h)),
    "log-normal": (lambda h: -((h + 1) ** 2) / 3, lambda h: -(h + 1) / 1.5),
    "gamma": (lambda h: -0.002 * np.exp(-2 * h), lambda h: 0.004 * np.exp(-2 * h)),
}


@dataclass
class Groups:
    """y ~ N(θ, 1) and θ ~ N(μ, σ²), with μ flat. The state is log σ, μ and θ."""

    prior: str = "half-normal"
    y = np.linspace(-1.4, 2.4, 6)
    h = np.linspace(-20, 4, 24_001)

    @property
    def mass(self):
        variance = 1 + np.exp(2 * self.h)
        fit = (len(self.y) - 1) * np.log(variance) + len(self.y) * self.y.var() / variance
        return softmax(PRIORS[self.prior][0](self.h) - fit / 2)

    @property
    def mean(self):
        share = self.mass @ (1 / (1 + np.exp(-2 * self.h)))
        return np.r_[self.mass @ self.h, 0.5, 0.5 + share * (self.y - 0.5)]

    def draws(self, count, seed=0, missed=0.0):
        """States and gradients. They thin out as about the deepest share `missed` is reached."""
        rng = np.random.default_rng(seed)
        rank = rng.uniform(missed * rng.uniform(0.5, 1.5, (count, 1)), 1)
        h = np.interp(rank, np.cumsum(self.mass), self.h)
        variance, z = np.exp(2 * h), rng.standard_normal((count, 1 + len(self.y)))
        mu, share = 0.5 + np.sqrt((1 + variance) / len(self.y)) * z[:, :1], 1 / (1 + 1 / variance)
        theta = mu + share * (self.y - mu) + np.sqrt(share) * z[:, 1:]
        pull = (theta - mu) / variance
        own = PRIORS[self.prior][1](h) + np.sum(pull * (theta - mu) - 1, axis=1, keepdims=True)
        gradients = np.hstack([own, pull.sum(axis=1, keepdims=True), self.y - theta - pull])
        return np.hstack([h, mu, theta]), gradients

    def estimate(self, seed=0, values=None, **options):
        x, gradients = self.draws(2000, seed, missed=0.12)
        recorded = {"values": {"v": values(x)}} if values else {}
        return mhcv.estimate(mhcv.Chain(x, gradients=gradients, **recorded), **options)
