// SPDX-License-Identifier: GPL-2.0

//! The standalone build reads the headers as bindgen does, or not at all.

#[allow(dead_code)] // Its `main`.
#[path = "../../standalone/bind.rs"]
mod bind;

/// Each constant and each field, in order of name, with C's type names spelt as Rust's.
fn declarations(rust: &str) -> Vec<String> {
    let mut found = Vec::new();
    let mut structure = "";
    for line in rust.lines() {
        if line.starts_with("pub struct multirsv") {
            structure = line;
        } else if line.starts_with("pub const MULTIRSV") {
            found.push(line.to_owned());
        } else if line.starts_with("    pub ") {
            // An array's length is a name in one and a number in the other.
            let field = line.split(';').next().unwrap();
            let field = field.replace("__u", "u").replace("__s", "i");
            found.push(format!("{structure}{field}"));
        }
    }
    found.sort();
    found
}

#[test]
fn the_abi_is_read_as_bindgen_reads_it() {
    let ours = bind::translate(include_str!("../../../include/multirsv_uapi.h")).unwrap();
    let theirs = declarations(include_str!("../../../userspace-tool/client/src/sys.rs"));
    assert!(theirs.len() > 200);
    assert_eq!(declarations(&ours), theirs);
}

#[test]
fn pointers_keep_their_constness() {
    let rust = bind::translate("struct a *f(const char *b, void **c);").unwrap();
    let expected = "f(b: *const ::core::ffi::c_char, c: *mut *mut ::core::ffi::c_void) -> *mut a;";
    assert!(rust.contains(expected), "{rust}");
}

#[test]
fn what_it_cannot_read_is_an_error() {
    let headers = [
        "#define A (-1)",
        "#ifdef A\n#endif",
        "struct a { int b : 3; };",
        "struct a { int b;",
        "union a { int b; };",
        "int a(double b);",
        "int a(int b[2]);",
        "int a(int (*b)(void));",
    ];
    for header in headers {
        assert!(bind::translate(header).is_err(), "{header}");
    }
}
