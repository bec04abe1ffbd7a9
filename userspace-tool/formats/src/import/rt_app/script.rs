// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What a thread does, event by event. Times are nanoseconds.

use std::collections::HashMap;

/// What a name in a workload stands for. Each kind has names of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Kind {
    /// Each thread has its own timer of this name.
    OwnTimer,
    /// Every use by any thread moves the one timer on by its period.
    SharedTimer,
    /// `suspend` and `resume` use the same conditions as `wait` and `signal`.
    Condition,
    Semaphore,
    Barrier,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Resource(usize);

/// The resources of a workload.
#[derive(Debug, Default)]
pub(super) struct Resources {
    by_name: HashMap<(Kind, String), Resource>,
    kinds: Vec<Kind>,
}

impl Resources {
    pub(super) fn named(&mut self, kind: Kind, name: &str) -> Resource {
        *self
            .by_name
            .entry((kind, name.to_owned()))
            .or_insert_with(|| {
                self.kinds.push(kind);
                Resource(self.kinds.len() - 1)
            })
    }

    pub(super) fn kind(&self, resource: Resource) -> Kind {
        self.kinds[resource.0]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Event {
    Run(u64),
    Sleep(u64),
    /// An absolute timer catches up after a late job; any other starts afresh.
    Timer {
        timer: Resource,
        period: u64,
        absolute: bool,
    },
    Wait(Resource),
    Wake(Resource),
    Barrier(Resource),
}

impl Event {
    pub(super) fn resource(self) -> Option<Resource> {
        match self {
            Self::Run(_) | Self::Sleep(_) => None,
            Self::Timer { timer: it, .. } | Self::Wait(it) | Self::Wake(it) | Self::Barrier(it) => {
                Some(it)
            }
        }
    }

    pub(super) fn is_timer(self) -> bool {
        matches!(self, Self::Timer { .. })
    }

    pub(super) fn needs_another_thread(self) -> bool {
        matches!(self, Self::Wait(_) | Self::Barrier(_))
    }

    pub(super) fn may_block(self) -> bool {
        !matches!(self, Self::Run(_) | Self::Wake(_))
    }

    fn does_nothing(self) -> bool {
        matches!(
            self,
            Self::Run(0) | Self::Sleep(0) | Self::Timer { period: 0, .. }
        )
    }
}

/// What starts the jobs of a phase.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Pace {
    Timers,
    OtherThreads,
    /// The end of its longest sleep, which is the event with this index.
    Sleep(usize),
    /// It goes on with the job of the phase before.
    Nothing,
}

/// Events that are repeated. There is at least one.
#[derive(Clone, Debug)]
pub(super) struct Phase {
    pub events: Vec<Event>,
    /// `None` is for ever.
    pub passes: Option<u64>,
    pub pace: Pace,
}

impl Phase {
    pub(super) fn new(mut events: Vec<Event>, mut passes: Option<u64>) -> Option<Self> {
        events.retain(|event| !event.does_nothing());
        let add_work = |sum: u64, event: &Event| match event {
            Event::Run(work) => Some(sum.saturating_add(*work)),
            _ => None,
        };
        // Plain work is summed up, so that a count of a billion costs nothing.
        if let (Some(work @ 1..), Some(times)) = (events.iter().try_fold(0, add_work), passes) {
            (events, passes) = (vec![Event::Run(work.saturating_mul(times))], Some(1));
        }
        let sleeps = events
            .iter()
            .enumerate()
            .filter_map(|(index, event)| match event {
                Event::Sleep(time) => Some((*time, index)),
                _ => None,
            });
        let pace = if events.iter().any(|event| event.is_timer()) {
            Pace::Timers
        } else if events.iter().any(|event| event.needs_another_thread()) {
            Pace::OtherThreads
        } else {
            sleeps
                .max()
                .map_or(Pace::Nothing, |(_, index)| Pace::Sleep(index))
        };
        (!events.is_empty()).then_some(Self {
            events,
            passes,
            pace,
        })
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Script {
    pub delay: u64,
    pub phases: Vec<Phase>,
    /// How often it goes through its phases. `None` is for ever.
    pub turns: Option<u64>,
}

impl Script {
    pub(super) fn events(&self) -> impl Iterator<Item = Event> {
        self.phases
            .iter()
            .flat_map(|phase| phase.events.iter().copied())
    }

    pub(super) fn has(&self, test: impl Fn(Event) -> bool) -> bool {
        self.events().any(test)
    }

    /// The same, going on for ever, as a reserve does.
    pub(super) fn endless(&self) -> Self {
        let mut script = Self {
            turns: None,
            ..self.clone()
        };
        if let [only] = &mut script.phases[..] {
            only.passes = None;
        }
        script
    }

    /// The same without other threads, which can only slow it down.
    pub(super) fn alone(&self) -> Self {
        let alone = |phase: &Phase| {
            let is_own = |event: &Event| event.is_timer() || event.resource().is_none();
            Phase::new(
                phase.events.iter().copied().filter(is_own).collect(),
                phase.passes,
            )
        };
        let phases = self.phases.iter().filter_map(alone).collect();
        Self { phases, ..*self }.endless()
    }

    /// The same with few passes of each phase: it has the same jobs, but not as many of each.
    pub(super) fn shortened(mut self, most_passes: u64) -> Self {
        for phase in &mut self.phases {
            phase.passes = phase.passes.map(|passes| passes.min(most_passes));
        }
        self
    }
}
