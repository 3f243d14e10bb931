# docs/mutants.md describes these. MUTANTS holds more options for cargo-mutants.

MUTATE = env cargo mutants --output "$$BUILD_DIR/$@" $(MUTANTS)

# cargo-mutants times only the mutated package's own tests, so other packages' need a set limit.
tested_by = $(addprefix --test-package=,$(1)) --minimum-test-timeout 180

.PHONY: mutants mutants-turnstile mutants-locks mutants-spin mutants-tool

# Survivors make cargo-mutants fail, which must not stop the crates after it.
mutants:
	@$(MAKE) --no-print-directory --keep-going mutants-turnstile mutants-locks mutants-spin

mutants-turnstile: mutants-tool
	@$(MUTATE) --package microkit-futex-turnstile

mutants-locks: mutants-tool
	@$(MUTATE) --package microkit-futex $(call tested_by,cases preempt-tests simulated loom-tests)

mutants-spin: mutants-tool
	@$(MUTATE) --package microkit-futex-spinlocks \
		$(call tested_by,microkit-futex-spinlocks spin-tests loom-tests)

mutants-tool:
	@scripts/setup.sh
	@command -v cargo-mutants >/dev/null || env cargo install --locked cargo-mutants
	@mkdir -p "$$BUILD_DIR"
