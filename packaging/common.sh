# shellcheck shell=bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# What install, uninstall and deb share. Their settings come from the environment:
#
#   PREFIX     where the files will be used (/usr/local)
#   DESTDIR    a folder to stand for / while installing
#   LIBDIR     for libmultirsv (PREFIX/lib)
#   PROGRAMS   where cargo left the programs (target/release)
#   GENERATOR  a multirsv that runs here, for man pages (PROGRAMS/multirsv)
#   MODULE     a built multirsv.ko to install too
#   VIDEO      "no" leaves multirsv-video out

set -euo pipefail
shopt -s inherit_errexit nullglob
umask 022

repo=$(realpath "${BASH_SOURCE[0]%/*}/..")
version=$(sed -n 's/^version = "\(.*\)"$/\1/p' "$repo/Cargo.toml")
prefix=${PREFIX:-/usr/local} destdir=${DESTDIR:-}
programs=${PROGRAMS:-${CARGO_TARGET_DIR:-$repo/target}/release}

die() {
    echo "error: $*" >&2
    exit 2
}

# It ends up in a unit and a pkg-config file, which each have their own quoting.
[[ $prefix =~ ^/[[:alnum:]_+.,=@/~-]*$ ]] ||
    die "PREFIX must be an absolute path without spaces or quotes, not \"$prefix\""
prefix=${prefix%/}

# Lists what install added, one path a line; a folder's ends in a slash.
# shellcheck disable=SC2034
manifest=$prefix/share/multirsv/installed

# Prints the kernel release that MODULE was built for.
module_release() {
    local magic
    magic=$(grep -aom1 'vermagic=[^ ]*' "$MODULE") || die "$MODULE is not a kernel module"
    echo "${magic#vermagic=}"
}

# stage ROOT: lays every file out under the empty folder ROOT.
stage() {
    local program
    for program in multirsv libmultirsv.so libmultirsv.a; do
        [[ -f $programs/$program ]] || die "$programs/$program is not built; run: make programs"
    done
    install -D -t "$1$prefix/bin" "$programs/multirsv"
    "$repo/userspace-tool/client-c/install" "$programs" "$prefix" "$1" "${LIBDIR:-$prefix/lib}"
    stage_manual "$1$prefix/share"
    stage_module_source "$1$prefix/src/multirsv-$version"
    install -D -m 644 -t "$1$prefix/lib/udev/rules.d" "$repo/packaging/60-multirsv.rules"
    fill_in multirsv.service "$1$prefix/lib/systemd/system"
    if [[ ${VIDEO:-} != no && -f $programs/multirsv-video ]]; then
        install -t "$1$prefix/bin" "$programs/multirsv-video"
        install -m 644 -t "$1$prefix/share/man/man1" "$repo/packaging/multirsv-video.1"
    fi
    if [[ ${MODULE:-} ]]; then
        local release
        release=$(module_release)
        install -D -m 644 "$MODULE" "$1/lib/modules/$release/updates/multirsv.ko"
    fi
}

# fill_in NAME FOLDER: writes FOLDER/NAME from the template NAME.in.
fill_in() {
    mkdir -p "$2"
    sed -e "s|@BINDIR@|$prefix/bin|" -e "s|@VERSION@|$version|" "$repo/packaging/$1.in" >"$2/$1"
}

stage_manual() {
    local generator=${GENERATOR:-$programs/multirsv}
    mkdir -p "$1"/{bash-completion/completions,zsh/site-functions,fish/vendor_completions.d}
    "$generator" man-pages "$1/man/man1"
    "$generator" completions bash >"$1/bash-completion/completions/multirsv"
    "$generator" completions zsh >"$1/zsh/site-functions/_multirsv"
    "$generator" completions fish >"$1/fish/vendor_completions.d/multirsv.fish"
    copy_sources "$1/doc/multirsv" COPYING LICENSES docs examples
}

stage_module_source() {
    copy_sources "$1" Kbuild multirsv.config include rust scripts/build-module
    fill_in dkms.conf "$1"
}

# copy_sources FOLDER PATH...: copies files of the checkout, but nothing built among them.
copy_sources() {
    mkdir -p "$1"
    tar -C "$repo" -c --exclude='.*' --exclude='*.o' --exclude='*.a' --exclude='*.rlib' \
        --exclude='*_generated*' --exclude=target --exclude=tests --exclude=rust/model --mode=u=rwX,go=rX "${@:2}" |
        tar -C "$1" -x --no-same-owner
}

# Tells the running system of files that came or went; the arguments are their paths.
refresh_system() {
    local path
    if [[ $destdir ]] || ((EUID != 0)); then return; fi
    for path; do
        if [[ $path == /lib/modules/*/updates/multirsv.ko ]]; then index_modules "${path%/updates/*}"; fi
    done
    if command -v ldconfig >/dev/null; then ldconfig; fi
    if [[ -d /run/systemd/system ]]; then systemctl daemon-reload; fi
}

# Brings depmod's index of a kernel's folder up to date, or removes one that was ours alone.
index_modules() {
    if [[ -e $1/modules.order || $(find "$1" -name '*.ko*' 2>/dev/null) ]]; then
        depmod "${1##*/}"
    else
        rm -f "$1"/modules.*
    fi
}
