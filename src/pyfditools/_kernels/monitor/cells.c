/* The cells of a sample, one for each output and control.
 *
 * A cell without a usable number gets its last good value, and an unknown error that the Kalman
 * filter estimates. A sensor that goes without readings for too long is dead.
 */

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
        out->rejected[j] = out->spans[j] = given && !own->read;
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

    own->absurd = own->read ? 0 : out->rejected[output] ? older(own->absurd) : own->absurd;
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
