# shellcheck shell=bash
# An arm64 guest: Debian's arm64 packages unpacked into the cache, which the
# guest lays over the host's files, and compilers that link against them.

readonly arm64_root=$cache/root-arm64 arm64_target=aarch64-unknown-linux-gnu
readonly arm64_cc=$cache/cross-arm64/cc

need_arm64() {
    need_rust
    cached root-arm64 "$(listed arm64-root guest video | digest)" with_apt arm64 unpack_arm64_root
    cached cross-arm64 "$(<"$cache/rust/version")" with_apt arm64 make_cross_compilers
}

unpack_arm64_root() {
    local wanted packages folder link
    mapfile -t wanted < <(listed arm64-root guest video)
    mapfile -t packages < <(private_apt get --simulate --no-install-recommends install '?essential' "${wanted[@]}" |
        awk '$1 == "Inst" { print $2 }')
    ((${#packages[@]})) || die "apt cannot find the arm64 packages"
    say "unpacking ${#packages[@]} of Debian's arm64 packages into $arm64_root"
    rm -rf "$arm64_root"
    for folder in bin sbin lib; do
        mkdir -p "$arm64_root/usr/$folder"
        ln -s "usr/$folder" "$arm64_root/$folder"
    done
    unpack_packages "$arm64_root" "${packages[@]}"

    # What the packages' own scripts would have linked.
    cd "$arm64_root/usr/lib/aarch64-linux-gnu" || return
    ln -sf blas/*.so.* lapack/*.so.* .
    ln -sf mawk "$arm64_root/usr/bin/awk"
    # The linker follows links on the host, where absolute ones lead astray.
    while IFS= read -r link; do
        ln -sfr "$arm64_root$(readlink "$link")" "$link"
    done < <(find . -maxdepth 1 -lname '/*')
}

make_cross_compilers() {
    local version library
    library=libstd-rust$(rust_flavour)
    version=$(<"$cache/rust/version")
    say "unpacking Rust's arm64 library into $cache/rust"
    unpack_packages "$cache/rust" "$library-dev=$version" "$library-${version%.*+*}=$version"
    mkdir -p "${arm64_cc%/*}"
    cat >"$arm64_cc" <<SCRIPT
#!/bin/sh
exec clang-$llvm_version --target=aarch64-linux-gnu --sysroot=$arm64_root -fuse-ld=lld -Qunused-arguments "\$@"
SCRIPT
    chmod +x "$arm64_cc"
}

# Aims cargo, and the C compiler that its build scripts call, at arm64.
use_arm64_compilers() {
    local target=${arm64_target//-/_}
    use_private_rust
    export CARGO_BUILD_TARGET=$arm64_target "CARGO_TARGET_${target^^}_LINKER=$arm64_cc"
    export HOST_CC=cc CC=$arm64_cc "AR_$target=llvm-ar-$llvm_version"
    export "PKG_CONFIG_SYSROOT_DIR_$target=$arm64_root"
    export "PKG_CONFIG_LIBDIR_$target=$arm64_root/usr/lib/aarch64-linux-gnu/pkgconfig"
}
