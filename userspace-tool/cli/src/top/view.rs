// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What `top` shows, for a terminal of any size.

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use crate::live::snapshot::{Level, Reserve, Snapshot};
use crate::live::text;
use crate::table::Table;
use crate::terminal;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Style {
    Plain,
    Heading,
    Alarm,
}

#[derive(Clone, Debug)]
pub struct Line {
    pub text: String,
    pub style: Style,
}

struct Column {
    heading: &'static str,
    /// In a narrow terminal, the lowest goes first.
    worth: u8,
    /// From a reserve, and the same reserve at the look before.
    cell: fn(&Reserve, Option<&Reserve>) -> String,
}

const fn column(
    heading: &'static str,
    worth: u8,
    cell: fn(&Reserve, Option<&Reserve>) -> String,
) -> Column {
    Column {
        heading,
        worth,
        cell,
    }
}

/// The columns after the name.
const COLUMNS: [Column; 11] = [
    column(">CPU", 4, |r, _| r.cpu.to_string()),
    column(">PRIO", 3, |r, _| r.priority.to_string()),
    column("BUDGETS", 0, |r, _| {
        each_level(r, ",", |l| text::budget(r, l))
    }),
    column(">THREADS", 2, |r, _| r.members.len().to_string()),
    column(">LOAD", 9, load),
    column("USED", 8, |r, _| each_level(r, " ", text::share_used)),
    column("DEMOTED", 7, |r, _| {
        each_level(r, " ", |l| l.demotions.to_string())
    }),
    column(">JOBS", 1, |r, _| r.jobs.to_string()),
    column(">MISSES", 10, |r, _| r.misses.to_string()),
    column(">WORST", 6, |r, _| text::worst_response(r)),
    column(">BOUND", 5, |r, _| {
        r.bound_ns.map_or("-".into(), text::time)
    }),
];

fn each_level(reserve: &Reserve, separator: &str, cell: impl Fn(&Level) -> String) -> String {
    let cells: Vec<_> = reserve.levels.iter().map(cell).collect();
    cells.join(separator)
}

/// The share of its CPU that was charged to it since the look before.
fn load(now: &Reserve, before: Option<&Reserve>) -> String {
    let Some(before) = before.filter(|before| before.now_ns < now.now_ns) else {
        return "-".into();
    };
    let charged = now.charged_ns.saturating_sub(before.charged_ns);
    let share = charged as f64 / (now.now_ns - before.now_ns) as f64;
    format!("{:.1}%", share * 100.0)
}

pub struct View {
    now: Snapshot,
    before: Snapshot,
    members: bool,
    /// Lines of the list that are scrolled off the top.
    offset: usize,
}

impl View {
    pub fn new(now: Snapshot) -> Self {
        Self {
            now,
            before: Snapshot::default(),
            members: true,
            offset: 0,
        }
    }

    pub fn update(&mut self, now: Snapshot) {
        self.before = std::mem::replace(&mut self.now, now);
    }

    pub fn toggle_members(&mut self) {
        self.members = !self.members;
    }

    pub fn scroll(&mut self, lines: isize) {
        self.offset = self.offset.saturating_add_signed(lines);
    }

    /// Exactly `height` lines, none wider than `width`.
    pub fn lines(&mut self, width: usize, height: usize) -> Vec<Line> {
        let line = |text: String, style| Line { text, style };
        let (titles, list) = self.list(width);
        let mut lines = self.heading();
        lines.truncate(height / 3);
        lines.push(line(format!("{titles:width$}"), Style::Heading));

        let room = height.saturating_sub(lines.len() + 1);
        self.offset = self.offset.min(list.len().saturating_sub(room));
        let help = match list.len().saturating_sub(self.offset + room) {
            0 if self.offset == 0 => "q quit  m members".into(),
            more => format!("q quit  m members  j/k scroll ({more} more)"),
        };
        lines.extend(list.into_iter().skip(self.offset).take(room));
        lines.resize(height.saturating_sub(1), line(String::new(), Style::Plain));
        lines.push(line(help, Style::Plain));
        for line in &mut lines {
            line.text = clip(&terminal::safe(&line.text), width);
        }
        lines
    }

    /// The plan and its CPUs. A CPU in trouble comes first, in case not all fit.
    fn heading(&self) -> Vec<Line> {
        let lost = self.now.cpus.iter().map(|cpu| cpu.lost_bits.any());
        let alarms = [self.now.forced].into_iter().chain(lost).chain([false]);
        let lines = text::heading(&self.now).into_iter().zip(alarms);
        let mut lines: Vec<_> = lines.map(|(text, alarm)| alarming(text, alarm)).collect();
        lines[1..].sort_by_key(|line| line.style != Style::Alarm);
        lines
    }

