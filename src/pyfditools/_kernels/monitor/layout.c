/* A monitor from design_monitor: its sizes, tables and state, and what one sample yields.
 *
 * A sample passes through the files in this sequence. docs/methods.md has the mathematics.
 *
 *   residual.c    a Kalman filter turns the sample into a white residual
 *   cells.c       notes which of its cells are missing, and which sensors are dead or stand still
 *   wild.c        rejects wild cells, on trial
 *   levels.c      two levels of the residual raise the alarms
 *   tracker.c     is the small Kalman filter of one explanation of the residual
 *   hypotheses.c  keeps a bank of those,
 *   onsets.c      starts them anew from the best one,
 *   scores.c      and weighs them
 *   verdicts.c    names faults from those scores
 *   sample.c      calls them in turn
 */

enum {
    LAGS = 3, /* of each control, in what calibration learned */
    LANES = 8, /* hypotheses for each cause */
    PARTS = 2, /* causes that one hypothesis can have on */
    COLUMNS = 5, /* of the factor of a hypothesis's covariance */
    BIRTH_COLUMNS = 2, /* of those, what a change adds */
    LONG_AGO = 1 << 30 /* where counters stop */
};

/* The counters of the state, after those of common.c. */
enum {
    TRIAL = STARTED + 1, /* samples that rest on a rejection which may yet be taken back */
    HEAD, STORED, BEHIND, /* the queue: its next place, its samples, and those not yet weighed */
    AWAKE, QUIET, /* samples since the bank woke, or 0; and since the last alarm */
    LEADER, /* the hypothesis with the best score, or -1 for health */
    REPAIRED, /* samples for which the leader has had no cause on, after it had one */
    AWAY, /* samples for which the plant still counts as outside the range that was learned */
    LASTED, /* for each of the two levels, the samples since it reached its threshold */
    RANK = LASTED + 2, /* columns in the factor of the filter's covariance */
    BLIND, /* samples since any output was read */
    COUNTERS
};

/* The entries of the table `tuning`, whose values and reasons evidence/tuning.py has. */
enum {
    FAST, SLOW, CEILING, FADING, NEGLIGIBLE, PER_PERIOD, WILD, ABSURD, BURST, PATIENCE, MODEL_ERROR,
    CHANGE_COST, IDLE_COST, UNLISTED_COST, FLOOR, MARGIN, CAUTION, MISFIT, REFUTED, CONFIRMATION
};

/* A cause is a fault that the user listed, or a sensor or control that could fail all the same. */
typedef struct {
    /* Sizes. `inputs` counts the outputs and controls, and `depth` the places in the queue. */
    int period, outputs, inputs, scheduled, points, order, residuals, faults, causes;
    int signals, terms, directions, memory, depth, longest_trial, persistence, bounded;
    /* Where each table starts among the constants. */
    int tuning, thresholds, offset, used, grid, dynamics, readout, present, colour, gains, bounds;
    int center, spread, lags, learned, lasting, intervals, stillness, sensor_faults, sensor_causes;
    int scaling, listed, units, smallest, margins, costs, dead_times, steps, walks, changes, biases;
    /* Where each part starts among the reals of the state, */
    int trackers, standings, unlisted, signal, surplus, estimates, queue, x, factor, sample, weights;
    int held, motions, recent, history, lagged, moments, means;
    int kept, tried, features, scratch, reals;
    /* and among its ints. */
    int cells, kept_counts, stories, names, ints;
} layout;

typedef struct {
    real before, jump; /* the last good value of a signal, and the way from there to a reading */
} leap;

/* How one output or control has moved. */
typedef struct {
    real jump; /* from its last good value to this sample's */
    real usual; /* the recent mean square of that */
    leap suspect, wild; /* one that has not shown in the residual yet, and the last rejected one */
} motion;

/* What is counted for one output or control. */
typedef struct {
    int read; /* 1 if this sample has a number for it that is not rejected */
    int rejections; /* since its last quiet reading */
    int absurd; /* readings in a row that were rejected */
    int awaited; /* 1 if its next reading must be back from a wild leap */
    int suspect_age; /* in samples, or 0 if there is no suspect */
    int run_is_open, run_span, run_readings; /* of the suspect, which may be several cells */
    int gap, last_gap, interval; /* cells missed now and before, and those between usual readings */
    int still; /* 1 + the readings that repeated a value, or 0 if it has never changed */
} cell;

/* What wild.c remembers of the residual. */
typedef struct {
    real variance; /* of its recent departures from its mean */
    real explained; /* the largest surprise that the rejections on trial have explained */
    real doubt; /* the quiet residuals that the trial still needs */
    real blur; /* a variance that is yet to be added to each state */
} history;

/* What a hypothesis says has happened. A place without a cause holds -1. */
typedef struct {
    int cause[PARTS], age[PARTS];
    int plain[PARTS]; /* 1 if that cause is one step, which led its rivals when the other came */
    int walk; /* the hypothesis that began the random walk of one of its causes, or -1 */
    int ended; /* the cause that was repaired last, or ALL_CAUSES */
} story;

enum { ALL_CAUSES = -2 };

typedef struct {
    real score; /* twice the logarithm of its probability, counted from the leader's */
    real misfit; /* the fading sum of its squared innovations */
} standing;

/* A fault that has been named. */
typedef struct {
    int cause, age;
    int stuck; /* 1 if it was named because its sensor stands still */
} name;

typedef struct {
    real *residuals, *levels;
    unsigned char *alarms, *faults, *candidates, *withdrawn;
    unsigned char *rejected; /* for each input, 1 + the samples since a cell now found wild, or 0 */
    unsigned char *spans; /* and for how many samples it was wild */
    int retracted; /* the rejections of so many earlier samples are taken back */
    int status, fault, outside, episode;
    int named[PARTS]; /* the faults that have a size and an age, or -1 */
    real sizes[PARTS], ages[PARTS];
} outcome;

typedef struct {
    const layout *is;
    const real *table, *tuning;
    real *state;
    int *count;
    int phase;
} context;

/* The sample's matrix is stored by columns, each with the residuals and then the next states.
 * Column 0 is their value. The others are their response to each state, to each cause, to each
 * cell of this sample, and to each suspect cell of an earlier one. */
static int height(const layout *is)
{
    return is->residuals + is->order;
}

static int first_cause(const layout *is)
{
    return 1 + is->order;
}

static int first_cell(const layout *is)
{
    return first_cause(is) + is->causes;
}

static int first_suspect(const layout *is)
{
    return first_cell(is) + is->inputs;
}

static real *sample_column(const context *m, int column)
{
    return m->state + m->is->sample + (long)column * height(m->is);
}

static int entry(const context *m, int start, int i)
{
    return (int)m->table[start + i];
}

static void copy(real *restrict y, const real *restrict x, long n)
{
    for (long i = 0; i < n; i++) y[i] = x[i];
}

static void set_multiple(real *y, real factor, const real *x, int n)
{
    for (int i = 0; i < n; i++) y[i] = factor * x[i];
}

static void multiply(real *restrict y, const real *matrix, const real *x, int rows, int columns)
{
    for (int i = 0; i < rows; i++) y[i] = dot(matrix + (long)i * columns, x, columns);
}

static real smoothed(real mean, real factor, real value)
{
    return factor * mean + (1 - factor) * value;
}

static real larger(real x, real y)
{
    return x > y ? x : y;
}

static int older(int age)
{
    return age + (age < LONG_AGO);
}
