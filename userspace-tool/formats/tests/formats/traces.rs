// SPDX-License-Identifier: MIT OR GPL-2.0-only

use multirsv_analysis::{Time, Work};
use multirsv_formats::import;
use multirsv_formats::limits::MAX_FRAMES;
use multirsv_formats::reserve;
use multirsv_formats::trace::{self, Measure, Options, Scale, Trace};
use multirsv_formats::video::{Frame, FrameKind, Stream, firm_guarantee};

use crate::{assert_noted, assert_refused, reserves};

/// Each frame's place in display order, type and bytes, in coding order. The GOP is IBBPBB.
pub(crate) const FRAMES: [(u64, char, u64); 13] = [
    (0, 'I', 9000),
    (3, 'P', 3000),
    (1, 'B', 1000),
    (2, 'B', 1100),
    (6, 'I', 8000),
    (4, 'B', 900),
    (5, 'B', 1200),
    (9, 'P', 3100),
    (7, 'B', 800),
    (8, 'B', 1300),
    (12, 'I', 7000),
    (10, 'B', 1250),
    (11, 'B', 1350),
];

pub(crate) fn lines(
    frames: &[(u64, char, u64)],
    line: impl Fn(u64, char, u64) -> String,
) -> String {
    frames
        .iter()
        .map(|&(place, kind, bytes)| line(place, kind, bytes) + "\n")
        .collect()
}

pub(crate) fn clean() -> String {
    lines(&FRAMES, |n, kind, bytes| {
        format!("{n}\t\t{kind}\t\t{}\t\t{bytes}", n * 200)
    })
}

pub(crate) fn parse(text: &str) -> Trace {
    trace::parse(text, &Options::default()).unwrap_or_else(|error| panic!("{error}\n{text}"))
}

#[test]
fn every_layout_gives_the_same_trace() {
    let expected = parse(&clean());
    assert_eq!(
        (expected.period, expected.measure),
        (Time::from_millis(200), Measure::Bytes)
    );
    assert_eq!(
        expected.frames[..2],
        [(FrameKind::I, 9000), (FrameKind::P, 3000)]
    );
    assert_eq!((expected.frames.len(), expected.notes.len()), (13, 0));

    let mut shown = FRAMES;
    shown.sort();
    let grouped = |n: u64| match n {
        1000.. => format!("{}.{:03}", n / 1000, n % 1000),
        _ => n.to_string(),
    };
    let in_bits = |n, kind, bytes| format!("{n}\t{}.00000\t{kind}\t{}\t53.1", n * 200, bytes * 8);
    for text in [
        clean().replace('\t', ";"),
        "A title\n\n".to_owned() + &clean().replace("\t\t", ",").to_lowercase(),
        "Frame No.  Frametype  Time[ms]  Length [byte]\n------\n".to_owned() + &clean(),
        "# Frame  Time [ms]  Type  Size [Bit]  PSNR-Y [dB]\n".to_owned()
            + &lines(&FRAMES, in_bits).replace('I', "IDR"),
        lines(&shown, |n, kind, bytes| {
            format!("{n} {kind} {} {bytes}", n * 200)
        }),
        lines(&FRAMES, |n, kind, bytes| {
            format!("{n}\t{kind}\t{}\t{}", grouped(n * 200), grouped(bytes))
        }),
    ] {
        assert_eq!(parse(&text), expected, "{text}");
    }

    let terse = lines(&shown, |_, _, bytes| bytes.to_string());
    let mut options = Options::default();
    assert_refused(
        trace::parse(&terse, &options),
        Some(1),
        &["no frame types", "--gop"],
    );
    options.gop = Some("ibbpbb".parse().unwrap());
    assert_refused(
        trace::parse(&terse, &options),
        None,
        &["frame rate", "--rate"],
    );
    options.period = Some(expected.period);
    assert_eq!(trace::parse(&terse, &options).unwrap(), expected);
}

#[test]
fn rounded_display_times_still_give_the_rate() {
    let text: String = (0..=3000)
        .map(|n| format!("{n} I {} 100\n", n * 100 / 3))
        .collect();
    let trace = parse(&text);
    assert_eq!(
        (trace.period.as_nanos(), trace.notes.len()),
        (33_333_333, 0)
    );
}

#[test]
fn damage_is_named_with_its_line() {
    let options = import::Options {
        scale: Some(Scale::Peak(Work::from_millis(9))),
        ..Default::default()
    };
    let import = import::parse(&(clean() + "14 P 600 500\n15 P 9000 500\n"), &options).unwrap();
    assert_noted(&import, Some(14), "repeated");
    assert_noted(&import, Some(15), "not 200ms after");
    for (row, words) in [
        ("14 X 2600 5", "frame type"),
        ("14 P 2600 5.5", "whole"),
        ("14 P 2600", "empty"),
    ] {
        assert_refused(
            import::parse(&(clean() + row), &options),
            Some(14),
            &[words],
        );
    }
    assert_refused(crate::import(&clean()), None, &["sizes", "--utilisation"]);
    assert_refused(
        crate::import(&"1\n".repeat(MAX_FRAMES + 2)),
        None,
        &["limit"],
    );
}

