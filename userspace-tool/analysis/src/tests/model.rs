// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Units, and the checks on a plan.

use super::*;
use crate::limits::*;

#[test]
fn quantities_print_exactly() {
    let times = [
        0,
        999,
        1_000,
        1_250_000,
        40_000_000,
        5_882_353,
        10_000_000_001,
    ]
    .map(Time::from_nanos);
    let printed = [
        "0ns",
        "999ns",
        "1us",
        "1.25ms",
        "40ms",
        "5.882353ms",
        "10.000000001s",
    ];
    assert_eq!(times.map(|time| time.to_string()), printed);
    let frequencies = [10, 800_000, 1_497_600].map(|khz| Frequency::from_khz(khz).to_string());
    assert_eq!(frequencies, ["10kHz", "800MHz", "1.4976GHz"]);
    let speeds =
        [(17, 20), (2, 3), (5, 5)].map(|(num, den)| Speed::new(num, den).unwrap().to_string());
    assert_eq!(speeds, ["0.85", "0.667", "1"]);
    assert_eq!(
        format!("{:>6}|{:<6}|", Work::from_micros(5), Analysis::Safe),
        "   5us|safe  |"
    );
}

#[test]
fn rounding_keeps_four_digits() {
    for (value, down, up) in [
        (0, 0, 0),
        (9_999, 9_999, 9_999),
        (12_341, 12_340, 12_350),
        (5_000_000, 5_000_000, 5_000_000),
    ] {
        let time = Time::from_nanos(value);
        assert_eq!(
            [time.rounded_down(), time.rounded_up()].map(Time::as_nanos),
            [down, up]
        );
    }
}

#[test]
fn speeds_are_in_lowest_terms_and_never_rounded_up() {
    let terms = |num, den| Speed::new(num, den).map(|speed| (speed.num(), speed.den()));
    assert_eq!(
        [terms(1700, 2000), terms(0, 1), terms(3, 2)],
        [Some((17, 20)), None, None]
    );
    assert_eq!(
        terms((1 << 40) + 1, 1 << 41),
        Some((u32::MAX / 2, u32::MAX))
    );
    assert!(Speed::new(2, 3) < Speed::new(7, 10) && Speed::new(1, 2) > Speed::new(4, 9));
    assert_eq!(
        Speed::new(3, 4).unwrap().time_for(work(1.0)),
        time(1.333334)
    );
}

#[test]
fn analyses_parse_by_name() {
    assert_eq!(
        ["safe", "paper", "classic"].map(|name| name.parse::<Analysis>().unwrap()),
        Analysis::ALL
    );
    assert_says(
        "fast".parse::<Analysis>().unwrap_err(),
        "safe, paper and classic",
    );
}

#[test]
fn the_limits_are_the_headers() {
    let header = include_str!("../../../../include/multirsv_uapi.h");
    let defined = |name: &str| {
        let line = header
            .lines()
            .find_map(|line| line.strip_prefix(&format!("#define MULTIRSV_{name}\t")));
        let value = line.unwrap().split_whitespace().next().unwrap();
        value.trim_end_matches("ULL").parse::<u64>().unwrap()
    };
    for (name, ours) in [
        ("NAME_SIZE", MAX_NAME_BYTES as u64 + 1),
        ("MAX_LEVELS", MAX_LEVELS as u64),
        ("MAX_CPUS", MAX_CPUS.into()),
        ("MAX_RESERVES_PER_CPU", MAX_TASKS_PER_CPU as u64),
        ("MAX_RESERVES", MAX_TASKS as u64),
        ("MAX_MEMBERS", MAX_MEMBERS.into()),
        ("MIN_PRIORITY", MIN_PRIORITY.into()),
        ("MAX_PRIORITY", MAX_PRIORITY.into()),
        ("MIN_BUDGET_NS", MIN_BUDGET.as_nanos()),
        ("MIN_PERIOD_NS", MIN_PERIOD.as_nanos()),
        ("MAX_PERIOD_NS", MAX_PERIOD.as_nanos()),
        ("MAX_WINDOW_NS", MAX_WINDOW.as_nanos()),
        ("MAX_WINDOW_PERIODS", MAX_WINDOW_PERIODS.into()),
        ("MAX_RELEASES_PER_SEC", MAX_RELEASES_PER_SECOND),
        ("MAX_SLOWDOWN", MAX_SLOWDOWN.into()),
    ] {
        assert_eq!(ours, defined(name), "{name}");
    }
}

fn levels(list: &[(f64, u32, u32)]) -> Vec<Level> {
    let level = |&(budget, periods, key_jobs)| Level {
        budget: work(budget),
        periods,
        key_jobs,
    };
    list.iter().map(level).collect()
}

#[test]
fn a_task_at_every_limit_is_valid() {
    let mut task = task(&"n".repeat(63), 3_600_000.0, 3_600_000.0);
    (task.cpu, task.max_members, task.jitter) = (Some(255), Some(1024), time(3_599_999.0));
    task.levels = (18..=24)
        .map(|periods| Level {
            budget: work(3_600_000.0 * f64::from(periods)),
            periods,
            key_jobs: periods,
        })
        .collect();
    assert_eq!(task.validate(), Ok(()));
}

