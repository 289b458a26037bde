"""From a chain and its controls to an `Estimate`."""
