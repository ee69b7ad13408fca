/* The choice of a column's head, peaks and step.
 *
 * Every combination is tried with a model of its bits and its noise. The choice never looks at the
 * dither, since that would bias the estimate. Sizes and steps are both in half octaves, so the bits
 * of a set of values follow from how many it has of each size.
 */
#include "corrwire_private.h"

#define BITS_PER_HEAD_VALUE 2
#define LEAST_BITS_FOR_PEAKS 40
#define LEAST_SCALE_BITS 4
#define MOST_SCALE_BITS 8
/* A value's class is the number of binary digits in its square. */
#define CLASSES 31
/* The squares of the steps and of the thresholds for peaks are 2 to these powers. */
#define COARSEST_STEP 28
#define FINEST_STEP 4
#define HIGHEST_THRESHOLD 28
#define LOWEST_THRESHOLD 20
#define NO_PEAKS UINT32_MAX
/* The receiver's energy is guessed to be spread like our squares, like our sizes, and evenly. */
#define LIKE_SQUARES 0.35f
#define LIKE_SIZES 0.35f
#define EVEN 0.3f
/* The tail's scale, in steps, is kept to half of the largest that can be sent. */
#define MOST_SCALE 4.0f

/* The values that a plan rounds. */
typedef struct {
    uint16_t by_class[CLASSES];
    int32_t count;
    int32_t total;
    uint32_t sizes;
    uint32_t squares;
    int32_t peaks;
    int32_t place_bits;
} tally;

/* A search in one basis. `cap` is the most noise that any coordinate may have. */
typedef struct {
    const cw_work *work;
    const int16_t *values;
    uint32_t all_sizes;
    uint32_t all_squares;
    float cap;
    cw_plan best;
} search;

int32_t cw_next_head(const cw_work *work, int32_t head) {
    int32_t growth = (INT32_C(1) << cw_digits((uint32_t)head)) / 4;
    int32_t next = head + (growth > 1 ? growth : 1);
    if (head >= work->cells - 1 || next > (work->bits - CW_LEAST_ALLOTMENT) / BITS_PER_HEAD_VALUE) {
        return -1;
    }
    return next < work->cells ? next : work->cells - 1;
}

int32_t cw_scale_bits(const cw_work *work) {
    int32_t width = cw_digits((uint32_t)work->bits) - 3;
    if (width < LEAST_SCALE_BITS) {
        return LEAST_SCALE_BITS;
    }
    return width < MOST_SCALE_BITS ? width : MOST_SCALE_BITS;
}

bool cw_allows_peaks(const cw_work *work) { return work->bits >= LEAST_BITS_FOR_PEAKS; }

bool cw_has_tail(const cw_work *work, int32_t head) {
    return work->folded || head < work->cells - 1;
}

bool cw_in_rows(const cw_work *work, int32_t head) { return head == 0 && !work->folded; }

static uint32_t size_of(int32_t value) { return (uint32_t)(value < 0 ? -value : value); }

static uint32_t square_of(int32_t value) { return (uint32_t)(value * value); }

bool cw_is_peak(const cw_work *work, const int16_t *values, const cw_plan *plan, int32_t place) {
    bool beyond_head = place > plan->head || plan->head == 0;
    return beyond_head && place < work->cells && square_of(values[place]) >= plan->peak_square;
}

cw_plan cw_plain_plan(void) {
    cw_plan plan = {0, NO_PEAKS, 1.0f, 0.0f};
    return plan;
}

static void count_value(tally *rounded, int32_t value) {
    rounded->by_class[cw_digits(square_of(value))]++;
    rounded->count++;
    rounded->total += value;
    rounded->sizes += size_of(value);
    rounded->squares += square_of(value);
}

/* Add the plan's peaks to a tally of its head. */
static void count_peaks(const search *state, const cw_plan *plan, tally *rounded) {
    cw_writer counter = {NULL, 0, 0};
    int32_t before = plan->head > 0 ? plan->head : -1;
    for (int32_t place = before + 1; place < state->work->cells; place++) {
        if (square_of(state->values[place]) >= plan->peak_square) {
            count_value(rounded, state->values[place]);
            rounded->peaks++;
            cw_put_delta(&counter, (uint64_t)(place - before));
            before = place;
        }
    }
    cw_put_gamma(&counter, (uint32_t)rounded->peaks + 1);
    rounded->place_bits = counter.position;
}

/* A value of x steps takes about log2(2.5 + 64 x^2) / 2 bits. */
static int32_t value_bits(const tally *rounded, int32_t step) {
    /* The sixteenths of a bit where 64 x^2 has from -3 to 5 digits. Beyond, each adds eight. */
    static const uint8_t sixteenths[] = {11, 11, 12, 13, 16, 19, 24, 30, 37};
    int32_t total = 0;
    for (int32_t size = 0; size < CLASSES; size++) {
        int32_t digits = size + 6 - step;
        int32_t each = digits > 5 ? 8 * digits - 4 : sixteenths[digits < -3 ? 0 : digits + 3];
        total += each * rounded->by_class[size];
    }
    return (total + 8) / 16;
}

