/* Gives the encoder seeded random windows and misuse, and checks every status. Run it under the
 * sanitizers. Its memory is allocated at the exact size, so that they see any overrun. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "corrwire.h"

#define WINDOWS 1500
#define CHECK(condition) check((condition), #condition, __LINE__)

typedef enum { NOISE, WALK, STUCK, SPIKES, SWITCH, RAMP, ANY_BITS, SHAPES } shape;

/* A pretended sensor. While it is `down` it gives NaN. */
typedef struct {
    shape kind;
    float offset;
    float scale;
    float level;
    uint32_t rows_per_failure;
    uint32_t rows_per_repair;
    bool down;
} sensor;

static uint32_t window;
static uint64_t state = 1;

static void check(bool holds, const char *condition, int line) {
    if (!holds) {
        (void)fprintf(stderr, "window %lu, line %d: %s\n", (unsigned long)window, line, condition);
        exit(EXIT_FAILURE);
    }
}

static uint32_t random_word(void) {
    state = state * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
    return (uint32_t)(state >> 32);
}

static uint32_t below(uint32_t count) { return random_word() % count; }

static float uniform(void) { return (float)below(2001) / 1000 - 1; }

static sensor random_sensor(void) {
    static const float sizes[] = {0, 1e-44f, 1e-20f, 1e-14f, 1e-3f, 1, 1, 1, 30, 101325, 9e14f};
    const uint32_t count = sizeof sizes / sizeof sizes[0];
    sensor made = {NOISE, 0, 1, 0, UINT32_MAX, 1, false};
    made.kind = (shape)below(SHAPES);
    made.offset = below(2) ? -sizes[below(count)] : 0;
    made.scale = sizes[below(count)];
    if (below(2)) {
        made.rows_per_failure = UINT32_C(1) << below(10);
        made.rows_per_repair = UINT32_C(1) << below(12);
    }
    return made;
}

static float read_sensor(sensor *own, uint32_t row) {
    own->down ^= below(own->down ? own->rows_per_repair : own->rows_per_failure) == 0;
    uint32_t word = random_word();
    float any;
    memcpy(&any, &word, sizeof any);
    own->level += uniform() / 30;
    const float values[SHAPES] = {
        uniform(), own->level, 1, below(100) ? 0 : uniform(), (float)(row / 50 % 2), (float)row, 0};
    if (own->down) {
        return NAN;
    }
    return own->kind == ANY_BITS ? any : own->offset + own->scale * values[own->kind];
}

static uint32_t random_rows(void) {
    static const uint32_t edges[] = {24, 25, 32, 33, 512, 513, 959, 960, 961, 86400};
    if (below(50) == 0) {
        return CORRWIRE_MAX_ROWS - below(2);
    }
    return below(4) ? 24 + below(UINT32_C(8) << below(10)) : edges[below(10)];
}

static void add_rows(corrwire_encoder *encoder, uint32_t rows, uint8_t count) {
    sensor sensors[CORRWIRE_MAX_COLUMNS];
    float *readings = malloc(count * sizeof *readings);
    CHECK(readings != NULL);
    for (uint8_t place = 0; place < CORRWIRE_MAX_COLUMNS; place++) {
        sensors[place] = random_sensor();
    }
    /* A very long window is mostly skipped. */
    uint32_t longest_skip = rows > 100000 ? rows / 4 : below(2) * below(rows / 4);
    for (uint32_t row = below(longest_skip + 1); row < rows; row++) {
        bool in_range = true;
        for (uint8_t place = 0; place < count; place++) {
            readings[place] = below(3000) ? read_sensor(&sensors[place], row) : -INFINITY;
            in_range &= !(readings[place] > 1e15f || readings[place] < -1e15f);
        }
        corrwire_status status = corrwire_add(encoder, row, readings);
        CHECK(status == (in_range ? CORRWIRE_OK : CORRWIRE_OUT_OF_RANGE));
        if (in_range && below(100) == 0) {
            CHECK(corrwire_add(encoder, below(row + 1), readings) == CORRWIRE_OUT_OF_ORDER);
            CHECK(corrwire_add(encoder, rows + below(9), readings) == CORRWIRE_PAST_WINDOW);
            CHECK(corrwire_add(encoder, row + 1, NULL) == CORRWIRE_BAD_ARGUMENT);
            row += below(longest_skip + 1);
        }
    }
    free(readings);
}

static corrwire_status finish_in(corrwire_encoder *encoder, size_t capacity) {
    uint8_t *frame = malloc(capacity);
    size_t length = 1;
    CHECK(frame != NULL);
    corrwire_status status = corrwire_finish(encoder, frame, capacity, &length);
    CHECK(status == CORRWIRE_OK ? length >= 2 && length <= capacity : length == 0);
    free(frame);
    return status;
}

/* Return whether the window gave a frame. */
static bool try_window(void) {
    uint32_t rows = random_rows();
    corrwire_profile profile = {rows, 1, (uint8_t)(1 + below(CORRWIRE_MAX_COLUMNS)), false};
    profile.fit = below(2) != 0;
    corrwire_encoder encoder;
    corrwire_column *columns = malloc(profile.columns * sizeof *columns);
    CHECK(corrwire_begin(&encoder, columns, &profile, random_word()) == CORRWIRE_OK);
    add_rows(&encoder, rows, profile.columns);

    CHECK(finish_in(&encoder, 1 + below(10)) == CORRWIRE_FRAME_TOO_SMALL);
    corrwire_status status = finish_in(&encoder, 11 + below(UINT32_C(1) << below(9)));
    if (status == CORRWIRE_FRAME_TOO_SMALL) {
        CHECK(profile.fit);
        status = finish_in(&encoder, CORRWIRE_MAX_FRAME);
    }
    CHECK(status == CORRWIRE_OK || status == CORRWIRE_OUT_OF_RANGE);
    if (status == CORRWIRE_OK) {
        CHECK(finish_in(&encoder, 51) == CORRWIRE_NOT_BEGUN);
    }
    free(columns);
    return status == CORRWIRE_OK;
}

static void try_bad_profiles(void) {
    static const corrwire_profile bad[] = {
        {23, 1, 1, false},  {CORRWIRE_MAX_ROWS + 1, 1, 1, false},
        {100, 0, 1, false}, {100, 3, 1, false},
        {100, 1, 0, false}, {100, 1, CORRWIRE_MAX_COLUMNS + 1, false}};
    static corrwire_encoder encoder;
    static corrwire_column column;
    const float reading = 0;
    CHECK(corrwire_add(&encoder, 0, &reading) == CORRWIRE_NOT_BEGUN);
    for (size_t at = 0; at < sizeof bad / sizeof bad[0]; at++) {
        CHECK(corrwire_begin(&encoder, &column, &bad[at], 0) == CORRWIRE_BAD_ARGUMENT);
        CHECK(corrwire_add(&encoder, 0, &reading) == CORRWIRE_NOT_BEGUN);
    }
    CHECK(corrwire_begin(NULL, &column, bad, 0) == CORRWIRE_BAD_ARGUMENT);
    CHECK(corrwire_begin(&encoder, &column, NULL, 0) == CORRWIRE_BAD_ARGUMENT);
}

int main(void) {
    uint32_t frames = 0;
    try_bad_profiles();
    for (window = 0; window < WINDOWS; window++) {
        frames += try_window();
    }
    /* Most windows must get as far as the coder, or little has been tried. */
    CHECK(frames > WINDOWS / 2);
    (void)printf("%lu frames from %d random windows\n", (unsigned long)frames, WINDOWS);
    return EXIT_SUCCESS;
}
