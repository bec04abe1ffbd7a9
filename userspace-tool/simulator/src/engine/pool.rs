// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The runnable ordinary tasks, which share what the reserves leave in equal parts.

#[derive(Default)]
pub(super) struct Pool {
    /// Each task's number, and the progress that it needs before its next stop.
    tasks: Vec<(usize, u64)>,
}

impl Pool {
    /// Makes `id` need `progress` more. It joins if it was not there.
    pub(super) fn add(&mut self, id: usize, progress: u64) {
        match self.tasks.iter_mut().find(|(other, _)| *other == id) {
            Some((_, left)) => *left = left.saturating_add(progress),
            None => self.tasks.push((id, progress)),
        }
    }

    /// Takes `id` out, and returns what it still needs.
    pub(super) fn remove(&mut self, id: usize) -> u64 {
        let place = self.tasks.iter().position(|(other, _)| *other == id);
        place.map_or(0, |place| self.tasks.swap_remove(place).1)
    }

    pub(super) fn left(&self, id: usize) -> Option<u64> {
        let found = self.tasks.iter().find(|(other, _)| *other == id);
        found.map(|&(_, left)| left)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.tasks.is_empty()
    }

    /// The progress of all together before one of them stops.
    pub(super) fn until_stop(&self) -> Option<u64> {
        let least = self.tasks.iter().map(|&(_, left)| left).min()?;
        Some(least.saturating_mul(self.tasks.len() as u64))
    }

    /// Shares out `progress`, which is at most [`Self::until_stop`].
    pub(super) fn advance(&mut self, progress: u64) {
        if let [(_, left)] = self.tasks.as_mut_slice() {
            *left -= progress;
            return;
        }
        let count = self.tasks.len() as u64;
        let (share, odd) = (progress / count, progress % count);
        for (place, (_, left)) in (0..).zip(&mut self.tasks) {
            *left -= share + u64::from(place < odd);
        }
    }

    /// A task that has reached its stop.
    pub(super) fn stopped(&self) -> Option<usize> {
        let found = self.tasks.iter().find(|&&(_, left)| left == 0);
        found.map(|&(id, _)| id)
    }
}
