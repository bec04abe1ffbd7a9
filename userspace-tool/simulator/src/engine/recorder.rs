// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Writes down who has the CPU. Runners record their own jobs and budgets.

use super::runner::Class;
use super::{Cpu, Scheduler, scaled_levels};
use crate::recording::{Event, EventKind, MAX_LEVELS, State, Track, TrackLevel};

/// A recording stops at about this many events, which take 100 MB.
const MAX_EVENTS: usize = 1_000_000;

/// What has been seen of one CPU since its recording began.
pub(super) struct Recorder {
    states: Vec<Option<State>>,
    background: Vec<Vec<Event>>,
    steps: Vec<(u64, usize)>,
}

/// A finished recording: the tracks, the changes of step, and where it ends.
pub(super) type Recorded = (Vec<Track>, Vec<(u64, usize)>, u64);

impl Scheduler<'_> {
    pub(super) fn start_recording(&mut self) -> Recorder {
        for runner in &mut self.runners {
            runner.events = Some(Vec::new());
            let demotion = runner.demoted_by().map(|level| EventKind::Demote { level });
            runner.note(self.now, demotion.unwrap_or(EventKind::Reading));
        }
        Recorder {
            states: vec![None; self.runners.len() + self.background.len()],
            background: vec![Vec::new(); self.background.len()],
            steps: Vec::new(),
        }
    }

    /// Writes down who has the CPU now. Returns whether there is room for more.
    pub(super) fn record(&mut self, recorder: &mut Recorder) -> bool {
        let Recorder {
            states,
            background,
            steps,
        } = recorder;
        let reserves = self.runners.len();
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
        logs.chain(&*background).map(Vec::len).sum::<usize>() <= MAX_EVENTS
    }

    pub(super) fn end_recording(&mut self, recorder: Recorder, cpu: &Cpu) -> Recorded {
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
        for (task, events) in cpu.background.iter().zip(recorder.background) {
            tracks.push(Track {
                name: task.name.clone(),
                events,
                ..Track::default()
            });
        }
        (tracks, recorder.steps, self.now)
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
