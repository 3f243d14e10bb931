# Include this in a Microkit system's Makefile, once MICROKIT_SDK, MICROKIT_BOARD, MICROKIT_CONFIG
# and BUILD_DIR are set. docs/c.md describes it.
#
#   Compile with   $(MFUTEX_CFLAGS)
#   Link with      $(MFUTEX_LIB)
#   Set            MFUTEX_WIRE_FLAGS = --region locks
#   Give the Microkit tool $(MFUTEX_DIR)/NAME.system in place of NAME.system, and add
#   $(MFUTEX_DIR) to its search path.
#
# For a PD with threads, link with $(MFUTEX_LINK) --threads, and add --threads PD:N to the flags. Give
# that the C files, or objects that were compiled with $(MFUTEX_THREADS_CFLAGS) after
# $(MFUTEX_THREADS_HEADERS) was made. $(MFUTEX_RUN) main.c builds and boots a whole program.
#
# For a PD whose image is a static Linux executable, add --threads PD:N to the flags, and make
# $(MFUTEX_LINUX) a prerequisite of $(MFUTEX_DIR)/NAME.system.
#
# TRACE=yes builds a server that keeps a trace.

MFUTEX_SOURCE := $(patsubst %/,%,$(dir $(lastword $(MAKEFILE_LIST))))

$(foreach name,MICROKIT_SDK MICROKIT_BOARD MICROKIT_CONFIG BUILD_DIR,\
    $(if $(strip $($(name))),,$(error set $(name) before including microkit_futex.mk)))

MFUTEX_BOARD_DIR := $(MICROKIT_SDK)/board/$(MICROKIT_BOARD)/$(MICROKIT_CONFIG)
ifeq ($(wildcard $(MFUTEX_BOARD_DIR)/lib/libmicrokit.a),)
$(error no Microkit board at $(MFUTEX_BOARD_DIR): check MICROKIT_SDK, MICROKIT_BOARD and MICROKIT_CONFIG)
endif

MFUTEX_DIR ?= $(BUILD_DIR)/futex
MFUTEX_CFLAGS := -I$(MFUTEX_SOURCE)/include
MFUTEX_HEADER := $(MFUTEX_SOURCE)/include/microkit_futex.h
MFUTEX_LIB := $(MFUTEX_DIR)/libmicrokit_futex.a
MFUTEX_SERVER := $(MFUTEX_DIR)/microkit_futex_server.elf
MFUTEX_TIMER := $(MFUTEX_DIR)/microkit_futex_timer.elf
MFUTEX_HEARTBEAT := $(MFUTEX_DIR)/microkit_futex_heartbeat.elf
MFUTEX_LINUX := $(MFUTEX_DIR)/microkit_futex_linux.elf
MFUTEX_COMMAND := $(MFUTEX_DIR)/microkit-futex

# The command, for a rule that has $(MFUTEX_COMMAND) or anything above as a prerequisite.
MFUTEX := MFUTEX_ROOT=$(MFUTEX_SOURCE)/../.. $(MFUTEX_COMMAND)
# Of all the commands in one build, only that for the server gives notice of a newer SDK.
MFUTEX_BUILD := SDK_NOTICE=no $(MFUTEX) build --board-dir $(MFUTEX_BOARD_DIR)
MFUTEX_LINK := SDK_NOTICE=no $(MFUTEX) link --board-dir $(MFUTEX_BOARD_DIR)
MFUTEX_BOOT := SDK_NOTICE=no MICROKIT_SDK=$(MICROKIT_SDK) $(MFUTEX) boot --board $(MICROKIT_BOARD) --config $(MICROKIT_CONFIG)
MFUTEX_RUN := MICROKIT_SDK=$(MICROKIT_SDK) $(MFUTEX) run --board $(MICROKIT_BOARD) --config $(MICROKIT_CONFIG)

MFUTEX_THREADS_HEADERS := $(MFUTEX_DIR)/picolibc/unpacked
# Our microkit.h wraps the SDK's. A compiler ignores -I for a folder that -isystem names too, so ours
# is found first wherever the includer puts its own -I.
MFUTEX_THREADS_CFLAGS := -fhosted -nostdlibinc $(MFUTEX_CFLAGS) \
    $(patsubst %,-isystem%/include,$(MFUTEX_SOURCE)/../posix $(MFUTEX_SOURCE)/../thread $(MFUTEX_DIR)/picolibc \
        $(MFUTEX_BOARD_DIR))

# The rules below must not become the includer's default goal.
mfutex_default_goal := $(.DEFAULT_GOAL)

# Cargo knows what is out of date, so it is asked every time. These rules keep an unchanged file's age.
.PHONY: mfutex-always

$(MFUTEX_COMMAND): mfutex-always
	@$(MFUTEX_SOURCE)/build.sh command $@

$(MFUTEX_LIB): mfutex-always | $(MFUTEX_COMMAND)
	@$(MFUTEX_BUILD) library -o $@

$(MFUTEX_SERVER) $(MFUTEX_TIMER) $(MFUTEX_HEARTBEAT) $(MFUTEX_LINUX): $(MFUTEX_DIR)/microkit_futex_%.elf: \
		mfutex-always | $(MFUTEX_COMMAND)
	@$(if $(filter server,$*),$(MFUTEX) build --board-dir $(MFUTEX_BOARD_DIR),$(MFUTEX_BUILD)) \
	    $* --trace=$(TRACE) -o $@

$(MFUTEX_DIR)/picolibc.tar: mfutex-always | $(MFUTEX_COMMAND)
	@$(MFUTEX_BUILD) picolibc -o $@

$(MFUTEX_THREADS_HEADERS): $(MFUTEX_DIR)/picolibc.tar
	@mkdir -p $(@D) && tar -oxf $< -C $(@D) && touch $@

$(MFUTEX_DIR)/wire-flags: mfutex-always
	@mkdir -p $(@D)
	@printf '%s\n' $(MFUTEX_WIRE_FLAGS) | cmp -s - $@ || printf '%s\n' $(MFUTEX_WIRE_FLAGS) >$@

# `wire` checks that each client links the library, so make the images prerequisites of this too.
$(MFUTEX_DIR)/%.system: %.system $(MFUTEX_DIR)/wire-flags $(MFUTEX_COMMAND) \
		$(MFUTEX_SERVER) $(MFUTEX_TIMER) $(MFUTEX_HEARTBEAT)
	$(MFUTEX_COMMAND) wire $< $(MFUTEX_WIRE_FLAGS) --search-path $(BUILD_DIR) -o $(@D)

.DEFAULT_GOAL := $(mfutex_default_goal)
