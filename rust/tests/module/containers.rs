// SPDX-License-Identifier: GPL-2.0

use std::collections::{BTreeMap, BTreeSet};

use rand::Rng;

use crate::collections::filter::{bucket, Filter};
use crate::collections::heap::Heap;
use crate::collections::list::{Link, List};
use crate::collections::ranked::{RankedQueue, RANKS};
use crate::collections::set::{Set, CAPACITY};
use crate::collections::table::Table;
use crate::for_each_seed;

#[test]
fn the_heap_gives_the_least_key() {
    for_each_seed(|random| {
        let capacity = random.random_range(1..=70);
        let (mut heap, mut model) = (Heap::<u16, u8>::new(capacity).unwrap(), BTreeMap::new());
        for step in 0..600 {
            // The last steps drain it, which finds an entry that is buried out of order.
            let (index, key) = match heap.first() {
                Some((_, index)) if step >= 500 => (index, None),
                _ => (
                    random.random_range(0..capacity),
                    random.random_bool(0.7).then(|| random.random_range(0..40)),
                ),
            };
            heap.set(index, key);
            match key {
                Some(key) => model.insert(index, key),
                None => model.remove(&index),
            };
            let first = heap.first();
            assert_eq!(first.map(|(key, _)| key), model.values().copied().min());
            assert!(first.is_none_or(|(key, index)| model[&index] == key));
        }
    });
}

#[test]
fn the_ranked_queue_leaves_out_lower_ranks() {
    for_each_seed(|random| {
        let (capacity, ranks) = (random.random_range(1..=30), random.random_range(1..=RANKS));
        let mut queue = RankedQueue::<u16, u8>::new(capacity, u8::MAX).unwrap();
        let mut model = BTreeMap::new();
        for _ in 0..400 {
            let index = random.random_range(0..capacity);
            let (rank, key) = (random.random_range(0..ranks), random.random_range(0..40));
            let entry = random.random_bool(0.7).then_some((rank, key));
            queue.set(index, entry);
            match entry {
                Some(entry) => model.insert(index, entry),
                None => model.remove(&index),
            };
            let (lowest, limit) = (random.random_range(0..ranks), random.random_range(0..40));
            let above = model.values().filter(|(rank, _)| *rank >= lowest);
            let least = above.map(|&(_, key)| key).min();
            assert_eq!(queue.least_from(lowest), least.unwrap_or(u8::MAX));
            let within = model.values().filter(|(_, key)| *key <= limit);
            let best = within.max_by_key(|(rank, key)| (*rank, std::cmp::Reverse(*key)));
            let found = queue.highest_within(limit);
            assert_eq!(found.map(|(_, index)| &model[&index]), best);
            assert_eq!(found.map(|(rank, _)| rank), best.map(|&(rank, _)| rank));
        }
    });
}

#[test]
fn lists_that_share_links_keep_their_order() {
    for_each_seed(|random| {
        let capacity = random.random_range(1..=20);
        let mut links = Table::new(capacity, Link::unlinked).unwrap();
        let (mut lists, mut models) = ([List::<u16>::default(); 3], [const { Vec::new() }; 3]);
        for _ in 0..300 {
            let index = random.random_range(0..capacity);
            match models.iter().position(|model| model.contains(&index)) {
                Some(home) => {
                    lists[home].remove(&mut links, index);
                    models[home].retain(|&other| other != index);
                }
                None => {
                    let home = random.random_range(0..3);
                    lists[home].push(&mut links, index);
                    models[home].push(index);
                }
            }
            for (list, model) in lists.iter().zip(&models) {
                assert_eq!(list.iter(&links).take(99).collect::<Vec<_>>(), *model);
                assert_eq!(list.len() as usize, model.len());
                assert_eq!(list.first(), model.first().copied());
            }
        }
    });
}

#[test]
fn the_set_gives_back_each_index_once_lowest_first() {
    for_each_seed(|random| {
        let (mut set, mut model) = (Set::<u16>::default(), BTreeSet::new());
        for _ in 0..300 {
            if random.random_bool(0.55) {
                let index = random.random_range(0..CAPACITY);
                set.insert(index);
                model.insert(index);
            } else if let Some(index) = model.last().copied().filter(|_| random.random()) {
                set.remove(index);
                model.remove(&index);
            } else {
                assert_eq!(set.pop(), model.pop_first());
            }
            assert_eq!(set.is_empty(), model.is_empty());
        }
    });
}

#[test]
#[should_panic = "impossible state"]
fn an_index_beyond_its_table_warns() {
    Table::<u16, u8>::new(4, || 0).unwrap().get(4);
}

#[test]
fn the_filter_misses_no_address_and_tells_one_from_another_in_its_bucket() {
    let slab = (0..).map(|place| 0xffff_8880_0400_0000_usize + 64 * place);
    let rivals = slab.filter(|&address| bucket(address) == 7);
    let rivals: Vec<_> = rivals.take(4).collect();
    for_each_seed(|random| {
        let (filter, mut model) = (Filter::new(), Vec::new());
        for _ in 0..100 {
            if model.is_empty() || random.random_ratio(2, 5) {
                model.push(rivals[random.random_range(0..rivals.len())]);
                filter.add(model[model.len() - 1]);
            } else {
                filter.remove(model.swap_remove(random.random_range(0..model.len())));
            }
            for &address in &rivals {
                let expected = model.len() > 1 || model.contains(&address);
                assert_eq!(filter.may_hold(address), expected);
            }
        }
    });
}
