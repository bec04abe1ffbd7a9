// SPDX-License-Identifier: GPL-2.0

//! The module's own source, driven at random beside a model that is plainly right.

#[allow(dead_code)]
#[path = "../../abi"]
mod abi {
    pub(crate) use multirsv_client::sys as uapi;
    pub(crate) mod refusal;
    pub(crate) mod selector;
}
#[allow(dead_code)]
#[path = "../../collections/mod.rs"]
mod collections;
#[path = "../../os/policy_swap.rs"]
mod policy_swap;
#[allow(dead_code)]
#[path = "../../sched"]
mod sched {
    pub(crate) mod cpu {
        pub(crate) mod run_time;
    }
    pub(crate) mod entity {
        pub(crate) mod queues;
        pub(crate) mod standing;
    }
    pub(crate) mod ids;
    pub(crate) mod units;
}

mod bindings;
mod containers;
mod layers;
mod os;
mod policy_swaps;
mod queues;
mod run_time;
mod selectors;

/// Calls `run` with each of many seeds.
fn for_each_seed(run: impl Fn(&mut rand_pcg::Pcg64)) {
    for seed in 0..200 {
        println!("seed {seed}");
        run(&mut rand_pcg::Pcg64::new(seed, 0));
    }
}
