// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Deadlines beyond the period: a job keeps its budget until it is due.

use anyhow::{Result, ensure};
use multirsv_analysis::{Task, Time};
use multirsv_client::Membership;
use multirsv_guest::clock::{self, ms};
use multirsv_guest::process::Process;
use multirsv_guest::sched::Policy;
use multirsv_guest::{reserves, tests, work};

use crate::enforcement::preside;
use crate::planned::{self, Live, nearly, task};

tests! {
    Virtual: jobs_that_queue_keep_their_bound;
}

fn due(deadline: u64, task: Task) -> Task {
    Task {
        deadline: Some(Time::from_nanos(deadline)),
        ..task
    }
}

/// `queue` can lose a whole period to `burst`, and its peak job is longer than a period too.
fn admit() -> Result<Live> {
    planned::apply(&planned::at_full_speed(vec![
        due(ms(20), task("burst", ms(14), ms(60), &[])),
        due(ms(50), task("queue", ms(12), ms(10), &[(ms(24), 6)])),
        task("victim", ms(10), ms(120), &[]),
    ]))
}

fn jobs_that_queue_keep_their_bound() -> Result<()> {
    preside()?;
    let (live, _hog) = (admit()?, work::hog(0, Policy::ORDINARY)?);
    let work = |job| if job % 6 == 0 { nearly(ms(12)) } else { ms(2) };
    for waits in [true, false] {
        let (start, span) = (clock::now() + ms(260), ms(360));
        let others = ["burst", "victim"].map(|name| live.spawn(name, start, span));
        let jobs = live.jobs("queue", start, span);
        let queue = Process::spawn(|| match waits {
            true => jobs.run_in("queue", work),
            false => {
                let _member = Membership::join("queue")?;
                jobs.run(work)
            }
        })?;
        let queue = queue.join()?;
        queue.expect_no_miss("queue")?;
        ensure!(
            queue.worst_response > ms(25) && queue.worst_drift == 0,
            "{queue:?}"
        );
        for other in others {
            other?.join()?.expect_no_miss("a neighbour")?;
        }
    }
    let state = reserves::state("queue")?;
    ensure!((state.misses, state.demotions) == (0, 0), "{state:?}");
    Ok(())
}
