// SPDX-License-Identifier: MIT OR GPL-2.0-only

use multirsv_analysis::Arrival::{self, Any, Periodic};
use multirsv_formats::Result;
use multirsv_formats::import::Import;

use crate::{assert_noted, assert_refused, import, reserves};

/// Imports a workload whose threads start on line 2, with `TICK` for a 10 ms timer.
pub(crate) fn workload(threads: &str) -> Result<Import> {
    let threads = threads.replace("TICK", r#""timer": { "ref": "t", "period": 10000 }"#);
    import(&format!(
        "/* a comment */ {{ \"tasks\": {{\n{threads},\n}}, // another\n}}"
    ))
}

#[test]
fn each_way_to_write_a_thread_gives_its_reserve() {
    let cases: [(&str, &str, Arrival); 12] = [
        (
            r#""run": 300, "run": 200, "sleep": 0, TICK"#,
            "500us/10ms",
            Periodic,
        ),
        (r#""run0": 300, TICK, "run1": 200"#, "500us/10ms", Periodic),
        (r#""runtime": 500, TICK"#, "500us/10ms", Periodic),
        (r#""exec": 500, "period": 10000"#, "500us/10ms", Periodic),
        (
            r#""runtime": 500, "period": 10000, "phases": { "r": { "duration": 9 } }"#,
            "500us/10ms",
            Periodic,
        ),
        (
            r#""policy": "SCHED_DEADLINE", "dl-runtime": 500, "dl-period": 10000, "run": 9, TICK"#,
            "500us/10ms",
            Periodic,
        ),
        (
            r#""policy": "SCHED_DEADLINE", "dl-runtime": 500, "dl-period": 10000, "run": 9"#,
            "500us/10ms",
            Any,
        ),
        (
            r#""policy": "SCHED_OTHER", "dl-runtime": 9, "run": 500, TICK"#,
            "500us/10ms",
            Periodic,
        ),
        (r#""run": 500, "sleep": 9500"#, "500us/10ms", Any),
        (
            r#""run": 300, "sleep": 50, "run": 200, TICK"#,
            "500us/10ms",
            Any,
        ),
        (
            r#""run": 100, TICK, "run": 500, "timer": { "ref": "t", "period": 20000 }"#,
            "500us/10ms,600us/30ms",
            Any,
        ),
        (
            r#""phases": { "a": { "run": 900, TICK }, "b": { "loop": 11, "run": 100, TICK } }"#,
            "900us/10ms,2ms/120ms",
            Periodic,
        ),
    ];
    for (body, reserve, arrival) in cases {
        let import = workload(&format!("\"a\": {{ {body} }}")).unwrap();
        assert_eq!(reserves(&import), [format!("a {reserve}")], "{body}");
        assert_eq!(import.plan.tasks[0].arrival, arrival, "{body}");
    }
}

#[test]
fn a_period_passes_down_a_chain_of_wake_ups() {
    let import = workload(
        r#""c": { "wait": { "ref": "q" }, "run": 30, "signal": "q" },
           "b": { "suspend", "run": 20, "signal": "q" },
           "tick": { "resume": "b", TICK, TICK }"#,
    )
    .unwrap();
    assert_eq!(reserves(&import), ["c 30us/20ms", "b 20us/20ms"]);
    assert_noted(&import, Some(3), "\"tick\" wakes it every 20ms");
    assert_noted(&import, Some(4), "left out, as it does no work");
}

#[test]
fn what_a_plan_cannot_say_is_named() {
    let import = workload(
        r#""a": { "instance": 2, "cpus": [1], "priority": 9, "lock": "m", "run": 5, "mem": 9, TICK },
           "b": { "cpus": [0, 1], "exec": 5, "period": 900, "deadline": 800 },
           "spinner": { "run": 5 }"#,
    )
    .unwrap();
    assert_eq!(
        reserves(&import),
        ["a-0 5us/20ms", "a-1 5us/20ms", "b 5us/900us"]
    );
    let tasks = &import.plan.tasks;
    assert_eq!((tasks[1].cpu, tasks[2].cpu), (Some(1), None));
    assert_eq!(tasks[2].deadline().to_string(), "800us");
    assert_noted(&import, Some(2), "not carried over: mem, priority");
    assert_noted(&import, Some(2), "locks");
    assert_noted(&import, Some(3), "one CPU");
    assert_noted(&import, Some(4), "never waits");
}

#[test]
fn huge_loops_are_not_unrolled() {
    let endless = r#""a": { "phases": { "p": { "loop": 1e18, "run": 5, TICK } } }"#;
    assert_eq!(reserves(&workload(endless).unwrap()), ["a 5us/10ms"]);
}

#[test]
fn a_bad_workload_is_refused_at_its_line() {
    for (threads, line, words) in [
        ("\"a\": {\n\"run\": 5 TICK }", 3, "expected a comma"),
        ("\"a\": { \"run\": -5, TICK }", 2, "negative"),
        (
            "\"a\": { \"run\": 5,\n\"timer\": 7 }",
            3,
            "expected an object",
        ),
        (
            "\"a\": { \"run\": 5, TICK },\n\"a\": { \"run\": 5, TICK }",
            3,
            "duplicate",
        ),
        ("\"a\": { \"instance\": 1e15, \"run\": 5, TICK }", 2, "4096"),
        ("\"a\": { \"run\": 5 }", 2, "never waits"),
        ("\n/* open", 3, "never closed"),
        (&format!("\"a\": {}", "[".repeat(100_000)), 2, "32 deep"),
    ] {
        assert_refused(workload(threads), Some(line), &[words]);
    }
}
