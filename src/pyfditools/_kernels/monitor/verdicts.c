/* Naming faults.
 *
 * A lead in score shows which explanation is best, and not that it is true: where none fits the
 * course of a fault, the least bad one gains at every sample. So a cause is named if it leads by a
 * margin, and either a plain step in it fits, or its witness fits and those of all other faults do
 * not. The witness is the fastest random walk, which follows any course of its cause.
 */

static name *names_of(const context *m)
{
    return (name *)(m->count + m->is->names);
}

static int fault_of(const context *m, int cause)
{
    return cause < 0 ? -1 : entry(m, m->is->listed, cause);
}

static int fits(const context *m, int h)
{
    return standing_of(m, h)->misfit < m->tuning[MISFIT];
}

static int witness_of(int cause)
{
    return cause * LANES + WITNESS;
}

/* A tracker has few columns, and may diverge where they do not suffice. That refutes nothing. */
static int has_diverged(const context *m, int h)
{
    const real unfiltered = standing_of(m, health(m->is))->misfit;

    return !(standing_of(m, h)->misfit < m->tuning[MISFIT] + 2 * unfiltered);
}

static int refutes(const context *m, int cause, int rival)
{
    const real misfit = standing_of(m, witness_of(cause))->misfit;
    const real other = standing_of(m, witness_of(rival))->misfit;

    return other > misfit + m->tuning[REFUTED] && !has_diverged(m, witness_of(rival));
}

static int refutes_all_faults(const context *m, int cause)
{
    for (int rival = 0; rival < m->is->causes; rival++)
        if (rival != cause && fault_of(m, rival) >= 0 && !refutes(m, cause, rival)) return 0;
    return fits(m, witness_of(cause));
}

/* The leader, unless an unlisted fault does better. */
static int best_hypothesis(const context *m)
{
    int best = m->count[LEADER];

    for (int h = first_unlisted(m->is); h < health(m->is); h++)
        if (score_of(m, h) > score_of(m, best)) best = h;
    return best;
}

/* Whether a hypothesis with a plain step in the cause, and `other` or nothing beside it, scores
 * more than `least` and fits. */
static int a_step_explains(const context *m, int cause, int other, real least)
{
    for (int h = 0; h < first_unlisted(m->is); h++) {
        const story *told = story_of(m, h);
        const int part = part_with(told, cause);
        if (part < 0 || !told->plain[part] || told->cause[!part] != other) continue;
        /* A second cause may only be making up for a first that is wrong, or is followed badly. */
        const int is_needed = other < 0 || told->plain[!part]
            || (name_of(m, other) && !fits(m, witness_of(other)));
        if (is_needed && score_of(m, h) > least && fits(m, h)) return 1;
    }
    return 0;
}

static int is_proven(const context *m, int part)
{
    const layout *is = m->is;
    const story *told = story_of(m, m->count[LEADER]);
    const int cause = told->cause[part], other = told->cause[!part];
    real rival = best_score(m, health(is) + 1, cause, 0);

    for (int h = first_unlisted(is); h < health(is); h++) rival = larger(rival, score_of(m, h));
    const real least = rival + m->table[is->margins + cause];
    if (least > 0 || (real)told->age[part] < m->tuning[CONFIRMATION]) return 0;
    if (m->state[is->surplus] - score_of(m, health(is)) < m->tuning[CAUTION]) return 0;
    return a_step_explains(m, cause, other, least) || (other < 0 && refutes_all_faults(m, cause));
}

/* The one sensor that has stood still since before the alarm, and whose witness fits, or -1. */
static int stuck_cause(const context *m)
{
    const layout *is = m->is;
    int found = -1;

    for (int j = 0; j < is->outputs; j++) {
        const int cause = entry(m, is->sensor_causes, j), still = cell_of(m, j)->still;
        if (cause < 0 || (real)still <= m->table[is->stillness + j]) continue;
        if (still <= m->count[AWAKE] / is->period || !fits(m, witness_of(cause))) continue;
        if (found >= 0) return -1;
        found = cause;
    }
    return found;
}

