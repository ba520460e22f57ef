/* Starting hypotheses.
 *
 * As in a CUSUM test, a hypothesis starts anew from the leader whenever it has fallen behind by
 * more than its change costs. So a fixed number covers every onset. The lone ones start once.
 */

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
            parent[i].of[c] =
                zero + (h < first_unlisted(is) ? *own(tracker_of(m, h)[i].of + c, h) : 0);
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

static void add_change(const layout *is, row *tracker, int c, int part, pack factor,
    const real *change)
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
    /* A change to a size near 0 fits as well as the repair, and would block its lane for good. */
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

static void restart_trackers(const context *m, const occasion *now, int h, int part,
    const renewal *plan)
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
    const pack scale = now->noise * plan->changes;
    for (int k = 0; k < room; k++)
        add_change(is, tracker, COLUMNS - 1 - k, part, scale, change_of(m, now, h, k));
}

static void wander(const context *m, const occasion *now, int h)
{
    const layout *is = m->is;
    const story *told = story_of(m, h);
    const real *increment = change_of(m, now, told->walk, INCREMENT);
    const int part = part_with(told, told->walk / LANES);
    row *tracker = tracker_of(m, h);

    for (int i = 0; i < is->order + 2; i++)
        *own(tracker[changed_row(is, i, part)].of + COLUMNS - 1, h) =
            now->noise * increment[i * LANES];
}

/* Each hypothesis in the pack of h starts anew, or else lets its random walk take a step. */
static void renew_pack(const context *m, const occasion *now, int h)
{
    const int part = part_for(m, &now->told, h / LANES);
    renewal plan = {zero, zero, zero};

    for (int k = h; k < h + WIDTH; k++)
        if (!(part >= 0 && retell(m, now, k, part, &plan)) && story_of(m, k)->walk >= 0)
            wander(m, now, k);
    if (part >= 0) restart_trackers(m, now, h, part, &plan);
}
