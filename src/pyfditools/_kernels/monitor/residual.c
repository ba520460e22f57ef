/* The white residual. The filter Q makes one from complete samples and a known state. So this
 * Kalman filter carries only what is unknown beyond that: the initial state, and cells that were
 * lost. The covariance is S S', and each such unknown adds a column to S. Once their effects have
 * died out, S has no columns, and this is Q itself.
 */

/* The standard deviation of what is unknown, in units of the noise. Its rounding stays below 1%. */
#define DIFFUSE (EPSILON < (real)1e-12 ? (real)1e12 : (real)1e5)

static real *factor_column(const context *m, int column)
{
    return m->state + m->is->factor + (long)column * height(m->is);
}

static void add_unknown(const context *m, real deviation, const real *response)
{
    set_multiple(factor_column(m, m->count[RANK]++), deviation, response, height(m->is));
}

/* The readout of the two operating points around the scheduling signal is interpolated. */
static void load_matrix(const context *m)
{
    const layout *is = m->is;
    const int q = is->residuals, n = is->order, columns = first_suspect(is);
    const real *grid = m->table + is->grid, at = m->state[is->held + is->inputs];
    int point = 0;
    real share = 0;

    while (point < is->points - 1 && at >= grid[point + 1]) point++;
    if (point < is->points - 1 && at > grid[point])
        share = (at - grid[point]) / (grid[point + 1] - grid[point]);
    const real *dynamics = m->table + is->dynamics + (long)m->phase * columns * n;
    const real *readout =
        m->table + is->readout + ((long)m->phase * is->points + point) * columns * q;
    for (long j = 0; j < columns; j++) {
        real *column = sample_column(m, (int)j);
        set_multiple(column, 1 - share, readout + j * q, q);
        if (share > 0) add(column, share, readout + (columns + j) * q, q);
        copy(column + q, dynamics + j * n, n);
    }
    copy(m->state + is->weights, m->table + is->present + (long)m->phase * q, q);
}

/* Add the response to the state x. */
static void respond(const context *m, real *column, const real *x)
{
    for (int j = 0; j < m->is->order; j++)
        add(column, x[j], sample_column(m, 1 + j), height(m->is));
}

/* Replace a column of the last sample by what its states lead to in this one. */
static void advance(const context *m, real *column, real factor)
{
    real *x = m->state + m->is->scratch;

    set_multiple(x, factor, column + m->is->residuals, m->is->order);
    clear(column, height(m->is));
    respond(m, column, x);
}

/* Subtract what the controls left in the healthy residual. Return whether they are out of range. */
static int subtract_learned(const context *m)
{
    const layout *is = m->is;
    const int count = is->signals, linear = 1 + count * (1 + LAGS), q = is->residuals;
    const real *learned = m->table + is->learned + (long)m->phase * is->terms * q;
    real *features = m->state + is->features, *lagged = m->state + is->lagged;
    int outside = 0, term = 0;

    if (!is->terms) return 0;
    features[0] = 1;
    for (int j = 0; j < count; j++) {
        const real value = m->state[is->held + is->outputs + j];
        const real center = m->table[is->center + j], spread = m->table[is->spread + j];
        features[1 + j] = (value - center) / spread;
        outside |= features[1 + j] > 1 || features[1 + j] < -1;
        for (int l = 0; l < LAGS; l++) {
            real *mean = lagged + l * count + j;
            *mean = m->count[STARTED] ? smoothed(*mean, m->table[is->lags + l], value) : value;
            features[1 + (l + 1) * count + j] = (*mean - center) / spread;
        }
    }
    for (int i = 0; i < linear; i++)
        for (int j = i; j < linear && term < is->terms; j++, term++)
            add(sample_column(m, 0), -features[i] * features[j], learned + (long)term * q, q);
    return outside;
}

/* Potter's square-root update, entry by entry, for the columns of S from `first` on. Every column
 * of the sample's matrix is treated as the residual is, so the matrix then describes this filter.
 * An entry's weight falls to 1 over the standard deviation that it had. */
static void whiten(const context *m, int first)
{
    const layout *is = m->is;
    real *gain = m->state + is->scratch;

    for (int i = 0; i < is->residuals && first < m->count[RANK]; i++) {
        const int later = height(is) - i - 1;
        real variance = 1;
        clear(gain, later);
        for (int c = first; c < m->count[RANK]; c++) {
            const real *column = factor_column(m, c) + i;
            variance += column[0] * column[0];
            add(gain, column[0], column + 1, later);
        }
        const real weight = 1 / SQRT(variance);
        set_multiple(gain, 1 / variance, gain, later);
        for (int c = first; c < m->count[RANK]; c++) {
            real *column = factor_column(m, c) + i;
            add(column + 1, -column[0] / (1 + weight), gain, later);
        }
        for (int j = 0; j < first_suspect(is) + is->inputs; j++) {
            real *column = sample_column(m, j) + i;
            add(column + 1, -column[0], gain, later);
            column[0] *= weight;
        }
        m->state[is->weights + i] *= weight;
    }
}

/* Reflections gather the largest variance that is left in one column after another, and the
 * negligible rest is dropped. No more columns than states remain. */
static void compress_factor(const context *m)
{
    const int n = m->is->order, q = m->is->residuals, rank = m->count[RANK];
    real *sums = m->state + m->is->scratch;
    int kept = 0;

    for (; kept < rank && kept < n; kept++) {
        real *lead = factor_column(m, kept) + q;
        int pivot = 0;
        clear(sums, n);
        for (int c = kept; c < rank; c++) {
            const real *column = factor_column(m, c) + q;
            for (int i = 0; i < n; i++) sums[i] += column[i] * column[i];
        }
        for (int i = 1; i < n; i++)
            if (sums[i] > sums[pivot]) pivot = i;
        if (!(sums[pivot] > m->tuning[NEGLIGIBLE])) break;

        const real norm = lead[pivot] < 0 ? -SQRT(sums[pivot]) : SQRT(sums[pivot]);
        const real head = lead[pivot] + norm;
        copy(sums, lead, n);
        for (int c = kept + 1; c < rank; c++) {
            const real *column = factor_column(m, c) + q;
            add(sums, column[pivot] / head, column, n);
        }
        for (int c = kept + 1; c < rank; c++) {
            real *column = factor_column(m, c) + q;
            add(column, -column[pivot] / norm, sums, n);
            column[pivot] = 0;
        }
        add(lead, -head / norm, sums, n);
    }
    m->count[RANK] = kept;
}

/* Make each state uncertain by so much more. */
static void doubt_state(const context *m, real deviation)
{
    for (int i = 0; i < m->is->order; i++) {
        real *column = factor_column(m, m->count[RANK]++);
        clear(column, height(m->is));
        column[m->is->residuals + i] = deviation;
    }
    compress_factor(m);
}