    fn before(&self, reserve: &Reserve) -> Option<&Reserve> {
        self.before.reserves.iter().find(|old| old.id == reserve.id)
    }

    /// The column titles, and a line for each reserve and member.
    fn list(&self, width: usize) -> (String, Vec<Line>) {
        let table = self.widest_table(width);
        let mut rows = table.lines().map(String::from);
        let titles = rows.next().unwrap_or_default();
        let mut list = Vec::new();
        for (reserve, row) in self.now.reserves.iter().zip(rows) {
            let missed = self
                .before(reserve)
                .is_some_and(|old| old.misses < reserve.misses);
            list.push(alarming(row, missed));
            for member in reserve.members.iter().filter(|_| self.members) {
                let (policy, state) = (text::policy(member).replace("SCHED_", ""), member.state);
                let row = format!(
                    "  {:>7} {policy:<7} {state:<8} {}",
                    member.tid, member.command
                );
                list.push(alarming(row, state == "away"));
            }
        }
        (titles, list)
    }

    /// The table with as many columns as fit.
    fn widest_table(&self, width: usize) -> String {
        let mut least_worth = 0;
        loop {
            let columns = COLUMNS.iter().filter(|column| column.worth >= least_worth);
            let headings = columns.clone().map(|column| column.heading);
            let mut table =
                Table::new(&["RESERVE"].into_iter().chain(headings).collect::<Vec<_>>());
            for reserve in &self.now.reserves {
                let name = clip(&terminal::safe(&reserve.name), (width / 4).max(8));
                let before = self.before(reserve);
                let cells = columns.clone().map(|column| (column.cell)(reserve, before));
                table.row([name].into_iter().chain(cells));
            }
            let table = table.to_string();
            if table.lines().all(|line| line.width() <= width) || columns.count() == 1 {
                return table;
            }
            least_worth += 1;
        }
    }
}

fn alarming(text: String, alarm: bool) -> Line {
    let style = if alarm { Style::Alarm } else { Style::Plain };
    Line { text, style }
}

/// `text` in at most `width` cells, with `~` where it is cut.
fn clip(text: &str, width: usize) -> String {
    if text.width() <= width {
        return text.into();
    }
    let mut used = 0;
    let kept = text.chars().take_while(|c| {
        used += c.width().unwrap_or(0);
        used < width
    });
    kept.chain(['~']).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::live::snapshot::Member;

    fn snapshot(now_ns: u64, charged_ns: u64, misses: u64) -> Snapshot {
        let reserve = |id| Reserve {
            name: format!("映像-decoder-of-the-front-camera-{id}"),
            id,
            now_ns,
            charged_ns,
            misses,
            period_ns: 40_000_000,
            levels: vec![Level::default(); 2],
            members: vec![Member {
                command: "\x1b[2Jevil".into(),
                ..Member::default()
            }],
            ..Reserve::default()
        };
        Snapshot {
            reserves: (0..20).map(reserve).collect(),
            ..Snapshot::default()
        }
    }

    #[test]
    fn every_size_is_filled_and_never_overrun() {
        let mut view = View::new(snapshot(1, 0, 0));
        for (width, height) in [(1, 1), (10, 2), (20, 5), (40, 12), (80, 24), (200, 60)] {
            let lines = view.lines(width, height);
            assert_eq!(lines.len(), height);
            for Line { text, .. } in lines {
                assert!(text.width() <= width && !text.contains('\x1b'), "{text:?}");
            }
        }
    }

    #[test]
    fn a_narrow_terminal_keeps_the_columns_that_matter() {
        let view = View::new(snapshot(1, 0, 0));
        let (narrow, wide) = (view.list(40).0, view.list(160).0);
        assert!(
            narrow.contains("MISSES") && !narrow.contains("BUDGETS"),
            "{narrow}"
        );
        assert!(wide.contains("BUDGETS"), "{wide}");
    }

    #[test]
    fn load_and_new_misses_come_from_two_looks() {
        let mut view = View::new(snapshot(1000, 100, 3));
        view.update(snapshot(2000, 350, 4));
        let first = &view.list(80).1[0];
        assert!(first.text.contains("25.0%"), "{first:?}");
        assert_eq!(first.style, Style::Alarm);
        view.update(snapshot(3000, 350, 4));
        assert_eq!(view.list(80).1[0].style, Style::Plain);
    }

    #[test]
    fn scrolling_stops_at_the_last_line() {
        let mut view = View::new(snapshot(1, 0, 0));
        view.scroll(1000);
        let lines = view.lines(200, 10);
        assert!(lines[7].text.contains("camera-19"), "{lines:#?}");
    }
}
