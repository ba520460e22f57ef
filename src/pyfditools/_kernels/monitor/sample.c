/* One sample of a monitor from design_monitor.
 *
 * The bank of hypotheses sleeps while the plant is healthy, and the samples wait in a queue. An
 * alarm wakes it. It begins before the likeliest start of the trouble, and weighs two samples at a
 * time until it has caught up. So it never does more than twice its usual work in one sample. It
 * leaves alone the samples of a trial, which may change.
 */

enum { CATCH_UP = 2, LINGERING = 3 /* memories for which a cause outlasts its alarm */ };

static long queued_length(const layout *is)
{
    return (long)first_cell(is) * height(is) + is->residuals;
}

/* The sample's matrix up to its causes, and its weights, from so many samples back. */
static real *queued(const context *m, int back)
{
    const layout *is = m->is;
    const int place = (m->count[HEAD] + is->depth - back) % is->depth;

    return m->state + is->queue + place * queued_length(is);
}

static void store_in_queue(const context *m, int back)
{
    const long length = queued_length(m->is) - m->is->residuals;

    copy(queued(m, back), sample_column(m, 0), length);
    copy(queued(m, back) + length, m->state + m->is->weights, m->is->residuals);
}

static int earlier_phase(const context *m, int back)
{
    return (m->phase + m->is->period - back % m->is->period) % m->is->period;
}

/* Twice the number of last samples whose mean stands out most, as a fault starts out small. */
static int samples_to_replay(const context *m)
{
    const int q = m->is->residuals, stored = m->count[STORED];
    real *sum = m->state + m->is->scratch, most = 0;
    int likeliest = 1;

    clear(sum, q);
    for (int length = 1; length <= stored; length++) {
        add(sum, 1, queued(m, length - 1), q);
        const real score = dot(sum, sum, q) / (real)length;
        if (score > most) most = score, likeliest = length;
    }
    return 2 * likeliest + 1 < stored ? 2 * likeliest + 1 : stored;
}

static void wake(const context *m)
{
    reset_hypotheses(m);
    for (int k = 0; k < PARTS; k++) names_of(m)[k].cause = -1;
    m->count[BEHIND] = samples_to_replay(m) - 1;
    m->count[REPAIRED] = 0;
}

/* What the fault has left in the filter's state is taken out, so that the alarm ends with it. */
static void forget_repaired_fault(const context *m)
{
    const layout *is = m->is;
    real *left = m->state + is->scratch;

    for (int i = 0; i < is->order; i++) left[i] = mean_of(m, m->count[LEADER], state_row(is) + i);
    add(m->state + is->x, -1, left, is->order);
    const real energy = dot(left, left, is->order) + m->state[is->signal];
    doubt_state(m, SQRT(m->tuning[MODEL_ERROR] * energy));
    restart_levels(m);
    clear(m->state + is->recent, is->residuals);
    history_of(m)->variance = 0;
    m->count[STORED] = m->count[AWAKE] = 0;
}

static void follow_episode(const context *m, int fired, outcome *out)
{
    const layout *is = m->is;
    int *count = m->count;

    count[STORED] += count[STORED] < is->depth;
    if (!count[AWAKE] && !fired) return;
    if (!count[AWAKE]) wake(m);
    count[AWAKE] = older(count[AWAKE]);
    count[BEHIND]++;
    for (int done = 0; done < CATCH_UP && count[BEHIND] > count[TRIAL]; done++) {
        const int back = --count[BEHIND];
        weigh(m, queued(m, back), earlier_phase(m, back));
        judge(m, fired && !count[AWAY], out);
    }
    const story *told = story_of(m, count[LEADER]);
    const int has_ended = !has_a_cause(told) && told->ended != -1 && fits(m, count[LEADER]);
    count[REPAIRED] = has_ended && best_hypothesis(m) == count[LEADER] ? count[REPAIRED] + 1 : 0;
    count[QUIET] = fired || a_fault_stands(m) ? 0 : count[QUIET] + 1;
    if (2 * count[REPAIRED] > is->memory && !count[BEHIND]) forget_repaired_fault(m);
    else if (count[QUIET] > (has_a_cause(told) ? LINGERING : 1) * is->memory) count[AWAKE] = 0;
}

