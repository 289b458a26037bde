"""A chain in the container of whichever ArviZ is installed."""

from typing import Any

import numpy as np

from .._arguments import Reals


def inference_data(
    states: Reals, names: tuple[str, ...], log_density: Reals | None, accept_prob: Reals | None
) -> Any:
    """One variable for each name, on copies of the arrays."""
    try:
        import arviz
    except ImportError as error:
        raise ImportError("Chain.to_arviz needs ArviZ: pip install arviz") from error

    def copy(values: Reals) -> Reals:
        return np.array(values, dtype=values.dtype.newbyteorder("="))

    posterior = {}
    for j, name in enumerate(names):
        # xarray reads a slash as a path, and the two axes have taken their names.
        key = name.replace("/", "_")
        while key in ("", "chain", "draw") or key in posterior:
            key += "_"
        posterior[key] = copy(states[..., j])
    recorded = {"lp": log_density, "acceptance_rate": accept_prob}
    stats = {key: copy(values) for key, values in recorded.items() if values is not None}
    groups = {"posterior": posterior} | ({"sample_stats": stats} if stats else {})
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups)
    return arviz.from_dict(groups)
