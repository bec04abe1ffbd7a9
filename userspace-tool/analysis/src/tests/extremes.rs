// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Inputs at the limits get an answer or a clear refusal, within a fixed amount of work.

use super::*;
use crate::fuel::{Fuel, OutOfFuel};
use crate::response::CpuModel;
use crate::rules::Rules;

const HOUR: u64 = 3_600_000_000_000;

fn plan_in_nanos(tasks: &[(u64, u64)]) -> Plan {
    let task = |(name, &(budget, period)): (usize, _)| {
        Task::new(
            name.to_string(),
            Time::from_nanos(period),
            Work::from_nanos(budget),
        )
    };
    Plan::new(tasks.iter().enumerate().map(task).collect())
}

fn last_response(plan: &Plan, options: Options) -> Option<u64> {
    let solution = solve(plan, &full_speed(), options);
    solution.tasks.last()?.response.map(Time::as_nanos)
}

#[test]
fn nanosecond_periods_beside_an_hour() {
    for (short, long_budget, response) in [
        (vec![(1, 1)], 1, None),
        (vec![(1, 2), (1, 3), (1, 6)], 1, None),
        (vec![(2, 3), (2, 3)], 1, None),
        (vec![(1, 2)], HOUR / 2, Some(HOUR)),
        (vec![(1, 2)], HOUR, Some(2 * HOUR)),
        (vec![(7, 8)], HOUR, Some(8 * HOUR)),
        (vec![(8, 9)], HOUR, None),
        (
            vec![(9_999_999, 10_000_000)],
            100_000,
            Some(1_000_000_000_000),
        ),
        // Each period is one more than the product of those before it, so 1 ns in 3263442 is free.
        (
            vec![(1, 2), (1, 3), (1, 7), (1, 43), (1, 1807)],
            1_000_000,
            Some(3_263_442_000_000),
        ),
    ] {
        let plan = plan_in_nanos(&[&short[..], &[(long_budget, HOUR)]].concat());
        assert_eq!(last_response(&plan, IDEAL), response, "{short:?}");
    }
}

#[test]
fn a_leap_counts_long_jobs_and_what_the_machine_withholds() {
    let plan = plan_in_nanos(&[(9_999_999, 10_000_000), (50_000, HOUR), (50_000, HOUR)]);
    assert_eq!(last_response(&plan, IDEAL), Some(1_000_000_000_000));

    // Less its drift allowance, the period is 100us.
    let mut plan = plan_in_nanos(&[(49_999, 100_101), (1_000, HOUR)]);
    plan.settings.fair_server = FairServer::OFF;
    plan.settings.overheads = Overheads {
        interrupt_ppm: 500_000,
        latency: Work::from_nanos(9_000),
        ..Overheads::NONE
    };
    let rules = Rules::new(&plan, REAL);
    let tasks: Vec<_> = plan.tasks.iter().collect();
    let fuel = &mut Fuel::new(20_000);
    let model = CpuModel::new(&rules, &tasks, Speed::FULL, fuel).unwrap();
    let bounds = model.bounds(fuel, &mut Fuel::new(0)).unwrap();
    assert_eq!(bounds[1].response, Some(time(1000.0)));
}

/// Unrelated periods that leave about a millionth of a half-speed CPU, above a task of an hour.
fn slow_to_settle_at_half_speed() -> Plan {
    let short = (0..20)
        .map(|i| 20_011 + 313 * i * i)
        .map(|budget| (budget, 40 * budget + 1));
    plan_in_nanos(&short.chain([(1, HOUR)]).collect::<Vec<_>>())
}

#[test]
fn a_step_that_does_not_settle_is_passed_over() {
    let machine = Machine::single([1000, 2000].map(Frequency::from_mhz).into());
    let solution = solve(&slow_to_settle_at_half_speed(), &machine, IDEAL);
    assert!(solution.schedulable && !solution.lower_steps_fail);
    assert_eq!(solution.cpus[0].frequency, mhz(2000));
}

