/* The sample loop of a monitor. pyfditools runs this code, and pastes it into every export.
 *
 * Whoever includes it defines the type `real`, its SQRT and LOG, and LARGEST, a number whose square
 * is finite. All constants lie in one array and the whole state in another, at the places that a
 * `layout` gives. It needs no heap, and the work for one sample is bounded.
 */

enum { VALID, SETTLING, MISSING };
enum { NARENDRA, SLIDING_RMS, CUSUM, LIKELIHOOD };
/* The counters of the state. */
enum { PHASE, UNSETTLED, STARTED, HEAD, STORED, BEHIND, WEIGHED, QUIET, EPISODE, NAMED, ALARMED,
    SETTLED, COUNTERS };
/* The entries of the table `tuning`. */
enum { FAST, SLOW, MARGIN, EVIDENCE, MODEL_ERROR, MISFIT, ONSET_COST, RAMP_COST };
/* What is kept of each fault in an episode. */
enum { SCORE, SIZE, AGE, TRACKED, UNEXPLAINED, EXCESS, FIGURES };
/* The first entries of the state of a hypothesis. */
enum { FIT, ENERGY, SINCE, HEADER };
enum {
    SHAPES = 2, /* a step and a ramp */
    LAGS = 3,
    BRIEF = 6, /* samples of an alarm that are not yet worth a verdict */
    CATCH_UP = 32 /* stored samples that one step may weigh */
};

typedef struct {
    /* Sizes and settings. Those of the second line belong to LIKELIHOOD. */
    int period, outputs, inputs, filters, rows, width, residuals, levels, faults, method;
    int signals, terms, directions, span, order, paces, bridge, early;
    int window, recovery, strong;
    /* Where each table starts among the constants. */
    int a, b, bias, starts, orders, used, due, offset, weights, thresholds, signatures, distinct;
    int tuning, points, stiffness, center, spread, lags, learned, white, lasting, scaling;
    int courses, aged, settled, forms, gains, costs, sensors, stillness;
    /* Where each part starts in the state. */
    int x, held, memory, next, gaps, recent, lagged, features, smooth, history, last, frozen;
    int slope, episode, mean, figures, remainders, sums, anchors, trackers, episode_end, scratch;
} layout;

typedef struct {
    real *residuals, *levels;
    unsigned char *alarms, *faults, *candidates;
    int status, fault, outside, episode;
    real size, age;
} outcome;

/* A monitor at one step of its period. The filters `point` and `point` + 1 are blended. */
typedef struct {
    const layout *is;
    const real *table;
    real *state;
    int *count;
    int phase, point;
    real share; /* of the second of them */
} context;

static real dot(const real *x, const real *y, int n)
{
    real sum = 0;
    for (int i = 0; i < n; i++) sum += x[i] * y[i];
    return sum;
}

static void add(real *restrict y, real factor, const real *restrict x, int n)
{
    for (int i = 0; i < n; i++) y[i] += factor * x[i];
}

static void clear(real *x, int n)
{
    for (int i = 0; i < n; i++) x[i] = 0;
}

static void multiply(real *y, const real *matrix, const real *x, int rows, int columns)
{
    for (int i = 0; i < rows; i++) y[i] = dot(matrix + (long)i * columns, x, columns);
}

static void smooth(real *mean, real factor, const real *x, int n)
{
    for (int i = 0; i < n; i++) mean[i] = factor * mean[i] + (1 - factor) * x[i];
}

/* Instruments report an overload as 9.9e37. */
static int is_number(real value)
{
    return value >= (real)-1e37 && value <= (real)1e37;
}

static int entry(const context *m, int start, int i)
{
    return (int)m->table[start + i];
}

/* ---- The filters ------------------------------------------------------------------------------ */

