/* The small Kalman filter of one hypothesis.
 *
 * It has the states of the sample's matrix, and a size and a slope for each part. It is stored as
 * COLUMNS columns S, with the covariance S S', and one more for the mean. The rows are
 * [residuals | states | sizes | slopes].
 *
 * The type `pack` is either `real`, or a vector of WIDTH of them. The same code then runs that many
 * hypotheses at once. IF_POSITIVE(test, x, y) chooses between x and y for each of them.
 */

enum { MEAN_COLUMN = COLUMNS, WIDTH = sizeof(pack) / sizeof(real) };

typedef struct {
    pack of[COLUMNS + 1];
} row;

static int state_row(const layout *is)
{
    return is->residuals;
}

static int size_row(const layout *is, int part)
{
    return state_row(is) + is->order + part;
}

static int slope_row(const layout *is, int part)
{
    return size_row(is, PARTS + part);
}

static int tracker_rows(const layout *is)
{
    return slope_row(is, PARTS);
}

static const pack zero = {0};

static pack root(pack x)
{
    real *entries = (real *)&x;

    for (int k = 0; k < WIDTH; k++) entries[k] = SQRT(entries[k]);
    return x;
}

/* Factor the Gram matrix of the first `count` columns as L D L', after adding `least` and its own
 * rounding error to the diagonal. Row c of `factors` gets 1 / D[c], and then column c of L. The
 * columns from `count` up to `last` are eliminated too. Return what was added. */
static pack factorize(const row *rows, int length, int count, int last, real least, row *factors)
{
    pack shift = zero + least;

    UNROLLED for (int c = 0; c <= last; c++)
        UNROLLED for (int d = c; d <= last; d++) factors[c].of[d] = zero;
    for (int i = 0; i < length; i++)
        UNROLLED for (int c = 0; c <= last; c++)
            UNROLLED for (int d = c; d <= last; d++)
                factors[c].of[d] += rows[i].of[c] * rows[i].of[d];
    UNROLLED for (int c = 0; c < count; c++) shift += (real)length * EPSILON * factors[c].of[c];
    UNROLLED for (int c = 0; c < count; c++) {
        pack *own = factors[c].of;
        own[c] = 1 / (own[c] + shift);
        UNROLLED for (int d = c + 1; d <= last; d++) {
            const pack share = own[d] * own[c];
            UNROLLED for (int e = d; e <= last; e++) factors[d].of[e] -= share * own[e];
            own[d] = share;
        }
    }
    return shift;
}

/* Take every column through the matrix. `inputs` has the column of the matrix for each part. The
 * residuals of the mean become the error of its prediction. */
static void predict(const layout *is, const row *old, row *next, const real *matrix,
    const pack *inputs)
{
    const int n = is->order, rows = height(is);
    const row *x = old + state_row(is), *sizes = x + n;
    const real per_sample = 1 / (real)is->memory;

    for (int i = 0; i < rows; i++) {
        const real *entries = matrix + rows + i;
        pack sum[COLUMNS + 1];
        for (int c = 0; c <= MEAN_COLUMN; c++)
            sum[c] = inputs[i] * sizes[0].of[c] + inputs[rows + i] * sizes[1].of[c];
        for (long j = 0; j < n; j++)
            for (int c = 0; c <= MEAN_COLUMN; c++) sum[c] += entries[j * rows] * x[j].of[c];
        if (i < is->residuals) sum[MEAN_COLUMN] -= matrix[i];
        for (int c = 0; c <= MEAN_COLUMN; c++) next[i].of[c] = sum[c];
    }
    for (int part = 0; part < PARTS; part++)
        for (int c = 0; c <= MEAN_COLUMN; c++) {
            next[size_row(is, part)].of[c] =
                sizes[part].of[c] + per_sample * sizes[PARTS + part].of[c];
            next[slope_row(is, part)].of[c] = sizes[PARTS + part].of[c];
        }
}

/* The measurement update. With H for the residuals of S, it divides S by the Cholesky factor of
 * I + H'H. Return the squared innovation, and in `volume` the determinant of its covariance. */
static pack correct(const layout *is, row *tracker, pack *volume)
{
    row factors[COLUMNS + 1];
    pack inverse = zero + 1;

    factorize(tracker, is->residuals, COLUMNS, MEAN_COLUMN, 1, factors);
    UNROLLED for (int c = 0; c < COLUMNS; c++) {
        inverse *= factors[c].of[c];
        factors[c].of[c] = root(factors[c].of[c]);
    }
    for (int i = state_row(is); i < tracker_rows(is); i++) {
        row x = tracker[i];
        UNROLLED for (int c = 0; c < COLUMNS; c++) {
            UNROLLED for (int d = c + 1; d <= MEAN_COLUMN; d++)
                x.of[d] -= factors[c].of[d] * x.of[c];
            tracker[i].of[c] = x.of[c] * factors[c].of[c];
        }
        tracker[i].of[MEAN_COLUMN] = x.of[MEAN_COLUMN];
    }
    *volume = 1 / inverse;
    return factors[MEAN_COLUMN].of[MEAN_COLUMN];
}

/* The combination of the first `count` columns that is least, by one step of inverse iteration on
 * their Gram matrix. */
static void weakest_combination(const row *rows, int length, int count, pack *v)
{
    row factors[COLUMNS];
    const pack shift = factorize(rows, length, count, count - 1, 1 / LARGEST, factors);

    UNROLLED for (int c = 0; c < count; c++) {
        v[c] = shift;
        UNROLLED for (int d = 0; d < c; d++) v[c] -= factors[d].of[c] * v[d];
    }
    UNROLLED for (int c = count - 1; c >= 0; c--) {
        v[c] *= factors[c].of[c];
        UNROLLED for (int d = c + 1; d < count; d++) v[c] -= factors[c].of[d] * v[d];
    }
}

/* Copy a tracker with the last of `count` columns free, by a reflection that moves their weakest
 * combination there. */
static void free_column(const layout *is, const row *old, row *next, int count)
{
    const int top = state_row(is), last = count - 1;
    pack v[COLUMNS], square = zero + 1 / LARGEST;

    weakest_combination(old + top, tracker_rows(is) - top, count, v);
    for (int c = 0; c < count; c++) square += v[c] * v[c];
    const pack length = root(square), norm = IF_POSITIVE(v[last], length, -length);
    v[last] += norm;
    const pack scale = 1 / (norm * v[last]);
    for (int i = top; i < tracker_rows(is); i++) {
        pack sum = zero;
        for (int c = 0; c < count; c++) sum += v[c] * old[i].of[c];
        sum *= scale;
        for (int c = 0; c < last; c++) next[i].of[c] = old[i].of[c] - v[c] * sum;
        next[i].of[last] = zero;
        next[i].of[MEAN_COLUMN] = old[i].of[MEAN_COLUMN];
    }
}
