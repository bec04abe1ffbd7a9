// SPDX-License-Identifier: MIT OR GPL-2.0-only

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use multirsv_formats::trace;
use multirsv_video::{Clip, Kind};
use serde_json::Value;
use tempfile::TempDir;

const PATTERN: &str = "-f lavfi -i testsrc2=size=96x64:rate=25:duration=1.6";
const PAPER_GOP: &str = "-c:v mpeg4 -g 12 -bf 2 -sc_threshold 1000000000";

fn encode(folder: &TempDir, name: &str, arguments: &[&str]) -> PathBuf {
    let path = folder.path().join(name);
    let words = arguments.iter().flat_map(|group| group.split(' '));
    let status = Command::new("ffmpeg")
        .args(["-v", "error"])
        .args(words)
        .arg(&path)
        .status();
    assert!(status.expect("these tests need ffmpeg").success());
    path
}

/// The binary's JSON, or its exit status and message.
fn run(command: &[&str], path: &Path) -> Result<Value, (i32, String)> {
    let mut binary = Command::new(env!("CARGO_BIN_EXE_multirsv-video"));
    let output = binary.args(command).arg(path).output().unwrap();
    match output.status.code().expect("no crash") {
        0 => Ok(serde_json::from_slice(&output.stdout).unwrap()),
        status => Err((status, String::from_utf8(output.stderr).unwrap())),
    }
}

#[test]
fn frames_come_in_coding_order_with_their_roles() {
    let folder = TempDir::new().unwrap();
    // A colon must not be taken for a protocol.
    let path = encode(&folder, "take:1.mp4", &[PATTERN, PAPER_GOP]);
    let (_, video) = Clip::load(&path, 16).unwrap();
    let kinds: String = video
        .frames
        .iter()
        .map(|frame| format!("{:?}", frame.kind))
        .collect();
    assert_eq!(kinds, "IPBBPBBPBBIBBPBB");
    for (index, frame) in video.frames.iter().enumerate() {
        assert_eq!(frame.leading, index == 11 || index == 12);
        assert_eq!(frame.reference, frame.kind != Kind::B);
        assert!(frame.decode_ns > 0);
    }
    assert_eq!((video.period_ns, video.longest_gap_ns), (40_000_000, None));
    assert!(video.damage.is_empty(), "{:?}", video.damage);
}

#[test]
fn b_frames_that_others_need_are_found() {
    let folder = TempDir::new().unwrap();
    let pyramid = "-c:v libx264 -x264-params bframes=3:b-adapt=0:b-pyramid=normal:scenecut=0";
    let (_, video) = Clip::load(&encode(&folder, "a.mkv", &[PATTERN, pyramid]), 9).unwrap();
    let b_frames = video.frames.iter().filter(|frame| frame.kind == Kind::B);
    let references: Vec<_> = b_frames.map(|frame| frame.reference).collect();
    assert_eq!(references, [true, false, false, true, false, false]);
}

#[test]
fn a_varying_rate_is_reported() {
    let folder = TempDir::new().unwrap();
    let gaps = r"-vf select=lt(mod(n\,10)\,7) -vsync vfr -c:v mpeg4";
    let video = run(&["measure"], &encode(&folder, "a.mkv", &[PATTERN, gaps])).unwrap();
    assert_eq!(video["period_ns"], 40_000_000);
    assert_eq!(video["longest_gap_ns"], 160_000_000);
}

/// The period that `multirsv import` finds in what the manual's ffprobe line prints.
fn probed_period_ns(path: &Path) -> u64 {
    let manual = include_str!("../../../../docs/import.md");
    let line = manual
        .lines()
        .find_map(|line| line.strip_prefix("ffprobe "));
    let options = line
        .unwrap()
        .split(' ')
        .take_while(|&word| word != "clip.mp4");
    let output = Command::new("ffprobe")
        .args(options)
        .arg(path)
        .output()
        .unwrap();
    let trace = trace::parse(
        std::str::from_utf8(&output.stdout).unwrap(),
        &Default::default(),
    );
    trace.unwrap().period.as_nanos()
}

#[test]
fn rounded_timestamps_keep_their_period_through_a_copy() {
    let folder = TempDir::new().unwrap();
    let ntsc = "-f lavfi -i testsrc2=size=96x64:rate=30000/1001:duration=3 -c:v libx264";
    let rounded = encode(&folder, "a.mkv", &[ntsc]);
    let copy = encode(
        &folder,
        "a.mp4",
        &["-i", rounded.to_str().unwrap(), "-c copy"],
    );
    for path in [rounded, copy] {
        let video = run(&["measure"], &path).unwrap();
        assert_eq!(video["period_ns"], 33_366_666);
        assert_eq!(video["longest_gap_ns"], Value::Null);
        assert_eq!(probed_period_ns(&path), 33_366_666);
    }
}

#[test]
fn a_stray_timestamp_is_named_and_keeps_the_period() {
    let folder = TempDir::new().unwrap();
    let source = "-f lavfi -i testsrc2=size=96x64:rate=30:duration=3";
    let early = r"-vf settb=1/90000,setpts=PTS-eq(N\,45)*2995 -vsync passthrough";
    let exact = "-enc_time_base 1/90000 -video_track_timescale 90000 -c:v libx264";
    let path = encode(&folder, "a.mp4", &[source, early, exact]);
    let video = run(&["measure"], &path).unwrap();
    assert_eq!(video["period_ns"], 33_333_333);
    let damage = video["damage"].to_string();
    assert!(damage.contains("timestamp of frame 45"), "{damage}");
    assert_eq!(probed_period_ns(&path), 33_333_333);
}

#[test]
fn a_damaged_file_gets_a_result_that_says_so() {
    let folder = TempDir::new().unwrap();
    let path = encode(
        &folder,
        "a.mp4",
        &[PATTERN, PAPER_GOP, "-movflags faststart"],
    );
    let whole = fs::read(&path).unwrap();
    let middle = whole.len() / 2;
    let mut scratched = whole.clone();
    scratched[middle..middle + 2000].fill(0xA5);
    for (bytes, expected) in [
        (&whole[..middle], "of the 40 frames"),
        (&scratched, "are damaged"),
    ] {
        fs::write(&path, bytes).unwrap();
        let damage = run(&["measure"], &path).unwrap()["damage"].to_string();
        assert!(damage.contains(expected), "{damage}");
    }
}

#[test]
fn what_is_not_a_video_is_named() {
    let folder = TempDir::new().unwrap();
    let empty = folder.path().join("empty.mp4");
    fs::write(&empty, "").unwrap();
    for (path, expected) in [
        (
            encode(&folder, "a.wav", &["-f lavfi -i sine=duration=0.1"]),
            "audio and no video",
        ),
        (
            encode(&folder, "a.png", &[PATTERN, "-frames:v 1"]),
            "only 1 of its 1 frames",
        ),
        (empty, "not a video file"),
        (folder.path().join("absent\x1b[2J"), "No such file"),
        (folder.path().into(), "not a regular file"),
    ] {
        let (status, message) = run(&["measure"], &path).unwrap_err();
        assert!(
            status == 2 && message.contains(expected),
            "{status}: {message}"
        );
        assert!(!message.contains('\x1b'));
    }
}
