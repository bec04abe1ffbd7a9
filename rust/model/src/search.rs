// SPDX-License-Identifier: GPL-2.0

//! Plays random scripts, and shrinks the first that fails.

use crate::process::{self, Outcome};
use crate::script::Script;
use crate::{generate, scenario};
use proptest::strategy::{Strategy, ValueTree};
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};
use std::time::{Duration, Instant};

/// A shrinking ends here if it has not before.
const PATIENCE: Duration = Duration::from_secs(20);

pub fn play(script: &Script, verbose: bool) -> Outcome {
    process::run(|| scenario::play(script, verbose))
}

/// Plays script number `number` of those that `seed` gives. An error ends with that script.
pub fn try_one(seed: u64, number: u64, verbose: bool, shrinks: bool) -> Outcome {
    let key = [seed, number, 0, 0].map(u64::to_le_bytes).concat();
    let random = TestRng::from_seed(RngAlgorithm::ChaCha, &key);
    let mut runner = TestRunner::new_with_rng(Config::default(), random);
    let tree = generate::script()
        .new_tree(&mut runner)
        .expect("no script is rejected");
    play(&tree.current(), verbose).map_err(|why| match shrinks {
        true => shrink(tree, why),
        false => why,
    })
}

fn shrink(mut tree: impl ValueTree<Value = Script>, why: String) -> String {
    let (mut smallest, mut fails) = ((why, tree.current()), true);
    let start = Instant::now();
    while start.elapsed() < PATIENCE {
        if !(if fails {
            tree.simplify()
        } else {
            tree.complicate() || tree.simplify()
        }) {
            break;
        }
        let script = tree.current();
        fails = script == smallest.1
            || play(&script, false)
                .map_err(|why| smallest = (why, script))
                .is_err();
    }
    format!("{}\n{}", smallest.0, smallest.1)
}
