"""Every constant of the error bars, the walls and the selection that was set by experiment.

The other constants of the package are derived, or state an error rate, or are a budget of work.
One stays only if a score moves without it, which `bench/ablation.py` measures. Those few that guard
against a fault that its targets lack have a test that fails without them.
"""

# Error bars.

# Beyond the farthest draw, a polynomial control leaves of an output this many times what it leaves
# there; and of a square or a product, this many times as much again.
TAIL_GROWTH = 1.75
# An edge's depth is its distance times the slope there: this much at 3.5 sd of a Gaussian. Beyond a
# shallower one, as on a heavy tail or a short chain, the mass reaches further and counts for more.
DEEP = 12.0
# The mass that MALA misses on a steep side is allowed for by this much of the plain error.
MISSED_MASS = 0.8

# Selection.

# The allowance for the tails is made for coverage; this share of it is the error to be expected.
LIKELY_SHARE = 0.25
# Standard errors are noisy, and the least of several is too small. So one choice serves all
# outputs, and an output departs from it only for this much less.
DEPART = 0.7

# The weights of "poisson".

# A coefficient moves from its prior value by the share 1 − EVIDENCE / t², if that is positive.
EVIDENCE = 2.0
# That share is multiplied by the trust 1 − TOO_FEW / ESS. With fewer effective draws than this, a
# column stays on one side of its mean, and relations that hold there do not hold in general.
TOO_FEW = 20.0

# Walls.

# A bias rules a control out when it passes this share of the plain standard error. One that may be
# chance must be nearly as large as that error: dropping the control in even one run of a hundred
# would cap the gain at a hundred, while a wider error bar costs no accuracy.
CERTAIN_SHARE, UNCERTAIN_SHARE = 0.1, 0.7
# Under MALA, an edge at which no proposal was refused outright is a steep side. It may bias by this
# much, since "poisson" is there to take over the columns that it harms.
STEEP_SIDE_SHARE = 2.0
# An undeclared edge may be a penalty too steep for the chain to enter. The mass behind it is
# allowed for as this share of the plain standard error, in standard deviations.
BEHIND_AN_EDGE = 0.15
# A slope beyond this multiple of the median one (plus one) is a steep penalty.
STEEPEST = 3.0
# The slope at an edge may be steeper than the scores there say, by this much of their scatter.
SCATTER = 0.75
# The evidence of an edge that a search for the worst direction finds by chance, for each dimension.
CHANCE_PER_DIMENSION = 2.5
# Evidence beyond the first multiple of what chance explains, as in about one smooth run in a
# thousand, may rule a control out; less only widens its error bar. The second is no accident.
CONVINCING, CERTAIN = 1.3, 3.0
# In more dimensions than this, the search blurs an oblique wall and understates its bias. So even
# slight evidence of one may rule a control out.
EASY_SEARCH = 4
# A log ratio this far below the expected one is the least that counts as a refusal. A region that
# costs less is entered often enough for the draws to show it.
LEAST_GAP = 3.0
# The same for a wall, which a model's error must not mimic. An average curvature says little of a
# skewed density far out, and MALA's ratio holds the square of the gradient there.
CURVATURE_GAP, LANGEVIN_GAP = 200.0, 1e5
# The distance of a wall that only proposals meet is uncertain, and its bias is steep in that.
NEARER = 0.92
# MALA is on a steep side if it has log ratios below this that are not outright refusals.
IRREVERSIBLE = -50.0
# In the test of gradients against log densities, a residual counts for at most this many typical
# ones. A small mismatch is missed without that.
SATURATION = 8.0
# No wall or poor mixing moves that test by this many times what its fit leaves.
BEYOND_MISFIT = 5.0

# Derived columns.

# A column is a suspect if a quadratic in the others leaves less than this share of its variance,
# and explains the log density to within this much more without it.
SUSPECT_SHARE, SUSPECT_RISE = 0.5, 0.35
# It is derived if the test leaves less than this of the first, and this in all of the second.
DERIVED_SHARE, DERIVED_VARIANCE = 0.05, 0.1

# Funnels.

# A neck is an end of one coordinate at which the others have less than this share of their usual
# width.
NECK_WIDTH = 0.5

# The fitted density.

# Each half of the chain is corrected by a fit on the other, so their errors go together this much.
DENSITY_COUPLING = 0.5
# The evidence of an edge that the search for an oblique wall finds by chance, for each dimension.
CHANCE_OF_A_PLANE = 3.0
# An edge is judged by the mass between it and the farthest point of this many other visits.
VISITS = 24
# A point whose log density is this far below the fitted one is behind a wall. Each such proposal is
# this much evidence of it.
FITTED_GAP, REFUSAL_EVIDENCE = 20.0, 5.0
# Where the fit has not seen the proposals, that gap is this many times its error.
MISFIT_MARGIN = 100.0
# An empty cell of two coordinates is a hole if it should hold this many visits.
EMPTY_CELL = 15.0
# A cut at a wall is off by the mass of this many points, for each point that fixes its place.
SLIVER = 1.5
# A tail is fully heavy if its slope eases by this share on the outer half of the way out.
HEAVY_EASING = 0.15
# The fit may exceed its mixture by this much more, in logs, than the true density is seen to. It
# may exceed the other half's fit by as much: false mass is seldom in one place in both.
HEADROOM = 1.0
# Limits on the variance of the weights at held-out points. Up to the first, fitted mass where there
# are no draws is a boundary's doing and not the fit's. Beyond the second, the fit's error is in
# tails that the draws cannot show.
SHARP_FIT, POOR_FIT = 0.01, 0.15
