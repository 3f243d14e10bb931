#!/bin/sh
# Uses the product from outside the checkout, in each way that a user can get it: from the packages,
# from a git URL, and from the archive of `make dist`.
set -eu
cd -P "$(dirname "$0")/../.."
root=$PWD
# shellcheck source=tools/scripts/common.sh
. tools/scripts/common.sh

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
trap 'exit 1' HUP INT TERM

cargo metadata --format-version 1 --no-deps >"$work/metadata"
# One folder for every build below, so that other people's crates are compiled once.
# Cargo keeps each package that it verifies in its home, by version and by this folder's name, and
# would build against those of an earlier commit. A link gives the folder a new name.
target=$(jq -r .target_directory "$work/metadata")
mkdir -p "$target"
rm -f "$target"/package/*.crate
ln -s "$target" "$work/target"
export CARGO_TARGET_DIR="$target"
publishable=$(jq -r '.packages[] | select(.publish != []) | .name' "$work/metadata")
version=$(jq -r '.packages[] | select(.name == "microkit-futex").version' "$work/metadata")

status=0
MICROKIT_SDK=$(tools/scripts/sdk.sh) || status=$?
[ $status = 0 ] || [ $status = 3 ]
export MICROKIT_SDK XDG_CACHE_HOME="$work/cache"

# refused WORDS COMMAND...
refused() {
    words=$1
    shift
    if "$@" >log 2>&1 || ! grep -q "$words" log; then die "$* should have said '$words': $(cat log)"; fi
}

# new COMMAND LANGUAGE [MAKE_VARIABLE...]: writes a system in the folder LANGUAGE, and boots it.
new() (
    command=$1 language=$2
    shift 2
    unset CARGO_TARGET_DIR
    rm -rf "$language"
    "$command" new "$language" --language "$language" >/dev/null
    if [ -z "$MICROKIT_SDK" ]; then
        refused 'set MICROKIT_SDK' make -C "$language"
        echo "SKIPPED booting a new system in $language: no SDK"
        return
    fi
    make -j2 --no-print-directory -C "$language" run "$@" >log 2>&1 || die "$(cat log)"
    if [ "$(tail -n 1 log)" != PASS ] || grep -e jobserver -e ^warning log; then die "$(cat log)"; fi
    echo "ok      a new system in $language boots${1:+ with $*}"
)

# example LANGUAGE: the first block of that language in the page.
example() {
    awk -v fence="\`\`\`$1" '$0 == fence { on = 1; next } on && /^```/ { exit } on' "$root/docs/rust.md"
}

# use NAME DEPENDENCY INSTALL_OPTION...: installs the command, and builds the page's example.
use() (
    name=$1 dependency=$2
    shift 2
    mkdir -p "$work/$name/src"
    cd "$work/$name"
    cargo install --quiet --debug --root . "$@"
    example xml >app.system
    bin/microkit-futex wire app.system --region locks -o build >/dev/null
    grep -q futex_server build/app.system
    bin/microkit-futex trace "$root/tools/cli/tests/samples/inversion.log" -o build | grep -q boosts

    example rust >src/lib.rs
    cat >Cargo.toml <<EOF
package = { name = "app", edition = "2024" }

[dependencies]
microkit-futex = { $dependency, features = ["lock_api"] }
microkit-futex-spinlocks = { $dependency }
EOF
    "$root/tools/scripts/cross-cargo.sh" qemu_virt_aarch64 rustc --quiet --release --crate-type staticlib
    echo "ok      the crates and the command, from $name"
)

set --
for name in $publishable; do
    set -- "$@" --package "$name"
done
CARGO_TARGET_DIR=$work/target cargo package --quiet --allow-dirty
RUSTDOCFLAGS='-D warnings' cargo doc --quiet --no-deps --features microkit-futex/lock_api "$@"
echo "ok      cargo package and cargo doc"

# The unpacked packages stand in for crates.io.
mkdir -p "$work/packages/.cargo"
echo '[patch.crates-io]' >"$work/packages/.cargo/config.toml"
for name in $publishable; do
    # With today's date on the files, so that Cargo cannot take an earlier build for fresh.
    tar -xzmf "$CARGO_TARGET_DIR/package/$name-$version.crate" -C "$work/packages"
    echo "$name.path = '$name-$version'" >>"$work/packages/.cargo/config.toml"
done
use packages "version = '$version'" --path "microkit-futex-cli-$version"

# A repository of one commit, because Cargo cannot fetch from a shallow clone, as CI's may be.
git init --quiet "$work/repository"
git archive HEAD | tar -xC "$work/repository"
git -C "$work/repository" add --all
git -C "$work/repository" -c user.name=test -c user.email=test@example.invalid commit --quiet -m test
url=file://$work/repository
use git "git = '$url'" --locked --git "$url" microkit-futex-cli

# The commands must now do without the sources that they were built from.
mv "$work/packages/bin/microkit-futex" "$work/from-packages"
rm -rf "$work/packages" "$work/repository"
cd "$work"
new ./from-packages c
new ./from-packages rust
new git/bin/microkit-futex c
refused 'not empty' ./from-packages new c

if [ -z "$MICROKIT_SDK" ]; then
    cd "$(./from-packages root)/components/server"
    ../../tools/scripts/cross-cargo.sh qemu_virt_aarch64 check --quiet
    echo "ok      the server compiles from the sources that the command carries"
    echo "SKIPPED the archive: no SDK"
    exit
fi
"$root/tests/build-systems/check.sh" ./from-packages make cmake meson cargo

# As `make dist` does, but with a command that is built already.
tar -xzf "$(MFUTEX_ROOT=$root ./from-packages dist -o . 2>log || cat log >&2)"
archive=$work/microkit-futex-$version
mkdir no-rust
for tool in cargo rustc rustup; do
    ln -s "$(command -v false)" no-rust/$tool
done
PATH=$work/no-rust:$PATH
for board in $(all_boards); do
    new "$archive/bin/microkit-futex" c MICROKIT_BOARD="$board"
done
MICROKIT_BOARD=x86_64_generic "$root/tests/build-systems/check.sh" "$archive/bin/microkit-futex" make

# An SDK of a later release, and then one whose address space differs from the archive's.
sdk=$MICROKIT_SDK later=$work/later-sdk
mkdir -p "$later/board/qemu_virt_aarch64"
cp -R "$sdk/bin" "$later"
cp -R "$sdk/board/qemu_virt_aarch64/debug" "$later/board/qemu_virt_aarch64"
echo 2.99.0 >"$later/VERSION"
new "$archive/bin/microkit-futex" c MICROKIT_SDK="$later"
[ "$(grep -c 'Microkit 2.99.0 is newer' log)" = 1 ] || die "not one notice of a newer SDK: $(cat log)"
refused 'add-timer names odroidc4, but .* is built for qemu_virt_aarch64' \
    make -C c MFUTEX_WIRE_FLAGS='--region locks --add-timer odroidc4'
sed -i.old 's/"vspace_user_top": /&1/' "$later/board/qemu_virt_aarch64/debug/address_space_constants.json"
refused 'built with vspace_user_top=.* but this SDK has' make -C c MICROKIT_SDK="$later"
echo "ok      the archive serves a later SDK unless its facts differ, and refuses another board's timer"

rm -r "$archive/prebuilt/x86_64_generic"
refused 'has no .* for the board x86_64_generic' make -C c MICROKIT_BOARD=x86_64_generic
echo >>"$archive/prebuilt/qemu_virt_aarch64/debug/microkit_futex_server.elf"
refused 'server.elf .*different versions' make -C c
echo >>"$archive/components/client-c/include/microkit_futex.h"
refused 'microkit_futex.h .*different versions' make -C c
sed -i.old 1s/^/9/ "$archive/prebuilt/CONTENTS"
refused 'the command is version .*different versions' make -C c
echo "ok      the archive needs no Rust, and refuses a board that it lacks and mixed versions"
