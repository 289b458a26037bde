"""The controls "stein" and "surrogate": Stein's operator applied to polynomials.

Arrays of points are held one coordinate a row, (d, n), so that each step of a recurrence is one
long vector operation. Fits run with floating-point warnings off: one that overflows has an
infinite error, and is not chosen.
"""
