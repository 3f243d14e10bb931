# docs/contributing.md describes the commands, and docs/building.md their variables.

MICROKIT_BOARD ?= qemu_virt_aarch64
MICROKIT_CONFIG ?= debug
BUILD_DIR ?= build
SYSTEM ?= counter

# The runner and the scripts read these, and any variable on make's command line, from the
# environment.
export MICROKIT_BOARD MICROKIT_CONFIG BUILD_DIR SYSTEM
export PATH := $(PATH):$(or $(CARGO_HOME),$(HOME)/.cargo)/bin

# Make names its job server here but does not open it for these rules, and Cargo would warn of that.
CARGO := env -u MAKEFLAGS -u MFLAGS cargo
RUNNER := $(CARGO) run --quiet --package runner --

.PHONY: run qemu-test check test lint setup dist clean

# PROGRAM is one path, which may have spaces in it, or else several.
run:
ifdef PROGRAM
	@tools/scripts/setup.sh "$$MICROKIT_BOARD" clang
	@set -- "$$PROGRAM"; [ -e "$$1" ] || set -- $$PROGRAM; \
	    MFUTEX_ROOT=. $(CARGO) run --quiet --package microkit-futex-cli -- run --cflags="$$CFLAGS" -- "$$@"
else
	@tools/scripts/setup.sh "$$MICROKIT_BOARD" $(if $(wildcard system/$(SYSTEM)/Makefile),clang)
	@$(RUNNER) run
endif

qemu-test:
	@tools/scripts/setup.sh "$$MICROKIT_BOARD" clang linux
	@$(RUNNER) test

# The host's tests are shown no SDK, so those that would boot QEMU leave that to `make test`.
check: lint
	@tools/scripts/setup.sh "$$MICROKIT_BOARD" clang libc linux
	MICROKIT_SDK= SDK_DOWNLOAD=no XDG_CACHE_HOME="$$PWD/target/no-sdk" \
	    $(CARGO) test --quiet --workspace --exclude interleavings
	@$(RUNNER) check

test:
	@tools/scripts/setup.sh boards clang libc linux
	$(CARGO) test --quiet --workspace
	@$(RUNNER) test-all

lint:
	@tools/scripts/setup.sh boards lint
	@tools/scripts/lint.sh

setup:
	@tools/scripts/setup.sh boards clang libc linux meson lint

dist:
	@tools/scripts/setup.sh boards clang
	@MFUTEX_ROOT=. $(CARGO) run --quiet --profile dist --package microkit-futex-cli -- dist -o "$$BUILD_DIR"

clean:
	rm -rf -- $(foreach board,$(shell root=. && . tools/scripts/common.sh && all_boards),"$$BUILD_DIR"/$(board))
	$(CARGO) clean

include tools/make/bench.mk
include tools/make/bench-spin.mk
include tools/make/assurance.mk
include tools/make/mutants.mk
