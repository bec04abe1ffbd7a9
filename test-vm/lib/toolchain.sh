# shellcheck shell=bash
# The compilers for the guest kernel, and virtme-ng, all private to the cache.

readonly bindgen_version=0.71.1 virtme_version=1.42 llvm_version=19
readonly oldest_rust=1.85

# What the names of Rust's packages carry: Debian 12's plain ones are too old.
rust_flavour() {
    if [[ $(codename_of /) == bookworm ]]; then echo -web; fi
}

# Debian's Rust conflicts with its rustup package, so it is unpacked, not installed.
need_rust() {
    install_packages toolchain
    cached rust "$oldest_rust" with_apt host unpack_rust
}

unpack_rust() {
    local version package packages=() web
    web=$(rust_flavour)
    # The oldest that will do: the closest to what the kernel was tested with.
    version=$(private_apt cache madison "rustc$web" | awk '{ print $3 }' | sort -V |
        awk -F. -v oldest="${oldest_rust#1.}" '$2 >= oldest && !seen++')
    [[ $version ]] || die "apt offers no rustc$web $oldest_rust or later"
    for package in {rustc,cargo,rustfmt}"$web" "rust$web"-{clippy,src} "libstd-rust$web"-{dev,"${version%.*+*}"}; do
        packages+=("$package=$version")
    done
    say "unpacking Debian's Rust $version into $cache/rust"
    rm -rf "$cache"/{rust,cross-arm64}
    unpack_packages "$cache/rust" "${packages[@]}"
    echo "$version" >"$cache/rust/version"
}

use_private_rust() {
    export PATH=$cache/rust/usr/bin:$PATH LD_LIBRARY_PATH=$cache/rust/usr/lib/$HOSTTYPE-linux-gnu
}

# Makes `cargo` work: the user's own if it is recent enough, or else ours.
use_cargo() {
    local version
    version=$(cargo --version 2>/dev/null | cut -d. -f2) || version=0
    if ((version < ${oldest_rust#1.})); then
        "$repo/test-vm/check-host" 2>/dev/null ||
            die "the tools need cargo $oldest_rust or later: install it from your distribution or with rustup"
        need_rust
        use_private_rust
    fi
}

need_bindgen() {
    need_rust
    cached bindgen "$bindgen_version" build_bindgen
}

build_bindgen() {
    say "building bindgen $bindgen_version from crates.io into $cache/bindgen"
    use_private_rust
    # Unoptimised, it builds in a third of the time and spends its own in libclang.
    CARGO_PROFILE_DEV_DEBUG=false logged bindgen cargo install --quiet --debug --locked --force \
        --root "$cache/bindgen" --target-dir "$cache/bindgen/target" "bindgen-cli@$bindgen_version"
    rm -r "$cache/bindgen/target"
}

# Sets up the environment in which guest kernels and their modules are built.
use_kernel_toolchain() {
    use_private_rust
    if is_stock; then
        use_stock_toolchain
    else
        export PATH=$cache/bindgen/bin:$PATH ARCH=${arch%_64}
        export LLVM=-$llvm_version LIBCLANG_PATH=/usr/lib/llvm-$llvm_version/lib
    fi
    # A calling make's variables are not meant for the kernel's.
    unset MAKEFLAGS MFLAGS MAKELEVEL MAKEOVERRIDES
}

need_virtme() {
    cached virtme-ng "$virtme_version" install_virtme
}

install_virtme() {
    say "installing virtme-ng $virtme_version from PyPI into $cache/virtme-ng"
    logged virtme-ng /usr/bin/python3 -m venv --clear "$cache/virtme-ng"
    logged virtme-ng "$cache/virtme-ng/bin/pip" install "virtme-ng==$virtme_version"
}
