// SPDX-License-Identifier: MIT OR GPL-2.0-only

use multirsv_formats::plan;

use crate::assert_refused;

fn task(name: &str, more: &str) -> String {
    format!("[[task]]\nname = \"{name}\"\nperiod = \"40ms\"\nbudget = \"8ms\"\n{more}\n")
}

#[test]
fn selectors_read_back_and_leave_the_plan_alone() {
    let keys = r#"threads = ["servo*", " a\"b"]
        real-time-threads = true
        cgroup = '/system.slice//a\x2db.service/'"#;
    let text = task("a", keys) + &task("b", "");
    let document = plan::parse_document(&text).unwrap();
    let selector = &document.selectors["a"];
    assert_eq!(selector.threads, ["servo*", " a\"b"]);
    assert!(selector.real_time_threads && document.selectors.len() == 1);
    let cgroup = selector.cgroup.as_deref();
    assert_eq!(cgroup, Some("/system.slice/a\\x2db.service"));

    let written = plan::document_to_toml(&document);
    assert_eq!(plan::parse_document(&written).unwrap(), document);
    let bare = task("a", "") + &task("b", "");
    assert_eq!(plan::parse(&text), plan::parse(&bare));
}

#[test]
fn a_bad_selector_is_refused_at_its_line() {
    let long = "x".repeat(256);
    for (line, words) in [
        ("threads = []", "the list is empty"),
        ("threads = [\"a\", \"\"]", "a pattern is empty"),
        ("threads = [\"a\\n\"]", "control character"),
        ("threads = [[\"a\"]]", "expected one value"),
        (&format!("threads = \"{long}\""), "257 bytes"),
        ("real_time_threads = \"yes\"", "true or false"),
        ("cgroup = \"a.service\"", "does not start with /"),
        ("cgroup = \"/a/../b\"", "has . or .."),
        ("cgroup = \"/sys/fs/cgroup/a\"", "mount point"),
        ("cgroup = \"/a*\"", "wildcard"),
        (&format!("cgroup = \"/{long}\""), "longer than 255"),
    ] {
        assert_refused(plan::parse(&task("a", line)), Some(5), &[words]);
    }
    let twice = task("a", "cgroup = \"/a\"") + &task("b", "cgroup = \"/a/\"");
    assert_refused(plan::parse(&twice), Some(7), &["the same threads"]);
}

#[test]
fn a_pattern_that_needs_more_than_15_bytes_is_noted() {
    let notes = |pattern: &str| {
        let text = task("a", &format!("threads = \"{pattern}\""));
        plan::parse_document(&text).unwrap().notes
    };
    assert_eq!(notes("*123456789*01234?*"), []);
    assert!(
        notes("1234567890123456")[0]
            .text
            .ends_with("\"123456789012345*\"")
    );
    assert!(
        notes("12345678901234é")[0]
            .text
            .ends_with("\"12345678901234*\"")
    );
}
