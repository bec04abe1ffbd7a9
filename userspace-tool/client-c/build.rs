// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Gives the shared library its soname. `install` makes the links of the same name.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-cdylib-link-arg=-Wl,-soname,libmultirsv.so.0");
}
