#!/bin/sh
# mutants.sh OUTPUT PACKAGE TEST_PACKAGES FILTER [OPTION...]
#
# Runs cargo-mutants, and fails if a mutant survives that .cargo/survivors.txt does not explain. It needs
# cargo-nextest, and takes any option of cargo-mutants. `make mutants` uses the quicker tools/mutate.
set -eu
cd -P "$(dirname "$0")/../.."
# shellcheck source=tools/scripts/common.sh
. tools/scripts/common.sh

output=$1 package=$2 test_packages=$3 filter=$4
shift 4
mkdir -p "$output"
export NEXTEST_PROFILE=mutants RUST_BACKTRACE=0

selection=
for name in $test_packages; do
    selection="$selection --package=$name"
    set -- "$@" --test-package="$name"
done

# A test that fails already would catch every mutant, and cargo-mutants checks only the mutated
# package's own.
# shellcheck disable=SC2086 # One word for each package.
cargo nextest run --cargo-profile mutants --status-level fail $selection --filterset "$filter"

status=0
cargo mutants --output "$output" --package "$package" --baseline skip --timeout 900 \
    --cargo-test-arg "--filterset=$filter" "$@" || status=$?
# Two means that some survived.
[ $status = 0 ] || [ $status = 2 ] || exit $status

# Without line and column, so that the list outlasts an edit. Each entry explains one survivor.
sed -E 's/:[0-9]+:[0-9]+:/:/' "$output/mutants.out/missed.txt" | sort >"$output/survivors"
unexplained=$(sort .cargo/survivors.txt | comm -13 - "$output/survivors")
[ -z "$unexplained" ] || die "no test fails for these, and .cargo/survivors.txt lacks them:
$unexplained"
echo "ok      $(wc -l <"$output/survivors") survivors, each explained"
