/* The bank of hypotheses: explanations of the residual, each with a score.
 *
 * Each cause has a block of LANES. Most hold the leader with one change in that cause: a step of
 * some size, a ramp, a slow random walk, or its repair. As in a CUSUM test, such a hypothesis
 * starts anew whenever it has fallen behind the leader by more than its change costs. The lone ones
 * follow their cause alone as a random walk, and never start anew, so that no early mistake is
 * final. After the causes come the hypotheses of an unlisted fault, and then that of health.
 */

enum { REPAIR = 3, STEPS = 4, FIRST_LONE = 6, WITNESS = 7 };

static const story nothing = {{-1, -1}, {0, 0}, {0, 0}, -1, -1};

/* Hypothesis h is lane h % LANES of block h / LANES. */
static int first_unlisted(const layout *is)
{
    return is->causes * LANES;
}

static int health(const layout *is)
{
    return first_unlisted(is) + LANES;
}

static story *story_of(const context *m, int h)
{
    return (story *)(m->count + m->is->stories) + h;
}

static standing *standing_of(const context *m, int h)
{
    return (standing *)(m->state + m->is->standings) + h;
}

static real score_of(const context *m, int h)
{
    return standing_of(m, h)->score;
}

/* Of hypothesis h and those that share its pack. A copy of the leader follows those of the causes. */
static row *tracker_of(const context *m, int h)
{
    return (row *)(m->state + m->is->trackers) + (long)(h / WIDTH) * tracker_rows(m->is);
}

/* Hypothesis h's share of a pack. */
static real *own(pack *all, int h)
{
    return (real *)all + (unsigned)h % WIDTH;
}

/* An entry of the mean. Health has none. */
static real mean_of(const context *m, int h, int i)
{
    return h < first_unlisted(m->is) ? *own(tracker_of(m, h)[i].of + MEAN_COLUMN, h) : 0;
}

static int part_with(const story *told, int cause)
{
    for (int part = 0; part < PARTS; part++)
        if (told->cause[part] == cause) return part;
    return -1;
}

static int has_a_cause(const story *told)
{
    return told->cause[0] >= 0 || told->cause[1] >= 0;
}

/* The best score of those of the first `count` hypotheses that have the cause on, or else off. */
static real best_score(const context *m, int count, int cause, int on)
{
    real best = -LARGEST;

    for (int h = 0; h < count; h++)
        if ((part_with(story_of(m, h), cause) >= 0) == on) best = larger(best, score_of(m, h));
    return best;
}

static name *name_of(const context *m, int cause)
{
    name *names = (name *)(m->count + m->is->names);

    for (int k = 0; k < PARTS; k++)
        if (names[k].cause == cause) return names + k;
    return 0;
}

/* ---- Starting a hypothesis -------------------------------------------------------------------- */

/* One sample in the units of the bank, and the hypothesis from which others start. */
typedef struct {
    const real *matrix, *weights;
    int phase;
    real noise; /* the standard deviation by which the residuals of the matrix were divided */
    story told;
    standing stands;
} occasion;

/* Its covariance is compressed, to leave room for the columns of a change. */
static void copy_leader(const context *m, occasion *now)
{
    const layout *is = m->is;
    const int h = m->count[LEADER];
    row *parent = tracker_of(m, first_unlisted(is));

    for (int i = state_row(is); i < tracker_rows(is); i++)
        for (int c = 0; c <= MEAN_COLUMN; c++)
            parent[i].of[c] = zero + (h < first_unlisted(is) ? *own(tracker_of(m, h)[i].of + c, h) : 0);
    for (int count = COLUMNS - 1; count > COLUMNS - BIRTH_COLUMNS; count--)
        free_column(is, parent, parent, count);
    now->told = *story_of(m, h);
    now->stands = *standing_of(m, h);
    /* The rivals of a step do not get the children that it gets, so they must be beaten by now. */
    for (int part = 0; part < PARTS; part++)
        if (now->told.plain[part] && !name_of(m, now->told.cause[part]))
            now->told.plain[part] =
                best_score(m, first_unlisted(is), now->told.cause[part], 0) < -m->tuning[MARGIN];
}

