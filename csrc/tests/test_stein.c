/* Sums of Stein's features, against their formulas one draw at a time. */
#include <stdlib.h>

#include "../controls/polynomial/stein.h"
#include "check.h"

enum { DIM = 7, ROWS = 300, HUB = 2, FEATURES = 1 + 4 * DIM };

static double states[ROWS][DIM], gradients[ROWS][DIM], weights[ROWS], center[DIM];
static double matrices[4][DIM][DIM]; /* whiten, standard, score and axes */

static void times(double matrix[DIM][DIM], const double *in, double *out)
{
    for (int i = 0; i < DIM; i++) {
        out[i] = 0;
        for (int j = 0; j < DIM; j++)
            out[i] += matrix[i][j] * in[j];
    }
}

static void add_features(int row, double *sums)
{
    double gap[DIM], z[DIM], u[DIM], s[DIM], along[DIM], zz = 0, zs = 0;
    for (int j = 0; j < DIM; j++)
        gap[j] = states[row][j] - center[j];
    times(matrices[0], gap, z), times(matrices[1], gap, u);
    times(matrices[2], gradients[row], s), times(matrices[3], s, along);
    for (int j = 0; j < DIM; j++)
        zz += z[j] * z[j], zs += z[j] * s[j];
    sums[0] += weights[row] * (2 * z[3] * s[1] + 5);
    for (int j = 0; j < DIM; j++) {
        const double parts[] = {u[j] * along[j] + 1,
                                u[HUB] * s[j] + along[HUB] * z[j] + 2 * matrices[3][HUB][j],
                                u[j] * (u[j] * along[j] + 2),
                                z[j] * (2 * zs + 2 * DIM + 4) + s[j] * zz};
        for (int part = 0; part < 4; part++)
            sums[1 + part * DIM + j] += weights[row] * parts[part];
    }
}

static void check_features(size_t count)
{
    static const size_t begin[DIM] = {0}, end[DIM] = {1, 2, 3, 4, 5, 6, 7}, hub = HUB;
    mhcv_banded banded[4];
    for (int m = 0; m < 4; m++)
        banded[m] = (mhcv_banded){DIM, DIM, &matrices[m][0][0], begin, end};
    /* One product, z[3], and one feature of it, 2 z[3] s[1] + 5. */
    const mhcv_terms recurrence = {1, (size_t[]){0, 1}, (size_t[]){0}, (size_t[]){3}, (double[]){1}};
    const mhcv_terms stein = {1, (size_t[]){0, 2}, (size_t[]){1, 0}, (size_t[]){1, DIM},
                              (double[]){2, 5}};
    const mhcv_features features = {center, banded[0], banded[1], banded[2], banded[3], recurrence,
                                    stein,  true,      true,      1,         &hub};
    double sums[FEATURES], expected[FEATURES] = {0};
    double *scratch = malloc(mhcv_feature_scratch(&features) * sizeof *scratch);
    MHCV_KERNELS(stein)->feature_sums(&features, &states[0][0], &gradients[0][0], weights, count,
                                      sums, scratch);
    free(scratch);
    for (size_t row = 0; row < count; row++)
        add_features((int)row, expected);
    for (int m = 0; m < FEATURES; m++)
        CHECK_CLOSE(sums[m], expected[m], 1e-9);
}

int main(void)
{
    uint64_t state = 1;
    for (int i = 0; i < DIM; i++) {
        center[i] = check_normal(&state);
        for (int m = 0; m < 4; m++)
            for (int j = 0; j <= i; j++)
                matrices[m][i][j] = check_normal(&state) / 2;
    }
    for (int row = 0; row < ROWS; row++) {
        const bool stays = row > 0 && check_uniform(&state) < 0.4;
        weights[row] = check_uniform(&state);
        for (int j = 0; j < DIM; j++) {
            states[row][j] = stays ? states[row - 1][j] : check_normal(&state);
            gradients[row][j] = stays ? gradients[row - 1][j] : check_normal(&state);
        }
    }
    for (size_t count = 1; count <= ROWS; count += 13)
        check_features(count);
    return check_status();
}
