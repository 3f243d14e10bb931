#!/bin/sh
# linux.sh BOARD FOLDER WORKLOADS [PROGRAM]
#
# Boots Debian's Linux with tests/bench/linux.c as its init, which it builds in FOLDER, and prints the
# console. It installs cpio if that is missing, and keeps the kernel in the user's cache.
# With a PROGRAM of tests/bench/build.sh, the init only runs that, which has the workloads.
set -eu
root=$(dirname "$0")/../../..
# shellcheck source=tools/scripts/common.sh
. "$root/tools/scripts/common.sh"
board=$1 folder=$2 workloads=$3 program=${4:-}

architecture=$(board_value "$board" architecture)
# shellcheck disable=SC2046 # The options of the machine that seL4 runs on.
set -- $(board_value "$board" qemu_machine)
case $architecture in
aarch64) debian=arm64 console=ttyAMA0 ;;
x86_64) debian=amd64 console=ttyS0 ;;
*) die "Debian 12 has no kernel for $architecture" ;;
esac
package=debian-installer-12-netboot-$debian
cache=${XDG_CACHE_HOME:-$HOME/.cache}/microkit-futex
kernel=${LINUX_KERNEL:-$cache/$package-linux}

administer() {
    have apt-get || die "Linux's rows need cpio and LINUX_KERNEL"
    [ "$(id -u)" = 0 ] && sudo='' || sudo=sudo
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get -qq "$@" >&2
}

if ! have cpio; then
    echo "installing cpio" >&2
    administer update || true
    administer install -y --no-install-recommends --no-remove cpio
fi

if [ ! -f "$kernel" ]; then
    [ -z "${LINUX_KERNEL:-}" ] || die "LINUX_KERNEL is not a file: $kernel"
    echo "taking a kernel from $package" >&2
    apt-cache show "$package" >/dev/null 2>&1 || administer update || true
    mkdir -p "$cache"
    download=$(mktemp -d "$cache/download.XXXXXX")
    trap 'rm -rf "$download"' EXIT
    (cd "$download" && apt-get -qq download "$package" >&2) ||
        die "cannot download $package: set LINUX_KERNEL to a kernel for $architecture"
    dpkg-deb --fsys-tarfile "$download"/*.deb |
        tar -xO --wildcards "*/text/debian-installer/$debian/linux" >"$download/linux"
    mv "$download/linux" "$kernel"
fi

"$root/tests/bench/build.sh" init "$architecture" "$folder/init"
if [ -n "$program" ]; then
    "$root/tests/bench/build.sh" "$program" "$architecture" "$folder/program"
    workloads="/program $workloads"
fi
(cd "$folder" && printf '%s\n' init ${program:+program} | cpio --quiet -o -H newc >initramfs)

# Without the sysctl, Linux would hold real-time tasks back for a part of every second.
# shellcheck disable=SC2086 # One word for each flag.
timeout --foreground 600 "qemu-system-$architecture" "$@" ${QEMU_FLAGS:-} \
    -nodefaults -display none -serial stdio -no-reboot -m 512M -rtc clock=vm -smp 1 \
    -icount shift=0,sleep=off -kernel "$kernel" -initrd "$folder/initramfs" \
    -append "console=$console quiet panic=-1 sysctl.kernel.sched_rt_runtime_us=-1 -- $workloads" \
    </dev/null
