"""Opens pickles of format 2, whose fits do not say what their pilots could not rule out."""

from typing import Any

import numpy as np

from .._saving import pack
from .._unseen import Unseen


def migrate(sums: dict[str, Any]) -> dict[str, Any]:
    """The saved sums as format 3 has them. Any wall may have been missed, and no end is known."""
    if "fit" not in sums:
        return sums
    unseen = Unseen(wall=0.0 if sums["fit"]["always_valid"] else np.inf)
    return sums | {"fit": sums["fit"] | {"unseen": pack(unseen), "uses": ()}}