/* Hold each input that is due, and return the status of the sample. */
static int read_inputs(const context *m, const real *v)
{
    const layout *is = m->is;
    const real *used = m->table + is->used + (long)m->phase * is->inputs;
    real *held = m->state + is->held, *gaps = m->state + is->gaps;
    int *count = m->count, status = count[UNSETTLED] > 0 ? SETTLING : VALID;

    for (int j = 0; j < is->inputs; j++) {
        if (used[j] < 1) continue;
        if (is_number(v[j])) {
            const real value = v[j] - m->table[is->offset + j];
            m->state[is->slope + j] = count[STARTED] ? value - held[j] : 0;
            held[j] = value;
            gaps[j] = 0;
        } else if (count[STARTED] && gaps[j] < (real)is->bridge) {
            gaps[j] += 1;
        } else {
            status = MISSING;
        }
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

    for (int i = 0; i < rows; i++) next[i] = m->table[is->bias + k * rows + i];
    for (int j = 0; j < is->inputs; j++) add(next, held[j], b + j * rows, is->rows);
    for (int f = 0; f < is->filters; f++) {
        const int first = entry(m, is->starts, f), own = entry(m, is->starts, f + 1) - first;
        const int order = entry(m, is->orders, f);
        for (int j = 0; j < order; j++) add(next + first, x[first + j], a + j * rows + first, own);
    }
}

/* ---- A level for each filter, and a fault for each pattern of alarms --------------------------- */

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

/* ---- Two levels for one white residual -------------------------------------------------------- */

/* Between which two operating points the last input lies. */
static real position(const context *m)
{
    const layout *is = m->is;
    const real *points = m->table + is->points, at = m->state[is->held + is->inputs - 1];
    int k = 0;

    if (is->filters == 1 || at <= points[0]) return 0;
    while (k < is->filters - 1 && at >= points[k + 1]) k++;
    return (real)k + (k == is->filters - 1 ? 0 : (at - points[k]) / (points[k + 1] - points[k]));
}

static void locate(context *m, real place)
{
    m->point = (int)place;
    m->share = place - (real)m->point;
}

static real weight(const context *m, int point)
{
    return point == m->point ? 1 - m->share : point == m->point + 1 ? m->share : 0;
}

/* The blend of the entries of the two filters, which lie `stride` apart. */
static void blend(const context *m, real *y, const real *first, long stride, int n)
{
    first += m->point * stride;
    for (int i = 0; i < n; i++) y[i] = first[i];
    if (m->share > 0)
        for (int i = 0; i < n; i++) y[i] += m->share * (first[i + stride] - first[i]);
}

/* A missing output goes on along its slope. As far as it moves the residual at once and not later,
 * it is then corrected to keep that where it has been. */
static void bridge_gaps(const context *m, const real *v, real *r)
{
    const layout *is = m->is;
    const int q = is->residuals, own = is->order + q;
    real *d = m->state + is->scratch;

    for (int j = 0; j < is->outputs; j++) {
        const long column = (long)m->phase * is->inputs + j;
        const real *b = m->table + is->b + column * is->rows;
        if (is_number(v[j]) || m->table[is->used + column] < 1) continue;
        blend(m, d, b + is->order, own, q);
        const real slope = m->state[is->slope + j];
        const real excess = dot(d, r, q) + slope * dot(d, d, q) - dot(d, m->state + is->recent, q);
        const real change = slope - excess / (dot(d, d, q) + m->table[is->stiffness + j]);
        m->state[is->held + j] += change;
        add(m->state + is->next, change, b, is->rows);
        add(r, change, d, q);
    }
}

/* For how many samples each sensor has given exactly one value. */
static void count_frozen(const context *m, const real *v)
{
    real *last = m->state + m->is->last, *frozen = m->state + m->is->frozen;

    for (int j = 0; j < m->is->outputs; j++) {
        const int read = entry(m, m->is->used, m->phase * m->is->inputs + j);
        if (read && !is_number(v[j])) continue; /* a gap shows neither motion nor rest */
        frozen[j] = read && (v[j] < last[j] || v[j] > last[j]) ? 0 : frozen[j] + 1;
        if (read) last[j] = v[j];
    }
}

/* Subtract what the controls left in the healthy residual. Return whether they are out of range. */
static int subtract_learned(const context *m, real *r)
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
            smooth(lagged + l * count + j, m->table[is->lags + l], &value, 1);
            features[1 + (l + 1) * count + j] = (lagged[l * count + j] - center) / spread;
        }
    }
    for (int i = 0; i < linear; i++)
        for (int j = i; j < linear && term < is->terms; j++, term++)
            add(r, -features[i] * features[j], learned + (long)term * q, q);
    return outside;
}

