/* Wraps host/encode.c on the emulator, to count the library's instructions and its stack.
 *
 * With -icount shift=6, QEMU's clock moves 64 ns for each instruction, and its timer ticks every
 * 62.5 ns. The linker sends the calls that are named __wrap_ here.
 */
#include <stdio.h>
#include <stdlib.h>

#include "corrwire.h"

/* The nRF51's TIMER0, by the byte offsets of its registers. */
#define TIMER(offset) (((volatile uint32_t *)0x40008000)[(offset) / 4])
#define START 0x000
#define CAPTURE 0x040
#define BIT_MODE 0x508
#define PRESCALER 0x510
#define CAPTURED 0x540
#define THIRTY_TWO_BITS 3
/* So much of the stack is filled with a pattern, to see how much of it is overwritten. */
#define PAINTED_WORDS 1536
#define PAINT 0xC0DEFACEUL

int __real_main(int count, char **arguments);
corrwire_status __real_corrwire_add(corrwire_encoder *encoder, uint32_t row, const float *readings);
corrwire_status __real_corrwire_finish(corrwire_encoder *encoder, uint8_t *frame, size_t capacity,
                                       size_t *length);

static uint64_t all_adds;
static uint32_t adds, longest_add, finish, stack_bytes, state_bytes;

static uint32_t ticks(void) {
    TIMER(CAPTURE) = 1;
    return TIMER(CAPTURED);
}

static uint32_t instructions_since(uint32_t start) {
    uint32_t elapsed = ticks() - start;
    return (uint32_t)((uint64_t)elapsed * 125 / 128);
}

corrwire_status __wrap_corrwire_add(corrwire_encoder *encoder, uint32_t row,
                                    const float *readings) {
    uint32_t start = ticks();
    corrwire_status status = __real_corrwire_add(encoder, row, readings);
    uint32_t taken = instructions_since(start);
    all_adds += taken;
    adds++;
    longest_add = taken > longest_add ? taken : longest_add;
    return status;
}

/* Finishing goes deeper than any other call, since it may add rows too. */
corrwire_status __wrap_corrwire_finish(corrwire_encoder *encoder, uint8_t *frame, size_t capacity,
                                       size_t *length) {
    volatile uint32_t *top = NULL;
    __asm__ volatile("mov %0, sp" : "=r"(top));
    volatile uint32_t *deepest = top - PAINTED_WORDS;
    for (volatile uint32_t *word = deepest; word < top; word++) {
        *word = PAINT;
    }
    state_bytes = sizeof *encoder + encoder->profile.columns * sizeof(corrwire_column);
    uint32_t start = ticks();
    corrwire_status status = __real_corrwire_finish(encoder, frame, capacity, length);
    finish = instructions_since(start);
    while (deepest < top && *deepest == PAINT) {
        deepest++;
    }
    stack_bytes = (uint32_t)(top - deepest) * sizeof *top;
    return status;
}

/* The readings, the frame and the counts are files in the folder where QEMU runs. */
int __wrap_main(int count, char **arguments) {
    TIMER(BIT_MODE) = THIRTY_TWO_BITS;
    TIMER(PRESCALER) = 0;
    TIMER(START) = 1;
    if (!freopen("readings", "r", stdin) || !freopen("frame", "wb", stdout)) {
        return EXIT_FAILURE;
    }
    int status = __real_main(count, arguments);
    if (status != EXIT_SUCCESS || !freopen("counts", "w", stdout)) {
        return EXIT_FAILURE;
    }
    (void)printf("%lu %lu %lu %lu %lu\n", (unsigned long)state_bytes, (unsigned long)stack_bytes,
                 (unsigned long)(all_adds / adds), (unsigned long)longest_add,
                 (unsigned long)finish);
    return EXIT_SUCCESS;
}
