/* A whole log through the sample loop that pyfditools also exports. */
#include <math.h>

typedef double real;
#define SQRT sqrt
#define LOG log
#define LARGEST 1e150

#include "../src/pyfditools/_kernels/monitor_loop.c"

/* The results have a row for each sample. `codes` has four columns, and `estimates` two. */
void monitor_samples(int samples, const int *places, const real *table, real *state, int *count,
    const real *v, real *residuals, real *levels, signed char *alarms, signed char *faults,
    signed char *candidates, int *codes, real *estimates)
{
    const layout is = *(const layout *)places;

    for (long t = 0; t < samples; t++) {
        outcome out = {
            .residuals = residuals + t * is.residuals,
            .levels = levels + t * is.levels,
            .alarms = (unsigned char *)alarms + t * is.levels,
            .faults = (unsigned char *)faults + t * is.faults,
            .candidates = (unsigned char *)candidates + t * is.faults,
        };
        monitor_step(&is, table, state, count, v + t * is.inputs, &out);
        codes[4 * t] = out.status;
        codes[4 * t + 1] = out.fault;
        codes[4 * t + 2] = out.outside;
        codes[4 * t + 3] = out.episode;
        estimates[2 * t] = out.size;
        estimates[2 * t + 1] = out.age;
    }
}
