// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Runs the scheduler while writing down who has the CPU. Runners record their own jobs and budgets.

use super::runner::Class;
use super::{Cpu, Scheduler, scaled_levels};
use crate::recording::{Event, EventKind, MAX_LEVELS, State, Track, TrackLevel};

/// A recording stops at about this many events, which take 100 MB.
const MAX_EVENTS: usize = 1_000_000;

impl Scheduler<'_> {
    /// Runs until `end` or a full recording. Returns the tracks and the changes of step.
    pub(super) fn record_until(&mut self, end: u64, cpu: &Cpu) -> (Vec<Track>, Vec<(u64, usize)>) {
        for runner in &mut self.runners {
            runner.events = Some(Vec::new());
            let demotion = runner.demoted_by().map(|level| EventKind::Demote { level });
            runner.note(self.now, demotion.unwrap_or(EventKind::Reading));
        }
        let reserves = self.runners.len();
        let mut states = vec![None; reserves + self.background.len()];
        let mut background = vec![Vec::new(); self.background.len()];
        let mut steps: Vec<(u64, usize)> = Vec::new();
        loop {
            self.fire_timers();
            self.dispatch();
            for (id, before) in states.iter_mut().enumerate() {
                let state = self.state(id);
                let kind = match (std::mem::replace(before, state), state) {
                    (before, _) if before == state => continue,
                    (_, Some(State::Promoted)) => EventKind::Run { promoted: true },
                    (_, Some(State::Ordinary)) => EventKind::Run { promoted: false },
                    (None, Some(State::Ready)) => EventKind::Wake,
                    (_, state) => EventKind::Stop {
                        runnable: state.is_some(),
                    },
                };
                match self.runners.get_mut(id) {
                    Some(runner) => runner.note(self.now, kind),
                    None => background[id - reserves].push(Event {
                        time_ns: self.now,
                        kind,
                        left_ns: [0; MAX_LEVELS],
                    }),
                }
            }
            if steps.last().is_none_or(|&(_, step)| step != self.step()) {
                steps.push((self.now, self.step()));
            }
            let logs = self.runners.iter().filter_map(|r| r.events.as_ref());
            if self.now >= end || logs.chain(&background).map(Vec::len).sum::<usize>() > MAX_EVENTS
            {
                break;
            }
            self.advance(end);
        }

        let mut tracks = Vec::new();
        for (runner, member) in self.runners.iter_mut().zip(cpu.members) {
            runner.note(self.now, EventKind::Reading);
            let levels = scaled_levels(member.task, self.cost_speed);
            let level = |level: &multirsv_budget::Level| TrackLevel {
                budget_ns: level.work,
                window_ns: member.task.period.as_nanos() * u64::from(level.periods),
            };
            tracks.push(Track {
                name: member.task.name.clone(),
                deadline_ns: member.task.deadline().as_nanos(),
                levels: levels.iter().map(level).collect(),
                events: runner.events.take().unwrap_or_default(),
                ..Track::default()
            });
        }
        for (task, events) in cpu.background.iter().zip(background) {
            tracks.push(Track {
                name: task.name.clone(),
                events,
                ..Track::default()
            });
        }
        (tracks, steps)
    }

    fn state(&self, id: usize) -> Option<State> {
        let class = self.runners.get(id).map(|runner| runner.class);
        if self.running == Some(id) {
            Some(State::Promoted)
        } else if class != Some(Class::Promoted) && self.pool.left(id).is_none() {
            None
        } else if self.running.is_none() {
            Some(State::Ordinary)
        } else {
            Some(State::Ready)
        }
    }
}
