/* The encoder as a command, to try it and test it on a desktop machine.
 *
 *     encode WINDOW STEP NUMBER BYTES [fit] < readings > frame
 *
 * Each line is one step of the window, with a number or "nan" for each column.
 */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "corrwire.h"

#define LONGEST_LINE 256
#define SEPARATORS " ,\t\r\n"

static corrwire_encoder encoder;
static corrwire_column columns[CORRWIRE_MAX_COLUMNS];

static int fail(unsigned long line, const char *cause) {
    if (line > 0) {
        (void)fprintf(stderr, "encode: line %lu: %s\n", line, cause);
    } else {
        (void)fprintf(stderr, "encode: %s\n", cause);
    }
    return EXIT_FAILURE;
}

static const char *cause_of(corrwire_status status) {
    switch (status) {
    case CORRWIRE_PAST_WINDOW:
        return "there are more lines than the window has steps";
    case CORRWIRE_OUT_OF_RANGE:
        return "a reading is infinite or over 1e15, or a column varies by under 1e-15";
    case CORRWIRE_FRAME_TOO_SMALL:
        return "the frame is too small: give it 11 bytes or more, and more still for a fit";
    default:
        return "WINDOW must be from 24 to 16777216 whole steps";
    }
}

static bool parse_number(const char *text, uint32_t *number) {
    char *end;
    errno = 0;
    unsigned long long value = strtoull(text, &end, 10);
    *number = (uint32_t)value;
    return text[0] >= '0' && text[0] <= '9' && *end == '\0' && errno == 0 && value <= UINT32_MAX;
}

/* Return how many readings the line has, or 0 if it has anything else, or too many. */
static uint8_t parse_line(char *line, float *readings) {
    uint8_t count = 0;
    for (const char *word = strtok(line, SEPARATORS); word; word = strtok(NULL, SEPARATORS)) {
        char *end;
        float value = strtof(word, &end);
        if (*end != '\0' || count == CORRWIRE_MAX_COLUMNS) {
            return 0;
        }
        readings[count++] = value;
    }
    return count;
}

/* Begin the window, with as many columns as the first line has, and add every line. */
static int read_window(corrwire_profile *profile, uint32_t number) {
    char line[LONGEST_LINE];
    uint32_t row = 0;
    for (; fgets(line, sizeof line, stdin); row++) {
        float readings[CORRWIRE_MAX_COLUMNS];
        if (!strchr(line, '\n') && !feof(stdin)) {
            return fail(row + 1UL, "it is too long, or is not text");
        }
        uint8_t count = parse_line(line, readings);
        if (count == 0 || (row > 0 && count != profile->columns)) {
            return fail(row + 1UL, "every line needs the same 1 to 4 numbers, or nan for none");
        }
        corrwire_status status = CORRWIRE_OK;
        if (row == 0) {
            profile->columns = count;
            status = corrwire_begin(&encoder, columns, profile, number);
        }
        if (status != CORRWIRE_OK) {
            return fail(0, cause_of(status));
        }
        status = corrwire_add(&encoder, row, readings);
        if (status != CORRWIRE_OK) {
            return fail(row + 1UL, cause_of(status));
        }
    }
    if (ferror(stdin)) {
        return fail(0, "the readings cannot be read");
    }
    return row > 0 ? EXIT_SUCCESS : fail(0, "there are no readings");
}

int main(int count, char **arguments) {
    corrwire_profile profile = {0, 0, 0, count == 6};
    uint32_t number;
    uint32_t bytes;
    if (count < 5 || count > 6 || (profile.fit && strcmp(arguments[5], "fit") != 0) ||
        !parse_number(arguments[1], &profile.window_seconds) ||
        !parse_number(arguments[2], &profile.step_seconds) ||
        !parse_number(arguments[3], &number) || !parse_number(arguments[4], &bytes)) {
        return fail(0, "give WINDOW STEP NUMBER BYTES [fit], with WINDOW and STEP in seconds");
    }
    if (read_window(&profile, number) != EXIT_SUCCESS) {
        return EXIT_FAILURE;
    }
    uint8_t frame[CORRWIRE_MAX_FRAME];
    size_t length;
    size_t capacity = bytes < sizeof frame ? bytes : sizeof frame;
    corrwire_status status = corrwire_finish(&encoder, frame, capacity, &length);
    if (status != CORRWIRE_OK) {
        return fail(0, cause_of(status));
    }
    if (fwrite(frame, 1, length, stdout) != length || fflush(stdout) != 0) {
        return fail(0, "the frame cannot be written");
    }
    return EXIT_SUCCESS;
}
