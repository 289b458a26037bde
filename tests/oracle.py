"""The non-central χ² distribution and M in mpmath, by other routes than the kernels take."""

import mpmath as mp

DIGITS = 40
# A Poisson-like term is below 1e-26 of the largest this many standard deviations, and steps, away.
WIDTH, MARGIN = 11, 40


def _gamma_step(order, y):
    """P(order, y) − P(order + 1, y), for the regularised lower incomplete gamma function P."""
    return mp.exp(order * mp.log(y) - y - mp.loggamma(order + 1))


def _gamma_upper(order, y):
    total, step = mp.mpf(0), _gamma_step(order, y)
    while order > 1:
        step *= order / y
        order -= 1
        total += step
        if step < total * mp.eps:
            return total
    return total + mp.gammainc(order, y, regularized=True)


def tails(x, df, nc):
    """(cdf, sf) from the Poisson mixture around its largest term, in O((x nc)^¼) steps."""
    with mp.workdps(DIGITS):
        y, mu, a = mp.mpf(x) / 2, mp.mpf(df) / 2, mp.mpf(nc) / 2
        peak = (mp.sqrt(mu**2 + 4 * a * y) - mu) / 2
        reach = WIDTH * mp.sqrt(peak) + MARGIN if a else 0
        first, last = max(0, int(peak - reach)), int(peak + reach)
        upper = y > mu + a
        j = first if upper else last
        weight, step = mp.exp(-a) * a**j / mp.factorial(j), _gamma_step(mu + j, y)
        if upper:
            tail = _gamma_upper(mu + j, y)
            total = weight * tail
            for j in range(first + 1, last + 1):
                tail, weight, step = tail + step, weight * a / j, step * y / (mu + j)
                total += weight * tail
            return 1 - total, total
        tail = step * mp.hyp1f1(1, mu + j + 1, y, maxterms=10**6)
        total = weight * tail
        for j in range(last, first, -1):
            weight, step = weight * j / a, step * (mu + j) / y
            tail += step
            total += weight * tail
        return total, 1 - total


def tails_one_df(x, nc):
    """(cdf, sf) for df = 1, where X is a normal variable squared; for nc x that is not small."""
    with mp.workdps(DIGITS + int(mp.log10(1 + mp.mpf(x) + nc))):
        near, far = mp.sqrt(x) - mp.sqrt(nc), -mp.sqrt(x) - mp.sqrt(nc)
        return _normal_cdf(near) - _normal_cdf(far), _normal_cdf(-near) + _normal_cdf(far)


def _normal_cdf(z):
    if abs(z) < 1e10:
        return mp.ncdf(z)
    tail = mp.npdf(z) / abs(z)
    return tail if z < 0 else 1 - tail


def tails_saddlepoint(x, df, nc):
    """(cdf, sf) by Lugannani and Rice's formula, whose relative error is of the order of 1 / df."""
    with mp.workdps(3 * DIGITS + 3 * int(mp.log10(1 + mp.mpf(x) + df + nc))):
        y, mu, a = mp.mpf(x) / 2, mp.mpf(df) / 2, mp.mpf(nc) / 2
        if y == mu + a:
            y += 1e-20  # The formula has a removable singularity at the mean.
        radius = mp.sqrt(mu**2 + 4 * a * y)
        w = 2 * y / (mu + radius)
        r = mp.sign(w - 1) * mp.sqrt(2 * (a * (w - 1) ** 2 + mu * (w - 1 - mp.log(w))))
        correction = mp.npdf(r) * (1 / ((w - 1) * mp.sqrt(radius)) - 1 / r)
        if abs(r) > 1e10:
            tail = mp.npdf(r) / (abs(w - 1) * mp.sqrt(radius))
            return (tail, 1 - tail) if r < 0 else (1 - tail, tail)
        return mp.ncdf(r) - correction, mp.ncdf(-r) + correction


def log_density(x, df, nc):
    """From the Poisson mixture around its largest term."""
    with mp.workdps(DIGITS):
        y, mu, a = mp.mpf(x) / 2, mp.mpf(df) / 2, mp.mpf(nc) / 2
        peak = (mp.sqrt(mu**2 + 4 * a * y) - mu) / 2
        reach = WIDTH * mp.sqrt(peak) + MARGIN if a else 0
        first = max(0, int(peak - reach))
        term = total = mp.exp(-a) * a**first / mp.factorial(first) * _gamma_step(mu + first - 1, y)
        for j in range(first, int(peak + reach)):
            term *= a * y / ((j + 1) * (mu + j))
            total += term
        return mp.log(total / 2)


def log_density_one_df(x, df, nc):
    with mp.workdps(DIGITS + int(mp.log10(1 + mp.mpf(x) + nc))):
        near, far = mp.sqrt(x) - mp.sqrt(nc), mp.sqrt(x) + mp.sqrt(nc)
        return mp.log((mp.npdf(near) + mp.npdf(far)) / (2 * mp.sqrt(x)))


def log_density_saddlepoint(x, df, nc):
    """By Daniels's formula, whose relative error is of the order of 1 / df."""
    with mp.workdps(3 * DIGITS + 3 * int(mp.log10(1 + mp.mpf(x) + df + nc))):
        y, mu, a = mp.mpf(x) / 2, mp.mpf(df) / 2, mp.mpf(nc) / 2
        radius = mp.sqrt(mu**2 + 4 * a * y)
        w = 2 * y / (mu + radius)
        exponent = -a * (w - 1) ** 2 - mu * (w - 1 - mp.log(w))
        return exponent - mp.log(2 * w * mp.sqrt(2 * mp.pi * radius))


def logs(cdf, sf):
    """(log cdf, log sf), each to full relative precision."""
    with mp.workdps(DIGITS):
        return (mp.log(cdf), mp.log1p(-cdf)) if cdf < sf else (mp.log1p(-sf), mp.log(sf))


def mean_acceptance(df, m2, s2, rho2, tau2, tails=tails):
    with mp.workdps(2 * DIGITS):
        df, m2, s2, rho2, tau2 = map(mp.mpf, (df, m2, s2, rho2, tau2))
        t = 1 + tau2 * s2
        scale = mp.exp(tau2 * (rho2 - m2 / t) / 2) * t ** (-df / 2)
        if rho2 == 0:
            return scale
        return tails(rho2 / s2, df, m2 / s2)[0] + scale * tails(rho2 * t / s2, df, m2 / s2 / t)[1]
