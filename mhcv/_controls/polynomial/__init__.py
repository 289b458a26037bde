"""The controls "stein" and "surrogate": Stein's operator applied to polynomials.

Fits run with floating-point warnings off: one that overflows has an
infinite error, and is not chosen.
"""