/* Add a multiple of [states; size; slope] to one column of a hypothesis. */
static void add_change(const context *m, int h, int c, int part, real factor, const real *change)
{
    const layout *is = m->is;
    row *tracker = tracker_of(m, h), *x = tracker + state_row(is);

    for (int i = 0; i < is->order; i++) *own(x[i].of + c, h) += factor * change[i];
    *own(tracker[size_row(is, part)].of + c, h) += factor * change[is->order];
    *own(tracker[slope_row(is, part)].of + c, h) += factor * change[is->order + 1];
}

static void stop_ramp(const context *m, int h, int part)
{
    for (int c = 0; c <= MEAN_COLUMN; c++) *own(tracker_of(m, h)[slope_row(m->is, part)].of + c, h) = 0;
}

/* A step of 1 in the cause, made so early that it shows in this sample. */
static const real *unit_step(const context *m, const occasion *now, int cause)
{
    const layout *is = m->is;

    return m->table + is->leads + ((long)now->phase * is->causes + cause) * (is->order + 2);
}

static void switch_off(const context *m, const occasion *now, int h, int part)
{
    const layout *is = m->is;
    story *told = story_of(m, h);

    for (int c = 0; c <= MEAN_COLUMN; c++) {
        const real size = *own(tracker_of(m, h)[size_row(is, part)].of + c, h);
        add_change(m, h, c, part, -size, unit_step(m, now, told->cause[part]));
    }
    stop_ramp(m, h, part);
    told->cause[part] = -1;
    told->plain[part] = 0;
    if (told->wandering == part) told->wandering = -1;
}

static void switch_on(const context *m, const occasion *now, int h, int part)
{
    const layout *is = m->is;
    const int cause = h / LANES, lane = h % LANES, length = is->order + 2;
    const long place = (long)now->phase * is->causes * LANES + h;
    const real *births = m->table + is->births + place * COLUMNS * length;
    const real pace = m->table[is->paces + h];
    story *told = story_of(m, h);
    const int room = has_a_cause(told) || told->ended >= 0 ? BIRTH_COLUMNS : COLUMNS;

    told->plain[part] = lane < STEPS && told->cause[part] != cause;
    if (told->cause[part] != cause) told->age[part] = entry(m, is->dead_times, cause) - 1;
    told->cause[part] = cause;
    if (told->wandering == part) told->wandering = -1;
    if (pace > 0) {
        told->wandering = part;
        standing_of(m, h)->pace = pace;
    }
    stop_ramp(m, h, part);
    for (int k = 0; k < room; k++)
        add_change(m, h, COLUMNS - 1 - k, part, now->noise, births + k * length);
}

/* The part that a change in the cause takes: its own, a free one, or the younger unnamed one. */
static int part_for(const context *m, const story *told, int cause)
{
    const int younger = told->age[1] < told->age[0];

    if (part_with(told, cause) >= 0) return part_with(told, cause);
    if (part_with(told, -1) >= 0) return part_with(told, -1);
    if (!name_of(m, told->cause[younger])) return younger;
    return name_of(m, told->cause[!younger]) ? -1 : !younger;
}

/* Whether the leader gives a part under half the size that could raise an alarm in this noise. */
static int is_negligible(const context *m, const occasion *now, int part)
{
    const real size = mean_of(m, m->count[LEADER], size_row(m->is, part));

    return 2 * larger(size, -size) < now->noise * m->table[m->is->smallest + now->told.cause[part]];
}