/* The first level is the mean square, and the second the square of the mean. */
static void evaluate_white(context *m, const real *v, outcome *out)
{
    const layout *is = m->is;
    const int q = is->residuals, d = is->directions;
    const real *tuning = m->table + is->tuning;
    real *r = out->residuals, *z = m->state + is->scratch, *mean = m->state + is->smooth;

    count_frozen(m, v);
    locate(m, position(m));
    blend(m, r, m->state + is->next + is->order, is->order + q, q);
    if (out->status != MISSING) bridge_gaps(m, v, r);
    smooth(m->state + is->recent, tuning[FAST], r, q);
    out->outside = subtract_learned(m, r);
    for (int i = 0; i < q; i++) /* so that no sum of squares overflows */
        if (!(r[i] * r[i] < LARGEST)) r[i] = SQRT(LARGEST);
    m->count[SETTLED] |= out->status == VALID;
    const int probing = out->status == SETTLING && is->early && !m->count[SETTLED];
    if (out->status == VALID || probing) {
        multiply(z, m->table + is->white + (long)m->phase * q * q, r, q, q);
        const real square = dot(z, z, q);
        smooth(mean + d, tuning[FAST], &square, 1);
        multiply(z, m->table + is->lasting + (long)m->phase * d * q, r, d, q);
        smooth(mean, tuning[SLOW], z, d);
    }
    out->levels[0] = mean[d];
    out->levels[1] = dot(mean, mean, d);
    if (!probing) return;
    /* The last `early` samples of the settling time are needed only until the residual is quiet. */
    const real *limits = m->table + is->thresholds;
    if (m->count[UNSETTLED] <= is->early && out->levels[0] < limits[0] && out->levels[1] < limits[1])
        m->count[UNSETTLED] = 0;
    out->levels[0] = out->levels[1] = 0;
}

/* ---- The verdict, by likelihood ---------------------------------------------------------------
 *
 * An episode lasts from an alarm until `span` quiet samples have passed. Each fault is then
 * tried as a step and as a ramp from each of the last `span` samples, as the best of those from
 * before (its anchor), and as a random walk at several paces, which a Kalman filter tracks. A score
 * is twice the logarithm of a likelihood ratio.
 */

typedef struct {
    real score, size, age;
    int tracked;
} explanation;

static real fit_score(const real *sums)
{
    return sums[ENERGY] > 0 ? sums[FIT] * (sums[FIT] / sums[ENERGY]) : 0;
}

static void accumulate(real *sums, const real *course, const real *z, int q)
{
    sums[FIT] += dot(course, z, q);
    sums[ENERGY] += dot(course, course, q);
}

/* Take a step or a ramp if it explains more. Its free onset and size have a cost, as has a ramp. */
static void offer(const context *m, explanation *best, const real *sums, real age, int shape)
{
    const real fit = fit_score(sums), size = fit > 0 ? sums[FIT] / sums[ENERGY] : 0;
    const real *tuning = m->table + m->is->tuning;
    /* Every smooth course begins as a ramp, so a young one pays little. */
    const real grown = age < (real)m->is->span ? age / (real)m->is->span : 1;
    const real cost = tuning[ONSET_COST] + (shape ? grown * tuning[RAMP_COST] : 0);
    const real score = fit - LOG(1 + fit) - cost;

    if (score <= best->score) return;
    best->score = score;
    best->size = shape ? size * (age + 1) : size;
    best->age = age;
}

