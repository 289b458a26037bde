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

/* sin(pi r) / r, z = r^2, on [0, 0.25], to 6.5e-19. */
static const double vec_sinpi_terms[] = {
    0x1.921fb54442d18p+1,
    -0x1.4abbce625be52p+2,
    0x1.466bc6775aa7dp+1,
    -0x1.32d2cce627c86p-1,
    0x1.5078348551854p-4,
    -0x1.e3074dfaf87afp-8,
    0x1.e8f3675ee37ddp-12,
    -0x1.6f7acdb8f6580p-16,
    0x1.9d462020fcc78p-21,
};

/* cos(pi r), z = r^2, on [0, 0.25], to 3.9e-18. */
static const double vec_cospi_terms[] = {
    0x1.0000000000000p+0,
    -0x1.3bd3cc9be45dbp+2,
    0x1.03c1f081b5992p+2,
    -0x1.55d3c7e3bfbf5p+0,
    0x1.e1f506813a321p-3,
    -0x1.a6d1efc8c38bep-6,
    0x1.f9d254582ac30p-10,
    -0x1.b6957b54dd389p-14,
    0x1.1678f9078a9b3p-18,
};

/* (1 / Gamma(1 + f) - 1) / f on [-0.5, 0.5], to 5.7e-19. */
static const double ncx2_gamma_terms[] = {
    0x1.2788cfc6fb619p-1,
    -0x1.4fcf4026afa2ep-1,
    -0x1.5815e8fa27070p-5,
    0x1.5512320b43fbfp-3,
    -0x1.59af103c33358p-5,
    -0x1.3b4af284842acp-7,
    0x1.d919c527225ddp-8,
    -0x1.317112cdf1782p-10,
    -0x1.c364fccf31d2ap-13,
    0x1.0c8a78a9e1af1p-13,
    -0x1.51cef9e68440bp-16,
    -0x1.4faca92f845e7p-20,
    0x1.3045d6e44720dp-20,
    -0x1.b9af0d0892934p-23,
    0x1.5372033fab1cbp-28,
    0x1.5ec1275340197p-28,
};

/* Taylor's series of (theta - sin theta) / (pi v^3) in v^2, where v = sin(theta / 2). */
static const double ncx2_phase_terms[] = {
    0x1.b2995e7b7b604p-2,
    0x1.04c26be3b06cfp-3,
    0x1.1762982acf502p-4,
    0x1.6a2a7966e6d03p-5,
    0x1.0347228c93c96p-5,
    0x1.8ae66fb2a9f3cp-6,
    0x1.39b9e9cdf0431p-6,
    0x1.010b6a967207ap-6,
    0x1.af39e3a82e753p-7,
    0x1.707b494e047b3p-7,
    0x1.3f9e23338856dp-7,
    0x1.18aeb6a6bd155p-7,
    0x1.f21ff0658a089p-8,
    0x1.bdef18bcaed6dp-8,
    0x1.9243ec23b7abfp-8,
};

/* s = (k + 1/2) h, with h = 0.6. */
static const double ncx2_nodes[] = {
    0x1.3333333333333p-2,
    0x1.ccccccccccccdp-1,
    0x1.8000000000000p+0,
    0x1.0cccccccccccdp+1,
    0x1.599999999999ap+1,
    0x1.a666666666666p+1,
    0x1.f333333333333p+1,
    0x1.2000000000000p+2,
    0x1.4666666666666p+2,
    0x1.6cccccccccccdp+2,
    0x1.9333333333333p+2,
    0x1.b99999999999ap+2,
    0x1.e000000000000p+2,
    0x1.0333333333333p+3,
};

/* h exp(-s^2 / 2) / pi at each node. */
static const double ncx2_weights[] = {
    0x1.75ed9694592c1p-3,
    0x1.04e17a082b296p-3,
    0x1.fbefecff59548p-5,
    0x1.58fc8536b28e2p-6,
    0x1.46f28a7864addp-8,
    0x1.b05a34bfce491p-11,
    0x1.8ee382aea5963p-14,
    0x1.00c163f9a9e20p-17,
    0x1.cd36851ba7fe4p-22,
    0x1.21019f92248b4p-26,
    0x1.f964023db9f32p-32,
    0x1.344c593e3c6c2p-37,
    0x1.066bd139c5b84p-43,
    0x1.37ae6502407c9p-50,
};

/* (z + 3) exp(z^2) erfc(z), y = (z - 3) / (z + 3), on [-1, 1], to 4.1e-16. */
static const double ladder_erfc_terms[] = {
    0x1.12f21ddd9f5e1p+0,
    -0x1.c44c471baa372p-1,
    0x1.2e326945de311p-1,
    -0x1.3deb21415e3e1p-2,
    0x1.e995f11b0f900p-4,
    -0x1.b78993d5921a5p-6,
    -0x1.3dd3e6f02aa4fp-10,
    0x1.8dae399a8edbcp-9,
    -0x1.1f78e38da2f4cp-11,
    -0x1.2238dad50d1e5p-12,
    0x1.c32598b786465p-14,
    0x1.fdf5559cd6ce6p-16,
    -0x1.251fffcac8acbp-16,
    -0x1.3e4717f8805c4p-18,
    0x1.737c1f1534865p-19,
    0x1.08f14a6604042p-20,
    -0x1.ba07f93ea1afcp-22,
    -0x1.d7aeece0c414cp-23,
    0x1.accc469576018p-25,
    0x1.5caa3b14da0c4p-25,
    -0x1.e68ee52318394p-29,
    -0x1.22e1e605b1e31p-28,
};

#endif
