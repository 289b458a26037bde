/* The Metropolis-Hastings step of metropolis.h.
 *
 * With L = step factor and z standard normal, RWM proposes y = x + L z. MALA proposes
 * y = x + L (z + w(x) / 2), where w = 2 drift L' gradient. The move back would need the noise
 * -(z + s / 2) with s = w(x) + w(y), so the proposal adds -s (z + s / 4) / 2 to the log ratio.
 */
#ifndef MHCV_VECTOR_METROPOLIS_STEP_H
#define MHCV_VECTOR_METROPOLIS_STEP_H

#include "noise.h"
#include "triangle.h"

/* A point with its gradient and its w, which is 0 for RWM: a padded row of each a chain. */
typedef struct {
    double *point, *gradient, *drift;
} metropolis_sites;

typedef struct {
    size_t dim, padded, count;
    metropolis_sites here, there;
    double *scratch;
    /* Each chain has MHCV_NOISE_ROOM(dim) of both, and these point to the first chain's for the
     * present step. Past its end z runs into other finite noise, which only ever meets zeros. */
    const double *z, *log_uniform;
    double steps[MHCV_MOST_WALKERS], pulls[MHCV_MOST_WALKERS], values[MHCV_MOST_WALKERS];
    int codes[MHCV_MOST_WALKERS];
} metropolis_state;

/* Sets the points `there`, with a copy in `scratch`, and rejects those that are not finite. */
MHCV_INLINE void metropolis_propose(const mhcv_metropolis *sampler, metropolis_state *s)
{
    for (size_t c = 0; c < s->count; c++)
        for (size_t i = 0, at = c * s->padded; i < s->dim; i += MHCV_LANES, at += MHCV_LANES) {
            const vec z = vec_load(s->z + c * MHCV_NOISE_ROOM(s->dim) + i);
            vec_store(s->scratch + at, vec_fma(vec_splat(0.5), vec_load(s->here.drift + at), z));
        }
    triangle_times_each(&sampler->factor, false, s->count, s->steps, s->scratch, s->there.point);
    for (size_t c = 0; c < s->count; c++) {
        vec zero_if_finite = {0};
        for (size_t i = 0, at = c * s->padded; i < s->dim; i += MHCV_LANES, at += MHCV_LANES) {
            const vec sum = vec_load(s->here.point + at) + vec_load(s->there.point + at);
            vec_store(s->there.point + at, sum);
            vec_store(s->scratch + at, sum);
            zero_if_finite += 0 * sum;
        }
        s->codes[c] = !vec_all(zero_if_finite == 0);
    }
}

/* The density gets the copy of each point, so one that writes to it does no harm. */
MHCV_INLINE void metropolis_evaluate(const mhcv_metropolis *sampler, metropolis_state *s)
{
    if (sampler->densities) {
        sampler->densities(s->dim, s->count, s->scratch, s->there.gradient, s->values,
                           sampler->user_data);
        return;
    }
    for (size_t c = 0, at = 0; c < s->count; c++, at += s->padded) {
        s->values[c] = NAN;
        if (s->codes[c] == 0)
            s->codes[c] = sampler->density(s->dim, s->scratch + at, s->there.gradient + at,
                                           s->values + c, sampler->user_data);
    }
}

/* log q(x | y) - log q(y | x) for MALA: NaN or -infinity if the gradient at y is not finite. */
MHCV_INLINE double metropolis_asymmetry(const metropolis_state *s, size_t c)
{
    vec total = {0};
    for (size_t i = 0, at = c * s->padded; i < s->dim; i += MHCV_LANES, at += MHCV_LANES) {
        const vec sum = vec_load(s->here.drift + at) + vec_load(s->there.drift + at);
        const vec z = vec_load(s->z + c * MHCV_NOISE_ROOM(s->dim) + i);
        total = vec_fma(sum, vec_fma(vec_splat(0.25), sum, z), total);
    }
    return -0.5 * vec_sum(total);
}

MHCV_INLINE void metropolis_record(const metropolis_state *s, bool langevin, size_t c,
                                   const mhcv_walker *walker, size_t row)
{
    const size_t at = c * s->padded, bytes = s->dim * sizeof(double);
    memcpy(walker->trace.states + row * s->dim, s->here.point + at, bytes);
    memcpy(walker->trace.proposals + row * s->dim, s->there.point + at, bytes);
    if (langevin)
        memcpy(walker->trace.gradients + row * s->dim, s->here.gradient + at, bytes);
    walker->trace.log_density[row] = walker->log_density;
}

