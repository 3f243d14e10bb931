# docs/testing.md describes these. MUTANTS holds more options for tools/mutate.

# Any other option is one of cargo-mutants, which then does the whole run.
OTHER_OPTIONS = $(filter-out --re --re=% --resume --in-place,$(filter -%,$(MUTANTS)))
comma := ,

# $(call mutate,PACKAGE,OPTIONS THAT CHOOSE ITS TESTS,NEXTEST FILTER FOR CARGO-MUTANTS)
mutate = $(if $(OTHER_OPTIONS),\
	tools/scripts/mutants.sh "$$BUILD_DIR/$@" $(1) '$(subst $(comma), ,$(word 2,$(2)))' '$(3)',\
	RUST_BACKTRACE=0 $(CARGO) run --quiet --package mutate -- "$$BUILD_DIR/mutants" $(1) $(2)) $(MUTANTS)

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
	@MODEL_SHRINKS=0 $(call mutate,microkit-futex-turnstile,$(TURNSTILE_TESTS),all())

mutants-locks: mutants-tool
	@SEEDS=2 $(call mutate,microkit-futex,$(LOCK_TESTS),not binary(spinlocks))

mutants-spin: mutants-tool
	@$(call mutate,microkit-futex-spinlocks,$(SPIN_TESTS),not binary(locks) and not binary(mailbox))

mutants-tool:
	@tools/scripts/setup.sh
	@for tool in cargo-mutants $(if $(OTHER_OPTIONS),cargo-nextest); do \
		command -v $$tool >/dev/null || $(CARGO) install --locked $$tool || exit; \
	done
