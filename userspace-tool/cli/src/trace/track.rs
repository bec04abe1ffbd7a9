// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! From the kernel's events for one reserve to a track of the timeline.

use multirsv_client::{self as kernel, Arrival, EventKind as Kernel, Reserve, State};
use multirsv_simulator::recording::{Event, EventKind, MAX_LEVELS, Track, TrackLevel};

pub struct Followed {
    pub planned: Reserve,
    /// When it was first seen.
    first: State,
    pub events: Vec<kernel::Event>,
}

impl Followed {
    pub fn new(planned: Reserve, first: State) -> Self {
        Self {
            planned,
            first,
            events: Vec::new(),
        }
    }

    pub fn into_track(mut self, end_ns: u64) -> Track {
        // A reserve that changed CPU has events from two rings.
        self.events.sort_by_key(|event| event.time_ns);
        let mut events = Vec::from_iter(self.opening());
        for (index, event) in self.events.iter().enumerate() {
            let mut time_ns = event.time_ns;
            let kind = match event.kind {
                Kernel::Period { start_ns } => {
                    // The module may notice a period's start a little late.
                    time_ns = start_ns.max(events.last().map_or(0, |last| last.time_ns));
                    match self.brings_a_job(&self.events[index + 1..]) {
                        true => EventKind::Release { key: false },
                        false => EventKind::Reading,
                    }
                }
                Kernel::Run { promoted } => EventKind::Run { promoted },
                Kernel::Stop { runnable } => EventKind::Stop { runnable },
                Kernel::JobEnd { response_ns } => EventKind::JobEnd { response_ns },
                Kernel::Promote => EventKind::Promote,
                Kernel::Demote { level } => EventKind::Demote { level },
                Kernel::Miss { response_ns } => EventKind::Miss { response_ns },
                _ => continue,
            };
            let left_ns = event.left_ns;
            events.extend((time_ns <= end_ns).then_some(Event {
                time_ns,
                kind,
                left_ns,
            }));
        }
        let levels = self.planned.levels.iter().zip(self.first.levels());
        let levels = levels.map(|(planned, state)| TrackLevel {
            budget_ns: state.budget_ns,
            window_ns: self.planned.period_ns * u64::from(planned.periods),
        });
        Track {
            name: self.planned.name.to_string(),
            cpu: self.planned.cpu,
            deadline_ns: self.planned.deadline_ns,
            levels: levels.collect(),
            events,
        }
    }

    /// How things stood at first, unless an earlier event says so.
    fn opening(&self) -> Option<Event> {
        let (time_ns, levels) = (self.first.now_ns, self.first.levels());
        if self
            .events
            .first()
            .is_some_and(|event| event.time_ns < time_ns)
        {
            return None;
        }
        let mut left_ns = [0; MAX_LEVELS];
        for (left, level) in left_ns.iter_mut().zip(levels) {
            *left = level.left_ns;
        }
        let empty = levels.iter().rposition(|level| level.left_ns == 0);
        let level = empty.filter(|_| self.first.demoted);
        let kind = level.map_or(EventKind::Reading, |level| EventKind::Demote { level });
        Some(Event {
            time_ns,
            kind,
            left_ns,
        })
    }

    /// Whether the period before `later` starts a job: the reserve is periodic, and it runs again.
    fn brings_a_job(&self, later: &[kernel::Event]) -> bool {
        let mut kinds = later.iter().map(|event| event.kind);
        let next = kinds.find(|kind| {
            matches!(
                kind,
                Kernel::Run { .. } | Kernel::Stop { .. } | Kernel::Period { .. }
            )
        });
        let runs = matches!(next, Some(Kernel::Run { .. } | Kernel::Stop { .. }));
        self.planned.arrival == Arrival::Periodic && runs
    }
}
