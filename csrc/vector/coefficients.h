/* Written by tools/coefficients.py. Polynomials list their lowest power first. */
#ifndef MHCV_VECTOR_COEFFICIENTS_H
#define MHCV_VECTOR_COEFFICIENTS_H

/* (exp(r) - 1 - r) / r^2 on [-0.3466, 0.3466], to 1.4e-18. */
static const double vec_exp_terms[] = {
    0x1.0000000000000p-1,
    0x1.5555555555557p-3,
    0x1.5555555555556p-5,
    0x1.11111111100dcp-7,
    0x1.6c16c16c162d5p-10,
    0x1.a01a01abe78f9p-13,
    0x1.a01a01a6d84aap-16,
    0x1.71de0232f4775p-19,
    0x1.27e4db653346ep-22,
    0x1.af4de6a36d4fcp-26,
    0x1.1f7301a8efa5cp-29,
};

/* 2 (atanh(s) - s) / s^3, z = s^2, on [0, 0.0295], to 3.1e-16. */
static const double vec_log_terms[] = {
    0x1.5555555555558p-1,
    0x1.99999999951f5p-2,
    0x1.2492492e0b70cp-2,
    0x1.c71c62c42db89p-3,
    0x1.7462be245eae3p-3,
    0x1.39fd25d62ab23p-3,
    0x1.2b6776a1bf0b9p-3,
};

#endif
