"""Where the fitted density may be positive."""

from dataclasses import dataclass, replace

import numpy as np

from .._types import Flags, Floats

# A normal whose other entries are below this share of its largest is a coordinate's.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Region:
    """A box, less some half-spaces, in the standard units u of the coordinates."""

    low: Floats
    high: Floats
    normals: Floats  # (planes, dim)
    offsets: Floats

    @classmethod
    def box(cls, low: Floats, high: Floats) -> "Region":
        return cls(low, high, np.empty((0, len(low))), np.empty(0))

    def contains(self, u: Floats) -> Flags:
        """For each of these (dim, n) points."""
        at = np.flatnonzero(np.isfinite(self.low) | np.isfinite(self.high))
        inside = (u[at] >= self.low[at, None]) & (u[at] <= self.high[at, None])
        return np.asarray(inside.all(axis=0) & (self.normals @ u <= self.offsets[:, None]).all(0))

    def cut(self, normal: Floats, offset: float) -> "Region":
        """The part of it in which normal · u ≤ offset."""
        normal = normal * (np.abs(normal) > _ROUNDING * np.abs(normal).max())
        if np.count_nonzero(normal) > 1:
            normals = np.vstack([self.normals, normal])
            return replace(self, normals=normals, offsets=np.append(self.offsets, offset))
        limit = offset / normal.sum()
        low = np.where(normal < 0, np.maximum(self.low, limit), self.low)
        high = np.where(normal > 0, np.minimum(self.high, limit), self.high)
        return replace(self, low=low, high=high)
