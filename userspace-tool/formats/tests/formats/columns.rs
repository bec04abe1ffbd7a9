// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What a table's header is taken to mean.

use crate::{assert_noted, assert_refused, import, import_with, reserves};

const IN_MS: &[(&str, &str)] = &[("unit", "ms")];

#[test]
fn the_usual_names_of_a_budget_and_a_period_are_known() {
    for header in [
        "name,max_time_micros,rate_hz",
        "name,maxTimeUs,loopRateHz",
        "name,Worst-case execution time [in us],Rate (1/s)",
        "name,Burst time (µs/job),rate/s",
        "name,usec duration,Frequency (Hz)",
    ] {
        let import = import_with(&format!("{header}\nfan,80,250\n"), IN_MS).unwrap();
        assert_eq!(reserves(&import), ["fan 80us/4ms"], "{header}");
    }
    for period in ["Interval", "Cycle time", "Min. inter-arrival time", "P"] {
        let import = import_with(&format!("name,CPU time,{period}\nfan,1,4\n"), IN_MS).unwrap();
        assert_eq!(reserves(&import), ["fan 1ms/4ms"], "{period}");
    }
}

#[test]
fn a_doubtful_name_gives_way_to_a_plain_one() {
    let import = import_with("task,duration,C,T,P\nfan,9,1,4,2\n", IN_MS).unwrap();
    assert_eq!(reserves(&import), ["fan 1ms/4ms"]);
    assert_noted(&import, Some(1), "not carried over: column \"P\"");
    let import = import_with("task,C,rate_hz,P\nfan,1,250,2\n", IN_MS).unwrap();
    assert_eq!(reserves(&import), ["fan 1ms/4ms"]);
    let import = import_with("task,C,P\nfan,1,4\n", IN_MS).unwrap();
    assert_noted(&import, Some(1), "\"P\" is taken for the period");
}

#[test]
fn a_share_of_the_cpu_is_not_a_cpu() {
    for (header, cell) in [
        ("CPU (%)", "25"),
        ("%CPU", "25"),
        ("cpu_pct", "25"),
        ("CPU [ms]", "1"),
        ("CPU", "25%"),
    ] {
        let import = import(&format!("name,C_ms,T_ms,{header}\nfan,1,4,{cell}\n")).unwrap();
        assert_eq!(import.plan.tasks[0].cpu, None, "{header}");
        assert_noted(
            &import,
            Some(1),
            &format!("not carried over: column \"{header}\""),
        );
    }
    let below = import("name,C,T,CPU\n,ms,ms,%\nfan,1,4,25\n").unwrap();
    assert_eq!(below.plan.tasks[0].cpu, None);
}

#[test]
fn the_unit_option_never_overrules_a_header() {
    for budget in [
        "WCET (cycles)",
        "wcet_cycles",
        "Budget %",
        "C (100 us)",
        "C [x10]",
    ] {
        let result = import_with(&format!("name,{budget},T\nfan,1,4\n"), IN_MS);
        assert_refused(result, Some(1), &[budget, "cannot be converted"]);
    }
    let import = import_with("name,WCET (C),Period (ticks)\nfan,1,4\n", IN_MS).unwrap();
    assert_noted(&import, Some(1), "\"ticks\" is not a known unit");
    assert_eq!(import.notes.len(), 1);
}

#[test]
fn an_offset_is_not_an_arrival_kind() {
    for header in ["Arrival", "Arrival (ms)", "Arrival time", "offset_ms"] {
        let import =
            import_with(&format!("task,{header},C,T\nfan,3,1,4\nair,,1,8\n"), IN_MS).unwrap();
        assert_eq!(reserves(&import), ["fan 1ms/4ms", "air 1ms/8ms"]);
        assert_noted(&import, Some(1), "offsets are not carried over");
    }
    assert_refused(
        import_with("task,arrival,C,T\nfan,anny,1,4\n", IN_MS),
        Some(2),
        &["\"any\""],
    );
}

#[test]
fn any_column_can_be_chosen() {
    let text = "id,Laufzeit (us),Takt,WCET,cpu\nfan,80,4,1,300\n";
    let columns = [
        "name=id",
        "budget=laufzeit",
        "period=Takt",
        "ignore=cpu",
        "jitter=none",
    ];
    let flags: Vec<_> = columns
        .iter()
        .map(|&c| ("column", c))
        .chain([("unit", "ms")])
        .collect();
    let import = import_with(text, &flags).unwrap();
    assert_eq!(reserves(&import), ["fan 80us/4ms"]);
    assert_noted(&import, Some(1), "column \"WCET\"");
    assert_eq!(import.unused_columns, ["jitter=none".parse().unwrap()]);

    let wide = import_with(
        "mhz,small_mw,big_mw\n500,20,90\n",
        &[("column", "busy=big_mw")],
    );
    assert_eq!(
        wide.unwrap().plan.settings.power.unwrap().points()[0].busy_watts,
        0.09
    );

    let numbered = [
        ("column", "size=3"),
        ("column", "time=1"),
        ("unit", "s"),
        ("gop", "2"),
    ];
    let frames = import_with(
        "0 700 900 5\n0.5 3 100 5\n1 700 900 5\n1.5 3 100 5\n",
        &numbered,
    );
    assert_eq!(reserves(&frames.unwrap()), ["video 9ms/500ms,10ms/1s"]);

    assert_refused(
        import_with(text, &[("column", "budgit=x")]),
        None,
        &["\"budget\"?"],
    );
    assert_refused(
        import_with(text, &[("column", "budget")]),
        None,
        &["KEY=HEADER"],
    );
}

#[test]
fn a_doubtful_file_is_told_its_likeliest_kind_and_what_it_lacks() {
    for (text, words) in [
        (
            "Task name,Time needed,Period\nfan,1,4\n",
            ["a task table", "--column budget=", "\"Time needed\""],
        ),
        (
            "Thread,Prio,Stack\nfan,1,4\n",
            ["a task table", "--column budget=", "--column period="],
        ),
        (
            "Freq (MHz),Volts\n500,0.9\n",
            ["a power table", "--column busy=", "\"Freq (MHz)\""],
        ),
        (
            "frame,type,psnr\n0,I,40.1\n",
            ["a frame trace", "--column size=", "\"psnr\""],
        ),
        (
            "Task ID, Job ID, Cost max, Deadline\n1, 1, 2, 9\n",
            ["list of jobs", "\"Task ID\"", "\"Cost max\""],
        ),
    ] {
        assert_refused(import(text), Some(1), &words);
    }
}
