#!/bin/sh
# check.sh [RELEASE...]
#
# Checks that what was written against each release still works. It takes the releases from git.
set -eu
cd -P "$(dirname "$0")/../.."
root=$PWD
# shellcheck source=tools/scripts/common.sh
. tools/scripts/common.sh
# shellcheck source=tests/compatibility/threads.sh
. tests/compatibility/threads.sh

[ $# != 0 ] || set -- 9072dc7 f670c19
# Kept between runs, since a release never changes and takes a while to build.
work=$root/target/compatibility
mkdir -p "$work"
unset CARGO_TARGET_DIR
components/client-c/build.sh command "$work/microkit-futex"
export MFUTEX_ROOT="$root"
cd "$work"

status=0
MICROKIT_SDK=$("$root/tools/scripts/sdk.sh") || status=$?
[ $status = 0 ] || [ $status = 3 ]
export MICROKIT_SDK MICROKIT_BOARD=qemu_virt_aarch64 MICROKIT_CONFIG=debug
board=$MICROKIT_SDK/board/$MICROKIT_BOARD/$MICROKIT_CONFIG

# keeps WHAT FILE: each line of FILE.old must be in FILE.new.
keeps() {
    [ -s "$2.old" ] || die "found none of $release's $1"
    ! grep -vxFf "$2.new" "$2.old" || die "these $1 of $release are gone or have changed"
    echo "ok      $release: $(wc -l <"$2.old") $1"
}

# in_both FUNCTION: runs it for the release's tree with the suffix `old`, and for today's with `new`.
in_both() {
    "$1" "$old" old
    "$1" "$root" new
}

# passes WHAT ARGUMENT...: today's command must succeed.
passes() {
    what=$1
    shift
    ./microkit-futex "$@" >console 2>&1 || { cat console && die "$release: $what failed"; }
    echo "ok      $release: $what, on seL4"
}

# Its types hold the size and alignment of each lock, which the library asserts of the Rust type.
describe_header() {
    set -- "$1/components/client-c/include/microkit_futex.h" "$2"
    gcc -E -dM "$1" | grep '^#define MFUTEX_' >"macros.$2"
    gcc -E -P "$1" | xargs | grep -oE 'typedef ([^;{]|\{[^}]*\})*;' | grep mfutex_ >"types.$2"
    gcc -fsyntax-only -aux-info prototypes "$1"
    sed -n 's|^/\*.*\*/ \(.*mfutex_.*\)|\1|p' prototypes >"calls.$2"
}

# Make's targets, the variables of the makefile that users include, and the scripts that they can name.
describe_makefiles() {
    {
        find "$1/Makefile" "$1/tools/make" -type f -exec sed -n 's/^\.PHONY://p' {} + 2>/dev/null | tr ' ' '\n'
        grep -oE '^MFUTEX[A-Z_]*' "$1/components/client-c/microkit_futex.mk"
        (cd "$1" && ls scripts/*.sh components/client-c/*.sh)
    } | sort -u >"makefiles.$2"
}

# Each option with whether it takes a value, each default, variable and choice, by subcommand.
describe_command() {
    "$1/components/client-c/build.sh" command "command.$2"
    for name in $("./command.$2" --help | sed -n '/^Commands:/,/^$/ s/^  \([a-z]*\) .*/\1/p' | grep -vx help); do
        "./command.$2" "$name" -h >help
        {
            grep -oE '^ +(-[a-zA-Z], )?--[a-z-]+( <)?|\[default: [^]]*\]|\[env: [A-Z_]+' help
            sed -n 's/.*\[possible values: \([^]]*\)\].*/\1/p' help | tr , '\n'
        } | sed "s/^ */$name: /"
    done >"options.$2"
}

check_sources() {
    in_both describe_header
    keeps "C macros" macros
    keeps "C types and lock layouts" types
    keeps "C prototypes" calls
    in_both describe_makefiles
    keeps "make targets, variables and scripts" makefiles
    in_both describe_command
    keeps "options, defaults and choices of the command" options

    # The release's manual has the summary of its sample.
    sed -n '/^word  *waits/,/^low /p' "$old/docs/tracing.md" | tr -s ' ' | grep . >summary.old
    ./microkit-futex trace "$old/tools/cli/tests/samples/inversion.log" -o trace \
        --name region0+0x0=PlainMutex --name region0+0x8=Mutex | sed s/region0/locks/ | tr -s ' ' >summary.new
    keeps "lines of the trace sample's summary" summary

    "$root/tests/compatibility/rust-api.sh" "$old"
}

check_library() {
    rm -rf counter mixed
    make --silent -C "$old/system/c-counter" MICROKIT_FUTEX="$root" BUILD_DIR="$work/counter" >/dev/null
    passes "its c-counter, unchanged" boot counter/loader.img

    "$old/components/client-c/build.sh" library "$board" library.old
    cp counter/futex/libmicrokit_futex.a library.new
    for age in old new; do
        nm --extern-only --defined-only library.$age | awk 'NF == 3 { print $3 }' >symbols.$age
    done
    keeps "symbols of the library" symbols

    # The meaning of each bit of a lock, and of the client's pages, shows only when two versions meet.
    ./microkit-futex new mixed >/dev/null
    cp "$root/tests/compatibility/worker.c" mixed
    sed -i.old '/"second"/,$ s/worker.elf/released.elf/' mixed/app.system
    grep -q released.elf mixed/app.system
    ./microkit-futex link --cflags="-I$old/components/client-c/include" mixed/worker.c library.old \
        -o mixed/build/released.elf
    make --silent -C mixed BUILD_DIR=build >/dev/null
    passes "each blocking lock between its library and today's" boot mixed/build/loader.img
}

for release; do
    if ! git cat-file -e "$release^{commit}" 2>/dev/null; then
        echo "SKIPPED every check against $release: this clone lacks it. Try 'git fetch --unshallow'."
        continue
    fi
    old=$work/$release
    mkdir -p "$old"
    git -C "$root" archive "$release" | tar -xC "$old"
    check_sources
    if [ $status = 3 ]; then
        echo "SKIPPED the libraries, POSIX headers and programs of $release: no SDK"
        continue
    fi
    check_library
    if [ -d "$old/components/posix" ]; then check_threads; fi
done