/* [next x; residual] of the internal form at one point, for the state x and the fault x[order]. */
static void respond(const context *m, real *y, int point, int fault, const real *x)
{
    const layout *is = m->is;
    const long n = is->order, rows = n + is->residuals;
    const real *form = m->table + is->forms
        + ((long)m->phase * is->filters + point) * (n + is->faults) * rows;

    clear(y, (int)rows);
    for (int j = 0; j < n; j++) add(y, x[j], form + j * rows, (int)rows);
    add(y, x[n], form + (n + fault) * rows, (int)rows);
}

static void try_shape(const context *m, explanation *best, int fault, int shape, const real *z)
{
    const layout *is = m->is;
    const int q = is->residuals, n = is->order, span = is->span, weighed = m->count[WEIGHED];
    const long h = (long)fault * SHAPES + shape, states = (long)is->filters * (n + 1);
    const long block = (long)m->phase * is->faults * SHAPES + h;
    const real *courses = m->table + is->courses + block * is->filters * span * q;
    real *sums = m->state + is->sums + h * span * 2, *fresh = sums + 2 * (weighed % span);
    real *anchor = m->state + is->anchors + h * (HEADER + states);
    real *course = m->state + is->scratch + 2 * q, *y = course + q, top = -1;
    int likeliest = 0;

    /* The first anchor is a fault that began long ago. The onset that leaves may replace it. */
    if (!weighed || fit_score(fresh) > fit_score(anchor)) {
        const real *x = m->table + (weighed ? is->aged : is->settled) + block * states;
        for (long i = 0; i < states; i++) anchor[HEADER + i] = x[i];
        anchor[FIT] = fresh[FIT];
        anchor[ENERGY] = fresh[ENERGY];
        anchor[SINCE] = weighed ? (real)span : 0;
    }
    clear(fresh, 2);
    for (int age = 0, slot = weighed % span; age < span && age <= weighed; age++) {
        blend(m, course, courses + age * q, (long)span * q, q);
        accumulate(sums + 2 * slot, course, z, q);
        if (sums[2 * slot + FIT] * sums[2 * slot + FIT] > top * sums[2 * slot + ENERGY]) {
            top = fit_score(sums + 2 * slot);
            likeliest = age;
        }
        slot = slot ? slot - 1 : span - 1;
    }
    offer(m, best, sums + 2 * ((weighed - likeliest) % span), (real)likeliest, shape);

    clear(course, q);
    for (int point = 0; point < is->filters; point++) {
        real *x = anchor + HEADER + point * (n + 1);
        respond(m, y, point, fault, x);
        add(course, weight(m, point), y + n, q);
        for (int i = 0; i < n; i++) x[i] = y[i];
        x[n] += (real)shape;
    }
    accumulate(anchor, course, z, q);
    offer(m, best, anchor, anchor[SINCE], shape);
    anchor[SINCE] += 1;
}

/* The gain takes the innovation to the change of [x; fault], and then to what is left as noise. */
static void try_wander(const context *m, explanation *best, int fault, int pace, const real *z,
    real *left)
{
    const layout *is = m->is;
    const int q = is->residuals, n = is->order;
    const long h = (long)fault * is->paces + pace;
    real *score = m->state + is->trackers + h * (1 + is->filters * (n + 1));
    real *y = m->state + is->scratch + 2 * q, *update = y + n + q, size = 0;

    clear(left, q);
    for (int point = 0; point < is->filters; point++) {
        const long own = ((long)m->phase * is->faults * is->paces + h) * is->filters + point;
        const real part = weight(m, point);
        real *x = score + 1 + point * (n + 1);
        respond(m, y, point, fault, x);
        for (int i = 0; i < q; i++) y[n + i] = z[i] - y[n + i];
        multiply(update, m->table + is->gains + own * (n + 1 + q) * q, y + n, n + 1 + q, q);
        for (int i = 0; i < n; i++) x[i] = y[i] + update[i];
        x[n] += update[n];
        *score += part * (dot(z, z, q) - dot(y + n, update + n + 1, q) - m->table[is->costs + own]);
        size += part * x[n];
        add(left, part, update + n + 1, q);
    }
    if (*score <= best->score) return;
    best->score = *score;
    best->size = size;
    best->tracked = 1;
}

