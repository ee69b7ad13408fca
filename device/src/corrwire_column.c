/* One column's fields: its head and peaks, the tail's scale, the gain, and the path. */
#include <string.h>

#include "corrwire_private.h"

#define FIRST_HEAD_MEAN 32U
#define FIRST_PEAK_MEAN 161U
#define GAIN_RANGE 2.3f
#define LUCK_OF_ONE_BIT 1.5f
#define LEAST_LUCK 0.012f
#define FOLD_LUCK 0.025f
#define ROUNDING_LUCK 0.05f
#define LEAST_GAIN_UNIT 0.0002f
/* A step that takes too many bits is made an eighth of an octave coarser. */
#define COARSER 1.0905077f
#define HALF_OCTAVE_FINER 0.7071068f
/* Multiples of this, over 2^16 and less their whole part, are spread like a typical dither. */
#define GOLDEN_FRACTION 40503U
/* The tail is mixed at this length, which leaves its stages room in 16 bits. */
#define TAIL_LENGTH 16384.0f
/* No level is in range beyond this, and a float of it converts safely. */
#define FAR_OUT 1e9f

/* What is rounded, and how. In rows every value has `offset` added, to make the tail's mean zero.
 */
typedef struct {
    cw_plan plan;
    int32_t peaks;
    float offset;
} rounding;

/* The sums of the rounded values as the receiver will have them, in steps. */
typedef struct {
    float total;
    float squares;
    /* With the column's own coordinates, in the units of cw_work's values. */
    float product;
} rounded_sums;

typedef struct {
    int32_t scale;
    int32_t gain;
    int32_t path;
} field_widths;

/* A dithered quantiser whose steps are even near zero, and grow beyond `unit`. */
typedef struct {
    float unit;
    float step;
    float dither;
} companded;

static int32_t level_of(const companded *code, float value) {
    float ratio = value / code->unit;
    return cw_floor(cw_asinh(ratio < FAR_OUT ? ratio : FAR_OUT) / code->step + code->dither + 0.5f);
}

static float value_of(const companded *code, int32_t level) {
    float excess = cw_sinh(0.5f * code->step) / (0.5f * code->step);
    return code->unit * cw_sinh(code->step * ((float)level - code->dither)) / excess;
}

static rounding rounding_for(const cw_work *work, const cw_plan *plan) {
    rounding chosen = {*plan, 0, 0.0f};
    int32_t total = 0;
    for (int32_t place = 0; place < work->cells; place++) {
        if (cw_is_peak(work, work->values, plan, place)) {
            chosen.peaks++;
            total += work->values[place];
        }
    }
    if (cw_in_rows(work, plan->head) && chosen.peaks < work->cells) {
        chosen.offset = (float)total / (float)(work->cells - chosen.peaks);
    }
    return chosen;
}

/* Write which coordinates are rounded. */
static void put_outline(cw_writer *out, const cw_work *work, const rounding *chosen) {
    uint32_t shorter = 0;
    uint32_t choices = 0;
    for (int32_t head = 0; head >= 0; head = cw_next_head(work, head)) {
        shorter += head < chosen->plan.head;
        choices++;
    }
    cw_put_truncated(out, shorter, choices);
    if (cw_allows_peaks(work)) {
        cw_put_gamma(out, (uint32_t)chosen->peaks + 1);
    }
    int32_t before = chosen->plan.head > 0 ? chosen->plan.head : -1;
    for (int32_t place = 0; place < work->cells; place++) {
        if (cw_is_peak(work, work->values, &chosen->plan, place)) {
            cw_put_delta(out, (uint64_t)(place - before));
            before = place;
        }
    }
}

