// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Compiles the glue against the system's FFmpeg.

fn main() {
    println!("cargo::rerun-if-changed=src/libav.c");
    let mut glue = cc::Build::new();
    let libraries = ["libavformat", "libavcodec", "libavutil"];
    let find = |name, link| {
        let found = pkg_config::Config::new().cargo_metadata(link).probe(name);
        found.unwrap_or_else(|error| {
            println!(
                "cargo::error={name} was not found; on Debian, install {name}-dev and pkg-config"
            );
            eprintln!("{error}");
            std::process::exit(1)
        })
    };
    for name in libraries {
        glue.includes(find(name, false).include_paths);
    }
    glue.file("src/libav.c").compile("multirsv_libav");
    // The linker wants a library after the code that uses it.
    for name in libraries {
        find(name, true);
    }
}