/* Take in one stored sample. */
static void weigh(const context *m, const real *r)
{
    const layout *is = m->is;
    const int q = is->residuals;
    const real *tuning = m->table + is->tuning;
    const real unit = (1 + tuning[SLOW]) / (1 - tuning[SLOW]); /* gives a mean the variance 1 */
    real *z = m->state + is->scratch, *mean = m->state + is->mean;

    multiply(z, m->table + is->scaling + (long)m->phase * q * q, r, q, q);
    smooth(mean, tuning[SLOW], z, q);
    mean[q] += unit * dot(mean, mean, q);
    mean[q + 1] += 1;
    for (int j = 0; j < is->faults; j++) {
        real *figures = m->state + is->figures + j * FIGURES;
        real *left = z + q, *remainder = m->state + is->remainders + j * q;
        explanation best = {-LARGEST, 0, 0, 0};
        for (int shape = 0; shape < SHAPES; shape++) try_shape(m, &best, j, shape, z);
        for (int pace = 0; pace < is->paces; pace++) try_wander(m, &best, j, pace, z, left);
        /* What the fastest walk leaves, no course of this fault explains. */
        smooth(remainder, tuning[SLOW], left, q);
        const real excess = unit * dot(remainder, remainder, q) - tuning[MISFIT];
        figures[SCORE] = best.score;
        figures[SIZE] = best.size;
        figures[AGE] = best.age;
        figures[TRACKED] = (real)best.tracked;
        figures[UNEXPLAINED] += dot(left, left, q);
        figures[EXCESS] += excess > 0 ? excess : 0;
    }
    /* Only its remainder and whether the window is full matter. */
    if (++m->count[WEIGHED] == 2 * is->span) m->count[WEIGHED] = is->span;
}

/* A fault is refuted if it leaves more of the mean residual than noise and the model's error do. */
static int is_refuted(const context *m, const real *figures)
{
    const real *tuning = m->table + m->is->tuning;
    const real signal = m->state[m->is->mean + m->is->residuals];

    return figures[EXCESS] > tuning[MODEL_ERROR] * signal + tuning[MISFIT] / (1 - tuning[SLOW]);
}

/* The one sensor fault that fits, and whose sensor has not moved since the alarm. Or else -1. */
static int stuck_sensor(const context *m)
{
    const layout *is = m->is;
    int found = -1;

    for (int j = 0; j < is->faults; j++) {
        const int output = entry(m, is->sensors, j);
        if (output < 0 || is_refuted(m, m->state + is->figures + j * FIGURES)) continue;
        const real frozen = m->state[is->frozen + output];
        if (frozen < m->table[is->stillness + output] || frozen < (real)m->count[ALARMED]) continue;
        if (found >= 0) return -1;
        found = j;
    }
    return found;
}

static void judge(const context *m, outcome *out)
{
    const layout *is = m->is;
    const real *tuning = m->table + is->tuning, *figures = m->state + is->figures, *best = figures;
    const real samples = m->state[is->mean + is->residuals + 1];
    int first = 0, candidates = 0;

    for (int j = 1; j < is->faults; j++)
        if (figures[j * FIGURES + SCORE] > best[SCORE]) best = figures + (first = j) * FIGURES;
    if (!(best[SCORE] >= tuning[EVIDENCE])) return;
    const real margin = tuning[MARGIN] + tuning[MODEL_ERROR] * best[SCORE] / 4;
    for (int j = 0; j < is->faults; j++) {
        const real *own = figures + j * FIGURES;
        /* The score of a random walk rests on its assumed pace, so then only the fit counts. */
        const int near = own[SCORE] > best[SCORE] - margin
            || (best[TRACKED] > 0 && own[UNEXPLAINED] < best[UNEXPLAINED] + margin + samples / 2);
        out->candidates[j] = near && !is_refuted(m, own);
        candidates += out->candidates[j];
    }
    /* A verdict stands while it is the likeliest, so the evidence of a transient is not lost. */
    const int leads = candidates == 1 || m->count[NAMED] == first + 1, stuck = stuck_sensor(m);
    if (stuck >= 0) best = figures + (first = stuck) * FIGURES;
    m->count[NAMED] = stuck >= 0 || (out->candidates[first] && leads) ? first + 1 : 0;
    if (!m->count[NAMED]) return;
    for (int j = 0; j < is->faults; j++) out->candidates[j] = out->faults[j] = j == first;
    out->fault = first;
    out->size = best[SIZE];
    out->age = best[AGE];
}

