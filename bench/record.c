/* Prints the seconds that the recorder takes for a step with its gradient: record FILE DIM STEPS */
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "mhcv.h"

int main(int argc, char **argv)
{
    if (argc != 4)
        return EXIT_FAILURE;
    const mhcv_record record = {.dim = strtoul(argv[2], NULL, 10), .gradients = 1};
    const long steps = atol(argv[3]);
    double *x = calloc(record.dim, sizeof *x);
    mhcv_recorder *recorder;
    const clock_t start = clock();
    mhcv_status status = mhcv_recorder_open(&recorder, argv[1], &record);
    for (long n = 0; status == MHCV_OK && n < steps; n++)
        status = mhcv_recorder_push(recorder, x, 0, x, NULL, 0, NULL);
    status |= mhcv_recorder_close(recorder);
    printf("%g\n", (double)(clock() - start) / CLOCKS_PER_SEC / (double)steps);
    free(x);
    return remove(argv[1]) || status;
}
