// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Traces as ffprobe 5.1, ffmpeg, x264 and x265 write them.

use multirsv_analysis::Time;
use multirsv_formats::import::Format;
use multirsv_formats::trace::{self, Options};
use multirsv_formats::video::FrameKind;

use crate::traces::{FRAMES, clean, lines, parse};
use crate::{assert_noted, assert_refused, import_with, reserves};

fn seconds(place: u64) -> String {
    format!("{:.6}", place as f64 / 5.0)
}

/// The frames in display order, each as `pattern` with its TIME, SIZE, TYPE, and number N.
fn probed(pattern: &str) -> String {
    let mut shown = FRAMES;
    shown.sort();
    lines(&shown, |n, kind, bytes| {
        (pattern
            .replace("TIME", &seconds(n))
            .replace("SIZE", &bytes.to_string()))
        .replace("TYPE", &kind.to_string())
        .replace("{N}", &n.to_string())
    })
}

#[track_caller]
fn assert_same_frames(text: &str) {
    let (found, expected) = (parse(text), parse(&clean()));
    assert_eq!(
        (found.period, found.frames),
        (expected.period, expected.frames),
        "{text}"
    );
    assert_eq!(import_with(text, &[]).unwrap().format, Format::Trace);
}

#[test]
fn every_form_of_ffprobe_gives_the_same_trace() {
    for pattern in [
        "frame,TIME,SIZE,TYPE",
        "frame,TIME,SIZE,TYPE,side_data,\nside_data,\n",
        "TIME,SIZE,TYPE,",
        "TIME,SIZE,TYPE,{N}",
        "TIME|SIZE|TYPE",
        "TIME\nSIZE\nTYPE",
        "frame,TIME,512\nframe,TIME,SIZE,TYPE",
        "frame,audio,1,1,0,0.1,0,0.1,0,0.1,1024,0.02,9,99999,fltp,1024,1,mono\n\
         frame,video,0,0,{N},TIME,{N},TIME,{N},TIME,512,0.200000,77{N},SIZE,96,64,yuv420p,1:1,TYPE,{N},0",
        "frame|pts_time=TIME|pkt_size=SIZE|pict_type=TYPE|side_data|",
        "frame,pkt_pts_time=TIME,pkt_size=SIZE,pict_type=TYPE",
        "pts_time=TIME\npkt_size=SIZE\npict_type=TYPE",
        "[FRAME]\nmedia_type=audio\npts_time=0.1\npkt_size=99999\n[/FRAME]\n\
         [FRAME]\nmedia_type=video\npts_time=N/A\nbest_effort_timestamp_time=TIME\npkt_size=SIZE\n\
         pict_type=TYPE\n[SIDE_DATA]\n[/SIDE_DATA]\n[/FRAME]",
        "frames.frame.{N}.pts_time=\"TIME\"\nframes.frame.{N}.pkt_size=\"SIZE\"\nframes.frame.{N}.pict_type=\"TYPE\"",
    ] {
        assert_same_frames(&probed(pattern));
    }
    assert_same_frames(&("pts_time,pkt_size,pict_type\n".to_owned() + &probed("TIME,SIZE,TYPE")));
    let frames = probed(
        r#"{ "pts_time": "TIME", "pkt_size": "SIZE", "pict_type": "TYPE", "side_data_list": [{}] },"#,
    );
    let frames = frames.trim_end_matches([',', '\n']);
    assert_same_frames(&format!(
        r#"{{ "frames": [{frames}], "format": {{ "size": "99999" }} }}"#
    ));
}

#[test]
fn packets_come_in_coding_order_and_show_key_frames() {
    let flags = |kind| if kind == 'I' { "K_" } else { "__" };
    let mut expected = parse(&clean());
    for (kind, _) in expected
        .frames
        .iter_mut()
        .filter(|frame| frame.0 == FrameKind::B)
    {
        *kind = FrameKind::P;
    }
    for text in [
        lines(&FRAMES, |n, kind, bytes| {
            format!("packet,{},{bytes},{}", seconds(n), flags(kind))
        }),
        lines(&FRAMES, |n, kind, bytes| {
            format!(
                "packet|pts_time=N/A|dts_time={:.6}|size={bytes}|flags={}",
                n as f64 / 5.0 - 0.4,
                flags(kind)
            )
        }),
    ] {
        assert_eq!(parse(&text), expected, "{text}");
    }
}

