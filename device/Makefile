BUILD ?= build
CFLAGS ?= -O2
ARM ?= arm-none-eabi-

LIBRARY := $(wildcard src/*.c)
HEADERS := $(wildcard src/*.h)
EVERY_SOURCE := $(LIBRARY) host/encode.c emulator/count.c examples/node/node.c $(wildcard tests/*.c)
STRICT := -std=c99 -Isrc -Wall -Wextra -Wpedantic -Wconversion -Wshadow -Wdouble-promotion \
	-Wstrict-prototypes -Wundef -Wvla -Wcast-qual
SANITIZE := -g -O1 -fsanitize=address,undefined,float-cast-overflow,float-divide-by-zero \
	-fno-sanitize-recover=all
CORTEX := -mcpu=cortex-m0plus -mthumb -Os
CORTEX_OBJECTS := $(LIBRARY:src/%.c=$(BUILD)/cortex/%.o)

.PHONY: all emulate sanitize lint format clean

all: $(BUILD)/encode

$(BUILD)/encode: host/encode.c $(LIBRARY) $(HEADERS)
	@mkdir -p $(@D)
	$(CC) $(STRICT) $(CFLAGS) $< $(LIBRARY) -o $@

# The example, on a board that is only pretended.
$(BUILD)/node: examples/node/node.c tests/board.c $(LIBRARY) $(HEADERS)
	@mkdir -p $(@D)
	$(CC) $(STRICT) $(CFLAGS) $(filter %.c,$^) -o $@

$(BUILD)/random_windows: tests/random_windows.c $(LIBRARY) $(HEADERS)
	@mkdir -p $(@D)
	$(CC) $(STRICT) -Werror $(SANITIZE) $< $(LIBRARY) -o $@

sanitize: $(BUILD)/random_windows
	$<

$(BUILD)/cortex/%.o: src/%.c $(HEADERS)
	@mkdir -p $(@D)
	$(ARM)gcc $(STRICT) -Werror $(CORTEX) -c $< -o $@

# The same command as build/encode, with counters around its calls to the library.
$(BUILD)/encode.elf: host/encode.c emulator/count.c emulator/memory.ld $(CORTEX_OBJECTS)
	$(ARM)gcc $(STRICT) -Werror $(CORTEX) --specs=nano.specs --specs=rdimon.specs \
		-T emulator/memory.ld -Wl,--wrap=main,--wrap=corrwire_add,--wrap=corrwire_finish \
		$(filter %.c %.o,$^) -o $@

emulate: $(BUILD)/encode.elf
	@ARM=$(ARM) emulator/report $(BUILD)

lint:
	clang-format --dry-run --Werror $(EVERY_SOURCE) $(HEADERS)
	cppcheck --quiet --error-exitcode=1 --std=c99 --enable=warning,style,portability \
		--inline-suppr -Isrc $(EVERY_SOURCE)
	for source in $(LIBRARY) host/encode.c examples/node/node.c; do \
		gcc $(STRICT) -Werror -O2 -fanalyzer -c $$source -o /dev/null || exit 1; \
	done

format:
	clang-format -i $(EVERY_SOURCE) $(HEADERS)

clean:
	rm -rf $(BUILD)
