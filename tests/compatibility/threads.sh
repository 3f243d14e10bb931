# The part of check.sh for a release that has threads. It needs an SDK.
# shellcheck shell=sh disable=SC2154 # check.sh sets the variables.

# What a program gets from our POSIX headers and those of picolibc, with everything visible. A type may
# gain fields in its spare room, so it is held to its size and alignment.
describe_posix() {
    rm -rf "posix.$2" && mkdir "posix.$2"
    MFUTEX_ROOT=$1 "./command.$2" build picolibc -o "posix.$2/picolibc.tar"
    MFUTEX_ROOT=$1 "./command.$2" build posix -o "posix.$2/posix.a"
    tar -oxf "posix.$2/picolibc.tar" -C "posix.$2"
    nm --extern-only --defined-only "posix.$2/posix.a" "posix.$2/libc.a" 2>/dev/null |
        awk 'NF == 3 && $3 !~ /^_/ { print $3 }' | sort -u >"posix-symbols.$2"

    (cd "$old/components" && find posix/include thread/include -name '*.h') |
        sed 's|.*include/\(.*\)|#include <\1>|' | sort >headers.c
    ours="$1/components/posix/include $1/components/thread/include"
    compile="aarch64-linux-gnu-gcc -D_GNU_SOURCE -nostdinc -I$1/components/posix/include
        -I$1/components/thread/include -I$1/components/client-c/include -Iposix.$2/include
        -isystem $(aarch64-linux-gnu-gcc -print-file-name=include)"
    $compile -E -dM headers.c | grep -E '^#define (_POSIX_)?[A-Za-z]' | grep -v '^#define MFUTEX_' >"posix-macros.$2"
    $compile -fsyntax-only -aux-info prototypes headers.c
    sed -n 's|^/\*.*:NC \*/ ||p' prototypes | sort -u >"posix-calls.$2"

    cp headers.c sizes.c
    # shellcheck disable=SC2086 # Two folders.
    grep -rhoE '\b(pthread|sem|thrd|mtx|cnd|tss|cpu)_([a-z]+_)?t\b|\bonce_flag\b' $ours | sort -u |
        sed 's/.*/char size_of_&[sizeof(&)], alignment_of_&[_Alignof(&)];/' >>sizes.c
    $compile -S -o - sizes.c | grep -E '\.size.*_of_' >"posix-types.$2"
}

check_threads() {
    in_both describe_posix
    keeps "POSIX macros" posix-macros
    keeps "POSIX prototypes" posix-calls
    keeps "sizes and alignments of POSIX types" posix-types
    keeps "symbols of the POSIX and C libraries" posix-symbols

    rm -rf events sharing rust/src
    passes "its POSIX example, unchanged" run "$old/system/threads/count.c" --threads 8
    make --silent -C "$old/tests/threads/makefile" MICROKIT_FUTEX="$root" BUILD_DIR="$work/events" >/dev/null
    passes "its makefile for a program with threads and events, unchanged" boot --exit-status events/loader.img

    mkdir -p rust/.cargo
    cp -R "$old/system/threads/src" rust
    cp "$root/.cargo/config.toml" rust/.cargo
    cp "$root/Cargo.lock" rust
    cat >rust/Cargo.toml <<-END
		[package]
		name = "released"
		edition = "2024"
		[dependencies]
		microkit-futex-std.path = "$root/components/std"
		[profile.pd]
		inherits = "release"
		panic = "abort"
		[workspace]
	END
    passes "its Rust example, unchanged" run rust/Cargo.toml

    # One program is linked by the release and the other today. They share POSIX objects and a console.
    for released in high low; do
        mkdir -p sharing
        sed "/name=\"$released\"/,/elf/ s/sharing.elf/released.elf/" "$old/tests/posix/sharing.system" >app.system
        grep -q released.elf app.system
        MFUTEX_ROOT=$old ./command.old link --threads "$old/tests/posix/sharing/main.c" -o sharing/released.elf
        ./microkit-futex link --threads "$old/tests/posix/sharing/main.c" -o sharing/sharing.elf
        ./microkit-futex build server -o sharing/microkit_futex_server.elf
        ./microkit-futex wire app.system --threads '*:1' --heap '*:64K' --thread-stack '*:64K' \
            --region shared --console "$MICROKIT_BOARD" -o sharing >/dev/null
        "$MICROKIT_SDK/bin/microkit" sharing/app.system --search-path sharing --board "$MICROKIT_BOARD" \
            --config "$MICROKIT_CONFIG" -o sharing/loader.img -r sharing/report.txt >/dev/null
        passes "its image as the $released of two programs that share a mutex" boot --exit-status sharing/loader.img
    done
}