#[test]
fn a_bad_field_is_named_with_its_limit() {
    type Change = fn(&mut Task);
    let cases: [(Change, &str, Option<usize>, &str); 22] = [
        (|t| t.name.clear(), "name", None, "1 to 63 bytes"),
        (|t| t.name = "é".repeat(32), "name", None, "1 to 63 bytes"),
        (
            |t| t.name = "a\x1b".into(),
            "name",
            None,
            "control characters",
        ),
        (|t| t.period = Time::ZERO, "period", None, "above zero"),
        (|t| t.budget = Work::ZERO, "budget", None, "above zero"),
        (
            |t| t.deadline = Some(Time::ZERO),
            "deadline",
            None,
            "above zero",
        ),
        (
            |t| t.blocking = work(3_600_001.0),
            "blocking",
            None,
            "the limit is 3600s",
        ),
        (
            |t| t.deadline = Some(time(3_600_001.0)),
            "deadline",
            None,
            "the limit is 3600s",
        ),
        (
            |t| t.jitter = time(100.0),
            "jitter",
            None,
            "below the period",
        ),
        (
            |t| (t.arrival, t.jitter) = (Arrival::Any, time(1.0)),
            "jitter",
            None,
            "leave jitter out",
        ),
        (|t| t.cpu = Some(256), "cpu", None, "below 256"),
        (
            |t| t.max_members = Some(0),
            "max_members",
            None,
            "1 to 1024",
        ),
        (
            |t| t.max_members = Some(1025),
            "max_members",
            None,
            "1 to 1024",
        ),
        (
            |t| t.levels = levels(&[(5.0, 2, 0); 8]),
            "levels",
            None,
            "8 levels beside its period's; the limit is 7",
        ),
        (
            |t| t.levels = levels(&[(5.0, 1, 0)]),
            "periods",
            Some(0),
            "above 1",
        ),
        (
            |t| t.levels = levels(&[(5.0, 4, 0), (6.0, 4, 0)]),
            "periods",
            Some(1),
            "above 4",
        ),
        (
            |t| t.levels = levels(&[(5.0, 864_001, 0)]),
            "periods",
            Some(0),
            "here is 864000",
        ),
        (
            |t| (t.period, t.levels) = (time(9.0), levels(&[(5.0, 1_000_001, 0)])),
            "periods",
            Some(0),
            "here is 1000000",
        ),
        (
            |t| t.levels = levels(&[(0.0, 2, 0)]),
            "budget",
            Some(0),
            "above zero",
        ),
        (
            |t| t.levels = levels(&[(5.0, 4, 3)]),
            "key_jobs",
            Some(0),
            "only 2 jobs of 2ms",
        ),
        (
            |t| t.levels = levels(&[(50.0, 4, 5)]),
            "key_jobs",
            Some(0),
            "only 4 jobs",
        ),
        (
            |t| t.levels = levels(&[(300.1, 3, 0)]),
            "budget",
            Some(0),
            "within its 300ms window",
        ),
    ];
    for (change, field, level, problem) in cases {
        let mut task = task("t", 2.0, 100.0);
        change(&mut task);
        let invalid = task.validate().unwrap_err();
        assert_eq!((invalid.field, invalid.level), (field, level));
        assert_says(invalid, problem);
    }
}

#[test]
fn a_bad_setting_or_machine_is_refused() {
    type Change = fn(&mut Plan, &mut Machine);
    let cases: [(Change, &str); 18] = [
        (
            |p, _| p.tasks[1].name = "t0".into(),
            "two tasks are named \"t0\"",
        ),
        (
            |p, _| p.tasks[1].budget = Work::ZERO,
            "task \"t1\": the budget",
        ),
        (
            |p, _| *p = plan_of(&[(1.0, 2.0); 4097]),
            "4097 tasks; the limit is 4096",
        ),
        (|p, _| p.settings.priorities.lowest = 0, "within 1 to 98"),
        (|p, _| p.settings.priorities.highest = 99, "within 1 to 98"),
        (|p, _| p.settings.priorities.highest = 50, "51 to 50"),
        (
            |p, _| p.settings.overheads.latency = work(1001.0),
            "the limit is 1s",
        ),
        (
            |p, _| p.settings.overheads.interrupt_ppm = 900_001,
            "at most 90%",
        ),
        (
            |p, _| p.settings.fair_server.runtime = time(1000.0),
            "has 1s in 1s",
        ),
        (
            |p, _| p.settings.fair_server.period = time(3_600_001.0),
            "at most 3600s",
        ),
        (|_, m| m.policies.clear(), "the machine has no CPU"),
        (|_, m| m.policies[0].cpus.clear(), "a policy has no CPU"),
        (|_, m| m.policies[0].cpus.push(256), "below 256"),
        (|_, m| m.policies[0].cpus.push(0), "CPU 0 is listed twice"),
        (|_, m| m.policies[0].capacity = 0, "capacity of CPU 0"),
        (
            |_, m| m.policies[0].frequencies = vec![Frequency::from_khz(1 << 31)],
            "must be 2147.483647GHz or less",
        ),
        (
            |_, m| m.policies[0].frequencies.push(Frequency::from_khz(0)),
            "1kHz or more",
        ),
        (
            |_, m| m.policies[0].frequencies = steps(100, 102_500),
            "1025 frequencies",
        ),
    ];
    for (change, problem) in cases {
        let (mut plan, mut machine) = (plan_of(&[(1.0, 10.0); 2]), one_cpu());
        change(&mut plan, &mut machine);
        assert_says(error(&plan, &machine, IDEAL), problem);
    }
    assert!(plan_of(&[(1.0, 2.0); 4096]).validate().is_ok());
}

#[test]
fn utilisation_is_the_tightest_levels() {
    let mut task = task("t", 4.0, 10.0);
    assert_near(task.utilisation(), 0.4);
    task.levels = levels(&[(6.0, 4, 0), (30.0, 8, 0)]);
    assert_near(task.utilisation(), 0.15);
}
