# `make` builds the system, and `make run` boots it in QEMU until it prints PASS.

MICROKIT_BOARD ?= qemu_virt_aarch64
MICROKIT_CONFIG ?= debug
BUILD_DIR ?= build/$(MICROKIT_BOARD)/$(MICROKIT_CONFIG)

# The command that wrote this folder. Where that is gone, the one on the PATH is used.
COMMAND ?= @COMMAND@

# Keeps .microkit-futex a link to the command's makefile, headers and crates.
ifneq ($(shell command=$(COMMAND) && { command -v "$$command" >/dev/null || command=microkit-futex; } && \
    root=$$("$$command" root) && { [ .microkit-futex -ef "$$root" ] || ln -sfn "$$root" .microkit-futex; } && echo ok),ok)
$(error cannot use microkit-futex: put it on the PATH, or set COMMAND)
endif

override MICROKIT_SDK := $(shell MICROKIT_SDK='$(MICROKIT_SDK)' SDK_DOWNLOAD='$(SDK_DOWNLOAD)' \
    SDK_VERSION='$(SDK_VERSION)' SDK_NOTICE=no .microkit-futex/scripts/sdk.sh)
ifeq ($(MICROKIT_SDK),)
$(error set MICROKIT_SDK to an unpacked Microkit SDK, 2.3.0 or a later 2.x)
endif

include .microkit-futex/components/client-c/microkit_futex.mk
MFUTEX_WIRE_FLAGS = --region locks

.PHONY: run clean

$(BUILD_DIR)/loader.img: $(MFUTEX_DIR)/app.system
	$(MICROKIT_SDK)/bin/microkit $< --search-path $(BUILD_DIR) $(MFUTEX_DIR) \
	    --board $(MICROKIT_BOARD) --config $(MICROKIT_CONFIG) -o $@ -r $(BUILD_DIR)/report.txt

$(MFUTEX_DIR)/app.system: $(BUILD_DIR)/worker.elf

run: $(BUILD_DIR)/loader.img
	$(if $(findstring debug,$(MICROKIT_CONFIG)),,$(error the workers print through the kernel, which only a debug one does))
	$(MFUTEX_BOOT) $<

clean:
	rm -rf $(BUILD_DIR)