/* Start hypothesis h as the leader with its own change, if that is better than what it has. */
static int restart(const context *m, const occasion *now, int h)
{
    const layout *is = m->is;
    const int cause = h / LANES, lane = h % LANES, part = part_for(m, &now->told, cause);
    const int is_on = part_with(&now->told, cause) >= 0, repairs = is_on && lane == REPAIR;
    const real cost = is_on ? m->tuning[CHANGE_COST] : m->table[is->costs + h];
    row *parent = tracker_of(m, first_unlisted(is)), *tracker = tracker_of(m, h);
    story *told = story_of(m, h);

    if (repairs && is_negligible(m, now, part)) standing_of(m, h)->score += m->tuning[IDLE_COST];
    if (score_of(m, h) >= -cost || part < 0) return 0;
    for (int i = state_row(is); i < tracker_rows(is); i++)
        for (int c = 0; c <= MEAN_COLUMN; c++) *own(tracker[i].of + c, h) = *own(parent[i].of + c, h);
    *told = now->told;
    *standing_of(m, h) = now->stands;
    standing_of(m, h)->score = -cost;
    if (repairs) told->ended = cause;
    if (repairs || (!is_on && told->cause[part] >= 0)) switch_off(m, now, h, part);
    if (!repairs) switch_on(m, now, h, part);
    return 1;
}

/* ---- Weighing a sample ------------------------------------------------------------------------ */

static void take_in(const context *m, int h, real misfit, real volume)
{
    standing *stands = standing_of(m, h);

    stands->score -= misfit + LOG(volume);
    stands->misfit = m->tuning[SLOW] * stands->misfit + misfit;
}

/* Start a hypothesis anew, or else let its random walk take a step. */
static void renew(const context *m, const occasion *now, int h)
{
    const int lone = h % LANES >= FIRST_LONE;
    const story *told = story_of(m, h);

    if (lone && !has_a_cause(told)) {
        switch_on(m, now, h, 0);
        standing_of(m, h)->score = -m->table[m->is->costs + h];
    } else if ((lone || !restart(m, now, h)) && told->wandering >= 0) {
        const real *step = unit_step(m, now, told->cause[told->wandering]);
        add_change(m, h, COLUMNS - 1, told->wandering, now->noise * standing_of(m, h)->pace, step);
    }
}

/* The hypotheses that share the pack of h. */
static void weigh_pack(const context *m, const occasion *now, int h, row *next)
{
    const layout *is = m->is;
    const int rows = height(is);
    pack *inputs = (pack *)(next + tracker_rows(is)), misfit, volume;

    for (int k = h; k < h + WIDTH; k++) {
        story *told = story_of(m, k);
        for (int part = 0; part < PARTS; part++) {
            /* The size of a part without a cause is 0, so any column serves. */
            const real *input = now->matrix + (long)(first_cause(is) + told->cause[part]) * rows;
            for (int i = 0; i < rows; i++) *own(inputs + part * rows + i, k) = input[i];
            told->age[part] = older(told->age[part]);
        }
    }
    predict(is, tracker_of(m, h), next, now->matrix, inputs);
    misfit = correct(is, next, &volume);
    free_column(is, next, tracker_of(m, h), COLUMNS);
    for (int k = h; k < h + WIDTH; k++) take_in(m, k, *own(&misfit, k), *own(&volume, k));
}

/* An unlisted fault adds any vector to the residual. Each entry is a random walk of its own, which
 * starts from what the leader explained of the last sample. The table `biases` has the variances
 * of the start and of the increments. */
static void weigh_unlisted(const context *m, const occasion *now, int lane)
{
    const layout *is = m->is;
    const int q = is->residuals, h = first_unlisted(is) + lane;
    const real *priors = m->table + is->biases + lane, noise = now->noise * now->noise;
    real *biases = m->state + is->unlisted + 2 * q * lane, *variances = biases + q;
    real misfit = 0, volume = 1;

    if (score_of(m, h) < -m->tuning[UNLISTED_COST]) {
        *story_of(m, h) = now->told;
        standing_of(m, h)->score = -m->tuning[UNLISTED_COST];
        copy(biases, m->state + is->signal + 1, q);
        for (int i = 0; i < q; i++) variances[i] = noise * priors[0];
    }
    for (int i = 0; i < q; i++) {
        const real seen = now->weights[i] / now->noise, error = now->matrix[i] - seen * biases[i];
        const real prior = variances[i] + noise * priors[LANES], variance = 1 + seen * seen * prior;
        const real inverse = 1 / variance;
        variances[i] = prior * inverse;
        biases[i] += variances[i] * seen * error;
        misfit += error * error * inverse;
        volume *= variance;
        if (volume > LARGEST) standing_of(m, h)->score -= LOG(volume), volume = 1;
    }
    take_in(m, h, misfit, volume);
}

