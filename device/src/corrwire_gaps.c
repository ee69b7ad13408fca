/* What a frame says of a column's gaps. Long holes are listed, and the rest only summed up. */
#include "corrwire_private.h"

/* Gaps have a fingerprint if at least one row in so many is unlisted. */
#define ROWS_PER_UNFINGERPRINTED 128U
#define FINGERPRINT_BITS 6
/* Every hole is listed if that takes at most one bit in so many. */
#define BITS_PER_BIT_FOR_ALL 8
/* Otherwise a hole pays for its place if its share of the cells, times the bits, is this. */
#define WORTH_LISTING 2
/* The list never takes more than one bit in so many. */
#define BITS_PER_BIT_OF_LIST 3

bool cw_next_hole(const corrwire_encoder *encoder, const corrwire_column *column,
                  int32_t least_length, cw_hole *hole) {
    int32_t cells = cw_cell_count(encoder);
    int32_t start = hole->stop;
    for (int32_t cell = start; cell <= cells; cell++) {
        if (cell < cells && !cw_is_filled(column, cell)) {
            continue;
        }
        if (cell - start >= least_length) {
            hole->start = start;
            hole->stop = cell;
            return true;
        }
        start = cell + 1;
    }
    hole->start = cells;
    hole->stop = cells;
    return false;
}

static cw_gaps listing(const corrwire_encoder *encoder, const corrwire_column *column,
                       int32_t least_length) {
    cw_gaps gaps = {least_length, 0, column->missing, 0};
    float ages = column->ages;
    cw_hole hole = {0, 0};
    while (cw_next_hole(encoder, column, 1, &hole)) {
        uint32_t rows = cw_first_row(encoder, hole.stop) - cw_first_row(encoder, hole.start);
        if (hole.stop - hole.start >= least_length) {
            gaps.listed++;
            gaps.unlisted_rows -= rows;
        } else {
            ages += 0.5f * (float)rows * (float)(rows + 1);
        }
    }
    if (gaps.unlisted_rows > 1) {
        gaps.staleness = (uint32_t)cw_floor(cw_log2(ages / (float)gaps.unlisted_rows) + 0.5f);
    }
    return gaps;
}

static int32_t length_of(const corrwire_encoder *encoder, const corrwire_column *column,
                         const cw_gaps *gaps) {
    cw_writer counter = {NULL, 0, 0};
    cw_put_gaps(&counter, encoder, column, gaps);
    return counter.position;
}

cw_gaps cw_choose_gaps(const corrwire_encoder *encoder, const corrwire_column *column,
                       int32_t bits) {
    cw_gaps gaps = listing(encoder, column, 1);
    int32_t most = bits / BITS_PER_BIT_FOR_ALL;
    int32_t least_length = (WORTH_LISTING * cw_cell_count(encoder) + bits - 1) / bits;
    while (gaps.listed > 0 && length_of(encoder, column, &gaps) > most) {
        gaps = listing(encoder, column, least_length);
        most = bits / BITS_PER_BIT_OF_LIST;
        least_length *= 2;
    }
    return gaps;
}

void cw_put_gaps(cw_writer *out, const corrwire_encoder *encoder, const corrwire_column *column,
                 const cw_gaps *gaps) {
    uint32_t cells = (uint32_t)cw_cell_count(encoder);
    uint32_t left = column->missing / (encoder->rows / cells);
    cw_hole hole = {0, 0};
    cw_put_gamma(out, gaps->listed + 1);
    for (uint32_t number = 1; number <= gaps->listed; number++) {
        uint32_t place = (uint32_t)hole.stop;
        (void)cw_next_hole(encoder, column, gaps->least_length, &hole);
        uint32_t length = (uint32_t)(hole.stop - hole.start);
        cw_put_truncated(out, (uint32_t)hole.start - place, cells - place);
        left -= length;
        cw_put_gamma(out, number == gaps->listed ? left + 1 : length);
    }
    if (gaps->unlisted_rows > 1) {
        cw_put_gamma(out, gaps->staleness + 1);
    }
    if (gaps->unlisted_rows * ROWS_PER_UNFINGERPRINTED >= encoder->rows) {
        cw_put(out, cw_mix(column->sum_of_missing_rows), FINGERPRINT_BITS);
    }
}
