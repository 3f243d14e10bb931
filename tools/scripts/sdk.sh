#!/bin/sh
# Prints the path of the Microkit SDK, after downloading it if need be.
#
# Exits with 3 if there is no SDK to be had, and with 1 if the one it was given is wrong.
set -eu

# The releases that the project accepts, and the newest whose notes it has been held against.
oldest=2.3.0
newest=2.4.0
# What is downloaded: by default, the newest release on which the suites have run.
version=${SDK_VERSION:-2.3.0}
cache=${XDG_CACHE_HOME:-$HOME/.cache}/microkit-futex
sdk=$cache/microkit-sdk-$version

refuse() {
    echo "error: $*" >&2
    exit 1
}

do_without() {
    echo "no Microkit SDK: $*" >&2
    exit 3
}

# A number that orders versions, or nothing for other text. 2.3.0-dev comes after 2.3.0, and counts as it.
rank() {
    echo "$1" | awk -F '[^0-9]' 'NR == 1 && /^[0-9]+\.[0-9]+\.[0-9]+([-+][-+.0-9A-Za-z]*)?$/ {
        printf "%d\n", $1 * 1000000 + $2 * 1000 + $3 }'
}

# check_version VERSION NAME
check_version() {
    [ -n "$(rank "$1")" ] || refuse "$2 is '$1', which is no version of the Microkit"
    [ "$(rank "$1")" -ge "$(rank $oldest)" ] ||
        refuse "$2 is Microkit $1, but this project needs $oldest or a later 2.x:" \
            "an older one cannot give a PD another's TCB with <cspace>"
    [ "${1%%.*}" = 2 ] ||
        refuse "$2 is Microkit $1, but this project needs $oldest or a later 2.x:" \
            "a new major version may change what no check can see"
}

# check FOLDER NAME
check() {
    if [ ! -f "$1/VERSION" ] || [ ! -x "$1/bin/microkit" ]; then
        refuse "$2 is not a Microkit SDK: it lacks VERSION or bin/microkit"
    fi
    found=$(cat "$1/VERSION")
    check_version "$found" "$2"
}

release_url() {
    case $(uname -s) in
    Linux) os=linux ;;
    Darwin) os=macos ;;
    *) do_without "none is released for $(uname -s)" ;;
    esac
    case $(uname -m) in
    x86_64) cpu=x86-64 ;;
    aarch64 | arm64) cpu=aarch64 ;;
    *) do_without "none is released for $(uname -m)" ;;
    esac
    echo "https://github.com/seL4/microkit/releases/download/$version/microkit-sdk-$version-$os-$cpu.tar.gz"
}

sha256() {
    if command -v sha256sum >/dev/null; then sha256sum; else shasum -a 256; fi | cut -d ' ' -f 1
}

download() {
    [ "${SDK_DOWNLOAD:-yes}" != no ] ||
        do_without "MICROKIT_SDK is not set, $sdk does not exist, and SDK_DOWNLOAD=no"
    url=${SDK_URL:-$(release_url)}

    # Beside its final place, so that the SDK appears there by one rename or not at all.
    mkdir -p "$cache"
    staging=$(mktemp -d "$cache/download.XXXXXX")
    trap 'rm -rf "$staging"' EXIT
    trap 'exit 1' HUP INT TERM

    echo "downloading $url" >&2
    curl --fail --location --silent --show-error --connect-timeout 20 --speed-time 60 \
        --output "$staging/archive" --url "$url" || do_without "could not download $url"
    if [ -n "${SDK_SHA256:-}" ]; then
        sum=$(sha256 <"$staging/archive")
        [ "$sum" = "$(echo "$SDK_SHA256" | tr A-F a-f)" ] ||
            refuse "$url has the SHA-256 $sum, but SDK_SHA256 is $SDK_SHA256"
    fi
    mkdir "$staging/${sdk##*/}"
    tar -xzf "$staging/archive" -C "$staging/${sdk##*/}" --strip-components 1 --no-same-owner ||
        do_without "could not unpack $url"
    check "$staging/${sdk##*/}" "$url"
    [ "$found" = "$version" ] || refuse "$url is Microkit $found, but SDK_VERSION is $version"
    # Another run may have got there first.
    mv "$staging/${sdk##*/}" "$cache" 2>/dev/null || [ -d "$sdk" ]
}

if [ -n "${MICROKIT_SDK:-}" ]; then
    sdk=$MICROKIT_SDK
else
    check_version "$version" SDK_VERSION
    [ -e "$sdk" ] || download
fi
check "$sdk" "$sdk"
# A build that runs this many times sets SDK_NOTICE=no for all but one.
if [ "$(rank "$found")" -gt "$(rank $newest)" ] && [ "${SDK_NOTICE:-yes}" != no ]; then
    echo "note: Microkit $found is newer than $newest, the last that microkit-futex knows; its files will be checked" >&2
fi
CDPATH='' cd -- "$sdk"
pwd
