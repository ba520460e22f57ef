/* Wild cells.
 *
 * A cell is rejected, and treated as missing, if that explains a surprise in the residual. An
 * output mostly shows at once. A control shows some samples later, and is a suspect until then.
 *
 * The start of a fault looks the same, so each rejection opens a trial. It stands if the signal
 * comes back and the residual stays quiet. Otherwise sample.c takes it back.
 */

enum { OLDEST_SUSPECT = 254 /* what `rejected` can report */ };

static history *history_of(const context *m)
{
    return (history *)(m->state + m->is->history);
}

/* A fault moves the residual too. So a surprise is a departure from its recent mean, by more than
 * it has recently departed. Return its square, in units of that variance. */
static real surprise(const context *m, real *away)
{
    const layout *is = m->is;
    const real *z = sample_column(m, 0), *weights = m->state + is->weights;

    for (int i = 0; i < is->residuals; i++) away[i] = z[i] - weights[i] * m->state[is->recent + i];
    return dot(away, away, is->residuals) / larger(history_of(m)->variance, 1);
}

static int is_abrupt(const context *m, int input, real jump)
{
    const real gain = m->table[m->is->gains + input];

    return jump * jump > m->tuning[WILD] * (motion_of(m, input)->usual + 1 / (gain * gain));
}

/* Whether the signal is nearer to where it was before a leap than to where it leapt. */
static int has_come_back(const context *m, int input, leap from)
{
    const real away = m->state[m->is->held + input] - from.before;

    return 4 * away * away < from.jump * from.jump;
}

/* Of this sample's cell, or else of the suspect. */
static leap leap_of(const context *m, int input, int earlier)
{
    const motion *moved = motion_of(m, input);
    const leap present = {m->state[m->is->held + input] - moved->jump, moved->jump};

    return earlier ? moved->suspect : present;
}

static real *response_of(const context *m, int input, int earlier)
{
    return sample_column(m, (earlier ? first_suspect(m->is) : first_cell(m->is)) + input);
}

/* How strongly the sample speaks for an error in one cell, or 0. The residual must show the error,
 * and the signal may have jumped by as much. During a trial it must have. */
static real wildness(const context *m, int input, int earlier, const real *away)
{
    const int q = m->is->residuals;
    const real *response = response_of(m, input, earlier), wild = m->tuning[WILD];
    const real precision = dot(response, response, q) / larger(history_of(m)->variance, 1);
    const cell *own = cell_of(m, input);

    if (own->rejections || !(earlier ? own->suspect_age : own->read) || !(precision > 0)) return 0;
    const real error = dot(response, away, q) / dot(response, response, q);
    const real shown = error * error * precision, jump = leap_of(m, input, earlier).jump;
    const real jumped = error * (2 * jump - error) / (motion_of(m, input)->usual + 1 / precision);
    return shown > wild && jumped > (m->count[TRIAL] > 1 ? wild : -wild / 4) ? shown + jumped : 0;
}

/* Keep all that the sample has computed so far, in case the rejection is taken back. */
static void open_trial(const context *m)
{
    const layout *is = m->is;

    copy(m->state + is->kept, m->state + is->x, is->kept - is->x);
    for (int i = RANK; i < is->kept_counts; i++) m->count[is->kept_counts + i - RANK] = m->count[i];
    m->count[TRIAL] = 1;
}

static void reject(const context *m, int input, int earlier, outcome *out)
{
    const layout *is = m->is;
    const leap wild = leap_of(m, input, earlier);
    motion *moved = motion_of(m, input);
    cell *own = cell_of(m, input);

    if (!m->count[TRIAL]) open_trial(m);
    history_of(m)->doubt = m->tuning[PER_PERIOD];
    add(sample_column(m, 0), -wild.jump, response_of(m, input, earlier), height(is));
    lose_cell(m, input, response_of(m, input, earlier));
    whiten(m, m->count[RANK] - 1);
    if (!own->rejections) {
        moved->wild = wild;
        own->awaited = earlier ? own->run_is_open : is_abrupt(m, input, wild.jump);
    }
    if (!out->rejected[input])
        out->rejected[input] = (unsigned char)(earlier ? 1 + own->suspect_age : 1);
    out->spans[input] = earlier ? (unsigned char)own->run_span : out->rejected[input];
    own->rejections += earlier ? own->run_readings : 1;
    if (earlier) {
        /* One unknown stands for a whole run, in which the true signal moved as it usually does. */
        const real others = (real)(own->run_readings - 1), gain = m->table[is->gains + input];
        history_of(m)->blur += others * others * others * moved->usual * gain * gain;
        if (own->run_is_open || own->suspect_age == 1) {
            if (!own->read) m->state[is->held + input] = wild.before;
            moved->jump = m->state[is->held + input] - wild.before;
        }
        own->suspect_age = own->run_is_open = 0;
    } else {
        m->state[is->held + input] = wild.before;
        own->read = 0;
    }
}

/* A signal that leapt must be back at its next reading. Only an absurd value, such as the code of a
 * logger, may stay for a short burst. Return whether that holds for this input. */
