/* The bank of hypotheses: explanations of the residual, each with a story, a tracker and a score.
 *
 * Each cause has a block of LANES, whose priors evidence/hypotheses.py lists. Most hold the leader
 * with one change in that cause: a step, a ramp, a random walk, or its repair. The lone ones follow
 * their cause alone as a random walk, so that no early mistake is final. After the causes come the
 * hypotheses of an unlisted fault, and then that of health.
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

/* Of the pack of hypothesis h. A copy of the leader follows those of the causes. */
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
