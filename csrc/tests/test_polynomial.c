/* Products with the design of a polynomial fit, against that matrix written out. */
#include "../controls/polynomial/polynomial.h"
#include "check.h"

enum { POINTS = 64, ROWS = 3, FORWARD = 4, BACKWARD = 3, SKIP = 2 };

int main(void)
{
    /* Of rows a, b and c: ab, ac, ca and cb go forward, and ba, bb and bc backward. */
    static const mhcv_feature_run forward[] = {{0, 1, 2}, {2, 0, 2}}, backward[] = {{1, 0, 3}};
    float points[POINTS * ROWS], direction[FORWARD][MHCV_FITS], image[POINTS][MHCV_FITS];
    float product[BACKWARD][MHCV_FITS] = {{0}};
    const size_t tile = MHCV_KERNELS(polynomial)->tile;
    double p[POINTS][ROWS];
    uint64_t state = 1;
    for (size_t i = 0; i < POINTS; i++) {
        for (size_t j = 0; j < ROWS; j++)
            p[i][j] = points[(i / tile * ROWS + j) * tile + i % tile] =
                (float)check_uniform(&state);
        for (int fit = 0; fit < MHCV_FITS; fit++)
            image[i][fit] = (float)fit;
    }
    for (int m = 0; m < FORWARD; m++)
        for (int fit = 0; fit < MHCV_FITS; fit++)
            direction[m][fit] = (float)check_normal(&state);

    const mhcv_design design = {ROWS, POINTS / tile, points};
    MHCV_KERNELS(polynomial)->normal_product(
        &design, (mhcv_feature_runs){forward, 2}, (const float *)direction,
        (mhcv_feature_runs){backward, 1}, SKIP, (float *)image, (float *)product);
    for (int fit = 0; fit < MHCV_FITS; fit++) {
        double expected[BACKWARD] = {0};
        for (int i = 0; i < POINTS; i++) {
            const double a = p[i][0], b = p[i][1], c = p[i][2];
            const double x[FORWARD] = {a * b, a * c, c * a, c * b};
            double value = fit;
            for (int m = 0; m < FORWARD; m++)
                value += x[m] * direction[m][fit];
            CHECK_CLOSE(image[i][fit], value, 1e-5);
            for (int m = 0; m < BACKWARD; m++)
                expected[m] += fit == SKIP ? 0 : b * p[i][m] * value;
        }
        for (int m = 0; m < BACKWARD; m++)
            CHECK_CLOSE(product[m][fit], expected[m], 1e-4);
    }
    return check_status();
}
