"""Models of rows of data, whose sampler starts from Laplace's approximation."""

from .._types import Floats
from ._base import Guess, Model
from ._factor import Factor

# Laplace's covariance is kept while its misfit is below this times sqrt(d), which is what
# variances that are all wrong by a factor of about 1.7 would give.
_MISFIT = 0.5
# With fewer coefficients, or fewer rows for each, MALA mixes as well as "gi-mala". With fewer
# entries in all, time goes to the controls, and those on proposals are made for MALA.
_MANY_COLUMNS, _ROWS_A_COLUMN, MANY_ENTRIES = 16, 10, 100_000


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
        return (
            self.dim >= _MANY_COLUMNS
            and self._rows >= _ROWS_A_COLUMN * self.dim
            and self._rows * self.dim >= MANY_ENTRIES
            and self._guess(None, True).good
        )

    def _guess(self, start: Floats | None, shape: bool) -> Guess:
        mode, cov = self.laplace()
        factor = Factor.of(cov)
        return Guess(mode[None], factor, self._misfit(mode, factor) < _MISFIT * self.dim**0.5)