/* As far as the white residual, with every cell that has a number. */
static void begin_sample(const context *m, outcome *out)
{
    if (!m->count[STARTED]) doubt_state(m, DIFFUSE);
    load_matrix(m);
    respond(m, sample_column(m, 0), m->state + m->is->x);
    for (int c = 0; c < m->count[RANK]; c++) advance(m, factor_column(m, c), m->tuning[FADING]);
    feed_cells(m);
    out->outside = subtract_learned(m);
    whiten(m, 0);
}

/* The rest of a sample that lies so many back. Return whether a trial must go on. */
static int finish_sample(const context *m, int back, outcome *out)
{
    const layout *is = m->is;
    const int q = is->residuals;
    real *value = sample_column(m, 0), *blur = &history_of(m)->blur;

    compress_factor(m);
    if (*blur > 0) doubt_state(m, SQRT(*blur));
    *blur = 0;
    for (int i = 0; i < q; i++) /* so that no sum of squares overflows */
        if (!(value[i] * value[i] < LARGEST)) value[i] = SQRT(LARGEST);
    copy(m->state + is->x, value + q, is->order);
    multiply(out->residuals, m->table + is->colour + (long)m->phase * q * q, value, q, q);
    m->count[STARTED] = 1;
    if (m->count[UNSETTLED] <= 0) {
        out->levels[0] = spread_level(m);
        out->levels[1] = bias_level(m);
        limit_levels(m, out->levels);
        if (is->causes) store_in_queue(m, back);
    }
    return follow_cells(m, out);
}

/* Go back to the first sample of the trial, and filter them all again without rejections. */
static void retract(const context *m, outcome *out)
{
    const layout *is = m->is;
    const int samples = m->count[TRIAL];

    copy(m->state + is->x, m->state + is->kept, is->kept - is->x);
    for (int i = RANK; i < is->kept_counts; i++) m->count[i] = m->count[is->kept_counts + i - RANK];
    for (int j = 0; j < is->inputs; j++) out->rejected[j] = out->spans[j] = 0;
    m->count[TRIAL] = 0;
    out->retracted = samples - 1;
    for (int k = 0; k < samples; k++) {
        context then = *m;
        then.phase = earlier_phase(m, samples - 1 - k);
        if (k) {
            read_cells(&then, m->state + is->tried + k * (is->inputs + 1), out);
            begin_sample(&then, out);
        }
        finish_sample(&then, samples - 1 - k, out);
    }
}

static void filter_sample(const context *m, const real *v, outcome *out)
{
    const layout *is = m->is;
    int *trial = m->count + TRIAL;

    if (is->causes) m->count[HEAD] = (m->count[HEAD] + 1) % is->depth;
    if (*trial)
        copy(m->state + is->tried + (*trial)++ * (is->inputs + 1), v, is->inputs + is->scheduled);
    begin_sample(m, out);
    if (!reject_wild_cells(m, out)) retract(m, out);
    else if (!finish_sample(m, 0, out) || *trial == is->longest_trial) *trial = 0;
}

/* Name the dead sensors, and return whether any is dead or has been absurd twice running. */
static int report_failed_sensors(const context *m, outcome *out)
{
    int failed = 0;

    for (int j = 0; j < m->is->outputs; j++) {
        const int fault = entry(m, m->is->sensor_faults, j), dead = is_dead(m, j);
        failed |= dead || cell_of(m, j)->absurd > 1;
        if (dead && fault >= 0) out->faults[fault] = 1;
    }
    return failed;
}

