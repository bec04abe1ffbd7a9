// SPDX-License-Identifier: GPL-2.0

//! Any bytes, to every reader: none panics, and what one accepts is a valid plan that can be
//! written and read back unchanged.

#![no_main]

use libfuzzer_sys::fuzz_target;
use multirsv_analysis::{Plan, Time};
use multirsv_formats::import::{self, Choices, Format, Options};
use multirsv_formats::trace::{self, Pattern, Scale};
use multirsv_formats::{Error, plan, quantity, reserve, text};

fuzz_target!(|bytes: &[u8]| {
    let Ok(text) = text::decode(bytes) else {
        return;
    };
    check(&text, plan::parse(&text));
    // The length picks the options, so that an ordinary file is a seed as it is.
    let import = import::parse_with(&text, &options(bytes.len()), &choices(bytes.len()));
    check(&text, import.map(|import| import.plan));

    let line = text.lines().next().unwrap_or("");
    let one_off = reserve::parse("one-off", line);
    if let Ok(task) = &one_off {
        assert_eq!(
            reserve::parse("one-off", &reserve::to_string(task)),
            one_off
        );
    }
    check(line, one_off.map(|task| Plan::new(vec![task])));
    let _ = (quantity::share_ppm(line), line.parse::<Pattern>());
});

fn options(choice: usize) -> Options {
    let told = choice % 2 == 1;
    let formats = [Format::Tasks, Format::RtApp, Format::Trace, Format::Power];
    Options {
        format: formats.get(choice / 2 % 8).copied(),
        trace: trace::Options {
            period: told.then_some(Time::from_millis(40)),
            gop: "IBBP".parse().ok().filter(|_| told),
            unit: "ms".parse().ok().filter(|_| told),
        },
        scale: (choice % 3 > 0).then_some(Scale::UtilisationPpm(100_000)),
        margin_ppm: if told { 50_000 } else { 0 },
        ..Options::default()
    }
}

fn choices(choice: usize) -> Choices {
    let columns = ["size=2", "time=1", "budget=a", "busy=b", "ignore=cpu"];
    let clusters = ["big", "big=4-7", "little=0-3"];
    let mut choices = Choices::default();
    let column = columns.get(choice % 11);
    (choices.columns).extend(column.map(|column| column.parse().unwrap()));
    let clusters = clusters.iter().skip(choice % 7).take(2);
    (choices.clusters).extend(clusters.map(|cluster| cluster.parse().unwrap()));
    choices
}

fn check(text: &str, result: Result<Plan, Error>) {
    match result {
        Ok(plan) => {
            plan.validate().unwrap();
            let written = text::decode(plan::to_toml(&plan).as_bytes()).unwrap();
            assert_eq!(plan::parse_settings(&written).unwrap(), plan.settings);
            if !plan.tasks.is_empty() {
                assert_eq!(plan::parse(&written).unwrap(), plan);
            }
        }
        Err(error) => {
            let lines = 1..=text.split('\n').count();
            assert!(
                error.line.is_none_or(|line| lines.contains(&line)),
                "{error}"
            );
            let message = error.to_string().replacen("\n  ", "", 1);
            assert!(!message.contains(char::is_control), "{message:?}");
        }
    }
}
