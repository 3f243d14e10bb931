#!/bin/sh
# check.sh COMMAND [make | cmake | meson | cargo]...
#
# Builds a small project with each build system and an installed command, outside the checkout, and runs
# it on seL4, for $MICROKIT_BOARD. tools/scripts/check-packages.sh calls this.
set -eu
here=$(CDPATH='' cd -P -- "$(dirname "$0")" && pwd)
# shellcheck source=tools/scripts/common.sh
. "$here/../../tools/scripts/common.sh"

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
trap 'exit 1' HUP INT TERM
mkdir "$work/bin"
ln -s "$(CDPATH='' cd -- "$(dirname "$1")" && pwd)/${1##*/}" "$work/bin/microkit-futex"
shift
PATH=$work/bin:$PATH
# Small systems boot sooner.
export THREADS=4 HEAP=4M THREAD_STACK=256K TIME_LIMIT=120
board=${MICROKIT_BOARD:-qemu_virt_aarch64}
cp -R "$here/project" "$work/a project"
cd "$work/a project"

quietly() {
    "$@" >log 2>&1 || die "$* failed: $(cat log)"
}

printed() {
    grep -q "$2" "$1" || die "no '$2' in: $(cat "$1")"
}

# Each test must have run on seL4, since the wrong one would also fail if it could not start.
printed_both_sums() {
    printed "$1" 'The sum on seL4 is 5050'
    printed "$1" 'The sum on seL4 is 4950'
}

with_make() {
    quietly make -j2 CC='microkit-futex cc'
    printed main.d sum.h
    quietly microkit-futex exec --env EXPECTED=5050 sum 100 'the sum'
    printed log 'The sum on seL4 is 5050'
}

with_cmake() (
    microkit-futex toolchain cmake >sel4.cmake
    # From here on, the file alone must decide the board.
    unset MICROKIT_BOARD
    quietly cmake --toolchain "$PWD/sel4.cmake" -B by-cmake
    quietly cmake --build by-cmake
    quietly ctest --test-dir by-cmake --verbose
    printed_both_sums log
)

with_meson() (
    microkit-futex toolchain meson >sel4.ini
    unset MICROKIT_BOARD
    quietly meson setup --cross-file sel4.ini by-meson
    quietly meson test -C by-meson
    printed_both_sums by-meson/meson-logs/testlog.txt
)

# The first Rust example of the threads page, pasted into a new package.
with_cargo() (
    quietly cargo new --vcs none ../pasted
    cd ../pasted
    quietly cargo add microkit-futex-std --path "$(microkit-futex root)/components/std"
    awk '$0 == "```rust" { on = 1; next } on && /^```/ { exit } on' "$here/../../docs/threads.md" >src/main.rs
    quietly microkit-futex run Cargo.toml
    printed log '^Mutex { data: .*4'

    cp "$here/arguments.rs" src/main.rs
    quietly microkit-futex link --threads Cargo.toml -o app.elf
    quietly microkit-futex exec --env NAME=a=b app.elf '' 'two words'
    printed log '^\["", "two words"\] Ok("a=b") Err(NotPresent) true$'
)

for system do
    "with_$system"
    echo "ok      a project that $system builds runs on $board"
done
