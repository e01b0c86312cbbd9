BUILD ?= build
CFLAGS ?= -O2
STRICT := -std=c99 -pedantic -Wall -Wextra -Wconversion -Wshadow -Wvla -Wno-unused-parameter -Werror -Icore
CORE := $(wildcard core/*.c)
HEADERS := $(wildcard core/*.h)
# Debian's and Ubuntu's names.
PACKAGES := gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm

.PHONY: host board tools clean

host: $(BUILD)/agent

board: $(BUILD)/agent.elf

$(BUILD)/agent: $(CORE) host/main.c $(HEADERS)
	mkdir -p $(BUILD)
	$(CC) $(STRICT) $(CPPFLAGS) $(CFLAGS) $(filter %.c,$^) -lm -o $@

# No system calls are linked, so any use of the heap fails to link.
$(BUILD)/agent.elf: $(CORE) mps2/main.c $(HEADERS) mps2/link.ld
	mkdir -p $(BUILD)
	arm-none-eabi-gcc $(STRICT) $(CPPFLAGS) -Os -mcpu=cortex-m3 -mthumb -ffunction-sections -fdata-sections \
	    --specs=nano.specs -nostartfiles -T mps2/link.ld -Wl,--gc-sections,--print-memory-usage \
	    $(filter %.c,$^) -lm -o $@

# Installs what is missing where that needs no password, and otherwise names it.
tools:
	@command -v qemu-system-arm >/dev/null && test -f "$$(arm-none-eabi-gcc -print-file-name=nano.specs)" || { \
	    root=$$(test $$(id -u) = 0 || echo sudo --non-interactive); \
	    $$root apt-get update -qq && \
	    $$root env DEBIAN_FRONTEND=noninteractive apt-get install -qq --yes --no-install-recommends $(PACKAGES); \
	} || { echo "Install these, or your system's packages for them: $(PACKAGES)" >&2; exit 1; }

clean:
	rm -rf $(BUILD)
