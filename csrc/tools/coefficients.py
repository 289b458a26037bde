"""Write csrc/vector/coefficients.h: python csrc/tools/coefficients.py > csrc/vector/coefficients.h

Each polynomial interpolates its function at Chebyshev points, in 60-digit arithmetic.
"""

from collections.abc import Callable, Iterable, Iterator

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


def sine_ratio(z: mp.mpf) -> mp.mpf:
    return mp.pi * mp.sincpi(mp.sqrt(z))


def cosine(z: mp.mpf) -> mp.mpf:
    return mp.cospi(mp.sqrt(z))


def gamma_remainder(f: mp.mpf) -> mp.mpf:
    return (mp.rgamma(1 + f) - 1) / f if abs(f) > 1e-30 else +mp.euler


def scaled_erfc(y: mp.mpf) -> mp.mpf:
    z = 3 * (1 + y) / (1 - y)
    return (z + 3) * mp.exp(z * z) * mp.erfc(z)


def debye(count: int) -> Iterator[mp.mpf]:
    """The coefficients of U_k(p) / p^k in p², for k = 1 to `count` (DLMF 10.41.9)."""
    terms = [mp.mpf(1)]
    for k in range(count):
        following = [mp.mpf(0)] * (k + 2)
        for j, term in enumerate(terms):
            power = mp.mpf(k + 2 * j)
            following[j] += term * (power / 2 + 1 / (8 * (power + 1)))
            following[j + 1] -= term * (power / 2 + 5 / (8 * (power + 3)))
        terms = following
        yield from terms


# The contour's midpoint rule. special/ncx2_contour.h gives the reasons for these three numbers.
STEP = mp.mpf("0.6")
NODES = [(k + 0.5) * STEP for k in range(14)]
PHASE_TERMS = 15

TABLES = [
    polynomial("vec_exp_terms", "(exp(r) - 1 - r) / r^2", exp_remainder, -0.3466, 0.3466, 11),
    polynomial("vec_log_terms", "2 (atanh(s) - s) / s^3, z = s^2,", atanh_remainder, 0, 0.0295, 7),
    polynomial("vec_sinpi_terms", "sin(pi r) / r, z = r^2,", sine_ratio, 0, 0.25, 9),
    polynomial("vec_cospi_terms", "cos(pi r), z = r^2,", cosine, 0, 0.25, 9),
    polynomial("ncx2_gamma_terms", "(1 / Gamma(1 + f) - 1) / f", gamma_remainder, -0.5, 0.5, 16),
    table(
        "ncx2_phase_terms",
        "Taylor's series of (theta - sin theta) / (pi v^3) in v^2, where v = sin(theta / 2).",
        (4 * mp.binomial(2 * n, n) / 4**n / (2 * n + 3) / mp.pi for n in range(PHASE_TERMS)),
    ),
    table("ncx2_nodes", f"s = (k + 1/2) h, with h = {STEP}.", NODES),
    table(
        "ncx2_weights",
        "h exp(-s^2 / 2) / pi at each node.",
        (STEP * mp.exp(-s * s / 2) / mp.pi for s in NODES),
    ),
    table("ncx2_debye_terms", "Debye's U_k(p) / p^k in p^2, for k = 1, ..., 13.", debye(13)),
    polynomial(
        "ladder_erfc_terms",
        "(z + 3) exp(z^2) erfc(z), y = (z - 3) / (z + 3),",
        scaled_erfc,
        -1,
        1 - 1e-9,
        22,
    ),
]

if __name__ == "__main__":
    print("/* Written by tools/coefficients.py. Polynomials list their lowest power first. */")
    print("#ifndef MHCV_VECTOR_COEFFICIENTS_H\n#define MHCV_VECTOR_COEFFICIENTS_H\n")
    print("\n".join(TABLES))
    print("#endif")
