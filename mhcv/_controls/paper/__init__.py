"""The estimator of Alexopoulos, Dellaportas and Titsias, exactly as in their Algorithm 1."""

from .estimator import correct
from .values import pg_hat

__all__ = ["correct", "pg_hat"]
