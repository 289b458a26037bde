"""An estimate as an xarray Dataset."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._chain.catalog import Catalog
from .._chain.labels import Label
from .._types import Floats


def dataset(catalog: Catalog, columns: Mapping[str, Floats], attrs: Mapping[str, Any]) -> Any:
    """A label is left out if no variable has a row there."""
    try:
        import xarray
    except ImportError as error:
        raise ImportError("Estimate.to_xarray needs xarray: pip install xarray") from error

    coords: dict[str, list[Label]] = {}
    used: dict[str, Any] = {}
    for variable in catalog.variables.values():
        for k, (dim, axis) in enumerate(zip(variable.dims, variable.axes, strict=True)):
            others = tuple(j for j in range(len(variable.dims)) if j != k)
            coords[dim] = list(axis)
            used[dim] = (variable.rows >= 0).any(axis=others) | used.get(dim, False)
    statistic = "statistic"
    while statistic in coords or statistic in catalog.variables:
        statistic += "_"
    # The last column is for the entries that have no row.
    table = np.pad(list(columns.values()), [(0, 0), (0, 1)], constant_values=np.nan)
    arrays = {
        name: ((statistic, *variable.dims), table[:, variable.rows])
        for name, variable in catalog.variables.items()
    }
    return xarray.Dataset(arrays, {statistic: list(columns), **coords}, attrs).isel(used)
