/* The table of a state's summary for RWM.
 *
 * Method: in each cell, interpolation at Chebyshev nodes.
 * Domain: the radii of a Gaussian target and some way beyond; the series serves the others.
 * Error:  each cell is compared with the series at its two ends, where the error of such an
 *         interpolant peaks, and is not used if it misses TOLERANCE.
 */
#include <math.h>

#include "paper_plan.h"

/* Relative; about a hundred times the rounding noise of the series. */
#define TOLERANCE 1e-11
/* The range about sqrt(d), in which the radius of a Gaussian has a standard deviation of 0.7. */
#define BELOW 4.5
#define ABOVE 6.5

#define ORDER MHCV_PAPER_ORDER
/* A cell's nodes, then its ends. */
#define PLACES (ORDER + 2)

/* Turns values at the nodes into coefficients of powers, by way of divided differences. */
static void interpolate(const double *nodes, double *c)
{
    for (size_t k = 1; k < ORDER; k++)
        for (size_t i = ORDER - 1; i >= k; i--)
            c[i] = (c[i] - c[i - 1]) / (nodes[i] - nodes[i - k]);
    for (size_t k = ORDER - 1; k-- > 0;)
        for (size_t i = k; i < ORDER - 1; i++)
            c[i] -= nodes[k] * c[i + 1];
}

static double error_at(const double *c, double place, double value)
{
    double sum = 0;
    for (size_t k = ORDER; k-- > 0;)
        sum = sum * place + c[k];
    return fabs(sum - value);
}

/* Whether the polynomial a_g is accurate at an argument of size u. */
static bool accurate(const mhcv_paper_plan *plan, double summary[][PLACES], const double *places,
                     size_t end, double u)
{
    double error = 0, size = 0;
    for (size_t n = plan->terms; n >= 1; n--) {
        error = error * u * u + error_at(summary[n], places[end], summary[n][end]);
        size = size * u * u + fabs(summary[n][end]);
    }
    return error <= TOLERANCE * size;
}

static void fill_cell(mhcv_paper_table *table, const mhcv_paper_plan *plan, const double *places,
                      size_t cell)
{
    double rho2[PLACES], summary[MHCV_PAPER_SUMMARY][PLACES];
    for (size_t i = 0; i < PLACES; i++) {
        const double rho = table->low + ((double)cell + 0.5 + places[i]) / table->cells_per_unit;
        rho2[i] = rho * rho;
    }
    MHCV_KERNELS(paper)->summarise(plan, rho2, rho2, PLACES, (double *)summary, PLACES);
    for (size_t n = 0; n <= plan->terms; n++) {
        interpolate(places, summary[n]);
        for (size_t k = 0; k < ORDER; k++)
            table->cells[cell][k][n] = summary[n][k];
    }
    bool sound = true;
    for (size_t end = ORDER; end < PLACES; end++)
        sound = sound &&
                error_at(summary[0], places[end], summary[0][end]) <= TOLERANCE * summary[0][end] &&
                accurate(plan, summary, places, end, 1) &&
                accurate(plan, summary, places, end, plan->reach);
    table->sound[cell] = sound;
}

mhcv_paper_table *mhcv_paper_table_create(const mhcv_paper_plan *plan)
{
    mhcv_paper_table *table = mhcv_aligned_zeros(1, sizeof *table);
    if (!table)
        return NULL;
    const double typical = sqrt((double)plan->dim);
    table->low = fmax(0, typical - BELOW);
    table->cells_per_unit = MHCV_PAPER_CELLS / (typical + ABOVE - table->low);

    double places[PLACES] = {[ORDER] = -0.5, [ORDER + 1] = 0.5};
    for (size_t i = 0; i < ORDER; i++)
        places[i] = 0.5 * cos(acos(-1) * ((double)i + 0.5) / ORDER);
    for (size_t cell = 0; cell < MHCV_PAPER_CELLS; cell++)
        fill_cell(table, plan, places, cell);
    return table;
}