#[test]
fn bounds_that_do_not_settle_are_an_error_unless_a_miss_is_already_known() {
    let plan = slow_to_settle_at_half_speed();
    let (rules, tasks) = (Rules::new(&plan, IDEAL), Vec::from_iter(&plan.tasks));
    let half = Speed::new(1, 2).unwrap();
    let model = CpuModel::new(&rules, &tasks, half, &mut Fuel::new(10_000)).unwrap();
    let bounds = |fuel| model.bounds(&mut Fuel::new(fuel), &mut Fuel::new(0));
    assert_says(Error::from(bounds(100).unwrap_err()), "does not settle");
    let last = bounds(100_000).unwrap().pop().unwrap();
    assert_eq!((last.met, last.response), (false, None));
}

#[test]
fn fuel_that_is_lent_and_not_burnt_comes_back() {
    let mut fuel = Fuel::new(100);
    assert_eq!(fuel.lend(30, |loan| loan.burn(2, 10)), Ok(()));
    assert_eq!(fuel.lend(30, |loan| loan.burn(4, 10)), Err(OutOfFuel));
    assert_eq!(fuel.lend(99, |loan| loan.burn(7, 7)), Ok(()));
    assert_eq!(fuel.burn(1, 1), Err(OutOfFuel));
}

#[test]
fn no_sum_overflows_at_the_limits() {
    let mut plan = plan_in_nanos(&[(1, 1), (HOUR, HOUR), (HOUR, 100_000), (1_000, HOUR)]);
    for task in &mut plan.tasks {
        let most = (24 * HOUR / task.period.as_nanos()).min(1_000_000) as u32;
        let level = |periods| {
            Level::new(
                Work::from_nanos(task.period.as_nanos() * u64::from(periods)),
                periods,
            )
        };
        task.levels = (most - 6..=most).map(level).collect();
    }
    plan.settings.overheads = Overheads {
        per_period: work(1000.0),
        latency: work(1000.0),
        interrupt_ppm: 900_000,
    };
    plan.settings.fair_server = FairServer {
        runtime: Time::from_nanos(HOUR - 1),
        period: Time::from_nanos(HOUR),
    };
    let fast = Policy {
        capacity: 1023 * 65_521 + 1,
        ..Policy::new(vec![1], vec![])
    };
    let slow = Policy {
        capacity: 65_521,
        ..Policy::new(vec![0], vec![limits::MAX_FREQUENCY])
    };
    let machine = Machine {
        policies: vec![slow, fast],
    };
    plan.tasks.iter_mut().for_each(|task| task.cpu = Some(0));
    for options in [
        ideal(Analysis::Paper),
        ideal(Analysis::Classic),
        IDEAL,
        REAL,
    ] {
        if options.analysis == Analysis::Classic {
            (plan.tasks[1].blocking, plan.tasks[3].arrival) =
                (Work::from_nanos(HOUR), Arrival::Any);
        }
        plan.tasks
            .retain(|task| options.ideal || task.validate_for_module().is_ok());
        let planner = Planner::new(&plan, &machine, options).unwrap();
        let solution = planner.solve().unwrap();
        assert!(planner.refusal(&solution).is_some());
        assert_eq!(planner.headroom(&solution).tasks.len(), plan.tasks.len());
        assert!(!planner.explain(&solution).is_empty());
    }
}

#[test]
fn advice_that_is_cut_short_says_so() {
    let (plan, machine) = (random_plan(&mut seeded(6), 256, 0.6), one_cpu());
    let planner = Planner::new(&plan, &machine, IDEAL).unwrap();
    assert!(!planner.headroom(&planner.solve().unwrap()).complete);

    let (plan, machine) = (plan_in_nanos(&[(99, 100), (1000, HOUR)]), full_speed());
    let planner = Planner::new(&plan, &machine, IDEAL).unwrap();
    let long = &planner.explain(&planner.solve().unwrap())[0].tasks[1];
    assert_eq!((long.values.len(), long.cut_short), (40, true));
}

#[test]
fn no_power_is_not_less_than_no_power() {
    assert!(!crate::clock::clearly_less(0.0, 0.0));
}
