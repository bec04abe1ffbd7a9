// SPDX-License-Identifier: GPL-2.0

//! Imports point one way: between folders, so that a file's folder says whether it may sleep, and
//! between files, so that each can be read after those that it uses.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

const LAYERS: [&str; 6] = ["control", "sched", "abi", "collections", "budget", "os"];

/// The source of each module by its path, such as `sched::cpu::state`.
type Sources = BTreeMap<String, String>;
type Imports = BTreeMap<String, BTreeSet<String>>;

fn read(path: &Path, module: &str, sources: &mut Sources) {
    for entry in path.read_dir().unwrap() {
        let path = entry.unwrap().path();
        let name = match path.file_stem().unwrap().to_str().unwrap() {
            "mod" | "lib" => module.to_owned(),
            stem => format!("{module}::{stem}"),
        };
        if path.is_dir() {
            read(&path, &name, sources);
        } else {
            sources.insert(name, std::fs::read_to_string(path).unwrap());
        }
    }
}

/// Each path in `source`, with the braces of imports multiplied out.
fn paths(source: &str) -> Vec<String> {
    let code = source.lines().map(|line| line.split("//").next().unwrap());
    let (mut paths, mut prefixes, mut path) = (Vec::new(), Vec::<String>::new(), String::new());
    for letter in code.collect::<Vec<_>>().join(" ").chars() {
        if letter.is_alphanumeric() || matches!(letter, '_' | ':') {
            path.push(letter);
            continue;
        }
        let whole = prefixes.concat() + &std::mem::take(&mut path);
        if letter == '{' && whole.ends_with("::") {
            prefixes.push(whole[prefixes.concat().len()..].to_owned());
        } else if whole.contains("::") && !whole.ends_with("::") {
            paths.push(whole);
        }
        if letter == '}' {
            prefixes.pop();
        }
    }
    paths
}

fn imports(sources: &Sources) -> Imports {
    let of = |(module, source): (&String, &String)| {
        let parent = module.rsplit_once("::").map_or("", |(parent, _)| parent);
        let resolve = |path: String| {
            let mut path = match path.split_once("::")? {
                ("crate", rest) => rest.to_owned(),
                ("super", rest) => format!("{parent}::{rest}"),
                _ => format!("{module}::{path}"),
            };
            while !sources.contains_key(&path) {
                path.truncate(path.rfind("::")?);
            }
            (path != *module).then_some(path)
        };
        let used = paths(source).into_iter().filter_map(resolve);
        (module.clone(), used.collect())
    };
    sources.iter().map(of).collect()
}

fn imports_of_the_module() -> Imports {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    let mut sources = Sources::new();
    for layer in LAYERS {
        let folder = layer.replace("budget", "budget/src");
        read(&root.join(folder), layer, &mut sources);
    }
    imports(&sources)
}

fn in_cycles(imports: &Imports) -> Vec<&String> {
    let reaches_itself = |module: &&String| {
        let (mut seen, mut next) = (BTreeSet::new(), Vec::from_iter(&imports[*module]));
        while let Some(used) = next.pop() {
            next.extend(imports[used].iter().filter(|_| !seen.contains(used)));
            seen.insert(used);
        }
        seen.contains(module)
    };
    imports.keys().filter(reaches_itself).collect()
}

#[test]
fn each_folder_imports_only_from_those_below_it() {
    let rank = |module: &str| LAYERS.iter().position(|layer| module.starts_with(layer));
    let imports = imports_of_the_module();
    assert!(imports["control::wait"].contains("sched::cpu"));
    for (module, used) in &imports {
        for used in used {
            assert!(rank(module) <= rank(used), "{module} imports {used}");
        }
    }
}

#[test]
fn no_file_is_in_an_import_cycle() {
    assert_eq!(in_cycles(&imports_of_the_module()), [""; 0]);
}

#[test]
fn a_cycle_is_found_through_braces_and_inline_paths() {
    let sources = [
        ("a::one", "use super::{two::{Thing, other}, four};"),
        ("a::two", "fn f() { crate::a::three::g() }"),
        ("a::three", "use super::one; // super::five"),
        ("a::four", ""),
        ("a::five", "use super::one::Item;"),
    ];
    let sources = sources.map(|(name, source)| (name.into(), source.into()));
    let imports = imports(&sources.into());
    assert_eq!(in_cycles(&imports), ["a::one", "a::three", "a::two"]);
}
