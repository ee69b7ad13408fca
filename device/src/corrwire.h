/* corrwire's encoder for a microcontroller.
 *
 * It takes one window of readings, a row at a time, and writes one lean frame. From that frame a
 * receiver learns how those readings correlate with its own. The caller owns all the memory: the
 * library has no allocation, no variable of its own, no double and no I/O.
 *
 *     static corrwire_encoder encoder;
 *     static corrwire_column columns[1];
 *
 *     corrwire_begin(&encoder, columns, &profile, now / profile.window_seconds);
 *     corrwire_add(&encoder, row, &reading);            (for each row that has a reading)
 *     corrwire_finish(&encoder, frame, sizeof frame, &length);
 */
#ifndef CORRWIRE_H
#define CORRWIRE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define CORRWIRE_MAX_COLUMNS 4
#define CORRWIRE_MIN_ROWS 24
#define CORRWIRE_MAX_ROWS 16777216UL
#define CORRWIRE_MIN_FRAME 11
#define CORRWIRE_MAX_FRAME 242
/* The square of a reading must fit a float, with room to add up a whole window. */
#define CORRWIRE_MAX_READING 1e15f

typedef enum {
    CORRWIRE_OK = 0,
    /* A pointer is null, or the profile or the frame's size is outside the limits above. */
    CORRWIRE_BAD_ARGUMENT,
    /* The encoder has not begun a window, or has finished it. */
    CORRWIRE_NOT_BEGUN,
    /* The row is not after the last one that was added. */
    CORRWIRE_OUT_OF_ORDER,
    /* The row is beyond the window's end. */
    CORRWIRE_PAST_WINDOW,
    /* A reading is infinite or too large, or a column's changes are too small to square. */
    CORRWIRE_OUT_OF_RANGE,
    /* The frame has no room for these columns and their fit. */
    CORRWIRE_FRAME_TOO_SMALL
} corrwire_status;

/* What the receiver knows in advance. Its --profile must say the same. */
typedef struct {
    uint32_t window_seconds;
    /* The time between rows. It must divide the window. */
    uint32_t step_seconds;
    uint8_t columns;
    /* Whether to send each column's mean and spread, for a fit. */
    bool fit;
} corrwire_profile;

/* The rest of these types is private. It is here so that the caller can set memory aside. */

#define CORRWIRE_CELLS 960
#define CORRWIRE_BEAM 128

typedef struct {
    uint32_t history;
    int32_t score;
} corrwire_path;

/* The block of rows that a column of a long window is in. */
typedef struct {
    /* The sum and the squares are of the readings less this anchor. */
    float anchor;
    float sum;
    float squares;
    /* The ages of its repeated readings, added up. */
    uint64_t ages;
} corrwire_block;

/* The state of one column. */
typedef struct {
    /* Finishing reuses the cells' memory: first for the transform, and then for the search. */
    union {
        float cells[CORRWIRE_CELLS];
        struct {
            int16_t rows[CORRWIRE_CELLS];
            int16_t cosines[CORRWIRE_CELLS + 1];
        } transform;
        corrwire_path paths[2 * CORRWIRE_BEAM];
    } memory;
    /* A bit for each cell that has a reading. */
    uint8_t filled[CORRWIRE_CELLS / 8];
    corrwire_block block;
    /* All values are kept as differences from the first reading. */
    float first;
    float latest;
    /* The squares about each block's own mean, and the ages in the blocks that have a reading. */
    float within_blocks;
    float ages;
    uint32_t age;
    uint32_t missing;
    uint32_t sum_of_missing_rows;
    bool started;
    bool varies;
} corrwire_column;

/* A row of a long window, with its bucket and its word of signs. */
typedef struct {
    uint32_t row;
    uint32_t signs;
    uint16_t bucket;
} corrwire_cursor;

/* The state that the columns share. */
typedef struct {
    corrwire_column *columns;
    corrwire_profile profile;
    uint32_t number;
    uint32_t rows;
    uint32_t fold_key;
    /* The next row, and the first row whose block's mean has yet to be taken from its bucket. */
    corrwire_cursor next;
    corrwire_cursor replay;
    uint32_t block_start;
    uint32_t block_stop;
    uint16_t cell;
} corrwire_encoder;

/* Start window `number`, which begins number * window_seconds after 1970 in UTC.
 *
 * `columns` is an array of profile->columns. It must stay in place until the window is finished.
 */
corrwire_status corrwire_begin(corrwire_encoder *encoder, corrwire_column *columns,
                               const corrwire_profile *profile, uint32_t number);

/* Add the readings of one row: one for each column, or NaN where a sensor gave none.
 *
 * Row i is at i * step_seconds into the window. Rows that are skipped count as missed. After an
 * error nothing has changed, and the window can go on.
 */
corrwire_status corrwire_add(corrwire_encoder *encoder, uint32_t row, const float *readings);

/* End the window and write its frame, of at most `capacity` bytes. Its size goes in `length`.
 *
 * Rows that were not added count as missed. After CORRWIRE_FRAME_TOO_SMALL the call can be made
 * again with a larger frame.
 */
corrwire_status corrwire_finish(corrwire_encoder *encoder, uint8_t *frame, size_t capacity,
                                size_t *length);

#ifdef __cplusplus
}
#endif

#endif
