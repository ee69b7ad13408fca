/* A pretended board for the example. It wakes at noon of day 20000, and stops after two frames. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

static uint32_t now = 20000UL * 86400 + 43200;
static int frames;

uint32_t board_now(void) { return now; }

void board_sleep_until(uint32_t time) { now = time; }

/* A sawtooth that rises for seven hours. */
float board_read_sensor(void) { return (float)(now % 25200); }

void board_send(const uint8_t *frame, size_t length) {
    for (size_t at = 0; at < length; at++) {
        (void)printf("%02x", frame[at]);
    }
    (void)printf("\n");
    if (++frames == 2) {
        exit(EXIT_SUCCESS);
    }
}
