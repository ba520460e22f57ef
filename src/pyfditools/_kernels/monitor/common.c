/* What every monitor uses. pyfditools runs these files, and pastes them into each export.
 *
 * Whoever includes them defines the type `real`, its SQRT, CBRT and LOG, its precision EPSILON, and
 * LARGEST, a number whose square is finite. All constants lie in one array, and the state in one of
 * reals and one of ints, at the places that a `layout` gives. Nothing needs a heap.
 */

enum { VALID, SETTLING, MISSING };

/* The first counters of the state. */
enum { PHASE, UNSETTLED, STARTED };

static real dot(const real *x, const real *y, int n)
{
    real sum = 0;
    for (int i = 0; i < n; i++) sum += x[i] * y[i];
    return sum;
}

static void add(real *restrict y, real factor, const real *restrict x, int n)
{
    for (int i = 0; i < n; i++) y[i] += factor * x[i];
}

static void clear(real *x, long n)
{
    for (long i = 0; i < n; i++) x[i] = 0;
}

/* Instruments report an overload as 9.9e37. */
static int is_number(real value)
{
    return value >= (real)-1e37 && value <= (real)1e37;
}
