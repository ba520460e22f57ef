/* The bank of hypotheses: explanations of the residual, each with a score.
 *
 * Each cause has a block of LANES. Most hold the leader with one change in that cause: a step of
 * some size, a ramp, a slow random walk, or its repair. As in a CUSUM test, such a hypothesis
 * starts anew whenever it has fallen behind the leader by more than its change costs. The lone ones
 * follow their cause alone as a random walk, and never start anew, so that no early mistake is
 * final. After the causes come the hypotheses of an unlisted fault, and then that of health.
 */

enum { REPAIR = 3, FIRST_LONE = 6, WITNESS = 7 };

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
    real misfit;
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
    now->misfit = standing_of(m, h)->misfit;
    /* The rivals of a step do not get the children that it gets, so they must be beaten by now. */
    for (int part = 0; part < PARTS; part++)
        if (now->told.plain[part] && !name_of(m, now->told.cause[part]))
            now->told.plain[part] =
                best_score(m, first_unlisted(is), now->told.cause[part], 0) < -m->tuning[MARGIN];
}

/* A change has [states; size; slope], and LANES numbers for each. Those of a hypothesis are the
 * columns of its prior, the increment of its random walk, and a step of 1. Each is made so early
 * that it shows in this sample. */
enum { INCREMENT = COLUMNS, UNIT_STEP, CHANGES };

static const real *change_of(const context *m, const occasion *now, int h, int which)
{
    const layout *is = m->is;
    const long block = (long)now->phase * is->causes + h / LANES;

    return m->table + is->changes + (block * CHANGES + which) * (is->order + 2) * LANES + h % LANES;
}

static int changed_row(const layout *is, int i, int part)
{
    return i < is->order ? state_row(is) + i : size_row(is, part) + (i - is->order) * PARTS;
}

static void add_change(const layout *is, row *tracker, int c, int part, pack factor, const real *change)
{
    for (int i = 0; i < is->order + 2; i++)
        tracker[changed_row(is, i, part)].of[c] += factor * *(const pack *)(change + i * LANES);
}

static void end_walk(story *told, int cause)
{
    if (told->walk >= 0 && told->walk / LANES == cause) told->walk = -1;
}

static void tell_end(story *told, int part)
{
    end_walk(told, told->cause[part]);
    told->cause[part] = -1;
    told->plain[part] = 0;
}

