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
$(error set MICROKIT_SDK to an unpacked Microkit SDK 2.3.0, from https://github.com/seL4/microkit/releases)
endif

include $(MICROKIT_FUTEX)/components/client-c/microkit_futex.mk
MFUTEX_WIRE_FLAGS = --region locks

BOARD_DIR := $(MICROKIT_SDK)/board/$(MICROKIT_BOARD)/$(MICROKIT_CONFIG)
ARCH := $(shell awk '$$2 == "CONFIG_SEL4_ARCH" { print $$3 }' $(BOARD_DIR)/include/kernel/gen_config.h)
IMAGE := $(BUILD_DIR)/loader.img

ifdef TOOLCHAIN
CC := $(TOOLCHAIN)gcc
LD := $(TOOLCHAIN)ld
else
CC := clang --target=$(ARCH)-none-elf
LD := ld.lld
endif

CFLAGS_aarch64 := -mstrict-align
CFLAGS_riscv64 := -march=rv64imafdc -mabi=lp64d -mno-relax
CFLAGS := -std=gnu11 -ffreestanding -fno-pie -fno-stack-protector -O2 -g -Wall $(CFLAGS_$(ARCH))

$(IMAGE): $(MFUTEX_DIR)/c-counter.system $(BUILD_DIR)/worker.elf
	$(MICROKIT_SDK)/bin/microkit $< --search-path $(BUILD_DIR) $(MFUTEX_DIR) \
	    --board $(MICROKIT_BOARD) --config $(MICROKIT_CONFIG) -o $@ -r $(BUILD_DIR)/report.txt

$(MFUTEX_DIR)/c-counter.system: $(BUILD_DIR)/worker.elf

$(BUILD_DIR)/%.elf: %.c $(MFUTEX_HEADER) $(MFUTEX_LIB)
	$(CC) $(CFLAGS) -I$(BOARD_DIR)/include $(MFUTEX_CFLAGS) -c $< -o $(@:.elf=.o)
	$(LD) --gc-sections $(@:.elf=.o) $(MFUTEX_LIB) $(LDLIBS) \
	    -L$(BOARD_DIR)/lib -lmicrokit -Tmicrokit.ld -o $@

QEMU_aarch64 := -machine virt,virtualization=on -cpu cortex-a53 \
    -device loader,file=$(IMAGE),addr=0x70000000,cpu-num=0
QEMU_riscv64 := -machine virt -kernel $(IMAGE)
QEMU_x86_64 := -cpu qemu64,+fsgsbase,+pdpe1gb,+xsave,+xsaveopt \
    -kernel $(BOARD_DIR)/elf/sel4_32.elf -initrd $(IMAGE)

.PHONY: qemu clean

qemu: $(IMAGE)
	qemu-system-$(ARCH) $(QEMU_$(ARCH)) -m 2G -smp $(if $(findstring smp,$(MICROKIT_CONFIG)),4,1) \
	    -nodefaults -display none -serial mon:stdio

clean:
	rm -rf $(BUILD_DIR)