#[test]
fn frames_without_a_timestamp_lie_between_their_neighbours() {
    let sparse = (1..13)
        .filter(|n| n % 3 > 0)
        .fold(probed("frame,TIME,SIZE,TYPE"), |text, n| {
            text.replace(&seconds(n), "N/A")
        });
    assert_eq!(parse(&sparse), parse(&clean()));
    assert_refused(
        import_with(&probed("frame,N/A,SIZE,TYPE"), &[]),
        None,
        &["--rate"],
    );
}

#[test]
fn encoder_logs_give_the_same_trace() {
    let verbose = lines(&FRAMES, |n, kind, bytes| {
        format!(
            "x264 [debug]: frame={n:4} QP=24.25 NAL=2 Slice:{kind} Poc:0   I:24   P:0    SKIP:0    size={bytes} bytes"
        )
    });
    assert_same_frames(&format!(
        "y4m [info]: 96x64p 1:1 @ 5/1 fps (cfr)\n{verbose}x264 [info]: frame I:3 size: 8000\n"
    ));

    let first_pass = lines(&FRAMES, |n, kind, bytes| {
        let (kind, texture) = (kind.to_ascii_lowercase(), bytes * 8 - 300);
        format!("in:{n} out:0 type:{kind} q:28.40 tex:{texture} mv:200 misc:100 imb:24 ;")
    });
    assert_same_frames(&format!(
        "#options: 96x64 fps=5/1 timebase=1/5\n{first_pass}"
    ));

    // The first times are held at 10 ms, and a second output has lines of its own.
    let vstats = |(index, &(_, kind, bytes)): (usize, &(u64, char, u64))| {
        let time = ((index as f64 - 2.0) / 5.0).max(0.01);
        let line = |out, bytes| {
            format!(
                "out=  {out} st=  0 frame={index:6} q= 28.0 f_size={bytes:7} s_size=  2kB time= {time:.3} br=  9.4kbits/s type= {kind}\n"
            )
        };
        line(0, bytes) + &line(1, 5)
    };
    let vstats: String = FRAMES.iter().enumerate().map(vstats).collect();
    assert_same_frames(&vstats);
    assert_noted(
        &import_with(&vstats, &[]).unwrap(),
        Some(2),
        "left out (13 in all)",
    );
}

#[test]
fn the_table_of_x265_ends_at_its_summary() {
    let rows = lines(&FRAMES, |n, kind, bytes| {
        format!(
            "{n}, {}-SLICE, {n:4}, 28.88, {:10}, 1 0 , -",
            kind.to_ascii_lowercase(),
            bytes * 8
        )
    });
    let text = format!(
        "Encode Order, Type, POC, QP, Bits, List 0, List 1\n{rows}\nSummary\nCommand, FPS\n\" -o a\", 796.48\n"
    );
    let options = Options {
        period: Some(Time::from_millis(200)),
        ..Options::default()
    };
    assert_eq!(trace::parse(&text, &options).unwrap(), parse(&clean()));
    let import = import_with(&text, &[("rate", "5fps")]).unwrap();
    assert_eq!(reserves(&import), ["video 9ms/200ms,18ms/1.2s"]);
}

#[test]
fn output_without_frames_says_how_to_get_them() {
    for (text, line, words) in [
        (
            &*probed("frame|pts_time=TIME|pict_type=TYPE"),
            None,
            "-show_entries",
        ),
        (&probed("frame,{N},TIME,TYPE"), Some(1), "-show_entries"),
        (
            r#"{ "streams": [{ "codec_type": "video" }] }"#,
            None,
            "-show_entries",
        ),
        (
            "x265 [info]: Main profile\nencoded 48 frames in 0.06s\n",
            None,
            "--csv-log-level 1",
        ),
        (
            "{ \"frames\": [\n{ \"pkt_size\": \"9\", \"pict_type\": \"?\" }] }",
            Some(2),
            "frame type",
        ),
        (
            "frame= 0 f_size= 9 time= 0.010 type= I\nframe= 1 f_size= 9 ti",
            Some(2),
            "cut short",
        ),
    ] {
        assert_refused(import_with(text, &[]), line, &[words]);
    }
}

#[test]
fn a_damaged_row_is_never_dropped_in_silence() {
    let text = probed("TIME,SIZE,TYPE");
    assert_refused(
        import_with(&text.replace("0.400000", "about 0.4"), &[]),
        Some(3),
        &["about"],
    );
    assert_refused(
        import_with(&text.replace(",1100,", ",?,"), &[]),
        Some(3),
        &["its size"],
    );
    let first = import_with(&text.replacen("0.000000", "NaN", 1), &[]).unwrap();
    assert_noted(&first, Some(1), "taken for a title");
    assert_same_frames(
        &text
            .replace(",9000,", ",\"9,000\",")
            .replace("0.000000", "0"),
    );
}
