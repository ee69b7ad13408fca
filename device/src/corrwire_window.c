/* The rows of a window, as they come.
 *
 * A short window keeps each row in a cell. A long one keeps the mean of each block of rows in a
 * cell, and adds each row, with a sign, into a bucket. A block's mean must then be taken out of its
 * rows' buckets. That is done a row at a time during the next block, so no reading waits long.
 *
 * A missed reading repeats the one before it.
 */
#include <string.h>

#include "corrwire_private.h"

/* After so many rows a block's anchor moves to their mean, in case its first row was a glitch. */
#define ROWS_TO_ANCHOR 256U
#define SIGN_BIT UINT32_C(0x80000000)
#define INFINITY_BITS UINT32_C(0x7F800000)

/* Floats are compared by their bits, which is quick and also holds under -ffast-math. */
static uint32_t size_bits(float value) {
    uint32_t word;
    memcpy(&word, &value, sizeof word);
    return word & ~SIGN_BIT;
}

static bool is_nan(float value) { return size_bits(value) > INFINITY_BITS; }

bool cw_is_folded(const corrwire_encoder *encoder) { return encoder->rows > CORRWIRE_CELLS; }

int32_t cw_cell_count(const corrwire_encoder *encoder) {
    return cw_is_folded(encoder) ? CW_BLOCKS : (int32_t)encoder->rows;
}

uint32_t cw_first_row(const corrwire_encoder *encoder, int32_t cell) {
    return cw_is_folded(encoder) ? (uint32_t)cell * encoder->rows / CW_BLOCKS : (uint32_t)cell;
}

bool cw_is_filled(const corrwire_column *column, int32_t cell) {
    return (column->filled[cell / 8] >> cell % 8 & 1) != 0;
}

static corrwire_cursor cursor_at(const corrwire_encoder *encoder, uint32_t row) {
    corrwire_cursor cursor;
    cursor.row = row;
    cursor.signs = cw_absorb(encoder->fold_key, row / 32) >> row % 32;
    cursor.bucket = (uint16_t)(row % CW_BUCKETS);
    return cursor;
}

static void advance(const corrwire_encoder *encoder, corrwire_cursor *cursor) {
    cursor->row++;
    cursor->bucket = (uint16_t)(cursor->bucket + 1 < CW_BUCKETS ? cursor->bucket + 1 : 0);
    cursor->signs >>= 1;
    if (cursor->row % 32 == 0) {
        cursor->signs = cw_absorb(encoder->fold_key, cursor->row / 32);
    }
}

static void add_to_bucket(corrwire_column *column, const corrwire_cursor *cursor, float value) {
    column->memory.cells[CW_BLOCKS + cursor->bucket] += cursor->signs & 1U ? -value : value;
}

/* Take the last block's mean out of the buckets of up to `count` more of its rows. */
static void replay(corrwire_encoder *encoder, uint32_t count) {
    for (; count > 0 && encoder->replay.row < encoder->block_start; count--) {
        for (uint8_t place = 0; place < encoder->profile.columns; place++) {
            corrwire_column *column = &encoder->columns[place];
            add_to_bucket(column, &encoder->replay, -column->memory.cells[encoder->cell - 1]);
        }
        advance(encoder, &encoder->replay);
    }
}

static void start_next_block(corrwire_encoder *encoder) {
    encoder->cell++;
    encoder->block_start = encoder->block_stop;
    encoder->block_stop = cw_first_row(encoder, encoder->cell + 1);
}

/* Move the anchor to the mean of the block's `count` rows so far. */
static void move_anchor(corrwire_block *block, uint32_t count) {
    float shift = block->sum / (float)(int32_t)count;
    block->anchor += shift;
    block->squares -= shift * block->sum;
    block->sum = 0.0f;
}

static void end_block(corrwire_encoder *encoder) {
    replay(encoder, UINT32_MAX);
    for (uint8_t place = 0; place < encoder->profile.columns; place++) {
        corrwire_column *column = &encoder->columns[place];
        corrwire_block *block = &column->block;
        move_anchor(block, encoder->block_stop - encoder->block_start);
        column->memory.cells[encoder->cell] = block->anchor;
        column->within_blocks += block->squares;
        if (block->ages > 0 && cw_is_filled(column, encoder->cell)) {
            float high = (float)(uint32_t)(block->ages >> 32) * cw_power_of_two(32);
            column->ages += high + (float)(uint32_t)block->ages;
        }
        block->squares = 0.0f;
        block->ages = 0;
        column->age = 0;
    }
    start_next_block(encoder);
}

static void fold_row(corrwire_encoder *encoder) {
    uint32_t count = encoder->next.row - encoder->block_start + 1;
    for (uint8_t place = 0; place < encoder->profile.columns; place++) {
        corrwire_column *column = &encoder->columns[place];
        corrwire_block *block = &column->block;
        add_to_bucket(column, &encoder->next, column->latest);
        if (count == 1) {
            block->anchor = column->latest;
            continue;
        }
        float deviation = column->latest - block->anchor;
        block->sum += deviation;
        block->squares += deviation * deviation;
        if (count == ROWS_TO_ANCHOR) {
            move_anchor(block, count);
        }
    }
    advance(encoder, &encoder->next);
    replay(encoder, 1);
    if (encoder->next.row == encoder->block_stop) {
        end_block(encoder);
    }
}

