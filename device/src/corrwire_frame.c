/* The lean frame around the columns. docs/wire-format-lean.md specifies it. */
#include <string.h>

#include "corrwire_private.h"

#define NUMBER_BITS 4
#define LONGEST_WITH_SHORT_CHECK 64U
/* A column's code in the short form. LACKS + m says that it lacks m cells. */
#define AS_BEFORE 1U
#define CONSTANT 2U
#define LACKS 3U
/* The binary digits of a mean and a spread. A float has no more to give. */
#define LEAST_SCALE_DIGITS 3
#define MOST_SCALE_DIGITS 9
/* Below this mean square, squares have lost their digits. */
#define LEAST_VARIANCE 1e-30f

/* A column that varies, and what is worked out for it before any bit is written. */
typedef struct {
    corrwire_column *column;
    uint32_t place;
    cw_gaps gaps;
    cw_moments moments;
} varying;

typedef struct {
    const corrwire_encoder *encoder;
    varying columns[CORRWIRE_MAX_COLUMNS];
    int32_t count;
    int32_t with_gaps;
    uint32_t most_missing;
    int32_t scale_digits;
} frame_plan;

/* Write the summary. If it is `coarse`, every column claims as many gaps as the worst one has. */
static void put_summary(cw_writer *out, const frame_plan *plan, bool coarse) {
    const corrwire_encoder *encoder = plan->encoder;
    bool unusual = plan->with_gaps > 0 || plan->count < encoder->profile.columns;
    cw_put(out, unusual, 1);
    if (!unusual) {
        return;
    }
    cw_put(out, 0, 1);
    uint32_t previous = 0;
    for (uint8_t place = 0; place < encoder->profile.columns; place++) {
        const corrwire_column *column = &encoder->columns[place];
        uint32_t missing = coarse ? plan->most_missing : column->missing;
        if (!column->varies) {
            cw_put_gamma(out, CONSTANT);
        } else {
            cw_put_gamma(out, missing == previous ? AS_BEFORE : LACKS + missing);
            previous = missing;
        }
    }
}

static void put_level(cw_writer *out, int64_t level, int32_t digits) {
    /* For a negative level this is one less than the size of its whole part. */
    uint64_t size = (uint64_t)(level < 0 ? -level - 1 : level) >> digits;
    cw_put_delta(out, 2 * size + (level < 0) + 1);
    cw_put(out, (uint32_t)level, digits);
}

/* Return the floor of (large + small) * 2^exponent + dither. A float could not hold that sum. */
static int64_t scaled_sum(float large, float small, int32_t exponent, float dither) {
    int32_t shift;
    int32_t mantissa = cw_split(large, &shift);
    shift += exponent;
    float rest = small * cw_power_of_two(exponent) + dither;
    if (shift >= 0) {
        return mantissa * (INT64_C(1) << shift) + cw_floor(rest);
    }
    float scaled = (float)mantissa * cw_power_of_two(shift);
    int32_t whole = cw_floor(scaled);
    return (int64_t)whole + cw_floor(rest + (scaled - (float)whole));
}

static void put_scales(cw_writer *out, const frame_plan *plan) {
    int32_t digits = plan->scale_digits;
    int32_t per_octave = INT32_C(1) << digits;
    uint32_t key = cw_absorb(cw_absorb(1, plan->encoder->number), 0);
    cw_put_gamma(out, (uint32_t)digits - 2);
    for (int32_t at = 0; at < plan->count; at++) {
        const varying *own = &plan->columns[at];
        float octaves = 0.5f * cw_log2(own->moments.squares / (float)own->moments.rows);
        float of_spread = (float)(cw_absorb(key, 2 * own->place) >> 16) / 65536;
        float of_mean = (float)(cw_absorb(key, 2 * own->place + 1) >> 16) / 65536;
        int32_t height = cw_floor(octaves * (float)per_octave + of_spread);
        int32_t exponent = digits - cw_floor((float)height / (float)per_octave);
        put_level(out, height, digits);
        put_level(out, scaled_sum(own->column->first, own->moments.mean, exponent, of_mean),
                  digits);
    }
}

/* Write all that comes before the body. */
static void put_header(cw_writer *out, const frame_plan *plan, bool coarse) {
    out->position = 0;
    /* A one marks a lean frame, and a zero announces the small body. */
    cw_put(out, 2, 2);
    cw_put(out, plan->encoder->number, NUMBER_BITS);
    put_summary(out, plan, coarse);
    if (plan->encoder->profile.fit && plan->count > 0) {
        put_scales(out, plan);
    }
}

static bool has_same_gaps(const varying *one, const varying *other) {
    return one->column->sum_of_missing_rows == other->column->sum_of_missing_rows &&
           one->gaps.staleness == other->gaps.staleness &&
           one->gaps.least_length == other->gaps.least_length &&
           memcmp(one->column->filled, other->column->filled, sizeof one->column->filled) == 0;
}

static void put_all_gaps(cw_writer *out, const frame_plan *plan) {
    if (cw_is_folded(plan->encoder)) {
        cw_put(out, 1, 1);
    }
    for (int32_t at = 0; at < plan->count; at++) {
        const varying *own = &plan->columns[at];
        bool same = false;
        if (own->column->missing == 0) {
            continue;
        }
        if (at > 0 && own->column->missing == plan->columns[at - 1].column->missing) {
            same = has_same_gaps(own, &plan->columns[at - 1]);
            cw_put(out, same, 1);
        }
        if (!same) {
            cw_put_gaps(out, plan->encoder, own->column, &own->gaps);
        }
    }
}

