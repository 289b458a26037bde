"""Which columns of the states a control may move in.

People record more than the sampler's continuous coordinates: a copy, a derived quantity, every
component of a simplex, a discrete label. The density has no slope in such a column. It stays an
output, and the controls are those of the other columns.
"""
