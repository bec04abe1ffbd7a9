// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The results as Markdown tables, with a row for each cell.

use multirsv_table::Table;

use crate::results::{Cell, Part, Run, SetResult, mean, total};

pub fn of(part: &Part) -> String {
    let mut text = format!("## {}\n\n", part.title);
    text += &admission(part);
    text += &quality(part);
    for (index, platform) in part.platforms.iter().enumerate() {
        text += &power(part, index, platform);
    }
    let refused = |set: &SetResult| (!set.admitted()).then_some(set.planned[0].0);
    text += &other_runs(part, "Sets that are not admitted, at full speed", refused);
    text + &other_runs(part, &part.extra, |set| set.extra)
}

fn admission(part: &Part) -> String {
    let mut headings = vec!["Sets drawn"];
    headings.extend(part.analyses.iter().map(String::as_str));
    table(
        part,
        "Share of sets that each analysis admits",
        &headings,
        |cell| {
            let share = |test: usize| {
                let admitted = cell.sets.iter().filter(|set| set.admitted_by[test]).count();
                percent(Some(admitted as f64 / cell.drawn as f64), 0)
            };
            let shares = (0..part.analyses.len()).map(share);
            [cell.drawn.to_string()].into_iter().chain(shares).collect()
        },
    )
}

fn quality(part: &Part) -> String {
    let headings = [
        "Sets",
        "Missed I",
        "Dynamic failures",
        "Other tasks' misses",
        "Missed B/P, MULTIRSV",
        "Missed B/P, STATIC",
        "Background done, MULTIRSV",
        "Background done, STATIC",
    ];
    let caption = "Admitted sets. The counts are of all their runs; the shares are on the first \
                   power table's steps";
    table(part, caption, &headings, |cell| {
        let runs = || cell.admitted().flat_map(SetResult::runs);
        vec![
            cell.admitted().count().to_string(),
            total(runs()).missed_i.to_string(),
            total(runs()).dynamic_failures.to_string(),
            runs().map(|run| run.missed_jobs).sum::<u64>().to_string(),
            percent(
                cell.mean(|set| set.full_speed[0].0.frames.missed_bp_share()),
                2,
            ),
            percent(
                cell.mean(|set| set.planned[0].0.frames.missed_bp_share()),
                2,
            ),
            percent(cell.mean(|set| set.full_speed[0].0.background_done), 0),
            percent(cell.mean(|set| set.planned[0].0.background_done), 0),
        ]
    })
}

fn power(part: &Part, index: usize, platform: &str) -> String {
    let headings = [
        "Speed",
        "MULTIRSV",
        "STATIC",
        "Least",
        "Saving",
        "Saving, all sets",
    ];
    let caption = format!("Modelled mean power of admitted sets: {platform}");
    table(part, &caption, &headings, |cell| {
        let full = |set: &SetResult| set.full_speed[index].1.mean;
        let planned = |set: &SetResult| set.planned[index].1.mean;
        // A set that is not admitted saves nothing, whether or not it was run.
        let saving = |sets: f64| {
            let saved: f64 = cell.admitted().map(|set| full(set) - planned(set)).sum();
            cell.mean(full).map(|full| saved / sets / full)
        };
        vec![
            number(cell.mean(|set| set.planned[index].0.speed), 2),
            number(cell.mean(full), 3),
            number(cell.mean(planned), 3),
            number(cell.mean(|set| set.planned[index].1.least), 3),
            percent(saving(cell.admitted().count() as f64), 1),
            percent(saving(cell.drawn as f64), 1),
        ]
    })
}

fn other_runs(part: &Part, caption: &str, pick: impl Fn(&SetResult) -> Option<Run>) -> String {
    let runs = |cell: &Cell| -> Vec<_> { cell.sets.iter().filter_map(&pick).collect() };
    if part.cells.iter().all(|cell| runs(cell).is_empty()) {
        return String::new();
    }
    let headings = [
        "Sets",
        "Speed",
        "Sets with a broken guarantee",
        "Missed I",
        "Dynamic failures",
        "Other tasks' misses",
        "Missed B/P",
    ];
    table(part, caption, &headings, |cell| {
        let runs = runs(cell);
        let broken = runs.iter().filter(|run| !run.kept_its_guarantees());
        vec![
            runs.len().to_string(),
            number(mean(runs.iter().map(|run| run.speed)), 2),
            broken.count().to_string(),
            total(runs.iter()).missed_i.to_string(),
            total(runs.iter()).dynamic_failures.to_string(),
            runs.iter()
                .map(|run| run.missed_jobs)
                .sum::<u64>()
                .to_string(),
            percent(mean(runs.iter().map(|run| run.frames.missed_bp_share())), 2),
        ]
    })
}

fn table(
    part: &Part,
    caption: &str,
    headings: &[&str],
    row: impl Fn(&Cell) -> Vec<String>,
) -> String {
    let mut aligned = vec!["Scenario".to_string(), "Stream".to_string()];
    aligned.extend(headings.iter().map(|heading| format!(">{heading}")));
    let mut table = Table::new(&aligned);
    for cell in &part.cells {
        let labels = [cell.scenario.to_string(), cell.stream.to_string()];
        table.row(labels.into_iter().chain(row(cell)));
    }
    format!("{caption}:\n\n{}\n", table.compact_markdown())
}

fn number(value: Option<f64>, decimals: usize) -> String {
    value.map_or("-".into(), |value| format!("{value:.decimals$}"))
}

fn percent(share: Option<f64>, decimals: usize) -> String {
    share.map_or("-".into(), |share| format!("{:.decimals$}%", share * 100.0))
}
