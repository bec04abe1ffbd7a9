// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Threads that other threads start. Each one forked is one more instance.

use std::collections::{BTreeSet, HashMap};

use super::thread::Thread;

/// Adds the forked instances to `threads`, and lists those whose number has no known end.
pub(super) fn add_instances(threads: &mut [Thread]) -> BTreeSet<usize> {
    let by_name: HashMap<&str, usize> =
        (threads.iter().map(|thread| &*thread.name).zip(0..)).collect();
    let mut forks = Vec::new();
    for (parent, thread) in threads.iter().enumerate() {
        for (name, passes) in &thread.forks {
            let times = passes
                .zip(thread.script.turns)
                .map(|(passes, turns)| passes.saturating_mul(turns));
            forks.extend(by_name.get(&**name).map(|&child| (parent, child, times)));
        }
    }
    let children: BTreeSet<usize> = forks.iter().map(|&(_, child, _)| child).collect();
    let mut multiplying = BTreeSet::new();
    for (parent, child, times) in forks {
        let parents = threads[parent].instances;
        match times {
            // A forked thread that forks may lead back to itself.
            _ if children.contains(&parent) => multiplying.extend([child]),
            _ if parents == 0 => {}
            None => multiplying.extend([child]),
            Some(times) => {
                let instances = &mut threads[child].instances;
                *instances = instances.saturating_add(times.saturating_mul(parents));
            }
        }
    }
    multiplying
}
