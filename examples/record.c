/* A random walk on a skewed target in a box, recorded for `mhcv summary run.npy`.
 *
 * usage: record FILE [STEPS]
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <mhcv.h>

enum { DIM = 2, WARMUP = 1000 };

static double uniform(void) { return (rand() + 0.5) / (RAND_MAX + 1.0); }

static double normal(void)
{
    const double radius = sqrt(-2 * log(uniform()));
    return radius * cos(6.283185307179586 * uniform());
}

/* A rate that is Gamma(3, 1), and a share that is Beta(2, 5). */
static double log_density(const double *x)
{
    if (x[0] <= 0 || x[1] <= 0 || x[1] >= 1)
        return -INFINITY;
    return 2 * log(x[0]) - x[0] + log(x[1]) + 4 * log1p(-x[1]);
}

int main(int argc, char **argv)
{
    const char *names[] = {"rate", "share", "product"};
    const double step[DIM] = {2.5, 0.25}, proposal_cov[] = {2.5 * 2.5, 0, 0, 0.25 * 0.25};
    const mhcv_record record = {
        .dim = DIM, .outputs = 1, .names = names, .proposal_cov = proposal_cov, .kernel = MHCV_RWM};
    const long steps = argc > 2 ? atol(argv[2]) : 20000;

    mhcv_recorder *recorder;
    mhcv_status status = mhcv_recorder_open(&recorder, argc > 1 ? argv[1] : "run.npy", &record);
    double x[DIM] = {3, 0.3}, y[DIM], here = log_density(x);
    for (long n = -WARMUP; status == MHCV_OK && n < steps; n++) {
        for (int j = 0; j < DIM; j++)
            y[j] = x[j] + step[j] * normal();
        const double there = log_density(y), product = x[0] * x[1];
        if (n >= 0)
            status = mhcv_recorder_push(recorder, x, here, NULL, y, there - here, &product);
        if (log(uniform()) < there - here) {
            memcpy(x, y, sizeof x);
            here = there;
        }
    }
    const mhcv_status closed = mhcv_recorder_close(recorder);
    if (status != MHCV_OK || closed != MHCV_OK)
        fprintf(stderr, "%s\n", mhcv_status_message(status != MHCV_OK ? status : closed));
    return status != MHCV_OK || closed != MHCV_OK;
}
