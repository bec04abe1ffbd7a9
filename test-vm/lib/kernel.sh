# shellcheck shell=bash
# Guest kernels. Five variables choose one: kernel, arch, debug, uclamp and patched.

kernel=${MULTIRSV_VM_KERNEL:-6.12}
arch=${MULTIRSV_VM_ARCH:-x86_64}
debug=${MULTIRSV_VM_DEBUG:-0}
uclamp=0
patched=${MULTIRSV_VM_PATCHED:-0}
# Whether to build the module without the kernel's Rust, though it has some.
standalone=${MULTIRSV_VM_STANDALONE:-0}

# What the kernel prints when it finds itself at fault.
# shellcheck disable=SC2034 # for the scripts that boot one
readonly kernel_faults='WARNING:|BUG:|Oops|Kernel panic|INFO: task .* blocked|rcu.*detected.* stall|suspected memory leak'

# Checks the choice, and sets variant, kernel_source, kernel_build and kernel_image.
choose_kernel() {
    [[ $kernel =~ ^(6\.12|newest|stock|stock-newest)$ ]] ||
        bad_usage "the kernel is 6.12, newest, stock or stock-newest, not \"$kernel\""
    [[ $arch =~ ^(x86_64|arm64)$ ]] || bad_usage "the architecture is x86_64 or arm64, not \"$arch\""
    [[ $debug$patched$standalone =~ ^[01]{3}$ ]] ||
        bad_usage "MULTIRSV_VM_DEBUG, MULTIRSV_VM_PATCHED and MULTIRSV_VM_STANDALONE are 0 or 1"
    variant=$kernel-$arch
    if ((debug)); then variant+=-debug; fi
    if ((uclamp)); then variant+=-uclamp; fi
    if ((patched)); then variant+=-patched; fi
    kernel_source=$cache/linux-$kernel
    kernel_build=$cache/build-$variant
    case $arch in
    x86_64) kernel_image=$kernel_build/arch/x86/boot/bzImage ;;
    arm64) kernel_image=$kernel_build/arch/arm64/boot/Image ;;
    esac
    if is_stock; then
        [[ $debug$uclamp$patched == 000 ]] ||
            bad_usage "a stock kernel is as Debian built it, and takes no --debug, --uclamp or --patched"
        [[ $variant != stock-newest-arm64 ]] || bad_usage "stock-newest is only for x86_64"
        kernel_build=$cache/$variant/build kernel_image=$cache/$variant/image
    fi
}

need_kernel_source() {
    local view=host
    if [[ $kernel == newest ]]; then view=newest; fi
    cached "linux-$kernel" unpacked with_apt "$view" unpack_kernel
}

need_kernel() {
    local key
    if is_stock; then
        need_stock_kernel
        return
    fi
    need_bindgen
    need_kernel_source
    if ((patched)); then
        (patched=0 && choose_kernel && need_kernel)
        key=$(cat "${kernel_build%-patched}/.complete" "$repo"/patches/*.patch | digest)
        cached "build-$variant" "$key" build_patched_kernel
    else
        cached "build-$variant" "$(kernel_inputs | digest)" build_kernel
    fi
}

unpack_kernel() {
    local package=linux-source-$kernel
    if [[ $kernel == newest ]]; then
        package=$(private_apt cache pkgnames linux-source- | sort -V | tail -n 1)
        [[ $package ]] || die "apt offers no linux-source package in Debian's backports"
    fi
    say "unpacking Debian's $package into $kernel_source"
    rm -rf "$kernel_source" "$cache/build-$kernel"-*
    unpack_packages "$kernel_source/.deb" "$package"
    tar -xf "$kernel_source/.deb/usr/src/$package.tar.xz" -C "$kernel_source" --strip-components=1
    rm -r "$kernel_source/.deb"
}

config_fragments() {
    printf '%s\n' "$repo/multirsv.config" "$repo"/test-vm/configs/{common,"$arch"}.config
    if ((debug)); then echo "$repo/test-vm/configs/debug.config"; fi
    if ((uclamp)); then echo "$repo/test-vm/configs/uclamp.config"; fi
    if [[ ${variant%-patched} != 6.12-x86_64 ]]; then echo "$repo/test-vm/configs/faults.config"; fi
}

# All that a built kernel depends on.
kernel_inputs() {
    cat "$cache/rust/version"
    config_fragments | xargs -d '\n' grep -hE '^(# )?CONFIG_'
}

build_kernel() {
    say "building Linux $variant in $kernel_build; the first time takes 10 to 15 minutes on 2 cores"
    use_kernel_toolchain
    mkdir -p "$kernel_build"
    configure_kernel
    make_kernel "${kernel_image##*/}" modules
}

make_kernel() {
    logged "build-$variant" make -C "$kernel_source" O="$kernel_build" -j"$(nproc)" "$@"
}

configure_kernel() {
    local fragments option
    mapfile -t fragments < <(config_fragments)
    make_kernel tinyconfig
    # Of two settings of one option, the later holds.
    cat "${fragments[@]}" >>"$kernel_build/.config"
    make_kernel olddefconfig
    # Kconfig drops an option whose dependencies are unmet without a word.
    while read -r option; do
        grep -qx "$option" "$kernel_build/.config" || die "Linux $variant does not accept $option"
    done < <(grep '^CONFIG_' "$repo/multirsv.config")
}

# Starts from a copy of the unpatched build. Kbuild prefers a source file in
# the build folder to the source tree's, so only what is patched is recompiled.
build_patched_kernel() {
    local original=${kernel_build%-patched} patch
    say "building Linux $variant in $kernel_build, from the unpatched build"
    use_kernel_toolchain
    rm -rf "$kernel_build"
    mkdir "$kernel_build"
    tar -cC "$original" --exclude=./.complete --format=posix . | tar -xC "$kernel_build"
    for patch in "$repo"/patches/*.patch; do
        copy_patched_sources "$patch"
        patch -d "$kernel_build" -p1 --quiet --force <"$patch" >&2 ||
            die "${patch##*/} does not apply to Linux $kernel"
    done
    # objtool is rebuilt for its new path, and every object depends on its date.
    make_kernel prepare
    if [[ -d $kernel_build/tools ]]; then
        find "$kernel_build/tools" -exec touch -r "$original/tools/objtool/objtool" {} +
    fi
    make_kernel "${kernel_image##*/}" modules
}

# Copies the files that a patch changes, and the C files that include them.
copy_patched_sources() (
    cd "$kernel_source" || return
    sed -n 's|^--- a/||p' "$1" | while IFS= read -r file; do
        [[ $file != *.h ]] || die "the test VM cannot patch an existing header, such as $file"
        echo "$file"
        grep -lF "include \"${file##*/}\"" /dev/null "$(dirname "$file")"/*.c || true
    done | xargs -d '\n' cp --no-clobber --parents -t "$kernel_build"
)
