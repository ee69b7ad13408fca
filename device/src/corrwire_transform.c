/* From a column's cells to its coordinates, which are 16-bit integers. */
#include <string.h>

#include "corrwire_private.h"

#define LEAST_MIXED 32
#define COSINE_ONE 32767.0f
/* Each product is divided by this, so that a sum over all the cells fits 32 bits. */
#define PRODUCT_DIVISOR 32

/* Walks over the cells that are not in a listed hole. */
typedef struct {
    const corrwire_encoder *encoder;
    const corrwire_column *column;
    int32_t least_length;
    cw_hole hole;
    int32_t cell;
    uint32_t rows;
} cell_walk;

static cell_walk start_walk(const corrwire_encoder *encoder, const corrwire_column *column,
                            const cw_gaps *gaps) {
    cell_walk walk = {encoder, column, gaps->least_length, {0, 0}, -1, 0};
    (void)cw_next_hole(encoder, column, walk.least_length, &walk.hole);
    return walk;
}

static bool next_cell(cell_walk *walk) {
    walk->cell++;
    if (walk->cell == walk->hole.start) {
        walk->cell = walk->hole.stop;
        (void)cw_next_hole(walk->encoder, walk->column, walk->least_length, &walk->hole);
    }
    if (walk->cell >= cw_cell_count(walk->encoder)) {
        return false;
    }
    uint32_t first = cw_first_row(walk->encoder, walk->cell);
    walk->rows = cw_first_row(walk->encoder, walk->cell + 1) - first;
    return true;
}

cw_moments cw_measure(const corrwire_encoder *encoder, const corrwire_column *column,
                      const cw_gaps *gaps) {
    const float *cells = column->memory.cells;
    cw_moments moments = {0.0f, column->within_blocks, 0};
    for (cell_walk walk = start_walk(encoder, column, gaps); next_cell(&walk);) {
        moments.mean += (float)walk.rows * cells[walk.cell];
        moments.rows += walk.rows;
    }
    moments.mean /= (float)moments.rows;
    for (cell_walk walk = start_walk(encoder, column, gaps); next_cell(&walk);) {
        float deviation = cells[walk.cell] - moments.mean;
        moments.squares += (float)walk.rows * deviation * deviation;
    }
    return moments;
}

/* Close up the kept cells and the buckets, as the coordinates of a column of length one. */
static void gather(cw_work *work, const corrwire_encoder *encoder, const cw_gaps *gaps,
                   const cw_moments *moments) {
    float *cells = work->column->memory.cells;
    float scale = 1.0f / cw_sqrt(moments->squares);
    int32_t count = 0;
    for (cell_walk walk = start_walk(encoder, work->column, gaps); next_cell(&walk);) {
        float weight = work->folded ? scale * cw_sqrt((float)walk.rows) : scale;
        cells[count++] = weight * (cells[walk.cell] - moments->mean);
    }
    work->cells = count;
    for (int32_t bucket = 0; work->folded && bucket < CW_BUCKETS; bucket++) {
        cells[count++] = scale * cells[CW_BLOCKS + bucket];
    }
    work->dimensions = count;
    work->mixed_size = LEAST_MIXED;
    while (work->mixed_size < count) {
        work->mixed_size *= 2;
    }
}

/* Readings that take only a few values would all round the same way, so the rounding is dithered.
 */
static void to_integers(cw_work *work) {
    const float *cells = work->column->memory.cells;
    /* Rows that share a bucket may have made the column longer than one. */
    float squares = 0.0f;
    for (int32_t at = 0; at < work->dimensions; at++) {
        squares += cells[at] * cells[at];
    }
    float scale = CW_LENGTH / (squares > 1.0f ? cw_sqrt(squares) : 1.0f);
    uint32_t key = cw_key(work->seed, work->place, CW_PRIVATE);
    memset(work->values, 0, sizeof work->values);
    for (int32_t at = 0; at < work->dimensions; at++) {
        float dithered = scale * cells[at] + cw_dither(key, (uint32_t)at);
        work->values[at] = (int16_t)cw_floor(dithered + 0.5f);
    }
    work->unit = 1.0f / scale;
}

/* Return the sum of rows[i] cos(pi k (2i + 1) / 2n), with the table's scale. */
static int32_t cosine_sum(const int16_t *rows, const int16_t *cosines, int32_t n, int32_t k) {
    /* The second half of a cosine mirrors the first, and is negated if k is odd. */
    int32_t mirror = k % 2 ? -1 : 1;
    const int16_t *low = rows;
    const int16_t *high = rows + n - 1;
    /* The angle is kept within a quarter turn of zero. Each half turn that is taken from it
     * negates the cosine, and it is quicker to negate the sum so far and undo that at the end. */
    int32_t angle = k;
    int32_t sum = 0;
    for (; low < high; low++, high--) {
        int32_t pair = *low + mirror * *high;
        sum += pair * cosines[angle < 0 ? -angle : angle] / PRODUCT_DIVISOR;
        angle += 2 * k;
        if (angle > n) {
            angle -= 2 * n;
            sum = -sum;
        }
    }
    int32_t half_turns = (k * (n / 2 * 2 + 1) - angle) / (2 * n);
    sum = half_turns % 2 ? -sum : sum;
    if (low == high && k % 2 == 0) {
        int32_t middle = k % 4 ? -*low : *low;
        sum += middle * cosines[0] / PRODUCT_DIVISOR;
    }
    return sum;
}

/* Replace the cells in work->values by their orthonormal DCT-II. */
static void to_cosines(cw_work *work) {
    int16_t *rows = work->column->memory.transform.rows;
    int16_t *cosines = work->column->memory.transform.cosines;
    int32_t n = work->cells;
    float inverse = 1.0f / (float)n;
    memcpy(rows, work->values, (size_t)n * sizeof *rows);
    for (int32_t at = 0; at <= n; at++) {
        cosines[at] = (int16_t)(COSINE_ONE * cw_cosine((float)at * inverse) + 0.5f);
    }
    float first_scale = cw_sqrt(inverse) * (PRODUCT_DIVISOR / COSINE_ONE);
    float scale = cw_sqrt(2.0f) * first_scale;
    for (int32_t k = 0; k < n; k++) {
        float value = (float)cosine_sum(rows, cosines, n, k) * (k ? scale : first_scale);
        work->values[k] = (int16_t)cw_floor(value + 0.5f);
    }
}

void cw_transform(cw_work *work, const corrwire_encoder *encoder, const cw_gaps *gaps,
                  const cw_moments *moments) {
    gather(work, encoder, gaps, moments);
    to_integers(work);
    to_cosines(work);
}
