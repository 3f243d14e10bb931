# docs/building.md describes the commands and their variables.

MICROKIT_BOARD ?= qemu_virt_aarch64
MICROKIT_CONFIG ?= debug
BUILD_DIR ?= build
SYSTEM ?= counter

# The runner and the scripts read these, and any variable on make's command line, from the
# environment.
export MICROKIT_BOARD MICROKIT_CONFIG BUILD_DIR SYSTEM
export PATH := $(PATH):$(or $(CARGO_HOME),$(HOME)/.cargo)/bin

RUNNER := env cargo run --quiet --package runner --

.PHONY: run qemu-test test lint setup clean

run:
	@scripts/setup.sh "$$MICROKIT_BOARD" $(if $(wildcard system/$(SYSTEM)/Makefile),clang)
	@$(RUNNER) run

qemu-test:
	@scripts/setup.sh "$$MICROKIT_BOARD" clang
	@$(RUNNER) test

test:
	@scripts/setup.sh boards clang libc
	env cargo test --quiet --workspace
	@$(RUNNER) test-all

lint:
	@scripts/setup.sh boards lint
	@scripts/lint.sh

setup:
	@scripts/setup.sh boards clang libc lint

clean:
	rm -rf -- $(foreach board,qemu_virt_aarch64 x86_64_generic qemu_virt_riscv64,"$$BUILD_DIR"/$(board))
	env cargo clean

include make/bench.mk
include make/bench-spin.mk
include make/assurance.mk
include make/mutants.mk
