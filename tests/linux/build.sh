#!/bin/sh
# build.sh PROGRAM ARCHITECTURE [OUTPUT]
#
# Builds one of this folder's Linux executables with the ordinary toolchains. Without OUTPUT it only
# says, by its status, whether this host has the toolchain.
set -eu
cd -P "$(dirname "$0")"
program=$1 architecture=$2 output=${3:-}
gnu=$architecture-linux-gnu
case $architecture in
riscv64) rust=riscv64gc-unknown-linux-gnu linker=$gnu-gcc ;;
*) rust=$architecture-unknown-linux-musl linker=rust-lld ;;
esac

if [ -z "$output" ]; then
    case $program in
    glibc) command -v "$gnu-gcc" ;;
    musl) command -v "$architecture-linux-musl-gcc" ;;
    runtimes) command -v "$gnu-g++" ;;
    rust) ls "$(rustc --print target-libdir --target "$rust")"/libstd-*.rlib && { [ "$linker" = rust-lld ] || command -v "$linker"; } ;;
    esac >/dev/null 2>&1
    exit
fi

calls() {
    "$1" -static -O2 -Wall -Werror -pthread -I../../components/linux-api/include \
        "-DFOLDER=\"$PWD/calls\"" calls/*.c -lm -o "$output"
}

case $program in
glibc) calls "$gnu-gcc" ;;
musl) calls "$architecture-linux-musl-gcc" ;;
runtimes)
    # The linker always warns that OpenMP's library can call dlopen, so it is heard only if it fails.
    said=$("$gnu-g++" -static -std=c++20 -O1 -Wall -Werror -fopenmp runtimes/main.cpp -o "$output" 2>&1) ||
        { echo "$said" >&2 && exit 1; }
    ;;
rust)
    unset MAKEFLAGS MFLAGS
    cargo run --quiet --package linux-rust compress >"${output%/*}/compressed.bin"
    cargo build --quiet --package linux-rust --target "$rust" --config "target.$rust.linker='$linker'" \
        --config "target.$rust.rustflags=['-Ctarget-feature=+crt-static']"
    cp "$(cargo metadata --format-version 1 --no-deps | sed 's/.*"target_directory":"\([^"]*\)".*/\1/')/$rust/debug/linux-rust" "$output"
    ;;
esac
