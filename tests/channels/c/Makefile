# The system needs a real interrupt, which differs by board, so it builds itself as a user's would.

BUILD_DIR ?= build

include $(MICROKIT_FUTEX)/components/client-c/microkit_futex.mk
MFUTEX_WIRE_FLAGS = --threads app:4 --share-channels app --inherit-calls app \
    --priority-limit app:120 --region gate \
    --heap app:1M --thread-stack app:64K --console $(MICROKIT_BOARD) --add-timer $(MICROKIT_BOARD)
ifneq ($(filter smp-%,$(MICROKIT_CONFIG)),)
MFUTEX_WIRE_FLAGS += --thread-cores app:0,1,2,3 $(if $(findstring riscv,$(MICROKIT_BOARD)),--heartbeat 10000)
else
one_core := -e 's/ cpu="."//'
endif

c_flags_qemu_virt_aarch64 := --target=aarch64-none-elf
c_flags_x86_64_generic := --target=x86_64-none-elf
c_flags_qemu_virt_riscv64 := --target=riscv64-none-elf -march=rv64imafdc -mabi=lp64d

$(BUILD_DIR)/loader.img: $(MFUTEX_DIR)/channels.system
	$(MICROKIT_SDK)/bin/microkit $< --search-path $(BUILD_DIR) $(MFUTEX_DIR) \
	    --board $(MICROKIT_BOARD) --config $(MICROKIT_CONFIG) -o $@ -r $(BUILD_DIR)/report.txt

$(MFUTEX_DIR)/channels.system: channels.system $(MFUTEX_DIR)/wire-flags $(MFUTEX_SERVER) $(MFUTEX_TIMER) \
		$(MFUTEX_HEARTBEAT) $(patsubst %,$(BUILD_DIR)/%.elf,app driver neighbour)
	sed -e 's/<!-- $(MICROKIT_BOARD): \(.*\) -->/\1/' $(one_core) $< >$(BUILD_DIR)/$<
	$(MFUTEX_COMMAND) wire $(BUILD_DIR)/$< $(MFUTEX_WIRE_FLAGS) --search-path $(BUILD_DIR) -o $(@D)

$(BUILD_DIR)/app.elf: $(BUILD_DIR)/app.o $(MFUTEX_COMMAND) mfutex-always
	$(MFUTEX_LINK) --threads $< -o $@

# The SDK's folder comes first here, and our microkit.h must still be the one that is found.
$(BUILD_DIR)/app.o: app.c interrupt.h gate.h $(MFUTEX_THREADS_HEADERS) mfutex-always
	clang $(c_flags_$(MICROKIT_BOARD)) -I$(MFUTEX_BOARD_DIR)/include $(MFUTEX_THREADS_CFLAGS) \
	    -O1 -Wall -Werror -c $< -o $@

$(BUILD_DIR)/driver.elf: ../driver/main.c $(MFUTEX_COMMAND)
	$(MFUTEX_LINK) $< -o $@

$(BUILD_DIR)/neighbour.elf: neighbour.c gate.h $(MFUTEX_LIB)
	$(MFUTEX_LINK) $< $(MFUTEX_LIB) -o $@
