/* The two levels: the mean square of the residual, and the square of its mean.
 *
 * Each entry counts with its weight, which is 1 unless cells were lost. A level is then mapped to
 * the one that complete samples exceed as often, so that one threshold serves for any gaps.
 */

/* The mean square, and its mean and half its variance under noise alone: now, and without gaps. */
enum { SQUARE, MEAN, VARIANCE, FULL_MEAN, FULL_VARIANCE, MOMENTS };
/* For each direction in which the residual is averaged: the mean, and those two variances of it. */
enum { BIAS, BIAS_VARIANCE, FULL_BIAS_VARIANCE, BIAS_MOMENTS };

static real fading_variance(real variance, real factor, real value)
{
    return factor * factor * variance + (1 - factor) * (1 - factor) * value;
}

/* By Wilson and Hilferty, the cube root of a mean square is nearly normal. */
static real spread_level(const context *m)
{
    const layout *is = m->is;
    const real *z = sample_column(m, 0), *weights = m->state + is->weights, fast = m->tuning[FAST];
    const real *present = m->table + is->present + (long)m->phase * is->residuals;
    real *own = m->state + is->moments, square = 0, mean = 0, variance = 0, full = 0;

    for (int i = 0; i < is->residuals; i++) {
        const real weight = weights[i] * weights[i];
        square += weight * z[i] * z[i];
        mean += weight;
        variance += weight * weight;
        full += present[i];
    }
    own[SQUARE] = smoothed(own[SQUARE], fast, square);
    own[MEAN] = smoothed(own[MEAN], fast, mean);
    own[VARIANCE] = fading_variance(own[VARIANCE], fast, variance);
    own[FULL_MEAN] = smoothed(own[FULL_MEAN], fast, full);
    own[FULL_VARIANCE] = fading_variance(own[FULL_VARIANCE], fast, full);
    if (!(own[MEAN] > EPSILON)) return 0;
    const real now = 2 * own[VARIANCE] / (9 * own[MEAN] * own[MEAN]);
    const real complete = 2 * own[FULL_VARIANCE] / (9 * own[FULL_MEAN] * own[FULL_MEAN]);
    const real deviation = CBRT(own[SQUARE] / own[MEAN]) - (1 - now);
    const real third = larger(1 - complete + deviation * SQRT(complete / now), 0);
    return own[FULL_MEAN] * third * third * third;
}

static real bias_level(const context *m)
{
    const layout *is = m->is;
    const int q = is->residuals;
    const real *z = sample_column(m, 0), *weights = m->state + is->weights, slow = m->tuning[SLOW];
    const real *present = m->table + is->present + (long)m->phase * q;
    real level = 0;

    for (int d = 0; d < is->directions; d++) {
        const real *direction = m->table + is->lasting + ((long)m->phase * is->directions + d) * q;
        real *own = m->state + is->means + d * BIAS_MOMENTS, value = 0, variance = 0, full = 0;
        for (int i = 0; i < q; i++) {
            const real weighted = direction[i] * weights[i];
            value += weighted * z[i];
            variance += weighted * weighted;
            full += direction[i] * direction[i] * present[i];
        }
        own[BIAS] = smoothed(own[BIAS], slow, value);
        own[BIAS_VARIANCE] = fading_variance(own[BIAS_VARIANCE], slow, variance);
        own[FULL_BIAS_VARIANCE] = fading_variance(own[FULL_BIAS_VARIANCE], slow, full);
        if (own[BIAS_VARIANCE] > EPSILON * own[FULL_BIAS_VARIANCE])
            level += own[BIAS] * own[BIAS] * (own[FULL_BIAS_VARIANCE] / own[BIAS_VARIANCE]);
    }
    return level;
}

/* A level is remembered only up to a multiple of its threshold, if there is such a ceiling. So the
 * alarm after a huge burst is as brief as that after a small one. */
static void limit_levels(const context *m, const real *levels)
{
    const layout *is = m->is;
    const real *thresholds = m->table + is->thresholds, ceiling = m->tuning[CEILING];

    if (!(ceiling > 0)) return;
    if (levels[0] > ceiling * thresholds[0])
        m->state[is->moments + SQUARE] *= ceiling * thresholds[0] / levels[0];
    for (int d = 0; d < is->directions && levels[1] > ceiling * thresholds[1]; d++)
        m->state[is->means + d * BIAS_MOMENTS + BIAS] *= SQRT(ceiling * thresholds[1] / levels[1]);
}

/* Whether the residual has carried any information yet. The first samples only fix the state. */
static int is_informed(const context *m)
{
    return m->state[m->is->moments + MEAN] > SQRT(EPSILON);
}

static void restart_levels(const context *m)
{
    clear(m->state + m->is->moments, MOMENTS);
    clear(m->state + m->is->means, (long)m->is->directions * BIAS_MOMENTS);
}