static void take_reading(const corrwire_encoder *encoder, corrwire_column *column, float reading) {
    if (!column->started) {
        column->started = true;
        column->first = reading;
    }
    column->latest = reading - column->first;
    column->varies = column->varies || size_bits(column->latest) != 0;
    column->filled[encoder->cell / 8] |= (uint8_t)(1U << encoder->cell % 8);
    column->age = 0;
}

static void miss_reading(const corrwire_encoder *encoder, corrwire_column *column) {
    column->missing++;
    column->sum_of_missing_rows += encoder->next.row;
    column->age++;
    column->block.ages += column->age;
}

/* Add the next row. It has no readings at all if `readings` is null. */
static void add_row(corrwire_encoder *encoder, const float *readings) {
    for (uint8_t place = 0; place < encoder->profile.columns; place++) {
        if (readings && !is_nan(readings[place])) {
            take_reading(encoder, &encoder->columns[place], readings[place]);
        } else {
            miss_reading(encoder, &encoder->columns[place]);
        }
    }
    if (cw_is_folded(encoder)) {
        fold_row(encoder);
        return;
    }
    for (uint8_t place = 0; place < encoder->profile.columns; place++) {
        encoder->columns[place].memory.cells[encoder->cell] = encoder->columns[place].latest;
    }
    encoder->cell++;
    encoder->next.row++;
}

/* Miss a whole block at once. Its rows all equal its mean, so the buckets need none of them. */
static void skip_block(corrwire_encoder *encoder) {
    uint32_t start = encoder->block_start;
    uint32_t stop = encoder->block_stop;
    uint32_t count = stop - start;
    uint32_t ends = start + stop - 1;
    uint32_t sum_of_rows = count % 2 == 0 ? count / 2 * ends : ends / 2 * count;
    replay(encoder, UINT32_MAX);
    for (uint8_t place = 0; place < encoder->profile.columns; place++) {
        corrwire_column *column = &encoder->columns[place];
        column->memory.cells[encoder->cell] = column->latest;
        column->missing += count;
        column->sum_of_missing_rows += sum_of_rows;
    }
    encoder->next = cursor_at(encoder, stop);
    encoder->replay = encoder->next;
    start_next_block(encoder);
}

static void miss_rows_before(corrwire_encoder *encoder, uint32_t row) {
    while (encoder->next.row < row) {
        bool at_start = cw_is_folded(encoder) && encoder->next.row == encoder->block_start;
        if (at_start && encoder->block_stop <= row) {
            skip_block(encoder);
        } else {
            add_row(encoder, NULL);
        }
    }
}

void cw_close_window(corrwire_encoder *encoder) {
    miss_rows_before(encoder, encoder->rows);
    replay(encoder, UINT32_MAX);
}

static bool is_valid(const corrwire_profile *profile) {
    if (profile->columns < 1 || profile->columns > CORRWIRE_MAX_COLUMNS ||
        profile->step_seconds == 0 || profile->window_seconds % profile->step_seconds != 0) {
        return false;
    }
    uint32_t rows = profile->window_seconds / profile->step_seconds;
    return rows >= CORRWIRE_MIN_ROWS && rows <= CORRWIRE_MAX_ROWS;
}

corrwire_status corrwire_begin(corrwire_encoder *encoder, corrwire_column *columns,
                               const corrwire_profile *profile, uint32_t number) {
    if (!encoder) {
        return CORRWIRE_BAD_ARGUMENT;
    }
    /* The last window must not go on if this one cannot begin. */
    encoder->columns = NULL;
    if (!columns || !profile || !is_valid(profile)) {
        return CORRWIRE_BAD_ARGUMENT;
    }
    memset(columns, 0, profile->columns * sizeof *columns);
    encoder->columns = columns;
    encoder->profile = *profile;
    encoder->number = number;
    encoder->rows = profile->window_seconds / profile->step_seconds;
    encoder->fold_key = cw_key(number, 0, CW_FOLD);
    encoder->next = cursor_at(encoder, 0);
    encoder->replay = encoder->next;
    encoder->cell = 0;
    encoder->block_start = 0;
    encoder->block_stop = cw_first_row(encoder, 1);
    return CORRWIRE_OK;
}

corrwire_status corrwire_add(corrwire_encoder *encoder, uint32_t row, const float *readings) {
    if (!encoder || !readings) {
        return CORRWIRE_BAD_ARGUMENT;
    }
    if (!encoder->columns) {
        return CORRWIRE_NOT_BEGUN;
    }
    if (row >= encoder->rows) {
        return CORRWIRE_PAST_WINDOW;
    }
    if (row < encoder->next.row) {
        return CORRWIRE_OUT_OF_ORDER;
    }
    for (uint8_t place = 0; place < encoder->profile.columns; place++) {
        float reading = readings[place];
        if (!is_nan(reading) && size_bits(reading) > size_bits(CORRWIRE_MAX_READING)) {
            return CORRWIRE_OUT_OF_RANGE;
        }
    }
    miss_rows_before(encoder, row);
    add_row(encoder, readings);
    return CORRWIRE_OK;
}