static void give_name(const context *m, int cause, int age)
{
    name *free_place = name_of(m, -1);

    if (fault_of(m, cause) < 0 || name_of(m, cause) || !free_place) return;
    free_place->cause = cause;
    free_place->age = age;
    free_place->stuck = 0;
}

/* A name stands while the best hypothesis has its cause on. If that has never had it on, the name
 * was a mistake, and is withdrawn. */
static void review_names(const context *m, int stuck, outcome *out)
{
    const story *told = story_of(m, best_hypothesis(m));

    for (int k = 0; k < PARTS; k++) {
        name *given = names_of(m) + k;
        if (given->cause < 0) continue;
        given->age = older(given->age);
        if (stuck >= 0 ? given->cause == stuck : part_with(told, given->cause) >= 0) continue;
        if (!given->stuck && told->ended != given->cause && told->ended != ALL_CAUSES)
            out->withdrawn[fault_of(m, given->cause)] = 1;
        given->cause = -1;
    }
}

/* After each sample that the bank has weighed. */
static void judge(const context *m, int fired, outcome *out)
{
    const layout *is = m->is;
    const int leader = m->count[LEADER];
    const story *told = story_of(m, leader);
    const int stuck = has_a_cause(told) ? stuck_cause(m) : -1;

    review_names(m, stuck, out);
    for (int part = 0; part < PARTS && fired && stuck < 0; part++) {
        const int cause = told->cause[part];
        if (cause >= 0 && !name_of(m, cause) && is_proven(m, part))
            give_name(m, cause, told->age[part]);
    }
    if (fired && stuck >= 0) give_name(m, stuck, story_of(m, witness_of(stuck))->age[0]);
    for (int k = 0; k < PARTS; k++) {
        name *given = names_of(m) + k;
        const int part = given->cause < 0 ? -1 : part_with(told, given->cause);
        given->stuck |= given->cause == stuck;
        if (part >= 0) m->state[is->estimates + k] = mean_of(m, leader, size_row(is, part));
        else if (given->cause >= 0 && given->cause == stuck)
            m->state[is->estimates + k] = mean_of(m, stuck * LANES + FIRST_LONE, size_row(is, 0));
    }
}

/* Whether a named fault is large enough for an alarm. Its trace in the residual may have faded, so
 * only the size of a plain step is trusted. Each later change may have left an error in it. */
static int a_fault_stands(const context *m)
{
    const story *told = story_of(m, m->count[LEADER]);

    for (int k = 0; k < PARTS; k++) {
        const int cause = names_of(m)[k].cause;
        const real size = m->state[m->is->estimates + k];
        if (cause < 0 || !(larger(size, -size) > m->table[m->is->smallest + cause])) continue;
        const int part = part_with(told, cause);
        if (part < 0 || told->plain[part]) return 1;
    }
    return 0;
}

/* The faults that score near the leader, and those that could imitate a course that is no step. */
static void report_candidates(const context *m, outcome *out)
{
    const layout *is = m->is;
    const story *told = story_of(m, m->count[LEADER]);
    const real least = score_of(m, best_hypothesis(m)) - m->tuning[MARGIN];
    const int part = told->cause[0] < 0, cause = told->cause[part];

    for (int rival = 0; rival < is->causes && cause >= 0; rival++) {
        const int imitates =
            !told->plain[part] && fits(m, witness_of(rival)) && !refutes(m, cause, rival);
        if (fault_of(m, rival) >= 0)
            out->candidates[fault_of(m, rival)] =
                imitates || best_score(m, health(is), rival, 1) > least;
    }
}

static void report_names(const context *m, outcome *out)
{
    const layout *is = m->is;
    int named = 0;

    for (int k = 0; k < PARTS; k++) {
        const name *given = names_of(m) + k;
        if (given->cause < 0) continue;
        const int fault = out->named[named] = fault_of(m, given->cause);
        out->faults[fault] = 1;
        out->sizes[named] = m->state[is->estimates + k] * m->table[is->units + given->cause];
        out->ages[named++] = (real)given->age + (real)m->count[BEHIND];
    }
    if (!named) report_candidates(m, out);
}
