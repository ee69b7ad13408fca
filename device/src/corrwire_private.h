/* What the library's files share. docs/wire-format-small.md gives the meaning of each number. */
#ifndef CORRWIRE_PRIVATE_H
#define CORRWIRE_PRIVATE_H

#include "corrwire.h"

/* A window of more than CORRWIRE_CELLS rows is folded into blocks and buckets. */
#define CW_BLOCKS 192
#define CW_BUCKETS 768
/* The size of the longest mixed tail. */
#define CW_MOST_MIXED 1024
#define CW_LEAST_ALLOTMENT 12
#define CW_LEAST_GAP_BITS 5
#define CW_LEAST_PATH 8
#define CW_LEAD_BITS 3
#define CW_SCALE_UNIT 0.3f
#define CW_SCALE_RANGE 4.0f
/* A column's coordinates are integers, scaled so that their vector is about this long. */
#define CW_LENGTH 32700.0f

/* corrwire_math.c: the hash, and the few real functions that are needed. */

typedef enum { CW_FOLD, CW_LEVELS, CW_GAINS, CW_MIXING, CW_TREE, CW_PRIVATE } cw_purpose;

uint32_t cw_mix(uint32_t word);
uint32_t cw_absorb(uint32_t state, uint32_t word);
uint32_t cw_key(uint32_t seed, uint32_t place, cw_purpose purpose);
/* Return a number that is uniform between -1/2 and 1/2. */
float cw_dither(uint32_t key, uint32_t position);
int32_t cw_digits(uint32_t value);
int32_t cw_floor(float value);
/* Return the integer m, and set the exponent e, for which the value is m * 2^e. */
int32_t cw_split(float value, int32_t *exponent);
float cw_power_of_two(int32_t exponent);
float cw_log2(float value);
float cw_exp2(float value);
float cw_sqrt(float value);
float cw_sinh(float value);
float cw_asinh(float value);
/* Return the cosine of so many quarter turns, from 0 to 1. */
float cw_cosine(float quarters);

/* corrwire_bits.c: the codes. */

/* Bits beyond `end` are counted but not stored, so a writer with no room measures a length. */
typedef struct {
    uint8_t *bytes;
    int32_t position;
    int32_t end;
} cw_writer;

void cw_put(cw_writer *out, uint32_t value, int32_t width);
void cw_put_gamma(cw_writer *out, uint32_t value);
void cw_put_delta(cw_writer *out, uint64_t value);
void cw_put_truncated(cw_writer *out, uint32_t value, uint32_t count);
/* Write a rounded value's symbol, and update the running mean that picks its code. */
void cw_put_symbol(cw_writer *out, uint32_t symbol, uint32_t *mean);

/* corrwire_window.c: the rows as they come. */

bool cw_is_folded(const corrwire_encoder *encoder);
int32_t cw_cell_count(const corrwire_encoder *encoder);
uint32_t cw_first_row(const corrwire_encoder *encoder, int32_t cell);
bool cw_is_filled(const corrwire_column *column, int32_t cell);
/* Count every row that is left as missed. */
void cw_close_window(corrwire_encoder *encoder);

/* corrwire_gaps.c: which holes are listed. */

/* The runs of empty cells from `start` to `stop` are walked with cw_next_hole. */
typedef struct {
    int32_t start;
    int32_t stop;
} cw_hole;

/* A column's holes of at least `least_length` cells are listed. The rest is derived from that. */
typedef struct {
    int32_t least_length;
    uint32_t listed;
    uint32_t unlisted_rows;
    uint32_t staleness;
} cw_gaps;

/* Move on from `hole` to the next one of at least this length, and say whether there is one. */
bool cw_next_hole(const corrwire_encoder *encoder, const corrwire_column *column,
                  int32_t least_length, cw_hole *hole);
cw_gaps cw_choose_gaps(const corrwire_encoder *encoder, const corrwire_column *column,
                       int32_t bits);
void cw_put_gaps(cw_writer *out, const corrwire_encoder *encoder, const corrwire_column *column,
                 const cw_gaps *gaps);

/* corrwire_transform.c: from a column's cells to its coordinates. */

/* The mean, less the first reading, and the sum of squares about it, over the rows that are kept.
 */
typedef struct {
    float mean;
    float squares;
    uint32_t rows;
} cw_moments;

/* A column on its way to being coded. */
typedef struct {
    corrwire_column *column;
    /* The kept cells, then any buckets, and then zeros. */
    int16_t values[CW_MOST_MIXED];
    /* What a value of 1 stands for, in a column of length one. */
    float unit;
    int32_t cells;
    int32_t dimensions;
    int32_t mixed_size;
    /* The bits that the column may take. */
    int32_t bits;
    bool folded;
    uint32_t seed;
    uint32_t place;
} cw_work;

cw_moments cw_measure(const corrwire_encoder *encoder, const corrwire_column *column,
                      const cw_gaps *gaps);
/* Put the column's cosines in work->values, and its cells in its own memory.transform.rows. */
void cw_transform(cw_work *work, const corrwire_encoder *encoder, const cw_gaps *gaps,
                  const cw_moments *moments);

/* corrwire_plan.c: what is to be rounded, and how finely. */

typedef struct {
    int32_t head;
    /* A coordinate beyond the head is a peak if its square is at least this. */
    uint32_t peak_square;
    /* In the units of cw_work's values. */
    float step;
    float variance;
} cw_plan;

/* Return the length of the head that comes after this one, or -1 if it is the longest. */
int32_t cw_next_head(const cw_work *work, int32_t head);
int32_t cw_scale_bits(const cw_work *work);
bool cw_allows_peaks(const cw_work *work);
bool cw_has_tail(const cw_work *work, int32_t head);
bool cw_in_rows(const cw_work *work, int32_t head);
bool cw_is_peak(const cw_work *work, const int16_t *values, const cw_plan *plan, int32_t place);
/* Return the plan that rounds nothing. */
cw_plan cw_plain_plan(void);
cw_plan cw_choose_plan(const cw_work *work);

/* corrwire_tree.c: the tail. */

/* Return the squared cosine that a search usually finds. */
float cw_usual_fit(int32_t bits, int32_t size);
/* Mix work->values, write a path of so many bits, and return its codeword's cosine with them. */
float cw_put_path(cw_writer *out, cw_work *work, int32_t bits);

/* corrwire_column.c: one column's fields. */

void cw_put_column(cw_writer *out, cw_work *work);

#endif