static int review_return(const context *m, int input, outcome *out)
{
    const leap wild = motion_of(m, input)->wild;
    const real size = wild.jump * m->table[m->is->gains + input];
    cell *own = cell_of(m, input);

    if (!own->awaited || !own->read) return 1;
    const int is_back = has_come_back(m, input, wild);
    own->awaited =
        !is_back && size * size > m->tuning[ABSURD] && (real)own->rejections < m->tuning[BURST];
    if (own->awaited) reject(m, input, 0, out);
    return is_back || own->awaited || !m->count[TRIAL];
}

/* The wildest first. Return whether the rejections of the trial still hold: what surprise is left
 * must be small beside what they explained. */
static int reject_wild_cells(const context *m, outcome *out)
{
    const layout *is = m->is;
    real *away = m->state + is->scratch, left;

    for (int j = 0; j < is->inputs; j++)
        if (!review_return(m, j, out)) return 0;
    while ((left = surprise(m, away)) > m->tuning[WILD]) {
        int wildest = -1;
        real most = 0;
        for (int k = 0; k < 2 * is->inputs; k++) {
            const real score = wildness(m, k % is->inputs, k / is->inputs, away);
            if (score > most) most = score, wildest = k;
        }
        if (wildest < 0)
            return !m->count[TRIAL] || m->tuning[WILD] * left < history_of(m)->explained;
        history_of(m)->explained = larger(left, m->count[TRIAL] ? history_of(m)->explained : 0);
        reject(m, wildest % is->inputs, wildest / is->inputs, out);
        if (!review_return(m, wildest % is->inputs, out)) return 0;
    }
    return 1;
}

/* Whether an error of this size has not shown yet, and would be a surprise when it does. */
static int is_hidden(const context *m, real jump, const real *response)
{
    const int q = m->is->residuals;
    const real gate = m->tuning[WILD] * larger(history_of(m)->variance, 1);

    return jump * jump * dot(response + q, response + q, m->is->order) > gate / 4
        && jump * jump * dot(response, response, q) < 4 * gate;
}

/* Each input keeps one suspect. After an abrupt jump, that is the run of readings until it is back.
 * A run that lasts longer than a burst was a true step. */
static void choose_suspect(const context *m, int input)
{
    const real *response = response_of(m, input, 0);
    const leap present = leap_of(m, input, 0);
    real *column = response_of(m, input, 1);
    leap *suspect = &motion_of(m, input)->suspect;
    cell *own = cell_of(m, input);
    const int waits = own->suspect_age && own->suspect_age < OLDEST_SUSPECT
        && (real)own->run_readings <= m->tuning[BURST] && is_hidden(m, suspect->jump, column);

    own->suspect_age = waits ? own->suspect_age + 1 : 0;
    own->run_is_open &= waits;
    if (!own->read) return;
    if (!waits || present.jump * present.jump > 2 * suspect->jump * suspect->jump) {
        if (!is_hidden(m, present.jump, response)) return;
        copy(column, response, height(m->is));
        *suspect = present;
        own->suspect_age = own->run_span = own->run_readings = 1;
        own->run_is_open = is_abrupt(m, input, present.jump);
    } else if (own->run_is_open) {
        own->run_is_open = !has_come_back(m, input, *suspect);
        motion_of(m, input)->jump = 0; /* no usual one */
        if (!own->run_is_open) return;
        const real away = m->state[m->is->held + input] - suspect->before;
        add(column, away / suspect->jump, response, height(m->is));
        own->run_span = own->suspect_age;
        own->run_readings++;
    }
}

/* Learn what is usual, and return whether a trial must go on. It needs a period's worth of quiet
 * residuals, and the next reading of each signal that leapt. */
static int follow_cells(const context *m, outcome *out)
{
    const layout *is = m->is;
    const int q = is->residuals;
    const real fast = m->tuning[FAST], *weights = m->state + is->weights;
    real *away = m->state + is->scratch;
    history *past = history_of(m);
    const int is_quiet = surprise(m, away) < m->tuning[WILD];
    int awaited = 0, rejected = 0;

    for (int j = 0; j < is->inputs; j++) {
        cell *own = cell_of(m, j);
        motion *moved = motion_of(m, j);
        if (j < is->outputs && is_due(m, j)) count_readings(m, j, out);
        choose_suspect(m, j);
        if (own->read && is_quiet && !m->count[TRIAL]) own->rejections = 0;
        if (own->read && !own->run_is_open)
            moved->usual = smoothed(moved->usual, fast, moved->jump * moved->jump);
        awaited |= own->awaited;
        rejected |= out->rejected[j];
    }
    if (!rejected) past->doubt = larger(past->doubt - dot(weights, weights, q), 0);
    past->variance = smoothed(past->variance, fast, dot(away, away, q) / (real)q);
    for (int i = 0; i < q; i++) m->state[is->recent + i] += (1 - fast) * weights[i] * away[i];
    return awaited || past->doubt > 0;
}
