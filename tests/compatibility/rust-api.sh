#!/bin/sh
# rust-api.sh RELEASE_TREE
#
# Has cargo-semver-checks compare the published crates with the release's.
set -eu
cd -P "$(dirname "$0")/../.."
root=$PWD
# shellcheck source=tools/scripts/common.sh
. tools/scripts/common.sh

tool=${XDG_CACHE_HOME:-$HOME/.cache}/microkit-futex/cargo-semver-checks
PATH=$PATH:$tool/bin
if ! command -v cargo-semver-checks >/dev/null; then
    echo "installing cargo-semver-checks" >&2
    # Optimising it would take several times as long as all that it does here.
    CARGO_PROFILE_RELEASE_OPT_LEVEL=0 CARGO_PROFILE_RELEASE_LTO=off CARGO_PROFILE_RELEASE_CODEGEN_UNITS=16 \
        cargo install --quiet --locked --root "$tool" cargo-semver-checks --version 0.51.0
fi

crates='microkit-futex microkit-futex-abi microkit-futex-cli microkit-futex-kernel microkit-futex-spinlocks'

# Left to itself, the tool would compile the dependencies anew for each crate. The feature `hosted` is
# only for the simulator, and is left out.
for tree in . "$1"; do
    # shellcheck disable=SC2046,SC2086 # One word for each crate.
    RUSTC_BOOTSTRAP=1 RUSTDOCFLAGS='-Zunstable-options --output-format=json --document-hidden-items' \
        cargo doc --quiet --manifest-path "$tree/Cargo.toml" --target-dir "$tree/target/api" --lib --no-deps \
        --document-private-items --features microkit-futex/lock_api $(printf -- '--package=%s ' $crates)
done

# The crates for threads are empty on a host, and the first release has none.
target=aarch64-unknown-none bare_crates=
if [ -d "$1/components/thread" ] && uses_usual_rust $target; then
    bare_crates='microkit-futex-thread microkit-futex-std'
elif [ -d "$1/components/thread" ]; then
    echo "SKIPPED the public API of the crates for threads: it needs rustup's target $target"
fi
for tree in ${bare_crates:+. "$1"}; do
    # shellcheck disable=SC2046,SC2086 # One word for each crate.
    RUSTC_BOOTSTRAP=1 RUSTDOCFLAGS='-Zunstable-options --output-format=json --document-hidden-items --cap-lints=allow' \
        cargo doc --target $target --quiet --manifest-path "$tree/Cargo.toml" \
        --target-dir "$tree/target/api" --lib --no-deps --document-private-items \
        $(printf -- '--package=%s ' $bare_crates)
    cp "$tree/target/api/$target"/doc/*.json "$tree/target/api/doc"
done

for crate in $crates $bare_crates; do
    api=target/api/doc/$(echo "$crate" | tr - _).json
    # A minor release may add to the API, and no more.
    cargo-semver-checks semver-checks --release-type minor --baseline-rustdoc "$1/$api" --current-rustdoc "$api"
    echo "ok      the public API of $crate"
done
