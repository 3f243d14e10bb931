# shellcheck shell=sh
# What the other scripts share. Each sets `root` to the top of the tree first.

# Make names its job server here but does not open it for these scripts, and Cargo would warn of that.
unset MAKEFLAGS MFLAGS

# rustup's usual place, which a shell that is older than the installation does not search.
command -v cargo >/dev/null || PATH=$PATH:${CARGO_HOME:-$HOME/.cargo}/bin

have() {
    command -v "$1" >/dev/null
}

die() {
    echo "error: $*" >&2
    exit 1
}

# The boards that the suites boot in QEMU.
all_boards() {
    awk -F '[][]' '/^\[/ { board = $2 } /^qemu_machine = / { print board }' \
        "${root:?}/tools/scripts/boards.ini" | xargs
}

# board_value BOARD KEY
board_value() {
    case " $(all_boards) " in
    *" $1 "*) sed -n "/^\[$1\]/,/^\$/s/^$2 = //p" "$root/tools/scripts/boards.ini" ;;
    *) die "unknown board '$1': choose one of $(all_boards)" ;;
    esac
}

# Whether the usual compiler has a built `core` for a target.
has_prebuilt_core() {
    set -- "$(rustc --print target-libdir --target "$1")"/libcore-*.rlib
    [ -f "$1" ]
}

# Whether Debian's compiler is there, with the source of its `core`.
has_debian_rust() {
    [ -x /usr/bin/rustc ] &&
        [ -f "$(/usr/bin/rustc --print sysroot)/lib/rustlib/src/rust/library/core/Cargo.toml" ]
}

case ${BARE_METAL_RUST:=auto} in
auto | rustup | debian) ;;
*) die "BARE_METAL_RUST is '$BARE_METAL_RUST': choose auto, rustup or debian" ;;
esac

# Whether code for a target is compiled by the usual compiler, and not by Debian's.
uses_usual_rust() {
    [ "$BARE_METAL_RUST" != debian ] && has_prebuilt_core "$1"
}
