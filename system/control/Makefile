# Copy this folder anywhere, and then:
#
#   make MICROKIT_FUTEX=/path/to/microkit-futex        builds the image
#   make MICROKIT_FUTEX=/path/to/microkit-futex run    boots it in QEMU

MICROKIT_FUTEX ?= ../..
MICROKIT_BOARD ?= qemu_virt_aarch64
MICROKIT_CONFIG ?= debug
MICROKIT_SDK ?= $(shell $(MICROKIT_FUTEX)/tools/scripts/sdk.sh)
BUILD_DIR ?= build/$(MICROKIT_BOARD)/$(MICROKIT_CONFIG)

include $(MICROKIT_FUTEX)/components/client-c/microkit_futex.mk
MFUTEX_WIRE_FLAGS = --threads app:2 --share-channels app --priority-limit app:110 \
    --thread-budget app:1:1000:10000 --lend-time app \
    --add-timer $(MICROKIT_BOARD) --console $(MICROKIT_BOARD)

$(BUILD_DIR)/loader.img: $(MFUTEX_DIR)/control.system $(BUILD_DIR)/motor.elf
	$(MICROKIT_SDK)/bin/microkit $< --search-path $(BUILD_DIR) $(MFUTEX_DIR) \
	    --board $(MICROKIT_BOARD) --config $(MICROKIT_CONFIG) -o $@ -r $(BUILD_DIR)/report.txt

$(MFUTEX_DIR)/control.system: $(BUILD_DIR)/app.elf

$(BUILD_DIR)/app.elf: app.c motor.h $(MFUTEX_COMMAND)
	$(MFUTEX_LINK) --threads --cflags=-Wall $< -o $@

$(BUILD_DIR)/motor.elf: motor.c motor.h $(MFUTEX_COMMAND)
	$(MFUTEX_LINK) --cflags=-Wall $< -o $@

.PHONY: run

run: $(BUILD_DIR)/loader.img
	$(MFUTEX_BOOT) --exit-status $<
