// SPDX-License-Identifier: MIT OR GPL-2.0-only

use multirsv_formats::import::{Format, Import};
use multirsv_formats::{plan, power};

use crate::{assert_noted, assert_refused, import, import_with};

#[test]
fn power_tables() {
    let text = "mhz,volts,idle_w,one_core_busy_w\n1500,,0.182,1.25\n600,,0.05,0.33\n";
    let table = power::parse(text).unwrap();
    let top = table.points()[1];
    assert_eq!(
        (top.frequency.as_khz(), top.idle_watts, top.busy_watts),
        (1_500_000, 0.182, 1.25)
    );
    let saved = "Board\nFrequency (GHz);Idle (mW);Busy (mW)\n0,6;50;330\n1,5;182;1.250\n";
    assert_eq!(power::parse(saved).unwrap(), table);

    let import = import(text).unwrap();
    assert_eq!(
        (import.format, import.plan.settings.frequencies.len()),
        (Format::Power, 2)
    );
    assert_noted(&import, Some(1), "volts");

    assert_refused(
        power::parse(&format!("{text}600,,1,2")),
        Some(4),
        &["600MHz twice"],
    );
    assert_refused(
        power::parse(&format!("{text}700,,2,1")),
        Some(4),
        &["2 W idle"],
    );
    assert_refused(
        power::parse("mhz,idle,busy\n600,1,2"),
        Some(2),
        &["has no unit"],
    );
}

#[test]
fn idle_power_may_be_missing() {
    for text in [
        "Freq (MHz),Power (W)\n500,0.2\n900,0.75\n",
        "kHz mW\n500000 200\n900000 750\n",
        "Freq (k Hz);Power (m W)\n500000;200\n900000;750\nTotal;950\n",
    ] {
        let import = import(text).unwrap();
        assert_noted(&import, Some(1), "idle power, so it is assumed");
        let top = import.plan.settings.power.unwrap().points()[1];
        assert_eq!(
            (top.frequency.as_khz(), top.idle_watts, top.busy_watts),
            (900_000, 0.0, 0.75)
        );
    }
}

/// Each policy's CPUs, capacity and number of steps, once the plan is written and read back.
fn policies(import: &Import) -> Vec<(Vec<u32>, u32, usize)> {
    let settings = plan::parse_settings(&plan::to_toml(&import.plan)).unwrap();
    (settings.policies.into_iter())
        .map(|policy| {
            (
                policy.cpus,
                policy.capacity,
                policy.power.unwrap().points().len(),
            )
        })
        .collect()
}

#[test]
fn clusters_become_policies() {
    let text = "cluster,cpus,capacity,mhz,mw\nsmall,0-2,100,500,20\n,,200,1000,60\nbig,3,400,500,90\n\
                big,3,600,1000,250\nbig,3,800,2000,900\n";
    let expected = [(vec![0, 1, 2], 256, 2), (vec![3], 1024, 3)];
    assert_eq!(policies(&import(text).unwrap()), expected);
    assert_refused(
        power::parse(text),
        Some(1),
        &["\"small\", \"big\"", "--cluster"],
    );
}

#[test]
fn clusters_without_cpus_need_the_users_word() {
    let text = "Cluster,MHz,Power (mW)\nsmall,500,20\nsmall,1000,60\nbig,500,90\nbig,2000,900\n";
    assert_refused(
        import(text),
        Some(1),
        &["but not their CPUs", "--cluster \"small=0-3\""],
    );

    let one = import_with(text, &[("cluster", "BIG")]).unwrap();
    assert_eq!(one.plan.settings.frequencies[1].as_khz(), 2_000_000);
    assert_noted(&one, None, "cluster \"small\"");

    let both = import_with(text, &[("cluster", "small=0,1"), ("cluster", "big=2-3")]).unwrap();
    assert_eq!(
        policies(&both),
        [(vec![0, 1], 512, 2), (vec![2, 3], 1024, 2)]
    );
    assert_noted(&both, None, "set capacity");

    let overlap = [("cluster", "small=0-2"), ("cluster", "big=2-3")];
    assert_refused(import_with(text, &overlap), Some(1), &["CPU 2 is in two"]);
    assert_refused(
        import_with(text, &[("cluster", "mid")]),
        Some(1),
        &["no cluster \"mid\""],
    );
    assert_refused(
        import_with(text, &[("cluster", "big=3-1")]),
        None,
        &["not a list of CPUs"],
    );
}
