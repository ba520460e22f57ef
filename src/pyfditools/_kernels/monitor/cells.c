/* The cells of a sample, one for each output and control.
 *
 * A cell without a usable number gets its last good value, and an unknown error that the Kalman
 * filter estimates. A wild cell is treated alike, as soon as it shows in the residual: at once for
 * most outputs, and some samples later for a control. Until then it is a suspect.
 */

enum { OLDEST_SUSPECT = 254 /* what `rejected` can report */ };

static cell *cell_of(const context *m, int input)
{
    return (cell *)(m->count + m->is->cells) + input;
}

static motion *motion_of(const context *m, int input)
{
    return (motion *)(m->state + m->is->motions) + input;
}

static int is_due(const context *m, int input)
{
    return entry(m, m->is->used, m->phase * m->is->inputs + input);
}

/* Note the cells that hold a number, and return whether any output does. A number whose rounding
 * error alone exceeds the noise is no measurement. */
static int read_cells(const context *m, const real *v, outcome *out)
{
    const layout *is = m->is;
    real *held = m->state + is->held;
    int due = 0, read = 0;

    for (int j = 0; j < is->inputs; j++) {
        const real value = v[j] - m->table[is->offset + j];
        const real rounding = value * m->table[is->gains + j] * EPSILON;
        const int given = is_due(m, j) && is_number(v[j]);
        cell *own = cell_of(m, j);
        own->read = given && rounding < 1 && rounding > -1;
        out->rejected[j] = given && !own->read;
        if (own->read && !m->count[STARTED]) held[j] = value;
        motion_of(m, j)->jump = own->read ? value - held[j] : 0;
        if (own->read) held[j] = value;
        due += j < is->outputs && is_due(m, j);
        read += j < is->outputs && own->read;
    }
    if (is->scheduled && is_number(v[is->inputs])) held[is->inputs] = v[is->inputs];
    else if (is->scheduled) read = 0, due = 1;
    if (due) m->count[BLIND] = read ? 0 : older(m->count[BLIND]);
    return read > 0;
}

static void lose_cell(const context *m, int input, const real *response)
{
    add_unknown(m, DIFFUSE / m->table[m->is->gains + input], response);
}

static void feed_cells(const context *m)
{
    const layout *is = m->is;

    for (int j = 0; j < is->inputs; j++) {
        const real *response = sample_column(m, first_cell(is) + j);
        add(sample_column(m, 0), m->state[is->held + j], response, height(is));
        if (is_due(m, j) && !cell_of(m, j)->read) lose_cell(m, j, response);
        if (cell_of(m, j)->suspect_age) advance(m, sample_column(m, first_suspect(is) + j), 1);
    }
}

/* A fault moves the residual too. So a wild cell must stand out from its recent mean, by more than
 * it recently has. Return the square of the departure. */
static real departure(const context *m, real *away)
{
    const layout *is = m->is;
    const real *z = sample_column(m, 0), *weights = m->state + is->weights;

    for (int i = 0; i < is->residuals; i++) away[i] = z[i] - weights[i] * m->state[is->recent + i];
    return dot(away, away, is->residuals);
}

static real recent_variance(const context *m)
{
    return larger(m->state[m->is->recent + m->is->residuals], 1);
}

/* How strongly the sample speaks for an error in one cell, or 0. The residual must show the error,
 * and the signal must have jumped by about as much. Only an absurd value that is repeated is wild
 * twice running: the response to a large fault would go on to change. */
static real wildness(const context *m, int input, real jump, const real *response, const real *away)
{
    const int q = m->is->residuals, rejections = cell_of(m, input)->rejections;
    const real energy = dot(response, response, q), variance = recent_variance(m);

    if (!(energy > 0) || (real)rejections >= m->tuning[BURST]) return 0;
    const real change = jump - motion_of(m, input)->wild;
    if (rejections && m->tuning[WILD] * change * change > jump * jump) return 0;
    const real error = dot(response, away, q) / energy, shown = error * error * energy / variance;
    if (!(shown > m->tuning[rejections ? ABSURD : WILD])) return 0;
    const real motion_variance = motion_of(m, input)->usual + variance / energy;
    const real jumped = error * (2 * jump - error) / motion_variance;
    return jumped > -m->tuning[WILD] / 4 ? shown + jumped : 0;
}

static void reject(const context *m, int column, outcome *out)
{
    const layout *is = m->is;
    const int earlier = column >= first_suspect(is), j = (column - first_cell(is)) % is->inputs;
    const real *response = sample_column(m, column);
    real *held = m->state + is->held + j;
    motion *moved = motion_of(m, j);
    cell *own = cell_of(m, j);

    moved->wild = earlier ? moved->suspect : moved->jump;
    add(sample_column(m, 0), -moved->wild, response, height(is));
    lose_cell(m, j, response);
    whiten(m, m->count[RANK] - 1);
    out->rejected[j] = (unsigned char)(earlier ? 1 + own->suspect_age : 1);
    if (earlier) {
        if (own->suspect_age == 1 && own->read) moved->jump = *held - moved->before;
        own->suspect_age = 0;
    } else {
        *held -= moved->jump;
        own->read = 0;
    }
}