/* Accepts or rejects the proposal of chain c. */
MHCV_INLINE void metropolis_decide(metropolis_state *s, bool langevin, size_t c,
                                   mhcv_walker *walker, size_t row)
{
    double log_ratio = -INFINITY;
    if (s->codes[c] == 0 && s->values[c] > -INFINITY) {
        log_ratio = s->values[c] - walker->log_density;
        if (langevin)
            log_ratio += metropolis_asymmetry(s, c);
    }
    walker->trace.log_ratio[row] = isnan(log_ratio) ? -INFINITY : log_ratio;
    if (!(s->log_uniform[c * MHCV_NOISE_ROOM(s->dim)] < log_ratio))
        return;
    walker->log_density = s->values[c];
    for (size_t i = 0, at = c * s->padded; i < s->dim; i += MHCV_LANES, at += MHCV_LANES) {
        vec_store(s->here.point + at, vec_load(s->there.point + at));
        if (langevin) {
            vec_store(s->here.gradient + at, vec_load(s->there.gradient + at));
            vec_store(s->here.drift + at, vec_load(s->there.drift + at));
        }
    }
}

/* One step of every chain, or else the reason why not. */
MHCV_INLINE mhcv_run metropolis_step(const mhcv_metropolis *sampler, metropolis_state *s,
                                     mhcv_walker *walkers, size_t row)
{
    metropolis_propose(sampler, s);
    for (size_t c = 0; c < s->count; c++)
        metropolis_record(s, sampler->langevin, c, walkers + c, row);
    metropolis_evaluate(sampler, s);
    for (size_t c = 0; c < s->count; c++)
        if (s->codes[c] < 0 || (s->codes[c] == 0 && s->values[c] == INFINITY))
            return (mhcv_run){s->codes[c] ? MHCV_RUN_FAILED : MHCV_RUN_UNBOUNDED, row, c,
                              s->codes[c]};
    if (sampler->langevin)
        triangle_times_each(&sampler->factor, true, s->count, s->pulls, s->there.gradient,
                            s->there.drift);
    for (size_t c = 0; c < s->count; c++)
        metropolis_decide(s, sampler->langevin, c, walkers + c, row);
    return (mhcv_run){MHCV_RUN_COMPLETE, row + 1, 0, 0};
}

MHCV_INLINE mhcv_run metropolis_run(const mhcv_metropolis *sampler, mhcv_walker *walkers,
                                    size_t count, size_t steps, double *work)
{
    const size_t dim = sampler->factor.dim, padded = MHCV_PADDED(dim), bytes = dim * sizeof(double);
    const size_t pairs = (dim + 1) / 2, room = MHCV_NOISE_ROOM(dim), size = count * padded;
    const size_t batch = 2 * pairs < MHCV_NOISE_BATCH ? MHCV_NOISE_BATCH / (2 * pairs) : 1;
    memset(work, 0, count * MHCV_METROPOLIS_WORK(dim) * sizeof *work);
    metropolis_state s = {.dim = dim,
                          .padded = padded,
                          .count = count,
                          .here = {work, work + size, work + 2 * size},
                          .there = {work + 3 * size, work + 4 * size, work + 5 * size},
                          .scratch = work + 6 * size};
    double *normals = work + 7 * size, *log_uniforms = normals + count * room;
    double *raw = log_uniforms + count * room;
    for (size_t c = 0; c < count; c++) {
        s.steps[c] = walkers[c].step;
        s.pulls[c] = 2 * walkers[c].drift * walkers[c].step;
        memcpy(s.here.point + c * padded, walkers[c].point, bytes);
        if (sampler->langevin)
            memcpy(s.here.gradient + c * padded, walkers[c].gradient, bytes);
    }
    if (sampler->langevin)
        triangle_times_each(&sampler->factor, true, count, s.pulls, s.here.gradient, s.here.drift);

    mhcv_run run = {MHCV_RUN_COMPLETE, 0, 0, 0};
    for (size_t slot = 0; run.status == MHCV_RUN_COMPLETE && run.steps < steps;) {
        if (__atomic_load_n(sampler->stop, __ATOMIC_RELAXED)) {
            run.status = MHCV_RUN_STOPPED;
            break;
        }
        const size_t left = steps - run.steps;
        for (size_t c = 0; slot == 0 && c < count; c++)
            noise_fill(walkers[c].bits, left < batch ? left : batch, pairs, normals + c * room,
                       log_uniforms + c * room, raw);
        s.z = normals + slot * 2 * pairs;
        s.log_uniform = log_uniforms + slot;
        run = metropolis_step(sampler, &s, walkers, run.steps);
        slot = slot + 1 < batch ? slot + 1 : 0;
    }
    for (size_t c = 0; c < count; c++) {
        memcpy(walkers[c].point, s.here.point + c * padded, bytes);
        if (sampler->langevin)
            memcpy(walkers[c].gradient, s.here.gradient + c * padded, bytes);
    }
    return run;
}

/* One chain on a cheap density would notice the loops, so it is compiled apart. */
static mhcv_run metropolis_advance(const mhcv_metropolis *sampler, mhcv_walker *walkers,
                                   size_t count, size_t steps, double *work)
{
    return count == 1 ? metropolis_run(sampler, walkers, 1, steps, work)
                      : metropolis_run(sampler, walkers, count, steps, work);
}

#endif