static void put_columns(cw_writer *out, const frame_plan *plan) {
    cw_work work;
    work.folded = cw_is_folded(plan->encoder);
    work.seed = plan->encoder->number;
    for (int32_t at = 0; at < plan->count; at++) {
        const varying *own = &plan->columns[at];
        work.bits = (out->end - out->position) / (plan->count - at);
        if (work.bits >= CW_LEAST_ALLOTMENT) {
            work.column = own->column;
            work.place = own->place;
            cw_transform(&work, plan->encoder, &own->gaps, &own->moments);
            cw_put_column(out, &work);
        }
    }
}

/* Measure each column that varies, with its holes listed as for a body of so many bits. */
static corrwire_status measure_columns(frame_plan *plan, int32_t body_bits) {
    for (int32_t at = 0; at < plan->count; at++) {
        varying *own = &plan->columns[at];
        int32_t bits = body_bits / plan->count;
        own->gaps = cw_choose_gaps(plan->encoder, own->column, bits > 1 ? bits : 1);
        own->moments = cw_measure(plan->encoder, own->column, &own->gaps);
        if (own->moments.squares < LEAST_VARIANCE * (float)own->moments.rows) {
            return CORRWIRE_OUT_OF_RANGE;
        }
    }
    return CORRWIRE_OK;
}

static void start_plan(frame_plan *plan, const corrwire_encoder *encoder, size_t capacity) {
    memset(plan, 0, sizeof *plan);
    plan->encoder = encoder;
    for (uint8_t place = 0; place < encoder->profile.columns; place++) {
        corrwire_column *column = &encoder->columns[place];
        if (column->varies) {
            plan->columns[plan->count].column = column;
            plan->columns[plan->count++].place = place;
            plan->with_gaps += column->missing > 0;
            plan->most_missing =
                column->missing > plan->most_missing ? column->missing : plan->most_missing;
        }
    }
    int32_t digits = 2 * cw_digits((uint32_t)capacity / encoder->profile.columns) - 5;
    digits = digits > LEAST_SCALE_DIGITS ? digits : LEAST_SCALE_DIGITS;
    plan->scale_digits = digits < MOST_SCALE_DIGITS ? digits : MOST_SCALE_DIGITS;
}

/* Write the header and the body. The writer ends up at the end of what is to be sent. */
static corrwire_status put_content(cw_writer *out, frame_plan *plan) {
    /* The scales depend a little on the holes that are listed, and those on the bits that are left.
     */
    corrwire_status status = measure_columns(plan, out->end);
    if (status == CORRWIRE_OK) {
        cw_writer counter = {NULL, 0, 0};
        put_header(&counter, plan, false);
        status = measure_columns(plan, out->end - counter.position);
    }
    if (status != CORRWIRE_OK) {
        return status;
    }
    put_header(out, plan, false);
    int32_t least = CW_LEAST_ALLOTMENT * plan->count + CW_LEAST_GAP_BITS * plan->with_gaps;
    if (plan->count > 0 && out->end - out->position >= least) {
        put_all_gaps(out, plan);
        put_columns(out, plan);
        out->position = out->end;
        return CORRWIRE_OK;
    }
    /* With no room for a body, a window with gaps can still say that the node is alive. */
    if (out->position > out->end) {
        memset(out->bytes, 0, (size_t)out->end / 8);
        put_header(out, plan, true);
    }
    bool says_something = plan->count == 0 || plan->with_gaps > 0;
    return says_something && out->position <= out->end ? CORRWIRE_OK : CORRWIRE_FRAME_TOO_SMALL;
}

/* Append the check, which also covers the profile and the window's whole number. */
static size_t seal(const corrwire_encoder *encoder, uint8_t *frame, size_t content, size_t check) {
    const corrwire_profile *profile = &encoder->profile;
    const uint32_t words[] = {
        profile->window_seconds, 0, profile->step_seconds, 0, 2U * profile->columns + profile->fit,
        encoder->number,         0};
    uint32_t state = 0;
    for (size_t at = 0; at < sizeof words / sizeof words[0]; at++) {
        state = cw_absorb(state, words[at]);
    }
    for (size_t at = 0; at < content; at++) {
        state = cw_absorb(state, frame[at]);
    }
    for (size_t at = 0; at < check; at++) {
        frame[content + at] = (uint8_t)(state >> (24 - 8 * at));
    }
    return content + check;
}

static size_t check_bytes(size_t frame_bytes) {
    return frame_bytes <= LONGEST_WITH_SHORT_CHECK ? 1 : 2;
}

corrwire_status corrwire_finish(corrwire_encoder *encoder, uint8_t *frame, size_t capacity,
                                size_t *length) {
    if (!encoder || !frame || !length) {
        return CORRWIRE_BAD_ARGUMENT;
    }
    *length = 0;
    if (!encoder->columns) {
        return CORRWIRE_NOT_BEGUN;
    }
    if (capacity < CORRWIRE_MIN_FRAME) {
        return CORRWIRE_FRAME_TOO_SMALL;
    }
    capacity = capacity < CORRWIRE_MAX_FRAME ? capacity : CORRWIRE_MAX_FRAME;
    cw_close_window(encoder);
    frame_plan plan;
    start_plan(&plan, encoder, capacity);
    memset(frame, 0, capacity);
    cw_writer out = {frame, 0, 8 * (int32_t)(capacity - check_bytes(capacity))};
    corrwire_status status = put_content(&out, &plan);
    if (status != CORRWIRE_OK) {
        return status;
    }
    size_t content = ((size_t)out.position + 7) / 8;
    *length =
        seal(encoder, frame, content, check_bytes(out.position == out.end ? capacity : content));
    encoder->columns = NULL;
    return CORRWIRE_OK;
}