static int is_over(const context *m, const outcome *out, int level)
{
    return !(out->levels[level] < m->table[m->is->thresholds + level]);
}

static int raise_alarms(const context *m, outcome *out)
{
    for (int f = 0; f < 2; f++)
        out->alarms[f] = out->status == MISSING
            || (is_over(m, out, f) && m->count[LASTED + f] >= m->is->persistence);
    return out->alarms[0] || out->alarms[1];
}

/* Whether the plant has lately been where nothing was learned. A fault too can drive an output
 * there, so that counts only if it began without an alarm. */
static int is_away(const context *m)
{
    const layout *is = m->is;
    const int is_alarmed = m->count[LASTED] || m->count[LASTED + 1] || m->count[AWAKE];
    const int outputs_count = m->count[AWAY] || !is_alarmed;

    m->count[AWAY] -= m->count[AWAY] > 0;
    for (int j = 0; j < is->bounded; j++) {
        const real value = m->state[is->held + j], *bounds = m->table + is->bounds + 2 * j;
        if ((value < bounds[0] || value > bounds[1]) && (j >= is->outputs || outputs_count))
            m->count[AWAY] = LINGERING * is->memory;
    }
    return m->count[AWAY] > 0;
}

static void evaluate_sample(const context *m, outcome *out)
{
    const layout *is = m->is;
    int named = 0, *lasted = m->count + LASTED;

    if (is_informed(m)) m->count[UNSETTLED] = -1;
    if (m->count[UNSETTLED] == 0) out->status = SETTLING;
    if (2 * m->count[BLIND] > is->memory) out->status = MISSING;
    out->episode = m->count[AWAKE] > 0;
    const int longer = older(lasted[1]);
    for (int f = 0; f < 2; f++) lasted[f] = is_over(m, out, f) ? older(lasted[f]) : 0;
    if (is->bounded) out->outside = is_away(m);
    if (is->causes) follow_episode(m, (lasted[0] || lasted[1]) && out->status == VALID, out);
    if (out->status != VALID) return;

    const int awake = m->count[AWAKE] > 0, failed = report_failed_sensors(m, out);
    /* A loop without causes only measures the levels, for calibration. */
    if (is->causes && (failed || (awake && a_fault_stands(m)))) {
        out->levels[1] = larger(out->levels[1], m->table[is->thresholds + 1]);
        lasted[1] = longer;
    }
    const int fired = raise_alarms(m, out);
    out->episode |= fired;
    if (awake && fired && !m->count[AWAY]) report_names(m, out);
    for (int j = 0; j < is->faults; j++) {
        out->candidates[j] |= out->faults[j];
        if (out->faults[j]) out->fault = named++ ? -1 : j;
    }
}

/* v holds the outputs, the controls, and the scheduling signal if there is one. */
static void take_sample(const layout *is, const real *table, real *state, int *count,
    const real *v, outcome *out)
{
    const context m = {is, table, table + is->tuning, state, count, count[PHASE]};

    out->fault = -1;
    out->outside = out->episode = out->retracted = 0;
    clear(out->residuals, is->residuals);
    clear(out->levels, 2);
    for (int j = 0; j < is->faults; j++)
        out->faults[j] = out->candidates[j] = out->withdrawn[j] = 0;
    for (int k = 0; k < PARTS; k++) {
        out->named[k] = -1;
        out->sizes[k] = out->ages[k] = (real)NAN;
    }
    if (read_cells(&m, v, out) || count[STARTED]) {
        filter_sample(&m, v, out);
        out->status = count[UNSETTLED] > 0 ? SETTLING : VALID;
        if (count[UNSETTLED] > 0) count[UNSETTLED]--;
        else evaluate_sample(&m, out);
    } else {
        out->status = count[BLIND] ? MISSING : SETTLING;
    }
    raise_alarms(&m, out);
    count[PHASE] = m.phase + 1 < is->period ? m.phase + 1 : 0;
}
