/* A whole log through the sample loop of a bank of filters. */
#include "monitor_precision.h"

#include "../src/pyfditools/_kernels/monitor/common.c"
#include "../src/pyfditools/_kernels/monitor/filter_bank.c"

/* Fill in where the parts of the state lie. */
void arrange_bank(int *places)
{
    layout *is = (layout *)places;

    is->x = 0;
    is->held = is->rows;
    is->memory = is->held + is->inputs;
    is->next = is->memory + is->filters * (is->window + 4);
    is->reals = is->next + is->rows;
    is->ints = STARTED + 1;
}

/* `numbers`, `flags` and `codes` have a row for each sample, with the results side by side. */
void run_bank(int samples, const int *places, const real *table, real *state, int *count,
    const real *v, real *numbers, signed char *flags, int *codes)
{
    const layout is = *(const layout *)places;

    for (long t = 0; t < samples; t++) {
        outcome out;
        out.residuals = numbers + t * (is.residuals + is.filters);
        out.levels = out.residuals + is.residuals;
        out.alarms = (unsigned char *)flags + t * (is.filters + 2 * is.faults);
        out.faults = out.alarms + is.filters;
        out.candidates = out.faults + is.faults;
        take_sample(&is, table, state, count, v + t * is.inputs, &out);
        *codes++ = out.status;
        *codes++ = out.fault;
    }
}
