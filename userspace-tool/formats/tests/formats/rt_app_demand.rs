// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The demand that rt-app's events make, worked out by hand.

use multirsv_analysis::Arrival;
use multirsv_formats::import::Import;

use crate::rt_app::workload;
use crate::{assert_noted, reserves};

/// Imports `threads`, in which `'` is a quote and `EVERY(n)` a timer of the thread's own, in ms.
#[track_caller]
fn check(threads: &str, expected: &[&str]) -> Import {
    let threads = (threads.replace("EVERY(", "'timer': { 'ref': 'unique', 'period': "))
        .replace(')', "000 }")
        .replace('\'', "\"");
    let import = workload(&threads).unwrap_or_else(|error| panic!("{error}\n{threads}"));
    assert_eq!(reserves(&import), expected, "{threads}");
    import
}

#[test]
fn events_are_known_by_how_their_keys_start() {
    check(
        "'a': { 'run': 100, 'run_fft': 2000, 'runtimeB': 400, 'timer_x': { 'period': 8000 } }",
        &["a 2.5ms/8ms"],
    );
    check(
        "'a': { 'running': 1000, 'sleepy': 4000, 'run_notes': 'none' }",
        &["a 1ms/5ms"],
    );
}

#[test]
fn several_timers_run_side_by_side() {
    let two = |second: u32| {
        format!(
            "'a': {{ 'run0': 1000, 'timer0': {{ 'ref': 'unique0', 'period': 8000 }},
                     'run1': 2000, 'timer1': {{ 'ref': 'unique1', 'period': {second} }} }}"
        )
    };
    let import = check(&two(8000), &["a 3ms/8ms"]);
    assert_eq!(import.plan.tasks[0].arrival, Arrival::Any);
    // 2 ms come at 8 ms. From 24 ms on the first timer has always expired, so 3 ms come in one go.
    check(&two(24_000), &["a 3ms/8ms,5ms/24ms"]);
    check(
        "'a': { 'run0': 1000, EVERY(8), 'run1': 2000, EVERY(8) }",
        &["a 2ms/8ms,3ms/16ms"],
    );
}

#[test]
fn threads_take_turns_at_a_shared_timer() {
    check(
        "'a': { 'instance': 3, 'run': 2000, TICK }",
        &["a-0 2ms/30ms", "a-1 2ms/30ms", "a-2 2ms/30ms"],
    );
    check(
        "'a': { 'instance': 2, 'run': 2000, EVERY(10) }",
        &["a-0 2ms/10ms", "a-1 2ms/10ms"],
    );
    let import = check(
        "'a': { 'run': 1000, TICK }, 'b': { 'run': 2000, TICK }",
        &["a 1ms/20ms", "b 2ms/20ms"],
    );
    assert_noted(&import, Some(2), "take turns");
    // Once b has ended, a has the timer to itself.
    check(
        "'a': { 'run': 1000, TICK }, 'b': { 'loop': 5, 'run': 2000, TICK }",
        &["a 1ms/10ms", "b 2ms/20ms"],
    );
}

#[test]
fn each_wait_in_a_loop_is_a_job() {
    for body in [
        "'suspend0': 'b', 'run0': 1000, 'suspend1': 'b', 'run1': 4000",
        "'phases': { 'p': { 'suspend': 'b', 'run': 1000 }, 'q': { 'wait': { 'ref': 'b' }, 'run': 4000 } }",
    ] {
        check(
            &format!("'a': {{ 'resume': 'b', EVERY(8) }}, 'b': {{ {body} }}"),
            &["b 4ms/8ms,5ms/16ms"],
        );
    }
}

#[test]
fn an_uneven_waker_sets_its_shortest_gap() {
    let import = check(
        "'a': { 'phases': { 'burst': { 'loop': 4, 'resume': 'b', EVERY(5) }, 'rest': { EVERY(80) } } },
         'b': { 'suspend', 'run': 3000 }",
        &["b 3ms/5ms,12ms/100ms"],
    );
    assert_noted(&import, Some(3), "unevenly");
}

