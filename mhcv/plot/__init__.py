"""Pictures of a posterior and of estimates. They need matplotlib: `pip install matplotlib`.

`marginals` and `corner` return a new figure. The others draw on `ax`, or on a new figure, and
return the axes.
"""

from ._corner import corner
from ._estimates import intervals, replicates, running_mean
from ._posterior import marginals

__all__ = ["corner", "intervals", "marginals", "replicates", "running_mean"]
