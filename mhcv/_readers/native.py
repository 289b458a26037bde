"""A `Chain` that is read again, to keep a part of it."""

import numpy as np

from .._chain import Chain
from .run import Run, Trace


def as_run(chain: Chain) -> Run:
    rows, values = chain._record.arrays(), chain.values or {}
    traces = [
        Trace({k: parts[c] for k, parts in rows.items()}, {k: v[c] for k, v in values.items()})
        for c in range(len(chain.states))
    ]
    settings = {name: getattr(chain, name) for name in ("kernel", "proposal_cov", "smooth")}
    return Run(
        traces,
        chain.names,
        None if chain.bounds is None else np.array(chain.bounds),
        burned_in=True,
        ensemble=not chain.independent,
        check=chain._checked,
        settings={name: value for name, value in settings.items() if value is not None},
        notes=chain._notes,
        evidence_notes=chain._evidence_notes,
        limits=chain._limits,
        unordered=chain._unordered,
        rounding=chain._rounding,
        log_evidence_ratio=chain.log_evidence_ratio,
        labels=chain._labels,
        density=chain._density,
    )
