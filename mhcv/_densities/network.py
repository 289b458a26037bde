"""A log density in the shape of a least-squares likelihood.

    log π̃(z) = linear · φ − ½ ‖outer φ‖²,    φ = (1, z, h),    h = √(1 + (inner (1, z))²)

Each bend h is a smooth absolute value along one learned direction. A few of them follow a skewed
side or a banana, and beyond the draws they go on straight, so the fit falls like a Gaussian there.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._native.network import network_log_density
from .._types import Floats

Layers: TypeAlias = tuple[Floats, Floats, Floats, Floats]


@dataclass(frozen=True)
class Network:
    inner: Floats  # (bends, 1 + dim)
    outer: Floats  # (dim, 1 + dim + bends); its block for z is upper triangular
    linear: Floats  # (1 + dim + bends,)

    def layers(self, z: Floats) -> Layers:
        """At (dim, n) points: the bends' arguments, φ, outer φ, and log π̃."""
        lead = 1 + len(z)
        phi = np.empty((len(self.linear), z.shape[1]))
        phi[0], phi[1:lead] = 1, z
        u = self.inner @ phi[:lead]
        bends = np.square(u, out=phi[lead:])
        bends += 1
        np.sqrt(bends, out=bends)
        r = self.outer @ phi
        return u, phi, r, self.linear @ phi - np.einsum("dn,dn->n", r, r) / 2

    def __call__(self, z: Floats) -> Floats:
        return network_log_density(self.inner, self.outer, self.linear, np.ascontiguousarray(z))

    def gradient(self, z: Floats) -> Floats:
        (u, phi, r, _), lead = self.layers(z), 1 + len(z)
        slopes = self.linear[:, None] - self.outer.T @ r
        return slopes[1:lead] + self.inner[:, 1:].T @ (slopes[lead:] * u / phi[lead:])
