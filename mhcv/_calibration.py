"""The main constants of the error bars, the diagnosis and the selection, set by experiment.

`bench/ablation.py` scores the calibration targets without each. Those that shape one test alone
stand beside it, with their reason.
"""

# Error bars.

# Beyond the farthest draw, a control leaves of an output this many times what it leaves there; and
# of a square or a product, this many times as much again.
TAIL_GROWTH = 2.0
# This share of the greatest bias that a wall could cause is a standard error. At a half, a 95%
# interval would just reach the truth, if the search were perfect. csrc/ has the same figure.
WALL_SHARE = 0.7
# A wall that the search has missed may give any coordinate this many times the usual share of its
# normal's square.
LEANING = 1.5
# An empty region holds about this many times the part that a simple shape shows: the largest ball
# in a corner or a tube, or the vacant band inside a plane that touches a curved wall.
WHOLE = 4.0
# The ridge on the quadratic form of a curved wall, in draws.
CURVE_RIDGE = 100.0
# Of an sd's error, or of a long tail, a control leaves this many times what the batches show.
LEFT_IN_TAILS = 3.0

# Selection.

# The allowance for the tails is made for coverage; this share of it is the error to be expected.
LIKELY_SHARE = 0.25
# Standard errors are noisy, and the least of several is too small. So one choice serves all
# outputs, and an output departs from it only for this much less.
DEPART = 0.7

# Walls and mismatches.

# A wall rules out the controls that run on through it once its bias is this share of the plain
# error. Dropping them wrongly in even one run of a hundred would cap the gain at a hundred.
BEARABLE = 0.7
# The evidence of an edge that a search for the worst direction finds by chance, for each dimension.
CHANCE_PER_DIMENSION = 3.0
# An edge is judged by the mass between it and the farthest point of this many other visits.
VISITS = 24
# In the test of gradients against log densities, a residual counts for at most this many typical
# ones. A small mismatch is missed without that.
SATURATION = 8.0

# Derived columns.

# A column is a suspect if a quadratic explains the log density to within this much more without it.
SUSPECT_RISE = 0.35
# It is derived if the others leave less than this share of its variance, and this much in all of
# the log density's.
DERIVED_SHARE, DERIVED_VARIANCE = 0.05, 0.1

# Funnels.

# A neck is an end of one coordinate at which the others have less than this share of their usual
# width.
NECK_WIDTH = 0.5

# The fitted density.

# The penalty on the squares of the bends' parameters, in units of the residuals' variance.
BEND_PENALTY = 4.0
# The shares of the mixture that are broad Gaussians for the tails, and how much broader they are,
# times √dim: that many times the spread of a Gaussian's radius.
BROAD_TAILS = ((3 / 32, 1.2), (1 / 32, 3.5))
# The fit may exceed its mixture by this much more, in logs, than the true density is seen to. It
# may exceed the other half's fit by as much: false mass is seldom in one place in both.
HEADROOM = 1.0
# Beyond this variance of the weights at held-out points, the fit's error is in tails that the draws
# cannot show.
POOR_FIT = 0.15