/* A model errs in proportion to what it predicts, so the noise is taken to grow with the recent
 * energy of the residual. As the priors grow with it, they suit a fault of any size. */
static void scale_sample(const context *m, occasion *now, const real *queued, real *matrix)
{
    const layout *is = m->is;
    const int q = is->residuals, rows = height(is);
    const real *scaling = m->table + is->scaling + (long)now->phase * q * q;
    real *signal = m->state + is->signal;

    now->matrix = matrix;
    now->weights = queued + (long)first_cell(is) * rows;
    multiply(matrix, scaling, queued, q, q);
    *signal = larger(m->tuning[SLOW] * *signal + dot(matrix, matrix, q) - (real)q, 0);
    now->noise = SQRT(1 + m->tuning[MODEL_ERROR] * *signal);
    for (long j = 0; j < first_cell(is); j++) {
        multiply(matrix + j * rows, scaling, queued + j * rows, q, q);
        set_multiple(matrix + j * rows, 1 / now->noise, matrix + j * rows, q);
        copy(matrix + j * rows + q, queued + j * rows + q, is->order);
    }
}

/* Count all scores from the leader's. Health and the lone hypotheses are never so far behind that
 * they cannot come back, nor an unlisted fault so far ahead that it cannot end. */
static void rank_hypotheses(const context *m, const occasion *now)
{
    const layout *is = m->is;
    const real floor = m->tuning[FLOOR];
    int leader = health(is);

    for (int h = 0; h < first_unlisted(is); h++)
        if (score_of(m, h) > score_of(m, leader)) leader = h;
    const real top = score_of(m, leader);
    for (int h = 0; h <= health(is); h++) {
        const int lasts = h == health(is) || (h < first_unlisted(is) && h % LANES >= FIRST_LONE);
        real *score = &standing_of(m, h)->score;
        *score = larger(*score - top, lasts ? -floor : -LARGEST);
        if (*score > floor) *score = floor;
    }
    if (!(score_of(m, health(is)) > -floor)) story_of(m, health(is))->ended = ALL_CAUSES;
    m->count[LEADER] = leader;
    for (int i = 0; i < is->residuals; i++) {
        const real fitted = now->matrix[i] + mean_of(m, leader, COLUMNS + i);
        m->state[is->signal + 1 + i] = leader == health(is) ? 0 : now->noise * fitted;
    }
}

static void weigh(const context *m, const real *queued, int phase)
{
    const layout *is = m->is;
    row *next = tracker_of(m, first_unlisted(is) + WIDTH);
    occasion now;

    now.phase = phase;
    scale_sample(m, &now, queued, m->state + is->scratch);
    copy_leader(m, &now);
    for (int h = 0; h < first_unlisted(is); h++) renew(m, &now, h);
    for (int h = 0; h < first_unlisted(is); h += WIDTH) weigh_pack(m, &now, h, next);
    for (int lane = 0; lane < LANES; lane++) weigh_unlisted(m, &now, lane);
    take_in(m, health(is), dot(now.matrix, now.matrix, is->residuals), 1);
    rank_hypotheses(m, &now);
}

/* Health leads, and every other hypothesis has yet to start. */
static void reset_hypotheses(const context *m)
{
    const layout *is = m->is;

    clear(m->state + is->trackers, is->estimates - is->trackers);
    for (int h = 0; h <= health(is); h++) {
        *story_of(m, h) = nothing;
        standing_of(m, h)->score = h == health(is) ? 0 : -LARGEST;
    }
    m->count[LEADER] = health(is);
}
