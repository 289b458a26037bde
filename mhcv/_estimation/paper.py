"""The totals of method="paper", which needs no diagnosis and no selection."""

from typing import Any

import numpy as np

from .._chain import Chain
from .._chain.checks.exact import Scan
from .._controls.paper.estimator import paper_pass
from .._controls.paper.plan import overflow_error
from .._error_bar import Allowance
from .._unseen import Unseen
from .pose import check_sums, pose
from .strays import sampler_alarms
from .totals import Totals
from .wording import LACKS


def paper_totals(chain: Chain, **options: Any) -> Totals:
    """It ranks no draws and finds no ends, so its diagnostics are those of a stream."""
    # The default Gaussian comes from the plain sums, which otherwise ride on the control's pass.
    given = options.get("mean") is not None and options.get("cov") is not None
    problem = pose(chain, moments=not given, **options)
    draws, estimands = problem.draws, problem.estimands
    if problem.density is not None:
        raise ValueError('density belongs to "auto" and "surrogate"; "paper" does not use it')
    if not estimands.outputs.are_coordinates:
        raise ValueError(
            'method="paper" estimates only the means of the coordinates, so it takes no f and no '
            'values; use method="auto" for other functions'
        )
    if not draws.has("proposals"):
        raise ValueError(f'method="paper" {LACKS["proposals"]}')

    scan = Scan(chain._record, chain.bounds) if chain._unscanned else None
    powers, sums, moments = paper_pass(problem, scan)
    if scan is not None:
        chain._accept(scan.finish())
    check_sums(powers, problem.layout, estimands.outputs)
    if not np.isfinite(sums).all():
        raise overflow_error()
    bias, notes = np.zeros(estimands.width), chain._notes
    if moments.lost:
        bias[estimands.means] = moments.lost_bias() / estimands.outputs.scale
        notes += (
            f"{moments.lost:,} proposals are not finite, and mcse allows for the bias that this "
            "can cause; record the points that were proposed to avoid it",
        )
    return Totals(
        problem.batching,
        np.hstack([powers, problem.plain[:, powers.shape[1] :]]),
        sums,
        estimands,
        "paper",
        Allowance(bias_bound=bias),
        notes=notes,
        alarms=tuple(sampler_alarms(draws, problem.layout)),
        unseen=Unseen(draws.smooth),
    )
