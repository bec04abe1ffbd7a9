# shellcheck shell=bash
# What the guest gets from this checkout: kernel modules and programs.

module_options=()

# build_modules NAME DIR PATH...: builds the Kbuild in DIR, whose sources are
# the PATHs, and prints the folder that holds the modules. Results are kept by
# content, so checkouts share them and a running guest's never change.
build_modules() {
    local name=$1-$variant key
    key=$({
        cat "$kernel_build/.complete" "$kernel_build/include/generated/utsversion.h"
        cd "$2" && module_sources "${@:3}" | xargs -d '\n' sha256sum
    } | digest)
    cached "modules/$name-$key" built locked "work-$name" compile_modules "$name" "$key" "${@:2}"
    touch "$cache/modules/$name-$key"
    echo "$cache/modules/$name-$key"
}

# Leaves out what `make KDIR=...` builds in place, and the model of the kernel.
module_sources() {
    find "$@" \( -name target -o -path rust/model \) -prune -o -type f ! -name '.*' ! -name '*.o' ! -name '*.a' ! -name '*.rlib' \
        ! -name '*_generated*' -print | LC_ALL=C sort
}

compile_modules() {
    local work=$cache/work/$1 result=$cache/modules/$1-$2 file sources
    say "building $1"
    cd "$3" || return
    # Linux 6.12 builds a module only among its sources, so build a copy. Files
    # that are the same keep their dates, which keeps the build incremental.
    sources=$(module_sources "${@:4}")
    mkdir -p "$work" "$result"
    if [[ -f $work/.sources ]]; then
        LC_ALL=C comm -23 "$work/.sources" - <<<"$sources" | (cd "$work" && xargs -rd '\n' rm -f)
    fi
    rm -f "$work"/*.ko
    echo "$sources" >"$work/.sources"
    while IFS= read -r file; do
        cmp -s "$file" "$work/$file" || install -D "$file" "$work/$file"
    done <<<"$sources"
    use_kernel_toolchain
    make -s -C "$kernel_build" M="$work" -j"$(nproc)" "${module_options[@]}" modules </dev/null 2>&1 |
        tee "$work/.log" >&2 || die "$1 did not build"
    # A stock kernel is hardened, and these two check that the module is too.
    if is_stock && grep -qE 'warning: objtool|WARNING: modpost' "$work/.log"; then
        # Or the next build would have nothing to do, and pass.
        find "$work" -name '*.o' -delete
        die "$1 built with warnings"
    fi
    cp "$work"/*.ko "$result"
    find "$cache/modules" -mindepth 1 -maxdepth 1 -mtime +7 -exec rm -r {} +
}

# Prints the path of multirsv.ko for the chosen kernel.
build_multirsv_module() {
    local folder name=multirsv
    if ((standalone)); then
        name+=-standalone
        module_options+=(STANDALONE=yes)
    fi
    folder=$(build_modules "$name" "${MULTIRSV_VM_MODULE_SOURCE:-$repo}" Kbuild include rust)
    echo "$folder/multirsv.ko"
}

# The folder of the programs built for the guest.
programs_folder() {
    local folder=${CARGO_TARGET_DIR:-$repo/target}
    if [[ $arch == arm64 ]]; then folder+=/$arm64_target; fi
    realpath -m "$folder/release"
}

# Makes `cargo` build for the guest.
use_guest_compilers() {
    if [[ $arch == arm64 ]]; then
        need_arm64
        use_arm64_compilers
    else
        use_cargo
    fi
}

# build_programs PACKAGE...
build_programs() (
    use_guest_compilers
    cd "$repo" || return
    cargo build --release --quiet "${@/#/--package=}" </dev/null >&2 || die "cargo build failed"
)
