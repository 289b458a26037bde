"""Where polynomial controls are biased: at a wall, and for recorded gradients at a jump.

Their mean is the flux of a polynomial through the wall, which no error bar sees. This package
estimates that *leak*, in standard deviations, from three signs: declared bounds, proposals that
were refused where the fitted density is high, and draws that stop while it still is.
"""

from .jumps import refuse_jumps
from .model import GradientModel, SurrogateModel
from .verdict import survey

__all__ = ["GradientModel", "SurrogateModel", "refuse_jumps", "survey"]
