# docs/benchmarks.md describes these and their variables.

.PHONY: bench bench-profile

bench:
	@tools/scripts/setup.sh "$$MICROKIT_BOARD" linux
	@$(CARGO) run --quiet --package bench -- measure

bench-profile:
	@tools/scripts/setup.sh "$$MICROKIT_BOARD" linux
	@$(CARGO) run --quiet --package bench -- profile
