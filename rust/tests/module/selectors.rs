// SPDX-License-Identifier: GPL-2.0

use crate::abi::selector::Selector;
use crate::abi::uapi::*;

fn selector(cgroup: &[u8], threads: &[u8], flags: u32) -> Result<Selector, (u32, u64)> {
    let mut request = multirsv_select {
        flags,
        ..Default::default()
    };
    request.cgroup[..cgroup.len()].copy_from_slice(cgroup);
    request.threads[..threads.len()].copy_from_slice(threads);
    Selector::new(&request).map_err(|refusal| (refusal.0.field, refusal.0.value))
}

/// Every text of up to `length` of `letters`.
fn texts(letters: &[u8], length: usize) -> Vec<Vec<u8>> {
    let shorter = (length > 0).then(|| texts(letters, length - 1));
    let longer = |text: Vec<u8>| letters.iter().map(move |&l| [&text[..], &[l]].concat());
    let longer = shorter.into_iter().flatten().flat_map(longer);
    longer.chain([Vec::new()]).collect()
}

fn fits(pattern: &[u8], name: &[u8]) -> bool {
    match (pattern, name) {
        ([b'*', rest @ ..], _) => (0..=name.len()).any(|skip| fits(rest, &name[skip..])),
        ([wanted, rest @ ..], [byte, more @ ..]) => {
            [*byte, b'?'].contains(wanted) && fits(rest, more)
        }
        _ => pattern.is_empty() && name.is_empty(),
    }
}

#[test]
fn patterns_match_as_their_definition_says() {
    for pattern in texts(b"ab*?", 5).into_iter().filter(|p| !p.is_empty()) {
        let selector = selector(b"", &pattern, 0).unwrap();
        for name in texts(b"ab", 5) {
            let expected = fits(&pattern, &name);
            assert_eq!(
                selector.takes(&name, true),
                expected,
                "{pattern:?} {name:?}"
            );
        }
    }
}

#[test]
fn a_thread_is_taken_by_any_pattern_or_by_its_policy() {
    let both = selector(b"", b"servo*\0io\0", MULTIRSV_SELECT_REAL_TIME).unwrap();
    assert!(both.takes(b"servo2\0junk", false) && both.takes(b"io", false));
    assert!(both.takes(b"gui", true) && !both.takes(b"gui", false));
    assert!(selector(b"", b"", 0).unwrap().takes(b"gui", false));
}

#[test]
fn a_cgroup_covers_itself_and_those_below() {
    let service = selector(b"/a/b", b"", 0).unwrap();
    for (path, covered) in [
        ("/a/b\0c", true),
        ("/a/b/c", true),
        ("/a/bc", false),
        ("/a", false),
    ] {
        assert_eq!(service.covers(path.as_bytes()), covered, "{path}");
    }
    assert!(selector(b"/", b"", 0).unwrap().covers(b"/a"));
    assert!(!selector(b"", b"", 0).unwrap().covers(b"/"));
}

#[test]
fn a_flaw_is_named_by_its_place() {
    let unclosed = [&b"/"[..], &[b'a'; 255]].concat();
    let paths: [(&[u8], u64); 6] = [
        (b"a", 0),
        (b"//a", 1),
        (b"/a/", 3),
        (b"/a\nb", 2),
        (b"/a\0b", 3),
        (&unclosed, 256),
    ];
    for (path, at) in paths {
        assert_eq!(
            selector(path, b"", 0).err(),
            Some((MULTIRSV_FIELD_CGROUP, at))
        );
    }
    let lists: [(&[u8], u64); 4] = [(b"\0a", 1), (b"a\0\0b", 3), (b"a\tb", 1), (&unclosed, 256)];
    for (list, at) in lists {
        assert_eq!(
            selector(b"", list, 0).err(),
            Some((MULTIRSV_FIELD_THREADS, at))
        );
    }
}
