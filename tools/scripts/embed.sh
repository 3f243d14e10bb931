#!/bin/sh
# embed.sh [--check]
#
# Renews the links in tools/cli/embedded, which are the sources that the command carries with it.
# Cargo leaves out of a package any folder that has a Cargo.toml, and hidden files, so the links lead
# to the entries of each component and not to the component. `.in` and `dot` disguise the names.
set -eu
cd -P "$(dirname "$0")/../.."
links=$(mktemp -d)
trap 'rm -rf "$links"' EXIT

for path in Cargo.toml Cargo.lock LICENSE .cargo/config.toml components/*/* \
    system/checkup/main.c tools/scripts/bin-as-library.sh tools/scripts/boards.ini tools/scripts/common.sh tools/scripts/cross-cargo.sh tools/scripts/sdk.sh; do
    case $path in
    components/*/tests | components/*/target) continue ;;
    *Cargo.*) link=$links/$path.in ;;
    .*) link=$links/dot$path ;;
    *) link=$links/$path ;;
    esac
    mkdir -p "${link%/*}"
    ln -s "../../../$(echo "$path" | sed 's|[^/]*$||; s|[^/]*/|../|g')$path" "$link"
done

if [ "${1:-}" != --check ]; then
    rm -rf tools/cli/embedded
    cp -RP "$links" tools/cli/embedded
elif ! diff -r --no-dereference "$links" tools/cli/embedded; then
    echo "error: run tools/scripts/embed.sh, and commit its links" >&2
    exit 1
fi
