/* A node that reads one sensor every two minutes, and sends 11 bytes after each day. */
#include "corrwire.h"

/* Your board provides these. Its clock counts the seconds since 1970 in UTC. */
uint32_t board_now(void);
void board_sleep_until(uint32_t time);
float board_read_sensor(void); /* NaN if the sensor gives nothing */
void board_send(const uint8_t *frame, size_t length);

/* The receiver's --profile is window=1d,step=2min. */
static const corrwire_profile profile = {86400, 120, 1, false};

/* These must survive sleep, so keep them in RAM that stays powered. */
static corrwire_encoder encoder;
static corrwire_column columns[1];

int main(void) {
    for (;;) {
        uint32_t number = board_now() / profile.window_seconds;
        uint32_t start = number * profile.window_seconds;
        (void)corrwire_begin(&encoder, columns, &profile, number);

        while (board_now() - start < profile.window_seconds) {
            uint32_t row = (board_now() - start) / profile.step_seconds;
            float reading = board_read_sensor();
            /* A reading that is refused is left out, and counts as missed. */
            (void)corrwire_add(&encoder, row, &reading);
            board_sleep_until(start + (row + 1) * profile.step_seconds);
        }

        uint8_t frame[11];
        size_t length;
        if (corrwire_finish(&encoder, frame, sizeof frame, &length) == CORRWIRE_OK) {
            board_send(frame, length);
        }
    }
}
