/* Weighing a sample. Each hypothesis loses twice the negative logarithm of the likelihood that it
 * gave the sample, and the best one leads.
 */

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

    for (int part = 0; part < PARTS; part++)
        gather_input(m, now, h, part, inputs + part * height(is));
    predict(is, tracker, next, now->matrix, inputs);
    misfit = correct(is, next, &volume);
    free_column(is, next, tracker, COLUMNS);
    for (int i = 0; i < is->residuals; i++) tracker[i].of[MEAN_COLUMN] = next[i].of[MEAN_COLUMN];
    for (int k = h; k < h + WIDTH; k++) {
        int *ages = story_of(m, k)->age;
        take_in(m, k, *own(&misfit, k), *own(&volume, k));
        for (int part = 0; part < PARTS; part++) ages[part] = older(ages[part]);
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
    const pack start = noise * *(const pack *)priors;
    const pack step = noise * *(const pack *)(priors + LANES);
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
        for (int k = h; k < h + WIDTH; k++) {
            if (!(*own(&volume, k) > LARGEST)) continue;
            standing_of(m, k)->score -= LOG(*own(&volume, k)); /* before it overflows */
            *own(&volume, k) = 1;
        }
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
    real *surplus = m->state + is->surplus; /* what the floor has taken off the lead over health */
    *surplus = leader == health(is) ? 0 : *surplus + larger(top - score_of(m, health(is)) - floor, 0);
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