#[test]
fn wake_ups_add_up() {
    let worker = "'w': { 'sem_wait': 's', 'run': 2000 }";
    check(
        &format!("'a': {{ 'sem_post': 's', EVERY(8) }}, {worker}"),
        &["w 2ms/8ms"],
    );
    check(
        &format!("'a': {{ 'instance': 3, 'sem_post': 's', EVERY(8) }}, {worker}"),
        &["w 6ms/8ms"],
    );
    check(
        &format!(
            "'a': {{ 'sem_post': 's', EVERY(8) }}, 'b': {{ 'sem_post': 's', EVERY(16) }}, {worker}"
        ),
        &["w 4ms/8ms,6ms/16ms"],
    );
    let import = check(
        &format!("'a': {{ 'sem_post': 's', EVERY(1) }}, {worker}"),
        &["w 10ms/10ms"],
    );
    assert_noted(&import, Some(2), "whole CPU");
}

#[test]
fn a_thread_is_no_faster_than_its_own_waits() {
    let waker = "'a': { 'resume': 'b', EVERY(1) }";
    check(
        &format!("{waker}, 'b': {{ 'suspend', 'run': 500, EVERY(8) }}"),
        &["b 500us/8ms"],
    );
    check(
        &format!("{waker}, 'b': {{ 'suspend', 'run': 500, 'sleep': 7500 }}"),
        &["b 500us/8ms"],
    );
}

#[test]
fn threads_may_pace_one_another() {
    check(
        "'a': { 'run': 1000, 'barrier': 'x', EVERY(8) }, 'b': { 'instance': 2, 'barrier': 'x', 'run': 3000 }",
        &["a 1ms/8ms", "b-0 3ms/8ms", "b-1 3ms/8ms"],
    );
    check(
        "'a': { 'run': 1000, 'sleep': 5000, 'barrier': 'x' }, 'b': { 'run': 2000, 'barrier': 'x' }",
        &["a 1ms/6ms", "b 2ms/6ms"],
    );
    check(
        "'a': { 'run': 1000, 'sync': { 'ref': 'q' }, 'run1': 500, EVERY(8) },
         'b': { 'wait': { 'ref': 'q' }, 'run': 2000, 'signal': 'q' }",
        &["a 1.5ms/8ms", "b 2ms/8ms"],
    );
}

#[test]
fn looped_phases_keep_their_peaks() {
    check(
        "'a': { 'phases': { 'light': { 'loop': 6, 'run': 1000, 'sleep': 4000 },
                            'heavy': { 'loop': 2, 'run': 4000, 'sleep': 1000 } } }",
        &["a 4ms/5ms,14ms/40ms"],
    );
    check(
        "'a': { 'phases': { 'p': { 'loop': 30, 'run': 100 }, 'q': { EVERY(8) } } }",
        &["a 3ms/8ms"],
    );
    for forever in [-1, 0] {
        let phases = format!(
            "'p': {{ 'loop': 3, 'run': 2000, EVERY(8) }}, 'q': {{ 'loop': {forever}, 'run': 100, EVERY(8) }},
             'r': {{ 'run': 7000, EVERY(8) }}"
        );
        let import = check(
            &format!("'a': {{ 'phases': {{ {phases} }} }}"),
            &["a 2ms/8ms"],
        );
        assert_noted(&import, Some(2), "phase \"q\" never ends");
    }
    let import = check(
        "'a': { 'phases': { 'p': { 'loop': 1e15, 'run': 100, EVERY(8) }, 'q': { 'run': 5000, EVERY(8) } } }",
        &["a 5ms/8ms"],
    );
    assert_noted(&import, Some(2), "too long to follow");
}

