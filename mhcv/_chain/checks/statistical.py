"""The checks that `check=False` skips, in the order that names the likeliest cause first."""

from dataclasses import replace

import numpy as np

from ..._proposal import ProposalLaw
from ..._types import Floats
from ..per_chain import joined
from ..record import MARKS, Record
from ..weights import by_weight
from .acceptance import check_acceptance_rate, check_outcomes_are_possible
from .densities import check_densities
from .exact import Tally
from .pairs import Pairs
from .proposal_law import check_proposal_law


def check_statistics(
    record: Record, tally: Tally, law: ProposalLaw | None, proposal_cov: Floats | None
) -> None:
    """Refuse a record that has passed `scan` but that no correct sampler is likely to write."""
    if max(record.steps()) < 2 or record.arrays().keys() <= {"states", *MARKS}:
        return
    if record.weights is not None:  # the checks are of draws from the target
        picks = ((by_weight(np.divide(w, w.max()), len(w)), len(w)) for w in record.weights)
        record = replace(record, counts=joined([np.bincount(at, minlength=n) for at, n in picks]))
    pairs = Pairs.of(record)
    with np.errstate(all="ignore"):
        if record.proposals is None:
            check_densities(pairs, None)
            return
        assert law is not None
        assert proposal_cov is not None
        check_outcomes_are_possible(tally, pairs.now)
        check_acceptance_rate(tally, pairs)
        check_densities(pairs, law)
        check_proposal_law(pairs, law, proposal_cov)
