"""Models of rows of data, whose sampler starts from Laplace's approximation."""

from .._types import Floats
from ._base import Guess, Model
from ._factor import Factor

# Laplace's covariance is kept while its misfit is below this times sqrt(d), which is what
# variances that are all wrong by a factor of about 1.7 would give.
_MISFIT = 0.5
# With fewer entries in the design than this, the time goes to the controls and not to the sampler.
# Those on proposals are made for MALA, and single precision would save nothing.
MANY_ENTRIES = 100_000
# In fewer dimensions "gi-mala" accepts its longest step even on a skewed posterior, and may lose.
_MANY_COLUMNS = 16


class LaplaceModel(Model):
    _rows: int
    _fit: tuple[Floats, Floats] | None = None

    def _find_laplace(self) -> tuple[Floats, Floats]:
        raise NotImplementedError

    def laplace(self) -> tuple[Floats, Floats]:
        """The posterior mode, and the inverse of minus the log density's Hessian there."""
        if self._fit is None:
            self._fit = self._find_laplace()
        return self._fit[0].copy(), self._fit[1].copy()

    def _suits_invariance(self) -> bool:
        large = self.dim >= _MANY_COLUMNS and self._rows * self.dim >= MANY_ENTRIES
        return large and self._guess(None, True).good

    def _guess(self, start: Floats | None, shape: bool) -> Guess:
        mode, cov = self.laplace()
        factor = Factor.of(cov)
        return Guess(mode[None], factor, self._misfit(mode, factor) < _MISFIT * self.dim**0.5)
