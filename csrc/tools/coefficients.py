"""Write csrc/vector/coefficients.h: python csrc/tools/coefficients.py > csrc/vector/coefficients.h

Each polynomial interpolates its function at Chebyshev points, in 60-digit arithmetic.
"""

from collections.abc import Callable, Iterable

import mpmath as mp

mp.mp.dps = 60


def table(name: str, comment: str, values: Iterable[mp.mpf]) -> str:
    rows = "".join(f"    {float(value).hex()},\n" for value in values)
    return f"/* {comment} */\nstatic const double {name}[] = {{\n{rows}}};\n"


def polynomial(
    name: str, what: str, f: Callable[[mp.mpf], mp.mpf], low: float, high: float, terms: int
) -> str:
    highest_first, error = mp.chebyfit(f, [low, high], terms, error=True)
    comment = f"{what} on [{low:g}, {high:g}], to {mp.nstr(error, 2)}."
    return table(name, comment, reversed(highest_first))


def exp_remainder(r: mp.mpf) -> mp.mpf:
    return mp.hyp1f1(1, 3, r) / 2


def atanh_remainder(z: mp.mpf) -> mp.mpf:
    return mp.hyp2f1(1, 1.5, 2.5, z) * 2 / 3


TABLES = [
    polynomial("vec_exp_terms", "(exp(r) - 1 - r) / r^2", exp_remainder, -0.3466, 0.3466, 11),
    polynomial("vec_log_terms", "2 (atanh(s) - s) / s^3, z = s^2,", atanh_remainder, 0, 0.0295, 7),
]

if __name__ == "__main__":
    print("/* Written by tools/coefficients.py. Polynomials list their lowest power first. */")
    print("#ifndef MHCV_VECTOR_COEFFICIENTS_H\n#define MHCV_VECTOR_COEFFICIENTS_H\n")
    print("\n".join(TABLES))
    print("#endif")