/* Write the head from its last value to its first, and then the peaks. */
static rounded_sums put_values(cw_writer *out, const cw_work *work, const rounding *chosen,
                               bool typical) {
    uint32_t key = cw_key(work->seed, work->place, CW_LEVELS);
    uint32_t mean = FIRST_HEAD_MEAN;
    float per_step = 1.0f / chosen->plan.step;
    rounded_sums sums = {0.0f, 0.0f, 0.0f};
    for (int32_t turn = -chosen->plan.head; turn < work->cells; turn++) {
        int32_t place = turn < 0 ? -turn : turn;
        mean = turn == 0 ? FIRST_PEAK_MEAN : mean;
        if (turn >= 0 && !cw_is_peak(work, work->values, &chosen->plan, place)) {
            continue;
        }
        float dither = typical ? (float)((uint32_t)place * GOLDEN_FRACTION % 65536) / 65536 - 0.5f
                               : cw_dither(key, (uint32_t)place);
        float value = (float)work->values[place];
        int32_t level = cw_floor((value + chosen->offset) * per_step + dither + 0.5f);
        int32_t favoured = dither > 0.0f ? level : -level;
        cw_put_symbol(out, (uint32_t)(favoured > 0 ? 2 * favoured - 1 : -2 * favoured), &mean);
        float received = (float)level - dither;
        sums.total += received;
        sums.squares += received * received;
        sums.product += received * value;
    }
    return sums;
}

/* Divide the `left` bits. If they are too few, the widths add up to more. */
static field_widths widths_for(const cw_work *work, const rounding *chosen, int32_t left) {
    field_widths widths = {0, cw_scale_bits(work), 0};
    if (chosen->plan.head + chosen->peaks > 0) {
        widths.gain--;
        if (!cw_has_tail(work, chosen->plan.head)) {
            return widths;
        }
        widths.scale = widths.gain + 1;
    }
    left -= widths.scale + widths.gain;
    widths.path = left < work->mixed_size ? left : work->mixed_size;
    widths.path = widths.path > CW_LEAST_PATH ? widths.path : CW_LEAST_PATH;
    return widths;
}

/* Coarsen the step until the other fields fit, with a margin. Say whether any step would do. */
static bool make_room(const cw_work *work, rounding *chosen, bool typical, int32_t margin) {
    while (chosen->plan.step <= 2.0f * CW_LENGTH) {
        cw_writer counter = {NULL, 0, 0};
        put_outline(&counter, work, chosen);
        (void)put_values(&counter, work, chosen, typical);
        int32_t left = work->bits - counter.position - margin;
        field_widths widths = widths_for(work, chosen, left);
        if (widths.scale + widths.gain + widths.path <= left) {
            return true;
        }
        chosen->plan.step *= COARSER;
    }
    return false;
}

static rounding adopt(cw_work *work, const cw_plan *plan) {
    if (cw_in_rows(work, plan->head)) {
        memcpy(work->values, work->column->memory.transform.rows,
               (size_t)work->cells * sizeof work->values[0]);
    }
    return rounding_for(work, plan);
}

/* The step is settled with a typical dither and a margin, so that the real one seldom moves it. */
static rounding choose_rounding(cw_work *work) {
    cw_plan plan = cw_choose_plan(work);
    if (!cw_has_tail(work, plan.head)) {
        /* No path takes the bits that are left, so the step should be as fine as they allow. */
        plan.step *= HALF_OCTAVE_FINER;
    }
    rounding chosen = adopt(work, &plan);
    int32_t margin = cw_floor(cw_sqrt((float)(2 * (plan.head + chosen.peaks))) + 0.5f);
    if (make_room(work, &chosen, true, margin) && make_room(work, &chosen, false, 0)) {
        return chosen;
    }
    plan = cw_plain_plan();
    return adopt(work, &plan);
}

static bool is_in_tail(const cw_work *work, const rounding *chosen, int32_t place) {
    bool in_head = place >= 1 && place <= chosen->plan.head;
    return !in_head && !cw_is_peak(work, work->values, &chosen->plan, place);
}

/* Leave only the tail in work->values, scaled for mixing. Return its length before that. */
static float isolate_tail(cw_work *work, const rounding *chosen) {
    float squares = 0.0f;
    for (int32_t place = 0; place < work->dimensions; place++) {
        if (is_in_tail(work, chosen, place)) {
            float value = (float)work->values[place] + chosen->offset;
            squares += value * value;
        }
    }
    float length = cw_sqrt(squares);
    float scale = length > 0.0f ? TAIL_LENGTH / length : 0.0f;
    for (int32_t place = 0; place < work->dimensions; place++) {
        float value = scale * ((float)work->values[place] + chosen->offset);
        work->values[place] =
            (int16_t)(is_in_tail(work, chosen, place) ? cw_floor(value + 0.5f) : 0);
    }
    return length;
}