#[test]
fn a_phase_may_have_settings_of_its_own() {
    let stated =
        "'policy': 'SCHED_DEADLINE', 'dl-runtime': 2000, 'dl-period': 8000, 'dl-deadline': 5000";
    let import = check(
        &format!(
            "'a': {{ 'cpus': [0], 'phases': {{ 'p': {{ {stated}, 'cpus': [2], 'run': 1500, EVERY(8) }} }} }}"
        ),
        &["a 2ms/8ms"],
    );
    let task = &import.plan.tasks[0];
    assert_eq!(
        (task.deadline().to_string(), task.cpu),
        ("5ms".into(), Some(2))
    );

    let later = "'q': { 'dl-runtime': 3000, 'dl-period': 8000, 'cpus': [1], 'run': 9 }";
    let import = check(
        &format!("'a': {{ {stated}, 'phases': {{ 'p': {{ 'run': 9 }}, {later} }} }}"),
        &["a 3ms/8ms"],
    );
    assert_eq!(import.plan.tasks[0].cpu, None);

    let free = "'q': { 'policy': 'SCHED_FIFO', 'run': 6000, EVERY(8) }";
    check(
        &format!("'a': {{ {stated}, 'phases': {{ 'p': {{ 'run': 9, EVERY(8) }}, {free} }} }}"),
        &["a 6ms/8ms"],
    );

    let import = check(
        &format!("'a': {{ {stated}, 'run': 2500, EVERY(8) }}"),
        &["a 2ms/8ms"],
    );
    assert_noted(&import, Some(2), "need up to 2.5ms in 8ms");
    check(
        &format!(
            "'a': {{ {stated}, 'resume': 'b', 'yield': '' }}, 'b': {{ 'suspend', 'run': 700 }}"
        ),
        &["a 2ms/8ms", "b 700us/8ms"],
    );
}

#[test]
fn the_old_style_counts_all_its_work() {
    check(
        "'a': { 'exec': 1000, 'period': 8000, 'lock_order': [0, 1, 0],
                'resources': { '0': { 'duration': 900 }, '1': { 'duration': 200 } } }",
        &["a 2ms/8ms"],
    );
    check(
        "'a': { 'phases': { 'p': { 'exec': 3000, 'period': 8000 }, 'q': { 'loop': 2, 'exec': 500, 'period': 8000 } } }",
        &["a 3ms/8ms,4ms/24ms"],
    );
    // Beside events, "runtime" is one of them and "period" does nothing.
    check(
        "'a': { 'runtime': 500, 'period': 20000, 'run': 2000, EVERY(8) }",
        &["a 2.5ms/8ms"],
    );
    check("'a': { 'period': 8000, 'run': 2000 }", &["a 8ms/8ms"]);
}

#[test]
fn forked_threads_are_instances() {
    let child = "'b': { 'instance': 0, 'run': 1000, EVERY(8) }";
    check(
        &format!("'a': {{ 'loop': 2, 'fork': 'b' }}, {child}"),
        &["b-0 1ms/8ms", "b-1 1ms/8ms"],
    );
    let import = check(
        &format!("'a': {{ 'fork': 'b', 'run': 9, EVERY(8) }}, {child}"),
        &["a 9us/8ms"],
    );
    assert_noted(&import, Some(2), "forked without end");
}

#[test]
fn what_cannot_be_derived_is_said() {
    let import = check(
        "'a': { 'run': 100, 'iorun': 4096, EVERY(8) },
         'lost': { 'suspend', 'run': 100 },
         'timed': { 'suspend', 'run': 100, EVERY(8) },
         'storm': { 'resume': 'swamped' },
         'swamped': { 'suspend', 'run': 100 }",
        &["a 100us/8ms", "timed 100us/8ms"],
    );
    for line in [2, 3, 4, 6] {
        assert_noted(&import, Some(line), "cannot be derived");
    }
}

#[test]
fn a_wakers_long_loop_is_cut_short_only_if_that_changes_nothing() {
    let import = check(
        "'a': { 'phases': { 'p': { 'loop': 1e9, 'sem_post': 's', EVERY(2) }, 'q': { EVERY(9000) } } },
         'keeps up': { 'sem_wait': 's', 'run': 500 },
         'falls behind': { 'sem_wait': 's', 'run': 3000 }",
        &["keeps up 500us/2ms"],
    );
    assert_noted(&import, Some(4), "cannot be derived");
}