/* Return the mean square of the codeword for a tail of energy one. */
static float codeword_power(const cw_work *work, int32_t bits) {
    int32_t path = bits < work->mixed_size ? bits : work->mixed_size;
    return 1.0f / (cw_usual_fit(path, work->mixed_size) * (float)work->mixed_size);
}

static float tail_energy(const search *state, const cw_plan *plan, const tally *rounded) {
    const cw_work *work = state->work;
    float energy = (float)(state->all_squares - rounded->squares);
    if (cw_in_rows(work, plan->head) && rounded->count < work->cells) {
        /* In rows the tail is sent without its mean. */
        float total = (float)rounded->total;
        energy -= total * total / (float)(work->cells - rounded->count);
    }
    return energy > 0.0f && cw_has_tail(work, plan->head) ? energy : 0.0f;
}

static void try_steps(search *state, cw_plan plan, const tally *rounded) {
    const cw_work *work = state->work;
    int32_t scale_bits = cw_scale_bits(work);
    int32_t head_bits = cw_digits((uint32_t)work->bits) / 2;
    int32_t room = work->bits - head_bits - rounded->place_bits - (2 * scale_bits - 1);
    int32_t least_left = cw_has_tail(work, plan.head) ? CW_LEAST_PATH + 2 : -scale_bits;
    float energy = tail_energy(state, &plan, rounded);
    float share = LIKE_SQUARES * (float)rounded->squares / (float)state->all_squares +
                  LIKE_SIZES * (float)rounded->sizes / (float)state->all_sizes +
                  EVEN * (float)rounded->count / (float)work->dimensions;
    for (int32_t step = COARSEST_STEP; step >= FINEST_STEP; step--) {
        float step_square = cw_power_of_two(step);
        float rounded_noise = step_square * (1.0f / 12);
        if (rounded_noise > state->cap || rounded_noise * share > state->best.variance) {
            continue;
        }
        int32_t left = room - value_bits(rounded, step);
        if (left < least_left) {
            return;
        }
        float power = energy * codeword_power(work, left > CW_LEAST_PATH ? left : CW_LEAST_PATH);
        float tail_noise = power - energy / (float)work->mixed_size;
        float of_tail = tail_noise * (1.0f - share);
        /* A finer step would only make the tail worse. */
        if (tail_noise > state->cap || of_tail > state->best.variance ||
            power > MOST_SCALE * MOST_SCALE * step_square) {
            return;
        }
        plan.variance = rounded_noise * share + of_tail;
        if (plan.variance < state->best.variance) {
            plan.step = cw_sqrt(step_square);
            state->best = plan;
        }
    }
}

static void try_head(search *state, int32_t head) {
    cw_plan plan = {head, NO_PEAKS, 0.0f, 0.0f};
    tally of_head = {{0}, 0, 0, 0, 0, 0, 1};
    for (int32_t place = 1; place <= head; place++) {
        count_value(&of_head, state->values[place]);
    }
    if (head > 0) {
        try_steps(state, plan, &of_head);
    }
    int32_t peaks = 0;
    for (int32_t power = HIGHEST_THRESHOLD; power >= LOWEST_THRESHOLD; power--) {
        tally rounded = of_head;
        plan.peak_square = UINT32_C(1) << power;
        count_peaks(state, &plan, &rounded);
        if (!cw_allows_peaks(state->work) || rounded.place_bits > state->work->bits) {
            return;
        }
        if (rounded.peaks > peaks) {
            try_steps(state, plan, &rounded);
        }
        peaks = rounded.peaks;
    }
}

static void use_basis(search *state, const int16_t *values) {
    state->values = values;
    state->all_sizes = 1;
    state->all_squares = 1;
    for (int32_t place = 0; place < state->work->dimensions; place++) {
        state->all_sizes += size_of(values[place]);
        state->all_squares += square_of(values[place]);
    }
}

cw_plan cw_choose_plan(const cw_work *work) {
    search state = {work, NULL, 0, 0, 0.0f, {0, 0, 0.0f, 0.0f}};
    use_basis(&state, work->folded ? work->values : work->column->memory.transform.rows);
    /* No column of the receiver's may fare worse than if all the bits went to one path. */
    float power = codeword_power(work, work->bits - cw_scale_bits(work));
    state.cap = (float)state.all_squares * (power - 1.0f / (float)work->mixed_size);
    state.best = cw_plain_plan();
    state.best.variance = state.cap;
    try_head(&state, 0);
    use_basis(&state, work->values);
    for (int32_t head = cw_next_head(work, 0); head > 0; head = cw_next_head(work, head)) {
        try_head(&state, head);
    }
    return state.best;
}
