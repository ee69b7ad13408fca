/* A column's tail: its mixing, and the search for a path whose signs agree with it. */
#include "corrwire_private.h"

#define MIXING_ROUNDS 3
#define WORD_BITS 32
#define PATH_EFFICIENCY 0.92f
#define LOSS_AT_FULL_RATE 0.2f

static int32_t covered_by(int32_t bits, int32_t size) {
    return WORD_BITS * bits < size ? WORD_BITS * bits : size;
}

float cw_usual_fit(int32_t bits, int32_t size) {
    float covered = (float)covered_by(bits, size);
    float rate = (float)bits / covered;
    float efficiency = PATH_EFFICIENCY * (1.0f - LOSS_AT_FULL_RATE * rate * rate * rate);
    float useful = efficiency * (float)(bits - CW_LEAD_BITS);
    return (1.0f - cw_exp2(-2.0f * useful / covered)) * covered / (float)size;
}

/* Apply signs and a Walsh-Hadamard transform a few times. The length changes by at most sqrt 2. */
static void mix(cw_work *work) {
    int16_t *values = work->values;
    int32_t size = work->mixed_size;
    uint32_t key = cw_key(work->seed, work->place, CW_MIXING);
    uint32_t sign_count = 0;
    uint32_t signs = 0;
    bool halve = false;
    for (int32_t round = 0; round < MIXING_ROUNDS; round++) {
        for (int32_t at = 0; at < size; at++, sign_count++) {
            signs = sign_count % WORD_BITS ? signs >> 1 : cw_absorb(key, sign_count / WORD_BITS);
            values[at] = (int16_t)(signs & 1U ? -values[at] : values[at]);
        }
        /* Each stage doubles the sum of squares, so every other one halves the values. */
        for (int32_t half = 1; half < size; half *= 2, halve = !halve) {
            for (int32_t at = 0; at < size; at = (at + 1 + half) & ~half) {
                int32_t sum = (int32_t)values[at] + values[at + half];
                int32_t difference = (int32_t)values[at] - values[at + half];
                values[at] = (int16_t)(halve ? sum / 2 : sum);
                values[at + half] = (int16_t)(halve ? difference / 2 : difference);
            }
        }
    }
}

/* Add to each path's score its signs' product with one segment. */
static void score_segment(corrwire_path *paths, int32_t count, const cw_work *work, int32_t bits,
                          int32_t segment) {
    int32_t covered = covered_by(bits, work->mixed_size);
    const int16_t *first = work->values + segment * covered / bits;
    const int16_t *end = work->values + (segment + 1) * covered / bits;
    uint32_t key = cw_absorb(cw_key(work->seed, work->place, CW_TREE), (uint32_t)segment);
    for (int32_t at = 0; at < count; at++) {
        uint32_t signs = cw_absorb(key, paths[at].history);
        int32_t score = paths[at].score;
        for (const int16_t *value = first; value < end; value++, signs >>= 1) {
            score += signs & 1U ? -*value : *value;
        }
        paths[at].score = score;
    }
}

/* Move the `kept` best paths to the front, by Hoare's selection. */
static void keep_best(corrwire_path *paths, int32_t count, int32_t kept) {
    int32_t low = 0;
    int32_t high = count - 1;
    while (low < high) {
        int32_t pivot = paths[kept - 1].score;
        int32_t left = low;
        int32_t right = high;
        while (left <= right) {
            while (paths[left].score > pivot) {
                left++;
            }
            while (paths[right].score < pivot) {
                right--;
            }
            if (left <= right) {
                corrwire_path swapped = paths[left];
                paths[left++] = paths[right];
                paths[right--] = swapped;
            }
        }
        low = right < kept - 1 ? left : low;
        high = left > kept - 1 ? right : high;
    }
}

static corrwire_path best_of(const corrwire_path *paths, int32_t count) {
    corrwire_path best = paths[0];
    for (int32_t at = 1; at < count; at++) {
        if (paths[at].score > best.score) {
            best = paths[at];
        }
    }
    return best;
}

/* Write the best path's oldest bit, and drop the paths that differ. Return how many are left. */
static int32_t settle_oldest_bit(cw_writer *out, corrwire_path *paths, int32_t count) {
    uint32_t bit = best_of(paths, count).history >> (WORD_BITS - 1);
    int32_t kept = 0;
    cw_put(out, bit, 1);
    for (int32_t at = 0; at < count; at++) {
        if (paths[at].history >> (WORD_BITS - 1) == bit) {
            paths[kept++] = paths[at];
        }
    }
    return kept;
}

/* Write a path, and return the product of its signs with the mixed values. */
static int32_t search(cw_writer *out, const cw_work *work, int32_t bits) {
    corrwire_path *paths = work->column->memory.paths;
    int32_t count = 1;
    int32_t segment = 0;
    paths[0].history = 0;
    paths[0].score = 0;
    for (int32_t bit = 0; bit < bits; bit++) {
        /* A path remembers only one word of its bits. */
        if (bit >= WORD_BITS) {
            count = settle_oldest_bit(out, paths, count);
        }
        if (count > CORRWIRE_BEAM) {
            keep_best(paths, count, CORRWIRE_BEAM);
            count = CORRWIRE_BEAM;
        }
        for (int32_t at = 0; at < count; at++) {
            paths[at].history *= 2;
            paths[count + at] = paths[at];
            paths[count + at].history++;
        }
        count *= 2;
        for (int32_t last = bit == bits - 1 ? bit : bit - CW_LEAD_BITS; segment <= last;
             segment++) {
            score_segment(paths, count, work, bits, segment);
        }
    }
    corrwire_path best = best_of(paths, count);
    cw_put(out, best.history, bits < WORD_BITS ? bits : WORD_BITS);
    return best.score;
}

float cw_put_path(cw_writer *out, cw_work *work, int32_t bits) {
    mix(work);
    uint32_t squares = 1;
    for (int32_t at = 0; at < work->mixed_size; at++) {
        squares += (uint32_t)((int32_t)work->values[at] * work->values[at]);
    }
    float covered = (float)covered_by(bits, work->mixed_size);
    return (float)search(out, work, bits) / cw_sqrt((float)squares * covered);
}
