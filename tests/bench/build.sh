#!/bin/sh
# build.sh PROGRAM ARCHITECTURE [OUTPUT]
#
# Links `init`, which is linux.c, or `glibc`, which is posix/main.c, statically for Linux. Without OUTPUT
# it only says, by its status, whether this host has the toolchain.
set -eu
compiler=$2-linux-gnu-gcc output=${3:-}
if [ -z "$output" ]; then
    [ -f "$("$compiler" -print-file-name=libc.a 2>/dev/null)" ]
    exit
fi
case $1 in
init) source=linux.c ;;
glibc) source=posix/main.c ;;
esac
"$compiler" -O2 -Wall -Wextra -Werror -static -pthread -o "$output" "$(dirname "$0")/$source"
