"""The controls "stein" and "surrogate": Stein's operator applied to polynomials.

Arrays of points are held one coordinate a row, (d, n), so that each step of a recurrence is one
long vector operation.
"""
