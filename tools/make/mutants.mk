# docs/testing.md describes these. MUTANTS holds more options for cargo-mutants.

# $(call mutate,PACKAGE,PACKAGES WHOSE TESTS RUN,NEXTEST FILTER)
mutate = tools/scripts/mutants.sh "$$BUILD_DIR/$@" $(1) '$(2)' '$(3)' $(MUTANTS)

.PHONY: mutants mutants-turnstile mutants-locks mutants-spin mutants-tool

# A failure must not stop the crates after it.
mutants:
	@$(MAKE) --no-print-directory --keep-going mutants-turnstile mutants-locks mutants-spin

mutants-turnstile: mutants-tool
	@$(call mutate,microkit-futex-turnstile,microkit-futex-turnstile,all())

mutants-locks: mutants-tool
	@SEEDS=2 $(call mutate,microkit-futex,cases preempt-tests host-stage loom-tests interleavings,\
		not binary(spinlocks))

mutants-spin: mutants-tool
	@$(call mutate,microkit-futex-spinlocks,microkit-futex-spinlocks spin-tests loom-tests,\
		not binary(locks) and not binary(mailbox))

mutants-tool:
	@tools/scripts/setup.sh
	@for tool in cargo-mutants cargo-nextest; do \
		command -v $$tool >/dev/null || $(CARGO) install --locked $$tool || exit; \
	done
