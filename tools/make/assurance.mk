# The long checks. `make test` runs a short soak, as the suite `soak`.

# How many waits must block.
OPERATIONS ?= 1000000
# For each fuzz target.
SECONDS ?= 60
FUZZ_TARGETS ?= requests config wire trace linux

.PHONY: soak fuzz

# Four cores, unless a configuration was asked for.
SOAK_CONFIG = $(if $(filter file,$(origin MICROKIT_CONFIG)),smp-release,$(MICROKIT_CONFIG))

# The guest notices for itself when it has stopped, so the time limit is a day.
soak:
	@TIME_LIMIT="$${TIME_LIMIT:-86400}" $(MAKE) --no-print-directory run \
		SYSTEM=tests/soak/soak.system MICROKIT_CONFIG=$(SOAK_CONFIG) \
		ARGUMENT="operations=$(OPERATIONS)"

# What the targets run is safe Rust. With no sanitizer they need no nightly compiler.
fuzz:
	@tools/scripts/setup.sh
	@command -v c++ >/dev/null || { echo "error: libFuzzer needs a C++ compiler" >&2; exit 1; }
	@command -v cargo-fuzz >/dev/null || $(CARGO) install --locked cargo-fuzz
	@for target in $(FUZZ_TARGETS); do \
		echo "fuzzing $$target"; \
		$(CARGO) fuzz run --fuzz-dir tests/fuzz --sanitizer none "$$target" -- -max_total_time=$(SECONDS) \
			-timeout=20 -verbosity=0 -print_funcs=0 -print_final_stats=1 || exit; \
	done
