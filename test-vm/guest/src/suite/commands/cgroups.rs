// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! A task's `cgroup`: its threads are members with no command to put them there.

use multirsv_guest::process::Steps;
use multirsv_guest::sched::{self, Standing};
use multirsv_guest::{kernel, tests};

use super::*;
use crate::puppet::*;

tests! {
    Smp: members_follow_the_cgroup, a_cgroup_combines_with_threads;
}

const ROOT: &str = "/sys/fs/cgroup";

/// It is removed when dropped, so its processes must go first.
struct Cgroup(String);

impl Cgroup {
    fn make(path: &str) -> Result<Self> {
        let folder = format!("{ROOT}{path}");
        std::fs::create_dir(&folder)?;
        Ok(Self(folder))
    }

    fn take(&self, pid: i32) -> Result<()> {
        kernel::write(format!("{}/cgroup.procs", self.0), pid)
    }
}

impl Drop for Cgroup {
    fn drop(&mut self) {
        let _ = eventually("it is empty", secs(5), || {
            Ok(std::fs::remove_dir(&self.0).is_ok())
        });
    }
}

fn service(name: &str, cpu: u32, more: &str) -> String {
    task(
        name,
        "1ms",
        "10ms",
        &format!("cpu = {cpu}\narrival = \"any\"\n{more}"),
    )
}

fn members_follow_the_cgroup() -> Result<()> {
    apply(&service("app", 1, "cgroup = \"/app/\""))?;
    assert_eq!(status()?["reserves"][0]["cgroup"], "/app");
    let own = Standing::of(0)?;
    // The cgroup is made after the plan, and again as at a restart.
    for _ in 0..2 {
        let (app, alike) = (Cgroup::make("/app")?, Cgroup::make("/apple")?);
        let below = Cgroup::make("/app/below")?;
        let go = Steps::default();
        let program = with_threads(&[c"later"], Some(&go))?;
        let pid = program.pid();
        app.take(pid)?;
        // It sleeps until the next step, so only its affinity need show that it has joined.
        eventually("it is pinned", secs(5), || Ok(sched::affinity(pid)? == [1]))?;
        go.advance();
        let later = thread_named(pid, "later")?;
        expect_in("app", later)?;
        expect_in("app", pid)?;
        alike.take(pid)?;
        expect_out(pid, &own)?;
        expect_out(later, &own)?;
        below.take(pid)?;
        expect_in("app", later)?;
    }

    let app = Cgroup::make("/app")?;
    let program = with_threads(&[], None)?;
    app.take(program.pid())?;
    expect_in("app", program.pid())?;
    let detached = multirsv(&["detach", &program.pid().to_string()])?.expect(0)?;
    expect_text(&detached.stderr, &["they will join again"])?;
    apply(&service("app", 1, "cgroup = \"/app\""))?;
    expect_in("app", program.pid())?;
    apply(&service("app", 1, ""))?;
    expect_out(program.pid(), &own)
}

fn a_cgroup_combines_with_threads() -> Result<()> {
    let app = Cgroup::make("/app")?;
    let inside = with_threads(&[c"servo", c"helper"], None)?;
    let outside = with_threads(&[c"servo"], None)?;
    app.take(inside.pid())?;
    let (servo, helper) = (
        thread_named(inside.pid(), "servo")?,
        thread_named(inside.pid(), "helper")?,
    );
    let (own, plan) = (
        Standing::of(0)?,
        service("servo", 1, "cgroup = \"/app\"\nthreads = [\"servo*\"]"),
    );
    apply(&plan)?;
    expect_in("servo", servo)?;
    expect_out(helper, &own)?;
    expect_out(thread_named(outside.pid(), "servo")?, &own)?;
    let line = "takes threads named \"servo*\" in the cgroup \"/app\"";
    expect_text(&multirsv(&["status"])?.stdout, &[line])?;

    // The first in the file has the higher priority, and still gets only what is left.
    apply(&(service("rest", 1, "cgroup = \"/app\"") + &plan))?;
    expect_in("rest", helper)?;
    expect_in("servo", servo)
}