/* The wildest first, and at most one cell of each input. */
static void reject_wild_cells(const context *m, outcome *out)
{
    const layout *is = m->is;
    real *away = m->state + is->scratch;

    while (departure(m, away) > m->tuning[WILD] * recent_variance(m)) {
        int wildest = 0;
        real most = 0;
        for (int k = 0; k < 2 * is->inputs; k++) {
            const int earlier = k >= is->inputs, j = k % is->inputs, column = first_cell(is) + k;
            const cell *own = cell_of(m, j);
            if (out->rejected[j] || !(earlier ? own->suspect_age : own->read)) continue;
            const real jump = earlier ? motion_of(m, j)->suspect : motion_of(m, j)->jump;
            const real score = wildness(m, j, jump, sample_column(m, column), away);
            if (score > most) most = score, wildest = column;
        }
        if (!wildest) return;
        reject(m, wildest, out);
    }
}

/* The energy that a jump has yet to leave in the residual, or 0 if it would have shown by now. */
static real hidden_energy(const context *m, real jump, const real *response)
{
    const int q = m->is->residuals;
    const real gate = m->tuning[WILD] * recent_variance(m);

    if (jump * jump * dot(response, response, q) > 4 * gate) return 0;
    const real energy = jump * jump * dot(response + q, response + q, m->is->order);
    return energy > gate ? energy : 0;
}

/* Each input keeps one suspect. The jump back from a wild cell must not displace it. */
static void choose_suspect(const context *m, int input)
{
    const layout *is = m->is;
    const real *response = sample_column(m, first_cell(is) + input);
    real *suspect = sample_column(m, first_suspect(is) + input);
    motion *moved = motion_of(m, input);
    cell *own = cell_of(m, input);
    const int waiting = own->suspect_age && own->suspect_age < OLDEST_SUSPECT;
    const real energy = waiting ? hidden_energy(m, moved->suspect, suspect) : 0;

    own->suspect_age = energy > 0 ? own->suspect_age + 1 : 0;
    if (!own->read || !(hidden_energy(m, moved->jump, response) > 2 * energy)) return;
    copy(suspect, response, height(is));
    moved->suspect = moved->jump;
    moved->before = m->state[is->held + input] - moved->jump;
    own->suspect_age = 1;
}

/* Whether a sensor has missed far more readings than it usually does. */
static int is_dead(const context *m, int output)
{
    const cell *own = cell_of(m, output);
    const real interval = larger((real)own->interval, m->table[m->is->intervals + output]);

    return (real)own->gap > m->tuning[PATIENCE] * interval;
}

/* Two long gaps in a row, or one at the start, show a slow sensor. One alone was an outage. */
static void count_readings(const context *m, int output, outcome *out)
{
    const int fault = entry(m, m->is->sensor_faults, output);
    const real jump = motion_of(m, output)->jump;
    cell *own = cell_of(m, output);

    if (!own->read) {
        if (!m->count[BLIND] || out->rejected[output]) own->gap = older(own->gap);
        return;
    }
    if (!own->interval && fault >= 0) out->withdrawn[fault] = (unsigned char)is_dead(m, output);
    if (own->last_gap)
        own->interval = own->interval && own->last_gap <= own->gap ? own->last_gap : own->gap + 1;
    own->last_gap = own->gap + 1;
    own->gap = 0;
    own->still = jump < 0 || jump > 0 ? 1 : own->still ? older(own->still) : 0;
}

static void follow_cells(const context *m, outcome *out)
{
    const layout *is = m->is;
    const int q = is->residuals;
    const real fast = m->tuning[FAST], *weights = m->state + is->weights;
    real *away = m->state + is->scratch, *recent = m->state + is->recent;

    for (int j = 0; j < is->inputs; j++) {
        cell *own = cell_of(m, j);
        motion *moved = motion_of(m, j);
        choose_suspect(m, j);
        if (j < is->outputs && is_due(m, j)) count_readings(m, j, out);
        if (out->rejected[j]) own->rejections = older(own->rejections);
        else if (own->read) own->rejections = 0;
        if (own->read && !out->rejected[j])
            moved->usual = smoothed(moved->usual, fast, moved->jump * moved->jump);
    }
    recent[q] = smoothed(recent[q], fast, departure(m, away) / (real)q);
    for (int i = 0; i < q; i++) recent[i] += (1 - fast) * weights[i] * away[i];
}
