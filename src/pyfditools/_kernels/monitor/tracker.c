/* The small Kalman filter of one hypothesis.
 *
 * It has the states of the sample's matrix, and a size and a slope for each part. It is stored as
 * COLUMNS columns S, with the covariance S S', and one more for the mean. The rows are
 * [prior | residuals | states | sizes | slopes], of which the first two groups are working space.
 *
 * The type `pack` is either `real`, or a vector of WIDTH of them. The same code then runs that many
 * hypotheses at once.
 */

enum { MEAN_COLUMN = COLUMNS, WIDTH = sizeof(pack) / sizeof(real) };

typedef struct {
    pack of[COLUMNS + 1];
} row;

static int state_row(const layout *is)
{
    return COLUMNS + is->residuals;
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

/* The products of column c with itself and with each later column, over some rows. */
static row products(const row *rows, int count, int c)
{
    row sums;

    for (int d = 0; d <= MEAN_COLUMN; d++) sums.of[d] = zero;
    for (int i = 0; i < count; i++)
        for (int d = c; d <= MEAN_COLUMN; d++) sums.of[d] += rows[i].of[c] * rows[i].of[d];
    return sums;
}

/* Take every column through the matrix. `inputs` has the column of the matrix for each part. The
 * residuals of the mean become the error of its prediction. */
static void predict(const layout *is, const row *old, row *next, const real *matrix, const pack *inputs)
{
    const int n = is->order, rows = height(is);
    const row *x = old + state_row(is), *sizes = x + n;
    const real per_sample = 1 / (real)is->memory;

    for (int i = 0; i < COLUMNS; i++)
        for (int c = 0; c <= MEAN_COLUMN; c++) next[i].of[c] = zero + (real)(i == c);
    for (int i = 0; i < rows; i++) {
        const real *entries = matrix + rows + i;
        pack sum[COLUMNS + 1];
        for (int c = 0; c <= MEAN_COLUMN; c++)
            sum[c] = inputs[i] * sizes[0].of[c] + inputs[rows + i] * sizes[1].of[c];
        for (long j = 0; j < n; j++)
            for (int c = 0; c <= MEAN_COLUMN; c++) sum[c] += entries[j * rows] * x[j].of[c];
        if (i < is->residuals) sum[MEAN_COLUMN] -= matrix[i];
        for (int c = 0; c <= MEAN_COLUMN; c++) next[COLUMNS + i].of[c] = sum[c];
    }
    for (int part = 0; part < PARTS; part++)
        for (int c = 0; c <= MEAN_COLUMN; c++) {
            next[size_row(is, part)].of[c] = sizes[part].of[c] + per_sample * sizes[PARTS + part].of[c];
            next[slope_row(is, part)].of[c] = sizes[PARTS + part].of[c];
        }
}

/* The measurement update, by Gram-Schmidt on the rows [prior | residuals]. Return the squared
 * innovation, and in `volume` the determinant of its covariance. */
static pack correct(const layout *is, row *tracker, pack *volume)
{
    const int top = state_row(is);

    *volume = zero + 1;
    UNROLLED for (int c = 0; c < COLUMNS; c++) {
        row shares = products(tracker, top, c);
        const pack scale = 1 / root(shares.of[c]);
        *volume *= shares.of[c];
        for (int d = c + 1; d <= MEAN_COLUMN; d++) shares.of[d] *= scale;
        for (int i = 0; i < tracker_rows(is); i++) {
            const pack unit = tracker[i].of[c] *= scale;
            for (int d = c + 1; d <= MEAN_COLUMN; d++) tracker[i].of[d] -= shares.of[d] * unit;
        }
    }
    return products(tracker, top, MEAN_COLUMN).of[MEAN_COLUMN];
}

/* The combination of the first `count` columns that is least, by one step of inverse iteration on
 * their Gram matrix. */
static void weakest_combination(const row *rows, int length, int count, pack *v)
{
    row gram[COLUMNS];
    pack inverse[COLUMNS], shift = zero + 1 / LARGEST;

    UNROLLED for (int c = 0; c < count; c++) {
        gram[c] = products(rows, length, c);
        shift += (real)length * EPSILON * gram[c].of[c];
        v[c] = zero + 1;
    }
    UNROLLED for (int c = 0; c < count; c++) {
        inverse[c] = 1 / (gram[c].of[c] + shift);
        for (int d = c + 1; d < count; d++) {
            const pack share = gram[c].of[d] * inverse[c];
            for (int e = d; e < count; e++) gram[d].of[e] -= share * gram[c].of[e];
            v[d] -= share * v[c];
        }
    }
    UNROLLED for (int c = count - 1; c >= 0; c--) {
        v[c] *= shift;
        for (int d = c + 1; d < count; d++) v[c] -= gram[c].of[d] * v[d];
        v[c] *= inverse[c];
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
    pack norm = root(square);
    for (int k = 0; k < WIDTH; k++)
        if (((real *)&v[last])[k] < 0) ((real *)&norm)[k] *= -1;
    v[last] += norm;
    const pack scale = 1 / (norm * v[last]);
    for (int i = COLUMNS; i < tracker_rows(is); i++) {
        pack sum = zero;
        for (int c = 0; c < count; c++) sum += v[c] * old[i].of[c];
        sum *= scale;
        for (int c = 0; c < last; c++) next[i].of[c] = old[i].of[c] - v[c] * sum;
        next[i].of[last] = zero;
        next[i].of[MEAN_COLUMN] = old[i].of[MEAN_COLUMN];
    }
}
