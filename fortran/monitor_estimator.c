/* A whole log through the sample loop of a monitor from design_monitor. */
#include "monitor_precision.h"

/* Four hypotheses are weighed at once, on every processor, so that a saved state fits them all. The
 * results equal the exported code's. */
typedef real pack __attribute__((vector_size(4 * sizeof(real)), aligned(sizeof(real))));
typedef long long pack_bits __attribute__((vector_size(sizeof(pack))));
#define IF_POSITIVE(test, x, y) \
    (pack)((((test) > 0) & (pack_bits)(x)) | (~((test) > 0) & (pack_bits)(y)))
#define UNROLLED _Pragma("GCC unroll 8")

#include "../src/pyfditools/_kernels/monitor/common.c"
#include "../src/pyfditools/_kernels/monitor/layout.c"
#include "../src/pyfditools/_kernels/monitor/residual.c"
#include "../src/pyfditools/_kernels/monitor/cells.c"
#include "../src/pyfditools/_kernels/monitor/wild.c"
#include "../src/pyfditools/_kernels/monitor/levels.c"
#include "../src/pyfditools/_kernels/monitor/tracker.c"
#include "../src/pyfditools/_kernels/monitor/hypotheses.c"
#include "../src/pyfditools/_kernels/monitor/onsets.c"
#include "../src/pyfditools/_kernels/monitor/scores.c"
#include "../src/pyfditools/_kernels/monitor/verdicts.c"
#include "../src/pyfditools/_kernels/monitor/sample.c"

#define REALS(type) (double)(sizeof(type) / sizeof(real))
#define INTS(type) (double)(sizeof(type) / sizeof(int))

/* Return where a part starts, and move the end past it. An end beyond any int stays at -1. */
static int place(int *end, double length)
{
    const int start = *end;

    *end = start < 0 || start + length > LONG_AGO ? -1 : start + (int)length;
    return start;
}

/* Fill in where the parts of the state lie. */
void arrange_estimator(int *places)
{
    layout *is = (layout *)places;
    const double n = is->order, q = is->residuals, rows = n + q, inputs = is->inputs;
    const double tracker = tracker_rows(is) * REALS(row), packs = first_unlisted(is) / WIDTH;
    int *end = &is->reals;

    /* Behind the hypotheses' own lie the leader's copy, and working space. */
    is->trackers = place(end, (packs + 2) * tracker + PARTS * rows * WIDTH);
    is->standings = place(end, (health(is) + 1) * REALS(standing));
    is->unlisted = place(end, 2 * q * LANES);
    is->signal = place(end, 1 + q);
    is->surplus = place(end, 1);
    is->estimates = place(end, PARTS);
    is->queue = place(end, is->depth * (first_cell(is) * rows + q));
    is->x = place(end, n);
    is->factor = place(end, (2 * n + 2 * inputs) * rows);
    is->sample = place(end, (first_suspect(is) + inputs) * rows);
    is->weights = place(end, q);
    is->held = place(end, inputs + 1);
    is->motions = place(end, inputs * REALS(motion));
    is->recent = place(end, q);
    is->history = place(end, REALS(history));
    is->lagged = place(end, LAGS * is->signals);
    is->moments = place(end, MOMENTS);
    is->means = place(end, is->directions * BIAS_MOMENTS);
    is->kept = place(end, *end - is->x);
    is->tried = place(end, is->longest_trial * (inputs + 1));
    is->features = place(end, 1 + (1 + LAGS) * is->signals);
    is->scratch = place(end, first_cell(is) * rows);

    end = &is->ints;
    *end = COUNTERS;
    is->cells = place(end, inputs * INTS(cell));
    is->kept_counts = place(end, *end - RANK);
    is->stories = place(end, (health(is) + 1) * INTS(story));
    is->names = place(end, PARTS * INTS(name));
}

/* `numbers`, `flags` and `codes` have a row for each sample, with the results side by side. */
static void run_samples(int samples, const int *places, const real *table, real *state, int *count,
    const real *v, real *numbers, signed char *flags, int *codes)
{
    const layout is = *(const layout *)places;

    for (long t = 0; t < samples; t++) {
        outcome out;
        out.residuals = numbers + t * (is.residuals + 2 + 2 * PARTS);
        out.levels = out.residuals + is.residuals;
        out.alarms = (unsigned char *)flags + t * (2 + 3 * is.faults + 2 * is.inputs);
        out.faults = out.alarms + 2;
        out.candidates = out.faults + is.faults;
        out.withdrawn = out.candidates + is.faults;
        out.rejected = out.withdrawn + is.faults;
        out.spans = out.rejected + is.inputs;
        take_sample(&is, table, state, count, v + t * (is.inputs + is.scheduled), &out);
        copy(out.levels + 2, out.sizes, PARTS);
        copy(out.levels + 2 + PARTS, out.ages, PARTS);
        *codes++ = out.status;
        *codes++ = out.fault;
        *codes++ = out.outside;
        *codes++ = out.episode;
        *codes++ = out.retracted;
        for (int k = 0; k < PARTS; k++) *codes++ = out.named[k];
    }
}

#if defined(__x86_64__)
#define BUILT_FOR(extension) __attribute__((target(extension), flatten))
#define HAS(extension) __builtin_cpu_supports(extension)
#else
#define BUILT_FOR(extension)
#define HAS(extension) 0
#endif

#define PARAMETERS int samples, const int *places, const real *table, real *state, int *count, \
    const real *v, real *numbers, signed char *flags, int *codes
#define ARGUMENTS samples, places, table, state, count, v, numbers, flags, codes

/* The same loop, for processors that hold a pack in one register, and have 16 or 32 of them. */
BUILT_FOR("avx2") static void run_avx2(PARAMETERS)
{
    run_samples(ARGUMENTS);
}

BUILT_FOR("avx512vl") static void run_avx512(PARAMETERS)
{
    run_samples(ARGUMENTS);
}

void run_estimator(PARAMETERS)
{
    (HAS("avx512vl") ? run_avx512 : HAS("avx2") ? run_avx2 : run_samples)(ARGUMENTS);
}