#[test]
fn equation_3_gives_the_peak_and_a_mean_gop() {
    // The mean frame has 3000 bytes, so each of these makes a byte take a microsecond.
    let millis = Work::from_millis;
    for scale in [
        Scale::Peak(millis(9)),
        Scale::Mean(millis(3)),
        Scale::UtilisationPpm(15_000),
    ] {
        let stream = parse(&clean()).stream(scale).unwrap();
        let gop = stream.gop();
        assert_eq!(
            (gop.length, gop.start, gop.irregular, gop.most_i_frames),
            (6, 4, 0, 1)
        );
        let task = stream.reserve("v", 0);
        assert_eq!(reserve::to_string(&task), "9ms/200ms,18ms/1.2s");
        assert_eq!(firm_guarantee(&task), (2, 6));
        assert_eq!(
            reserve::to_string(&stream.reserve("v", 100_000)),
            "9.9ms/200ms,19.8ms/1.2s"
        );
    }
    let measured = lines(&FRAMES, |n, kind, micros| {
        format!("{kind},{},{micros}", n * 200)
    });
    let import = crate::import(&format!("type,time_ms,decode_us\n{measured}")).unwrap();
    assert_eq!(reserves(&import), ["video 9ms/200ms,18ms/1.2s"]);
}

/// I-frames take 10 ms and the others 1 ms.
fn stream(kinds: &str) -> Stream {
    let frame = |kind| match kind {
        'I' => Frame {
            kind: FrameKind::I,
            work: Work::from_millis(10),
        },
        _ => Frame {
            kind: FrameKind::P,
            work: Work::from_millis(1),
        },
    };
    Stream::new(Time::from_millis(40), kinds.chars().map(frame).collect()).unwrap()
}

#[test]
fn scene_cuts_need_key_jobs() {
    let stream = stream("IPPPIPPPIIPPPIPPP");
    assert_eq!((stream.gop().irregular, stream.gop().most_i_frames), (1, 2));
    let task = stream.reserve_with_key_jobs("v", 0);
    assert_eq!(reserve::to_string(&task), "10ms/40ms,20ms/160ms");
    assert_eq!(task.levels[0].key_jobs, 2);
}

#[test]
fn a_stream_without_gops_gets_one_level() {
    for kinds in ["I", "IIII", "IPPP"] {
        assert_eq!(
            reserve::to_string(&stream(kinds).reserve("v", 0)),
            "10ms/40ms"
        );
    }
}

#[test]
fn a_stream_that_ends_on_a_whole_open_gop_is_regular() {
    let options = Options {
        period: Some(Time::from_millis(40)),
        gop: Some("IBBPBB".parse().unwrap()),
        ..Options::default()
    };
    let gop_of = |frames: usize| {
        let sizes: String = (0..frames)
            .map(|n| ["800\n", "50\n"][(n % 6).min(1)])
            .collect();
        let trace = trace::parse(&sizes, &options).unwrap();
        let gop = trace
            .stream(Scale::Peak(Work::from_millis(8)))
            .unwrap()
            .gop();
        (gop.length, gop.start, gop.irregular)
    };
    for frames in 10..40 {
        assert_eq!(gop_of(frames), (6, 4, 0), "{frames} frames");
    }
    // Packets do not say which frames are B-frames.
    assert_eq!(stream("IPPPIPPPPPIPPPPPIPPPPPPP").gop().irregular, 0);
    for too_long in ["IPPPIPPPPPIPPPPPIPPPPPPPP", "IPPPIPPPIPPPP"] {
        assert_eq!(stream(too_long).gop().irregular, 1, "{too_long}");
    }
}

#[test]
fn quality_may_stand_beside_the_sizes() {
    let expected = parse(&clean());
    let mut options = Options {
        period: Some(expected.period),
        ..Options::default()
    };
    let psnr = |n: u64| format!("{}.{:03}", 30 + n % 7, 125 * (n % 8));
    for text in [
        lines(&FRAMES, |n, kind, bytes| {
            format!("{kind} {bytes} {}", psnr(n))
        }),
        lines(&FRAMES, |n, kind, bytes| {
            format!("{n},{kind},{bytes},{}", psnr(n))
        }),
        lines(&FRAMES, |n, kind, bytes| {
            format!("{n} {kind} {bytes} {}", 20 + n % 3)
        }),
        lines(&FRAMES, |n, kind, bytes| {
            format!("{n} {kind} {} {bytes} {} 41.5", n * 200, psnr(n))
        }),
    ] {
        assert_eq!(trace::parse(&text, &options).unwrap(), expected, "{text}");
    }
    let mut shown = FRAMES;
    shown.sort();
    options.gop = Some("IBBPBB".parse().unwrap());
    for text in [
        lines(&shown, |n, _, bytes| format!("{bytes}\t{}", psnr(n))),
        lines(&shown, |n, _, bytes| format!("{bytes},{}", psnr(n))),
        lines(&shown, |n, _, bytes| format!("{n} {bytes} {}", psnr(n))),
        lines(&shown, |n, _, bytes| format!("{n} {bytes}")),
        "# bytes, PSNR\n".to_owned() + &lines(&shown, |n, _, bytes| format!("{bytes} {}", psnr(n))),
        "size,psnr\n".to_owned() + &lines(&shown, |n, _, bytes| format!("{bytes},{}", psnr(n))),
        "Size (kB)\n".to_owned() + &lines(&shown, |_, _, bytes| (bytes as f64 / 1e3).to_string()),
    ] {
        assert_eq!(trace::parse(&text, &options).unwrap(), expected, "{text}");
    }
}