static void tell_change(const context *m, story *told, int h, int part)
{
    const int cause = h / LANES;

    told->plain[part] = entry(m, m->is->steps, h % LANES) && told->cause[part] != cause;
    if (told->cause[part] != cause) told->age[part] = entry(m, m->is->dead_times, cause) - 1;
    told->cause[part] = cause;
    end_walk(told, cause);
    if (entry(m, m->is->walks, h % LANES)) told->walk = h;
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

/* Whether a hypothesis has long had a cause on, with under half the size that could raise an alarm
 * in this noise. */
static int is_idle(const context *m, const occasion *now, int h, int cause)
{
    const story *told = story_of(m, h);
    const int part = part_with(told, cause);

    if (part < 0 || told->age[part] <= m->is->memory) return 0;
    const real size = mean_of(m, h, size_row(m->is, part));
    return 2 * larger(size, -size) < now->noise * m->table[m->is->smallest + cause];
}

/* Whether a hypothesis has less to offer than a new one would. */
static int is_spent(const context *m, const occasion *now, int h, int is_on, real cost)
{
    if (h % LANES >= FIRST_LONE) return !has_a_cause(story_of(m, h));
    if (h % LANES == REPAIR && !is_on) return 0;
    /* A change to a size of nearly 0 fits as well as the repair, and would block its lane for good. */
    const int was_repaired = !is_on && now->told.ended == h / LANES;
    return score_of(m, h) <= -cost || (was_repaired && is_idle(m, now, h, h / LANES));
}

/* Which hypotheses of a pack start anew, and which of those end a part, or change it. */
typedef struct {
    pack starts, ends, changes;
} renewal;

/* Give hypothesis h the leader's story with its own change, if that is better than what it has. */
static int retell(const context *m, const occasion *now, int h, int part, renewal *plan)
{
    const int cause = h / LANES, lane = h % LANES;
    const int is_on = now->told.cause[part] == cause, repairs = is_on && lane == REPAIR;
    const real cost = is_on ? m->tuning[CHANGE_COST] : m->table[m->is->costs + h];
    standing *stands = standing_of(m, h);
    story *told = story_of(m, h);

    if (repairs && is_idle(m, now, m->count[LEADER], cause)) stands->score += m->tuning[IDLE_COST];
    if (!is_spent(m, now, h, is_on, cost)) return 0;
    *told = now->told;
    stands->score = -cost;
    stands->misfit = now->misfit;
    *own(&plan->starts, h) = 1;
    *own(&plan->ends, h) = repairs || (!is_on && told->cause[part] >= 0);
    *own(&plan->changes, h) = !repairs;
    if (repairs) told->ended = cause;
    if (*own(&plan->ends, h) > 0) tell_end(told, part);
    if (!repairs) tell_change(m, told, h, part);
    return 1;
}

static void restart_trackers(const context *m, const occasion *now, int h, int part, const renewal *plan)
{
    const layout *is = m->is;
    const row *parent = tracker_of(m, first_unlisted(is));
    const int ending = now->told.cause[part];
    const int room = has_a_cause(&now->told) || now->told.ended >= 0 ? BIRTH_COLUMNS : COLUMNS;
    row *tracker = tracker_of(m, h);

    for (int i = state_row(is); i < tracker_rows(is); i++)
        for (int c = 0; c <= MEAN_COLUMN; c++)
            tracker[i].of[c] = IF_POSITIVE(
                plan->starts, i == slope_row(is, part) ? zero : parent[i].of[c], tracker[i].of[c]);
    for (int c = 0; c <= MEAN_COLUMN && ending >= 0; c++) {
        const pack size = plan->ends * parent[size_row(is, part)].of[c];
        add_change(is, tracker, c, part, -size, change_of(m, now, ending * LANES, UNIT_STEP));
    }
    for (int k = 0; k < room; k++)
        add_change(is, tracker, COLUMNS - 1 - k, part, now->noise * plan->changes, change_of(m, now, h, k));
}

static void wander(const context *m, const occasion *now, int h)
{
    const layout *is = m->is;
    const story *told = story_of(m, h);
    const real *increment = change_of(m, now, told->walk, INCREMENT);
    const int part = part_with(told, told->walk / LANES);
    row *tracker = tracker_of(m, h);

    for (int i = 0; i < is->order + 2; i++)
        *own(tracker[changed_row(is, i, part)].of + COLUMNS - 1, h) = now->noise * increment[i * LANES];
}

/* Each hypothesis in the pack of h starts anew, or else lets its random walk take a step. */
static void renew_pack(const context *m, const occasion *now, int h)
{
    const int part = part_for(m, &now->told, h / LANES);
    renewal plan = {zero, zero, zero};

    for (int k = h; k < h + WIDTH; k++)
        if (!(part >= 0 && retell(m, now, k, part, &plan)) && story_of(m, k)->walk >= 0) wander(m, now, k);
    if (part >= 0) restart_trackers(m, now, h, part, &plan);
}

/* ---- Weighing a sample ------------------------------------------------------------------------ */

static void take_in(const context *m, int h, real misfit, real volume)
{
    standing *stands = standing_of(m, h);

    stands->score -= misfit + LOG(volume);
    stands->misfit = m->tuning[SLOW] * stands->misfit + misfit;
}

/* The column of the matrix for one part of each hypothesis in a pack. Most have the same. The size
 * of a part without a cause is 0, so any column serves. */
static void gather_input(const context *m, const occasion *now, int h, int part, pack *input)
{
    const int rows = height(m->is), usual = story_of(m, h)->cause[part];
    const real *causes = now->matrix + (long)first_cause(m->is) * rows;

    for (int i = 0; i < rows; i++) input[i] = zero + causes[(long)usual * rows + i];
    for (int k = h; k < h + WIDTH; k++) {
        const long cause = story_of(m, k)->cause[part];
        if (cause >= 0 && cause != usual)
            for (int i = 0; i < rows; i++) *own(input + i, k) = causes[cause * rows + i];
    }
}

static void weigh_pack(const context *m, const occasion *now, int h)
{
    const layout *is = m->is;
    row *tracker = tracker_of(m, h), *next = tracker_of(m, first_unlisted(is) + WIDTH);
    pack *inputs = (pack *)(next + tracker_rows(is)), misfit, volume;

    for (int part = 0; part < PARTS; part++) gather_input(m, now, h, part, inputs + part * height(is));
    predict(is, tracker, next, now->matrix, inputs);
    misfit = correct(is, next, &volume);
    free_column(is, next, tracker, COLUMNS);
    for (int i = 0; i < is->residuals; i++) tracker[i].of[MEAN_COLUMN] = next[i].of[MEAN_COLUMN];
    for (int k = h; k < h + WIDTH; k++) {
        take_in(m, k, *own(&misfit, k), *own(&volume, k));
        for (int part = 0; part < PARTS; part++) story_of(m, k)->age[part] = older(story_of(m, k)->age[part]);
    }
}

/* An unlisted fault adds any vector to the residual. Each entry is a random walk of its own, which
 * starts from what the leader predicted for the last sample. The table `biases` has the variances
 * of the start and of the increments. */
static void weigh_unlisted(const context *m, const occasion *now, int lane)
{
    const layout *is = m->is;
    const int q = is->residuals, h = first_unlisted(is) + lane;
    const real *priors = m->table + is->biases + lane, noise = now->noise * now->noise;
    const pack start = noise * *(const pack *)priors, step = noise * *(const pack *)(priors + LANES);
    pack *biases = (pack *)(m->state + is->unlisted + 2 * q * lane), *variances = biases + q;
    pack starts = zero, misfit = zero, volume = zero + 1;

    for (int k = h; k < h + WIDTH; k++)
        if (score_of(m, k) < -m->tuning[UNLISTED_COST]) {
            *story_of(m, k) = now->told;
            standing_of(m, k)->score = -m->tuning[UNLISTED_COST];
            *own(&starts, k) = 1;
        }
    for (int i = 0; i < q; i++) {
        const real seen = now->weights[i] / now->noise;
        const pack bias = IF_POSITIVE(starts, zero + m->state[is->signal + 1 + i], biases[i]);
        const pack prior = IF_POSITIVE(starts, start, variances[i]) + step;
        const pack error = now->matrix[i] - seen * bias, variance = 1 + seen * seen * prior;
        const pack inverse = 1 / variance;
        variances[i] = prior * inverse;
        biases[i] = bias + variances[i] * seen * error;
        misfit += error * error * inverse;
        volume *= variance;
        for (int k = h; k < h + WIDTH; k++) /* before it overflows */
            if (*own(&volume, k) > LARGEST) standing_of(m, k)->score -= LOG(*own(&volume, k)), *own(&volume, k) = 1;
    }
    for (int k = h; k < h + WIDTH; k++) take_in(m, k, *own(&misfit, k), *own(&volume, k));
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
        const real fitted = now->matrix[i] + mean_of(m, leader, i);
        m->state[is->signal + 1 + i] = leader == health(is) ? 0 : now->noise * fitted;
    }
}

static void weigh(const context *m, const real *queued, int phase)
{
    const layout *is = m->is;
    occasion now;

    now.phase = phase;
    scale_sample(m, &now, queued, m->state + is->scratch);
    copy_leader(m, &now);
    for (int h = 0; h < first_unlisted(is); h += WIDTH) renew_pack(m, &now, h);
    for (int h = 0; h < first_unlisted(is); h += WIDTH) weigh_pack(m, &now, h);
    for (int lane = 0; lane < LANES; lane += WIDTH) weigh_unlisted(m, &now, lane);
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
