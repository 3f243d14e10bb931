# Copy this folder anywhere, and then:
#
#   make MICROKIT_FUTEX=/path/to/microkit-futex        builds the image
#   make MICROKIT_FUTEX=/path/to/microkit-futex qemu   boots it; Ctrl-A X ends QEMU
#
# It uses clang and ld.lld. For GCC, give its prefix: TOOLCHAIN=aarch64-linux-gnu-

MICROKIT_FUTEX ?= ../..
MICROKIT_BOARD ?= qemu_virt_aarch64
MICROKIT_CONFIG ?= debug
BUILD_DIR ?= build/$(MICROKIT_BOARD)/$(MICROKIT_CONFIG)

ifeq ($(wildcard $(MICROKIT_FUTEX)/components/client-c/microkit_futex.mk),)
$(error set MICROKIT_FUTEX to a checkout of microkit-futex: there is none at $(MICROKIT_FUTEX))
endif

ifeq ($(MICROKIT_SDK),)
override MICROKIT_SDK := $(shell $(MICROKIT_FUTEX)/scripts/sdk.sh)
endif
ifeq ($(MICROKIT_SDK),)
$(error set MICROKIT_SDK to an unpacked Microkit SDK, 2.3.0 or a later 2.x, from https://github.com/seL4/microkit/releases)
endif

include $(MICROKIT_FUTEX)/components/client-c/microkit_futex.mk
MFUTEX_WIRE_FLAGS = --region locks

IMAGE := $(BUILD_DIR)/loader.img
CFLAGS := -std=gnu11 -Wall

$(IMAGE): $(MFUTEX_DIR)/c-counter.system $(BUILD_DIR)/worker.elf
	$(MICROKIT_SDK)/bin/microkit $< --search-path $(BUILD_DIR) $(MFUTEX_DIR) \
	    --board $(MICROKIT_BOARD) --config $(MICROKIT_CONFIG) -o $@ -r $(BUILD_DIR)/report.txt

$(MFUTEX_DIR)/c-counter.system: $(BUILD_DIR)/worker.elf

$(BUILD_DIR)/%.elf: %.c $(MFUTEX_HEADER) $(MFUTEX_LIB)
	$(MFUTEX_LINK) $(TOOLCHAIN:%=--toolchain %) --cflags='$(CFLAGS)' $< $(MFUTEX_LIB) -o $@ -- $(LDLIBS)

.PHONY: qemu clean

qemu: $(IMAGE)
	$(MFUTEX_BOOT) --interactive $<

clean:
	rm -rf $(BUILD_DIR)
