// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The timeline and the Perfetto trace, read back by parsers.

use multirsv_analysis::Frequency;
use multirsv_simulator::recording::{Event, EventKind, Recording, Track};
use multirsv_simulator::{Policy, perfetto, timeline};
use serde_json::Value;

use crate::common::*;

/// The paper's example at 0.8, where the third task misses at 6ms.
fn recording(end: u64) -> Recording {
    let mut scenario = papers_example(end);
    scenario.frequency = Some(Frequency::from_mhz(1600));
    scenario.record = Some(time(0)..time(end));
    let report = scenario.run(Policy::StaticMultirsv).unwrap();
    report.recording.unwrap()
}

fn texts(svg: &str) -> Vec<String> {
    let document = roxmltree::Document::parse(svg).unwrap();
    let texts = document.descendants().filter(|n| n.has_tag_name("text"));
    texts.filter_map(|n| n.text().map(str::to_owned)).collect()
}

fn trace_events(recording: &Recording) -> Vec<Value> {
    let mut bytes = Vec::new();
    perfetto::write(recording, &mut bytes).unwrap();
    let mut document: Value = serde_json::from_slice(&bytes).unwrap();
    serde_json::from_value(document["traceEvents"].take()).unwrap()
}

#[test]
fn the_timeline_names_what_it_shows() {
    let texts = texts(&timeline::svg(&recording(12 * MS)));
    for expected in [
        "t3",
        "1.25ms / 6ms",
        "6.25ms / 60ms",
        "6ms",
        "missed deadline",
    ] {
        assert!(
            texts.iter().any(|text| text == expected),
            "{expected} in {texts:?}"
        );
    }
    assert!(!texts.iter().any(|text| text.contains("I-frame")));
}

#[test]
fn a_budget_falls_while_its_task_runs_and_jumps_at_a_refill() {
    let outcome = simulate(&[(task("t", 4, 10, &[(9, 4)]), constant(3))], &[], 12);
    let corners = [(0, 4), (3, 1), (10, 1), (10, 4), (12, 2)];
    assert_eq!(outcome.tracks[0].budget_curve(0), corners);
    assert_eq!(
        outcome.tracks[0].budget_curve(1),
        [(0, 9), (3, 6), (10, 6), (12, 4)]
    );
}

#[test]
fn the_timeline_stays_small_however_long_the_run() {
    let recording = recording(60_000 * MS);
    assert!(recording.tracks[0].events.len() > 80_000);
    assert!(timeline::svg(&recording).len() < 2_000_000);
}

#[test]
fn a_light_fast_task_covers_its_real_share_of_the_lane() {
    for duration in [10 * MS, 400 * MS, 5000 * MS] {
        let light = (task("light", MS / 10, MS, &[]), constant(MS / 10));
        let svg = timeline::svg(&Recording {
            span_ns: 0..duration,
            tracks: simulate(&[light], &[], duration).tracks,
            ..Recording::default()
        });
        let document = roxmltree::Document::parse(&svg).unwrap();
        let running = |node: &roxmltree::Node| node.attribute("fill") == Some("#1f6fb5");
        let areas = document.descendants().filter(running).map(|bar| {
            let size = ["width", "height"].map(|name| bar.attribute(name).unwrap());
            size.iter().map(|n| n.parse::<f64>().unwrap()).product()
        });
        let mut areas: Vec<f64> = areas.collect();
        areas.pop().expect("the legend has a sample");
        let share = areas.iter().sum::<f64>() / (796.0 * 16.0);
        assert!((share - 0.1).abs() < 0.005, "{share} over {duration}");
        let says_so = |text: &String| text.starts_with("runs 10% of the time");
        assert_eq!(texts(&svg).iter().any(says_so), duration > 10 * MS);
    }
}

#[test]
fn a_budget_that_refills_too_often_to_draw_is_drawn_at_its_mean() {
    // It falls from 2 to 1 in a quarter of each period, so its mean is 9/16 of the full 18 pixels.
    let light = (task("light", MS / 2, MS, &[]), constant(MS / 4));
    let svg = timeline::svg(&Recording {
        span_ns: 0..5000 * MS,
        tracks: simulate(&[light], &[], 5000 * MS).tracks,
        ..Recording::default()
    });
    let document = roxmltree::Document::parse(&svg).unwrap();
    let area = document.descendants().find(|n| n.has_tag_name("polygon"));
    let points = area.unwrap().attribute("points").unwrap().split(' ');
    let ys = points.map(|point| point.split_once(',').unwrap().1.parse().unwrap());
    let ys: Vec<f64> = ys.collect();
    let (line, base) = ys.split_at(ys.len() - 2);
    let at_the_mean = |y: &f64| (base[0] - y - 18.0 * 9.0 / 16.0).abs() < 0.2;
    assert!(line.iter().all(at_the_mean), "{ys:?}");
}

#[test]
fn the_trace_holds_the_schedule() {
    let events = trace_events(&recording(7 * MS));
    let third = events.iter().find(|event| event["args"]["name"] == "t3");
    let tid = &third.unwrap()["tid"];
    let of_third = |name: &str| -> Vec<_> {
        let found = events
            .iter()
            .filter(|e| e["tid"] == *tid && e["name"] == name);
        let times = found.map(|e| (e["ts"].as_f64().unwrap(), e["dur"].as_f64()));
        times.collect()
    };
    assert_eq!(
        of_third("running"),
        [(2500.0, Some(500.0)), (5500.0, Some(500.0))]
    );
    assert_eq!(of_third("miss"), [(6000.0, None)]);
    assert_eq!(of_third("release"), [(0.0, None), (6000.0, None)]);
    assert!(
        events
            .iter()
            .any(|event| event["name"] == "t3 budget per 60ms")
    );
}

#[test]
fn names_stay_text() {
    let name = "</text>&\"\\<a>";
    let mut recording = recording(MS);
    recording.tracks[0].name = name.into();
    recording.title = "\u{1b}[2J]]><script>".into();
    assert!(texts(&timeline::svg(&recording)).contains(&name.into()));
    assert!(
        trace_events(&recording)
            .iter()
            .any(|event| event["args"]["name"] == name)
    );
}

#[test]
fn a_damaged_recording_is_still_drawn() {
    let event = |time_ns, kind| Event {
        time_ns,
        kind,
        left_ns: [u64::MAX; 8],
    };
    let track = Track {
        events: vec![
            event(50, EventKind::Stop { runnable: false }),
            event(20, EventKind::Run { promoted: true }),
            event(
                u64::MAX,
                EventKind::Miss {
                    response_ns: u64::MAX,
                },
            ),
        ],
        ..recording(MS).tracks.remove(0)
    };
    for span_ns in [0..0, 30..100, 0..u64::MAX] {
        let recording = Recording {
            span_ns,
            tracks: vec![track.clone()],
            lost_events: 7,
            ..Recording::default()
        };
        let svg = timeline::svg(&recording);
        assert!(texts(&svg).contains(&"7 events were lost".into()));
        assert!(!svg.contains("NaN") && !trace_events(&recording).is_empty());
    }
}
