/* The codes of a frame, with the most significant bit first. */
#include "corrwire_private.h"

#define UNARY_QUOTIENTS 3
/* The running mean of the symbols is in sixteenths. */
#define MEAN_KEPT 10
#define MEAN_PER_MODULUS 18

void cw_put(cw_writer *out, uint32_t value, int32_t width) {
    for (int32_t bit = width - 1; bit >= 0; bit--, out->position++) {
        if (out->position < out->end) {
            uint8_t *byte = &out->bytes[out->position / 8];
            uint32_t mask = 0x80U >> out->position % 8;
            *byte = (uint8_t)(value >> bit & 1U ? *byte | mask : *byte & ~mask);
        }
    }
}

void cw_put_gamma(cw_writer *out, uint32_t value) {
    int32_t digits = cw_digits(value);
    cw_put(out, 0, digits - 1);
    cw_put(out, value, digits);
}

void cw_put_delta(cw_writer *out, uint64_t value) {
    uint32_t high = (uint32_t)(value >> 32);
    int32_t digits = high ? 32 + cw_digits(high) : cw_digits((uint32_t)value);
    cw_put_gamma(out, (uint32_t)digits);
    cw_put(out, high, digits - 33);
    cw_put(out, (uint32_t)value, high ? 32 : digits - 1);
}

void cw_put_truncated(cw_writer *out, uint32_t value, uint32_t count) {
    int32_t width = cw_digits(count - 1);
    uint32_t short_words = (UINT32_C(1) << width) - count;
    if (value < short_words) {
        cw_put(out, value, width - 1);
    } else {
        cw_put(out, value + short_words, width);
    }
}

void cw_put_symbol(cw_writer *out, uint32_t symbol, uint32_t *mean) {
    uint32_t modulus = *mean / MEAN_PER_MODULUS + 1;
    uint32_t quotient = symbol / modulus;
    uint32_t zeros = quotient < UNARY_QUOTIENTS ? quotient : UNARY_QUOTIENTS;
    cw_put(out, 0, (int32_t)zeros);
    cw_put_gamma(out, quotient - zeros + 1);
    cw_put_truncated(out, symbol % modulus, modulus);
    *mean = *mean * MEAN_KEPT / 16 + symbol * (16 - MEAN_KEPT);
}
