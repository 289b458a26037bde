"""The checks of a user's chain: exact ones on every row, statistical ones on a subsample."""