/* The tail as the receiver will have it, in steps. */
typedef struct {
    int32_t level;
    bool in_range;
    /* Its energy if the path fits as usual, and what the scale's rounding adds to that. */
    float energy;
    float of_rounding;
    /* With the column's own coordinates, in the units of cw_work's values. */
    float product;
} coded_tail;

static coded_tail put_tail(cw_writer *out, cw_work *work, const rounding *chosen,
                           const field_widths *widths) {
    float size = (float)work->mixed_size;
    float length = isolate_tail(work, chosen);
    float along = cw_put_path(out, work, widths->path) * length * cw_sqrt(size);
    float fitting = size * cw_usual_fit(widths->path, work->mixed_size);
    coded_tail tail = {0, true, fitting, 0.0f, along};
    if (widths->scale == 0) {
        return tail;
    }
    int32_t most = (INT32_C(1) << widths->scale) - 1;
    float dither = cw_dither(cw_key(work->seed, work->place, CW_GAINS), 0);
    companded code = {CW_SCALE_UNIT, CW_SCALE_RANGE / (float)most, dither};
    tail.level = level_of(&code, along > 0.0f ? length * length / along / chosen->plan.step : 0.0f);
    tail.in_range = tail.level >= 0 && tail.level <= most;
    float scale = tail.in_range ? value_of(&code, tail.level) : 0.0f;
    tail.energy *= scale * scale;
    tail.of_rounding =
        fitting * (code.unit * code.unit + scale * scale) * code.step * code.step / 12;
    tail.product *= scale;
    return tail;
}

/* Return the gain's field, which makes the probe's product with the column 1. It is 0 if none can.
 */
static uint32_t gain_field(const cw_work *work, const rounding *chosen, const field_widths *widths,
                           const rounded_sums *sums, const coded_tail *tail) {
    float product = (sums->product + tail->product) * work->unit;
    if (!tail->in_range || product <= 0.0f) {
        return 0;
    }
    float count = (float)(chosen->plan.head + chosen->peaks);
    float squares = sums->squares - count / 12;
    if (cw_in_rows(work, chosen->plan.head)) {
        squares -= sums->total * sums->total / (float)work->cells;
    }
    float least = (count + 1.0f) / 48;
    float energy = (squares > least ? squares : least) + tail->energy;

    float luck = work->folded ? FOLD_LUCK : 0.0f;
    luck += widths->path > 0 ? LUCK_OF_ONE_BIT / (float)widths->path + LEAST_LUCK : 0.0f;
    float to_mend = tail->energy * luck + ROUNDING_LUCK * cw_sqrt(count + 1.0f) + tail->of_rounding;
    int32_t reach = (INT32_C(1) << (widths->gain - 1)) - 1;
    float dither = cw_dither(cw_key(work->seed, work->place, CW_GAINS), 1);
    companded code = {to_mend / energy + LEAST_GAIN_UNIT, GAIN_RANGE / (float)reach, dither};
    int32_t level = level_of(&code, cw_sqrt(energy) / product - 1.0f);
    return level >= -reach && level <= reach ? (uint32_t)(level + reach + 1) : 0;
}

void cw_put_column(cw_writer *out, cw_work *work) {
    int32_t end = out->position + work->bits;
    rounding chosen = choose_rounding(work);
    put_outline(out, work, &chosen);
    rounded_sums sums = put_values(out, work, &chosen, false);
    field_widths widths = widths_for(work, &chosen, end - out->position);

    /* The scale and the gain come before the path, but follow from it. */
    cw_writer before_path = *out;
    out->position += widths.scale + widths.gain;
    coded_tail tail = {0, true, 0.0f, 0.0f, 0.0f};
    if (widths.path > 0) {
        tail = put_tail(out, work, &chosen, &widths);
    }
    cw_put(&before_path, (uint32_t)tail.level, widths.scale);
    cw_put(&before_path, gain_field(work, &chosen, &widths, &sums, &tail), widths.gain);
}
