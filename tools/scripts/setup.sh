#!/bin/sh
# setup.sh [BOARD...] [boards] [clang] [libc] [linux] [meson] [lint]
#
# Installs what is missing on Debian and Ubuntu, and names it elsewhere. A board needs its QEMU and
# its Rust target, and `boards` stands for all of them. `libc` adds the GCCs and C libraries that
# the C library is linked beside, `linux` the toolchains of the Linux executables that are tested,
# `meson` that build system, and `lint` the linters.
set -eu
root=$(CDPATH='' cd -P -- "$(dirname "$0")/../.." && pwd)
# shellcheck source=tools/scripts/common.sh
. "$root/tools/scripts/common.sh"

apt_get() {
    set -- env DEBIAN_FRONTEND=noninteractive apt-get -qq "$@"
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi >&2
}

update_once() {
    # One unreachable source need not stop us: the installation says if it mattered.
    [ -n "${updated:-}" ] || apt_get update || true
    updated=yes
}

install_packages() {
    have apt-get || die "please install what Debian calls: $*"
    echo "installing $*" >&2
    update_once
    apt_get install -y --no-install-recommends --no-remove "$@" || die "could not install: $*"
}

apt_offers() {
    have apt-get && update_once && apt-cache show "$1" >/dev/null 2>&1
}

# want COMMAND PACKAGE...
want() {
    have "$1" && return
    shift
    missing="$missing $*"
}

install_missing() {
    # shellcheck disable=SC2086 # One word for each package.
    [ -z "$missing" ] || install_packages $missing
    missing=
}

install_rust() {
    if apt_offers cargo-web; then
        install_packages cargo-web rustc-web ca-certificates
    elif apt_offers rustup; then
        install_packages rustup ca-certificates
        rustup default stable
    else
        die "please install Rust, from https://rustup.rs"
    fi
}

add_target() {
    uses_usual_rust "$1" && return
    if [ "$BARE_METAL_RUST" != debian ]; then
        # Once the other route is in place, do not wait for rustup to fail on every run.
        [ "$BARE_METAL_RUST" = auto ] && has_debian_rust && return
        have rustup && rustup target add "$1" && return
        [ "$BARE_METAL_RUST" = auto ] || die "rustup could not add the Rust target $1"
    fi
    has_debian_rust && return
    apt_offers rust-web-src || die "please install the Rust target $1: rustup target add $1"
    install_packages rustc-web rust-web-src
}

# add_component SUBCOMMAND COMPONENT PACKAGE
add_component() {
    cargo "$1" --version >/dev/null 2>&1 && return
    have rustup && rustup component add "$2" && return
    install_packages "$3"
}

# Only Debian's layout is known, and the tests that need these say so when they are skipped.
want_libcs() {
    have apt-get || return 0
    for triple in aarch64-linux-gnu riscv64-unknown-elf; do
        want $triple-gcc gcc-$triple
        [ -d /usr/lib/picolibc/$triple ] || missing="$missing picolibc-$triple"
    done
    [ -d "/usr/lib/$(uname -m)-linux-musl" ] || missing="$missing musl-dev"
}

# Likewise.
want_linux_toolchains() {
    have apt-get || return 0
    for board in $boards; do
        triple=$(board_value "$board" architecture)-linux-gnu
        package=g++-$(echo "$triple" | tr _ -)
        [ "$triple" != "$(uname -m)-linux-gnu" ] || package=g++
        want "$triple-g++" "$package"
    done
    want musl-gcc musl-tools
    want gdb-multiarch gdb-multiarch
}

add_linux_target() {
    case $(board_value "$1" architecture) in
    riscv64) set -- riscv64gc-unknown-linux-gnu ;;
    *) set -- "$(board_value "$1" architecture)-unknown-linux-musl" ;;
    esac
    has_prebuilt_core "$1" || ! have rustup || rustup target add "$1" || true
}

# QEMU is installed apart from the rest, since Debian's conflicts with a qemu-utils from another
# release, and since only a machine with an SDK has anything to boot.
install_qemu() {
    for board in $boards; do
        want "qemu-system-$(board_value "$board" architecture)" "$(board_value "$board" qemu_packages)"
    done
    qemu=$missing
    (install_missing) && missing='' && return
    missing=
    if have apt-get; then
        # shellcheck disable=SC2086 # One word for each package.
        for conflict in $(apt-get --simulate install --no-install-recommends $qemu 2>/dev/null |
            awk '$1 == "Remv" { print $2 }'); do
            echo "QEMU conflicts with the installed $conflict, and set-up removes nothing. Either remove it," \
                "or install the version that matches QEMU's: 'apt-cache policy $conflict' lists them." >&2
        done
    fi
    status=0
    "$root/tools/scripts/sdk.sh" >/dev/null || status=$?
    [ $status = 3 ] || die "booting seL4 needs QEMU:$qemu"
    echo "going on without QEMU, since there is no SDK to boot" >&2
}

missing='' boards='' linux='' lint=''
for word; do
    case $word in
    boards) boards=$(all_boards) ;;
    clang)
        want clang clang && want ld.lld lld
        # For picolibc, the C library of threaded programs.
        want cmake cmake && want ninja ninja-build
        ;;
    libc) want_libcs ;;
    linux) linux=yes ;;
    meson) want meson meson ;;
    lint) lint=yes && want shellcheck shellcheck && want jq jq ;;
    *) board_value "$word" architecture >/dev/null && boards="$boards $word" ;;
    esac
done
[ -z "$linux" ] || want_linux_toolchains
want cc gcc libc6-dev
want curl curl ca-certificates
install_missing
install_qemu

have cargo || install_rust
[ -x "$(rustc --print target-libdir)/../bin/rust-lld" ] || want ld.lld lld
[ -x "$(rustc --print target-libdir)/../bin/rust-objcopy" ] || want llvm-objcopy llvm
if [ -n "$lint" ]; then
    add_component fmt rustfmt rustfmt-web
    add_component clippy clippy rust-web-clippy
fi
for board in $boards; do
    target=$(board_value "$board" rust_target)
    add_target "$target"
    [ -z "$linux" ] || add_linux_target "$board"
    [ -z "$lint" ] || uses_usual_rust "$target" || want /usr/bin/cargo-clippy rust-web-clippy
done
install_missing
