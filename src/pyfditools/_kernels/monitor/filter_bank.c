/* A monitor of the user's own filters: a level for each, and a fault for each pattern of alarms. */

enum { NARENDRA, SLIDING_RMS, CUSUM };

typedef struct {
    /* Sizes and settings. */
    int period, inputs, filters, rows, width, residuals, faults, method, window, recovery, strong;
    /* Where each table starts among the constants. */
    int a, b, starts, orders, used, due, offset, weights, thresholds, signatures, distinct;
    /* Where each part starts in the state, and how many reals and ints that has. */
    int x, held, memory, next, reals, ints;
} layout;

typedef struct {
    real *residuals, *levels;
    unsigned char *alarms, *faults, *candidates;
    int status, fault;
} outcome;

typedef struct {
    const layout *is;
    const real *table;
    real *state;
    int *count;
    int phase;
} context;

static int entry(const context *m, int start, int i)
{
    return (int)m->table[start + i];
}

/* Hold each input that is due, and return the status of the sample. */
static int read_inputs(const context *m, const real *v)
{
    const layout *is = m->is;
    const real *used = m->table + is->used + (long)m->phase * is->inputs;
    int *count = m->count, status = count[UNSETTLED] > 0 ? SETTLING : VALID;

    for (int j = 0; j < is->inputs; j++) {
        if (used[j] < 1) continue;
        if (is_number(v[j])) m->state[is->held + j] = v[j] - m->table[is->offset + j];
        else status = MISSING;
    }
    count[STARTED] |= status != MISSING;
    if (count[STARTED] && count[UNSETTLED] > 0) count[UNSETTLED]--;
    if (status == MISSING && count[UNSETTLED] < is->recovery) count[UNSETTLED] = is->recovery;
    return status;
}

/* Filter f owns the rows from starts[f]: its next states, and then its residuals. */
static void advance_filters(const context *m)
{
    const layout *is = m->is;
    const long rows = is->rows, k = m->phase;
    const real *a = m->table + is->a + k * is->width * rows;
    const real *b = m->table + is->b + k * is->inputs * rows;
    const real *x = m->state + is->x, *held = m->state + is->held;
    real *next = m->state + is->next;

    clear(next, rows);
    for (int j = 0; j < is->inputs; j++) add(next, held[j], b + j * rows, is->rows);
    for (int f = 0; f < is->filters; f++) {
        const int first = entry(m, is->starts, f), own = entry(m, is->starts, f + 1) - first;
        const int order = entry(m, is->orders, f);
        for (int j = 0; j < order; j++) add(next + first, x[first + j], a + j * rows + first, own);
    }
}

/* The memory holds the level, a sum, a position and a window. */
static void evaluate(const layout *is, const real *weights, real norm, real *memory)
{
    real *level = memory, *total = memory + 1, *old = memory + 3;
    const int i = (int)memory[2];

    if (norm > LARGEST) norm = LARGEST; /* a level that overflowed would never come down */
    if (is->method == NARENDRA) {
        *level = weights[0] * norm + weights[1] * *total;
        *total = weights[2] * *total + norm;
    } else if (is->method == SLIDING_RMS) {
        /* The last window is held as sums of its tails, so that nothing is ever subtracted. */
        old[i] = norm * norm;
        *total += norm * norm;
        *level = SQRT((*total + old[i + 1]) / (real)is->window);
        memory[2] = i + 1 < is->window ? (real)(i + 1) : 0;
        if (i + 1 == is->window) {
            for (int j = i - 1; j >= 0; j--) old[j] += old[j + 1];
            *total = 0;
        }
    } else {
        *level = *level + norm - weights[0];
        if (*level < 0) *level = 0;
    }
}

static void evaluate_each(const context *m, outcome *out)
{
    const layout *is = m->is;
    real *residual = out->residuals;

    for (int f = 0; f < is->filters; f++) {
        const int first = entry(m, is->starts, f) + entry(m, is->orders, f);
        const int own = entry(m, is->starts, f + 1) - first;
        real *memory = m->state + is->memory + (long)f * (is->window + 4);
        for (int i = 0; i < own; i++) residual[i] = m->state[is->next + first + i];
        if (out->status == VALID && entry(m, is->due, m->phase * is->filters + f))
            evaluate(is, m->table + is->weights + 3 * f, SQRT(dot(residual, residual, own)), memory);
        out->levels[f] = memory[0];
        residual += own;
    }
}

/* With `strong`, each filter sees one fault at most, so that several can be told at once. */
static void match_signatures(const context *m, outcome *out, int fired)
{
    const layout *is = m->is;
    int explained = 0, named = 0;

    for (int j = 0; j < is->faults; j++) {
        int size = 0, hits = 0;
        for (int f = 0; f < is->filters; f++) {
            const int sees = entry(m, is->signatures, j * is->filters + f);
            size += sees;
            hits += sees && out->alarms[f];
        }
        out->faults[j] = hits == size && (is->strong || size == fired);
        out->candidates[j] = out->faults[j] && size;
        explained += out->faults[j] * size * entry(m, is->distinct, j);
    }
    for (int j = 0; j < is->faults; j++) {
        out->faults[j] &= entry(m, is->distinct, j) && (!is->strong || explained == fired);
        if (out->faults[j]) out->fault = named++ ? -1 : j;
    }
}

/* v holds the outputs and the controls. */
static void take_sample(const layout *is, const real *table, real *state, int *count,
    const real *v, outcome *out)
{
    const context m = {is, table, state, count, count[PHASE]};
    int fired = 0;

    out->status = read_inputs(&m, v);
    out->fault = -1;
    advance_filters(&m);
    evaluate_each(&m, out);
    for (int i = 0; i < is->rows; i++) state[is->x + i] = state[is->next + i];
    count[PHASE] = m.phase + 1 < is->period ? m.phase + 1 : 0;

    for (int f = 0; f < is->filters; f++) {
        out->alarms[f] = out->status == MISSING || !(out->levels[f] < table[is->thresholds + f]);
        fired += out->alarms[f];
    }
    for (int j = 0; j < is->faults; j++) out->faults[j] = out->candidates[j] = 0;
    if (out->status != MISSING && (fired || is->filters == 1)) match_signatures(&m, out, fired);
}
