// SPDX-License-Identifier: MIT OR GPL-2.0-only

use multirsv_formats::import::{self, Options};

use crate::{assert_noted, assert_refused, import, reserves};

#[test]
fn tables_as_people_save_them_give_the_same_tasks() {
    for text in [
        "name,budget,period\na,1.5ms,40ms\nb,250us,2s\n",
        "Task;WCET (ms);Period [ms]\na;1,5;40\nb;0,25;2.000\n",
        "sep=;\nTask set: period and budget\n;;\nNAME;C_ms;T_ms;\n\na;1,500;40;\n;;\nb;0,25;2000;\n",
        "name,budget in ms,period/ms\n a , \"1.5\" ,40\nb,.25,\"2,000\"\nTotal,1.75,\n",
        "name,budget_ms,period_ms\na,\"1,5\",40\nb,\"0,25\",2000",
        "name\tbudget\trate (Hz)\na\t1.5 ms\t25\nb\t250 µs\t0.5\n",
        "name,C,T\n,ms,ms\na,1.5,40\n# c,1,1\nb,0.25,2000\n",
        "name,C,T,unit\na,1.5,40,ms\nb,250,2e6,us\n",
        "name,C,period,fps\na,1.5ms,,25\nb,250us,2s,0.5\n",
        "```\n| name | C | T |\n|---|--:|--:|\n| a | 1.5ms | 25 fps |\n| b | 250us | 2s |\n```\n",
        "# task  C       T\n  a     1.5 ms  40 ms\n  b     250 us  2 s\n",
    ] {
        let import = import(text).unwrap_or_else(|error| panic!("{error}\n{text}"));
        assert_eq!(reserves(&import), ["a 1.5ms/40ms", "b 250us/2s"], "{text}");
    }
}

#[test]
fn a_textbook_table_takes_its_unit_from_the_options() {
    let text = "task,C,T,D,B,J,R\n1,1,4,3,2,1,1\n2,2,6,9,0,0,4\n";
    assert_refused(import(text), Some(2), &["\"C\"", "has no unit", "--unit"]);
    let mut options = Options {
        margin_ppm: 100_000,
        ..Options::default()
    };
    options.trace.unit = Some("ms".parse().unwrap());
    let import = import::parse(text, &options).unwrap();
    assert_eq!(reserves(&import), ["1 1.1ms/4ms", "2 2.2ms/6ms"]);
    let first = &import.plan.tasks[0];
    let delays = format!("{} {} {}", first.deadline(), first.blocking, first.jitter);
    assert_eq!(delays, "3ms 2ms 1ms");
    assert_noted(&import, Some(1), "column \"R\"");
    assert_eq!(import.plan.tasks[1].deadline().to_string(), "9ms");
}

#[test]
fn the_other_columns_of_a_task() {
    let text = "C,T,levels,cpu,arrival,user,group\n8ms,40ms,\"36ms/480ms,1s/40s\",1,ANY,u,g";
    let import = import(text).unwrap();
    assert_eq!(reserves(&import), ["task1 8ms/40ms,36ms/480ms,1s/40s"]);
    let rest = "arrival = \"any\"\ncpu = 1\nuser = \"u\"\ngroup = \"g\"\n";
    assert!(multirsv_formats::plan::to_toml(&import.plan).ends_with(rest));
}

#[test]
fn a_bad_table_is_refused_at_its_line() {
    for (text, line, words) in [
        ("name,C_ms,T_ms\n\n\na,1,4\n\na,1,5", 6, "line 4 has it too"),
        ("name,C_ms,T_ms\na,1,5,40", 2, "4 cells"),
        ("name,C_ms,T_ms\na,,40", 2, "\"C_ms\" is empty"),
        ("name,C_ms,T_ms\na,1,\"1,500\"", 2, "two ways"),
        ("name;C_ms;T_ms\na;1;1.500", 2, "two ways"),
        ("name,C_ms,T_min\na,1,4", 2, "has no unit"),
        (
            "name,C_ms,T_ms,note\na,1,4,\"open\nb,1,5,x\n",
            2,
            "never closed",
        ),
        (
            "name,C_ms,T_ms,dedline\na,1,4,3",
            1,
            "did you mean \"deadline\"",
        ),
        ("name,C_ms,WCET,T_ms\na,1,1,4", 1, "mean the same"),
        ("title\nname,C_ms\na,1", 2, "no column \"period\""),
        ("name,C_ms,T_ms,Hz\na,1,4,25", 2, "the rate makes it 40ms"),
        ("name,C_ms,T_ms\n", 1, "no task"),
    ] {
        assert_refused(import(text), Some(line), &[words]);
    }
    assert_refused(import("some\nprose"), None, &["no task table"]);
}

#[test]
fn a_task_may_be_called_sum() {
    let import = import("name,C_ms,T_ms\na,1,4\nsum,2,8\nTotal,3,12").unwrap();
    assert_eq!(reserves(&import), ["a 1ms/4ms", "sum 2ms/8ms"]);
    assert_noted(&import, Some(4), "total");
}

#[test]
fn a_quoted_cell_is_never_a_comment() {
    for text in [
        "name,C_ms,T_ms\n\"# of fans\",1,4\n# off,1,1\n\"# a remark, saved by a spreadsheet\",,\n",
        "name C_ms T_ms\n\"# of fans\" 1 4\n",
    ] {
        assert_eq!(reserves(&import(text).unwrap()), ["# of fans 1ms/4ms"]);
    }
}