static void follow_episode(context *m, outcome *out, int fired)
{
    const layout *is = m->is;
    const int q = is->residuals, now = m->phase;
    real *history = m->state + is->history;
    int *count = m->count;

    if (out->status != VALID) { /* the evidence has a hole, so it starts anew */
        count[STORED] = count[EPISODE] = 0;
        return;
    }
    real *slot = history + (long)count[HEAD] * (q + 1);
    for (int i = 0; i < q; i++) slot[i] = out->residuals[i];
    slot[q] = (real)m->point + m->share;
    count[HEAD] = count[HEAD] + 1 < is->span ? count[HEAD] + 1 : 0;
    count[STORED] += count[STORED] < is->span;
    count[BEHIND] += count[EPISODE];
    if (fired && !count[EPISODE]) {
        clear(m->state + is->episode, is->episode_end - is->episode);
        count[BEHIND] = count[STORED];
        count[WEIGHED] = count[NAMED] = count[ALARMED] = 0;
    }
    count[ALARMED] += fired && count[ALARMED] < is->span;
    count[QUIET] = fired ? 0 : count[QUIET] + count[EPISODE];
    count[EPISODE] = fired || (count[EPISODE] && count[QUIET] <= is->span);
    if (!count[EPISODE] || !is->faults) return;

    /* Most episodes are false alarms, brief and weak. So weighing waits while nothing is lost. */
    int wanted = fired && (count[WEIGHED] || count[ALARMED] > BRIEF);
    for (int f = 0; f < is->levels; f++)
        wanted |= 2 * out->levels[f] > 3 * m->table[is->thresholds + f];
    if (count[BEHIND] > count[STORED]) count[BEHIND] = count[STORED];
    const int most = wanted ? CATCH_UP : count[WEIGHED] && count[BEHIND] == is->span;
    for (int done = 0; done < most && count[BEHIND] > 0; done++) {
        const int back = --count[BEHIND];
        const real *r = history + (long)((count[HEAD] - 1 - back + is->span) % is->span) * (q + 1);
        m->phase = (now + is->period - back % is->period) % is->period;
        locate(m, r[q]);
        weigh(m, r);
    }
    if (fired && !count[BEHIND]) judge(m, out);
}

/* ---- One sample ------------------------------------------------------------------------------- */

/* v holds the outputs, the controls, and the scheduling signal if there is one. */
static void monitor_step(const layout *is, const real *table, real *state, int *count,
    const real *v, outcome *out)
{
    context m = {is, table, state, count, count[PHASE], 0, 0};
    int fired = 0;

    out->status = read_inputs(&m, v);
    out->fault = -1;
    out->outside = 0;
    out->size = out->age = (real)NAN;
    advance_filters(&m);
    if (is->method == LIKELIHOOD) evaluate_white(&m, v, out);
    else evaluate_each(&m, out);
    for (int i = 0; i < is->rows; i++) state[is->x + i] = state[is->next + i];
    count[PHASE] = m.phase + 1 < is->period ? m.phase + 1 : 0;

    for (int f = 0; f < is->levels; f++) {
        out->alarms[f] = out->status == MISSING || !(out->levels[f] < table[is->thresholds + f]);
        fired += out->alarms[f];
    }
    for (int j = 0; j < is->faults; j++) out->faults[j] = out->candidates[j] = 0;
    if (is->method == LIKELIHOOD) follow_episode(&m, out, fired);
    else if (out->status != MISSING && (fired || is->filters == 1)) match_signatures(&m, out, fired);
    out->episode = count[EPISODE];
}
