# shellcheck shell=bash
# Debian's own PREEMPT_RT kernels with their headers, unpacked into the cache.

# What Debian leaves to modules, of what the guest needs.
readonly stock_modules='9pnet_virtio 9p overlay cpufreq_powersave cpufreq_userspace'

is_stock() {
    [[ $kernel == stock* ]]
}

need_stock_kernel() {
    local view=host
    need_rust
    if [[ $kernel == stock-newest ]]; then
        install_packages stock-newest
        view=newest
    elif [[ $arch == arm64 ]]; then
        install_packages stock-arm64
        view=arm64
    fi
    cached "$variant" "$(digest <<<"$stock_modules")" with_apt "$view" unpack_stock_kernel
}

# The packages of the release that Debian's metapackages name.
stock_packages() {
    local flavour=rt-${arch/x86_64/amd64}
    # Debian 12 has 6.12 beside its own kernel, which is too old.
    if [[ $kernel == stock && $(private_apt cache pkgnames "linux-image-6.12-$flavour") ]]; then
        flavour=6.12-$flavour
    fi
    private_apt cache depends --recurse --important "linux-image-$flavour" "linux-headers-$flavour" |
        grep -E '^linux-[a-z]+-[0-9]+\.[0-9]+[.+]' | grep -v -- '-unsigned$' | sort -u
}

unpack_stock_kernel() {
    local root=$cache/$variant packages headers bus=pci
    mapfile -t packages < <(stock_packages)
    ((${#packages[@]})) || die "apt offers no PREEMPT_RT kernel of Linux 6.12 or later"
    say "unpacking Debian's ${packages[*]} into $root"
    rm -rf "$root"
    mkdir -p "$root"/{usr/lib,initramfs/modules}
    ln -s usr/lib "$root/lib"
    unpack_packages "$root" "${packages[@]}"
    if [[ $arch == arm64 ]]; then
        bus=mmio
        # Kbuild's own programs run on this machine.
        with_apt host unpack_packages "$root" "$(printf '%s\n' "${packages[@]}" | grep ^linux-kbuild)"
    fi
    headers=$(echo "$root"/usr/src/linux-headers-*64)
    sed -i "s|/usr/src/|$root&|" "$headers/Makefile"
    ln -s "$headers" "$kernel_build"
    ln -s "$(find "$root" -type f -name 'vmlinuz*' -print -quit)" "$kernel_image"
    cp "$headers/.config" "$root/initramfs/config"
    # shellcheck disable=SC2086 # a list of words
    take_stock_modules "virtio_$bus" virtio_console $stock_modules
    rm -r "$root"/lib/modules/*/kernel
    if [[ $kernel == stock-newest ]]; then with_apt stable unpack_stock_compiler; fi
    echo "${packages[*]}" >"$kernel_build/.complete"
}

# Copies modules for the initramfs, each numbered after those that it needs.
take_stock_modules() {
    local name file earlier folder=$cache/$variant/initramfs/modules
    for name; do
        if grep -q "/${name//[-_]/[-_]}\.ko$" "$cache/$variant"/usr/lib/modules/*/modules.builtin; then continue; fi
        file=$(find "$cache/$variant/usr/lib/modules" -name "${name//[-_]/[-_]}.ko.xz")
        [[ $file ]] || die "Debian's kernel has no module $name"
        if compgen -G "$folder/*-$name.ko" >/dev/null; then continue; fi
        # shellcheck disable=SC2046 # a list of words
        take_stock_modules $(PATH=$PATH:/usr/sbin modinfo -F depends "$file" | tr , ' ')
        earlier=("$folder"/*)
        xz -dc "$file" >"$folder/$((10 + ${#earlier[@]}))-$name.ko"
    done
}

# A backport is built with the stable release's gcc and C library, which this
# machine may predate. So its tools are aimed at a copy of that library.
unpack_stock_compiler() {
    local root=$cache/$variant gcc packages program
    local libraries=$root/usr/lib/x86_64-linux-gnu
    gcc=$(grep -om1 'gcc-[0-9]\+' "$kernel_build/.kernelvariables")
    mapfile -t packages < <(private_apt get --simulate --no-install-recommends install "$gcc" libelf1t64 |
        awk '$1 == "Inst" && $2 !~ /binutils|san[0-9]$/ { print $2 }')
    ((${#packages[@]})) || die "apt cannot find $gcc in Debian's stable release"
    unpack_packages "$root" "${packages[@]}"
    while IFS= read -r program; do
        if [[ $(readelf -l "$program" 2>/dev/null) == *interpreter* ]]; then
            patchelf --set-interpreter "$libraries/ld-linux-x86-64.so.2" "$program"
            patchelf --force-rpath --set-rpath "$libraries" "$program"
        fi
    done < <(find "$root"/usr/{lib/linux-kbuild-*,bin/*"$gcc",libexec/gcc/*/*/cc1} -type f -executable)
}

# Sets up the environment in which modules for a stock kernel are built.
use_stock_toolchain() {
    export PATH=$PATH:$cache/$variant/usr/bin
    # Type information for BPF would need pahole.
    module_options+=(CONFIG_DEBUG_INFO_BTF_MODULES= CONFIG_PAHOLE_VERSION=0)
}
