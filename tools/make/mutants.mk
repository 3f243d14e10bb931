# docs/testing.md describes these. MUTANTS holds more options for tools/mutate.

# $(call mutate,PACKAGE,OPTIONS THAT CHOOSE ITS TESTS)
mutate = RUST_BACKTRACE=0 $(CARGO) run --quiet --package mutate -- "$$BUILD_DIR/mutants" $(1) $(2) $(MUTANTS)

TURNSTILE_TESTS := --tests microkit-futex-turnstile
# The simulator's other searches take minutes in all, which every survivor would pay.
LOCK_TESTS := --tests cases,preempt-tests,host-stage,loom-tests,interleavings \
	--only /loom/=/locks/,/mailbox/ --only /interleavings/=in_turn,permission_spent,lone_client
SPIN_TESTS := --tests microkit-futex-spinlocks,spin-tests,loom-tests --only /loom/=/spinlocks/

.PHONY: mutants mutants-turnstile mutants-locks mutants-spin mutants-tool

# A failure must not stop the crates after it.
mutants:
	@$(MAKE) --no-print-directory --keep-going mutants-turnstile mutants-locks mutants-spin

mutants-turnstile: mutants-tool
	@MODEL_SHRINKS=0 $(call mutate,microkit-futex-turnstile,$(TURNSTILE_TESTS))

mutants-locks: mutants-tool
	@SEEDS=2 $(call mutate,microkit-futex,$(LOCK_TESTS))

mutants-spin: mutants-tool
	@$(call mutate,microkit-futex-spinlocks,$(SPIN_TESTS))

mutants-tool:
	@tools/scripts/setup.sh
	@command -v cargo-mutants >/dev/null || $(CARGO) install --locked cargo-mutants
