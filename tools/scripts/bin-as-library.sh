#!/bin/sh
# bin-as-library.sh RUSTC [ARGUMENT...]
#
# A RUSTC_WORKSPACE_WRAPPER that compiles a package's main.rs as a static library, and leaves that where
# Cargo expects the executable. Cargo has no option for this, and rustc refuses an executable that has a
# `fn main` and no `std`.
set -eu
# Cargo sets this for an executable, and not for a build script.
[ -n "${CARGO_BIN_NAME:-}" ] || exec "$@"

previous='' folder='' suffix=''
for argument do
    shift
    case $previous=$argument in
    --crate-type=bin) argument=staticlib ;;
    --out-dir=*) folder=$argument ;;
    -C=extra-filename=*) suffix=${argument#*=} ;;
    esac
    set -- "$@" "$argument"
    previous=$argument
done
"$@"
mv "$folder/lib$CARGO_CRATE_NAME$suffix.a" "$folder/$CARGO_CRATE_NAME$suffix"
