/* The kernels of kinks.h, with a point in each lane. */
#include "kinks.h"
#include "../../vector/vec_math.h"

/* Vectors of points whose features are held at a time, in the first-level cache. */
#define KINKS_CHUNK 16
/* The rows of a chunk: the features above the cut, those below, and those of both sides. A point is
 * on one side, so the first two groups have no products. The last ends with 1, `below` and zeros. */
enum { KINKS_LOWER = 2 * MHCV_KINK_FIELDS, KINKS_BOTH = 2 * KINKS_LOWER };
enum { KINKS_ONE = KINKS_BOTH + MHCV_KINK_FIELDS, KINKS_USED = KINKS_ONE + 2, KINKS_ROWS = 24 };

typedef struct {
    vmask above;
    vec slope[2], height[2]; /* g' and g of the two functions, on the point's own side */
} kinks_shapes;

MHCV_INLINE kinks_shapes kinks_shapes_at(const mhcv_kinks *points, double cut, size_t i)
{
    const vec gap = vec_load_partial(points->index + i, points->count - i, 0) - cut;
    /* Beyond this the functions are level, and their products stay clear of the subnormals. */
    const vec e = vec_exp_normal(-vec_min(vec_splat(40), points->rate * vec_abs(gap)));
    const vec e4 = (e * e) * (e * e), sign = vec_select(gap > 0, vec_splat(1), vec_splat(-1));
    return (kinks_shapes){gap > 0,
                          {points->rate * e, 4 * points->rate * e4},
                          {sign * (1 - e), sign * (1 - e4)}};
}

MHCV_INLINE vec kinks_load(const mhcv_kinks *points, const double *rows, size_t field, size_t i)
{
    return vec_load_partial(rows + field * points->stride + i, points->count - i, 0);
}

/* Fills one vector of a chunk. */
MHCV_INLINE void kinks_features(const mhcv_kinks *points, double cut, size_t i, vec root, vec below,
                                vec *x)
{
    const kinks_shapes g = kinks_shapes_at(points, cut, i);
    for (size_t f = 0; f < MHCV_KINK_FIELDS; f++) {
        const vec along = root * kinks_load(points, points->along, f, i);
        const vec control = x[KINKS_BOTH + f] = root * kinks_load(points, points->control, f, i);
        for (size_t k = 0; k < 2; k++) {
            const vec feature = g.slope[k] * along + g.height[k] * control;
            x[2 * f + k] = vec_select(g.above, feature, vec_splat(0));
            x[KINKS_LOWER + 2 * f + k] = vec_select(g.above, vec_splat(0), feature);
        }
    }
    x[KINKS_ONE] = root;
    x[KINKS_ONE + 1] = root * below;
    x[KINKS_USED] = x[KINKS_USED + 1] = vec_splat(0);
}

/* Adds the lower triangle of a chunk's products, in tiles of two rows and four columns. */
MHCV_INLINE void kinks_products(vec (*x)[KINKS_ROWS], size_t count, vec (*sums)[KINKS_ROWS])
{
    for (size_t row = 0; row < KINKS_USED; row += 2) {
        const size_t first = row >= KINKS_LOWER && row < KINKS_BOTH ? KINKS_LOWER : 0;
        for (size_t column = first; column <= row; column += 4) {
            vec sum[2][4];
            for (size_t k = 0; k < 8; k++)
                sum[k / 4][k % 4] = sums[row + k / 4][column + k % 4];
            for (size_t v = 0; v < count; v++)
                for (size_t k = 0; k < 8; k++)
                    sum[k / 4][k % 4] += x[v][row + k / 4] * x[v][column + k % 4];
            for (size_t k = 0; k < 8; k++)
                sums[row + k / 4][column + k % 4] = sum[k / 4][k % 4];
        }
    }
}

/* Where a row of a chunk stands among 1, the features and `below`. */
MHCV_INLINE size_t kinks_place(size_t row)
{
    if (row >= KINKS_ONE)
        return (row - KINKS_ONE) * (1 + MHCV_KINK_FEATURES);
    if (row >= KINKS_BOTH)
        return 1 + (row - KINKS_BOTH) * MHCV_KINK_SHAPES;
    return 2 + row % KINKS_LOWER / 2 * MHCV_KINK_SHAPES + row % 2 * 2 + row / KINKS_LOWER;
}

static void kinks_gram(const mhcv_kinks *points, double cut, const unsigned char *below,
                       const double *root, double *out)
{
    vec x[KINKS_CHUNK][KINKS_ROWS], sums[KINKS_USED][KINKS_ROWS] = {{{0}}};
    for (size_t i = 0; i < points->count;) {
        double flags[KINKS_CHUNK * MHCV_LANES];
        const size_t left = points->count - i;
        for (size_t k = 0; k < KINKS_CHUNK * MHCV_LANES; k++)
            flags[k] = k < left ? below[i + k] : 0;
        size_t v = 0;
        for (; v < KINKS_CHUNK && i < points->count; v++, i += MHCV_LANES)
            kinks_features(points, cut, i, vec_load_partial(root + i, points->count - i, 0),
                           vec_load(flags + v * MHCV_LANES), x[v]);
        kinks_products(x, v, sums);
    }
    for (size_t row = 0; row < KINKS_USED; row++)
        for (size_t column = 0; column <= row; column++) {
            const size_t a = kinks_place(row), b = kinks_place(column);
            out[a * KINKS_USED + b] = out[b * KINKS_USED + a] = vec_sum(sums[row][column]);
        }
}

static void kinks_values(const mhcv_kinks *points, double cut, const double *weights, double *out)
{
    for (size_t i = 0; i < points->count; i += MHCV_LANES) {
        const kinks_shapes g = kinks_shapes_at(points, cut, i);
        vec total = {0};
        for (size_t f = 0; f < MHCV_KINK_FIELDS; f++) {
            const double *own = weights + f * MHCV_KINK_SHAPES;
            const vec slow = vec_select(g.above, vec_splat(own[1]), vec_splat(own[2]));
            const vec fast = vec_select(g.above, vec_splat(own[3]), vec_splat(own[4]));
            total += (slow * g.slope[0] + fast * g.slope[1]) * kinks_load(points, points->along, f, i);
            total += (own[0] + slow * g.height[0] + fast * g.height[1]) *
                     kinks_load(points, points->control, f, i);
        }
        vec_store_partial(out + i, points->count - i, total);
    }
}

MHCV_DEFINE_KERNELS(kinks) = {kinks_gram, kinks_values};
