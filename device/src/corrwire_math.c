/* The hash, and real functions to about six digits. Some C libraries would use doubles for these.
 */
#include <string.h>

#include "corrwire_private.h"

#define LN_2 0.69314718f
#define SQRT_2 1.41421356f
#define QUARTER_TURN 1.57079633f
/* The layout of an IEEE 754 float. */
#define FRACTION_BITS 23
#define EXPONENT_BIAS 127
/* Below this a power series is more exact than the difference of two near numbers. */
#define SMALL_ARGUMENT 0.125f

uint32_t cw_mix(uint32_t word) {
    word = (word ^ word >> 16) * UINT32_C(0x85EBCA6B);
    word = (word ^ word >> 13) * UINT32_C(0xC2B2AE35);
    return word ^ word >> 16;
}

uint32_t cw_absorb(uint32_t state, uint32_t word) {
    return cw_mix(state + word + UINT32_C(0x9E3779B9));
}

uint32_t cw_key(uint32_t seed, uint32_t place, cw_purpose purpose) {
    uint32_t after_seed = cw_absorb(cw_absorb(2, seed), 0);
    return cw_absorb(cw_absorb(after_seed, place), (uint32_t)purpose);
}

float cw_dither(uint32_t key, uint32_t position) {
    int32_t top = (int32_t)(cw_absorb(key, position) >> 16);
    return (float)(2 * top + 1 - 65536) * (1.0f / 131072.0f);
}

int32_t cw_digits(uint32_t value) {
    int32_t digits = 0;
    for (int32_t half = 16; half > 0; half /= 2) {
        if (value >> half) {
            value >>= half;
            digits += half;
        }
    }
    return digits + (int32_t)value;
}

int32_t cw_floor(float value) {
    int32_t whole = (int32_t)value;
    return (float)whole > value ? whole - 1 : whole;
}

int32_t cw_split(float value, int32_t *exponent) {
    uint32_t word;
    memcpy(&word, &value, sizeof word);
    int32_t biased = (int32_t)(word >> FRACTION_BITS & 0xFF);
    int32_t mantissa = (int32_t)(word & ((UINT32_C(1) << FRACTION_BITS) - 1));
    if (biased > 0) {
        mantissa += INT32_C(1) << FRACTION_BITS;
    }
    *exponent = (biased > 0 ? biased : 1) - EXPONENT_BIAS - FRACTION_BITS;
    return word >> 31 ? -mantissa : mantissa;
}

float cw_power_of_two(int32_t exponent) {
    if (exponent <= -EXPONENT_BIAS) {
        return 0.0f;
    }
    int32_t biased = EXPONENT_BIAS + (exponent < EXPONENT_BIAS ? exponent : EXPONENT_BIAS);
    uint32_t word = (uint32_t)biased << FRACTION_BITS;
    float power;
    memcpy(&power, &word, sizeof power);
    return power;
}

float cw_log2(float value) {
    int32_t exponent;
    float near_one = (float)cw_split(value, &exponent) * cw_power_of_two(-FRACTION_BITS);
    exponent += FRACTION_BITS;
    if (near_one > SQRT_2) {
        near_one *= 0.5f;
        exponent++;
    }
    /* The natural logarithm is 2 atanh(z). */
    float z = (near_one - 1.0f) / (near_one + 1.0f);
    float square = z * z;
    float series = 1.0f + square * (1.0f / 3 + square * (1.0f / 5 + square * (1.0f / 7)));
    return (float)exponent + z * series * (2.0f / LN_2);
}

float cw_exp2(float value) {
    int32_t whole = cw_floor(value + 0.5f);
    float x = (value - (float)whole) * LN_2;
    float higher = 1.0f / 24 + x * (1.0f / 120 + x * (1.0f / 720));
    float series = 1.0f + x * (1.0f + x * (0.5f + x * (1.0f / 6 + x * higher)));
    return series * cw_power_of_two(whole);
}

float cw_sqrt(float value) {
    if (value <= 0.0f) {
        return 0.0f;
    }
    /* One step of Newton's method mends what a large logarithm has lost. */
    float root = cw_exp2(0.5f * cw_log2(value));
    return 0.5f * (root + value / root);
}

float cw_sinh(float value) {
    if (value > -SMALL_ARGUMENT && value < SMALL_ARGUMENT) {
        float square = value * value;
        return value * (1.0f + square * (1.0f / 6 + square * (1.0f / 120)));
    }
    float power = cw_exp2(value * (1.0f / LN_2));
    return 0.5f * (power - 1.0f / power);
}

float cw_asinh(float value) {
    float size = value < 0.0f ? -value : value;
    float result = LN_2 * cw_log2(size + cw_sqrt(size * size + 1.0f));
    return value < 0.0f ? -result : result;
}

float cw_cosine(float quarters) {
    float square = quarters * quarters * (QUARTER_TURN * QUARTER_TURN);
    float higher = 1.0f / 720 - square * (1.0f / 40320 - square * (1.0f / 3628800));
    return 1.0f - square * (0.5f - square * (1.0f / 24 - square * higher));
}
