// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The paper's four streams: from their traces, or made from its Table 2.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use multirsv_analysis::{Time, Work};
use multirsv_formats::trace::{self, Measure, Scale, Trace};
use multirsv_formats::video::{Frame, FrameKind, Stream};
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64Mcg;

const PERIOD: Time = Time::from_millis(40);
const GOP: usize = 12;

/// A column of Table 2. Sizes are in bytes.
struct Statistics {
    name: &'static str,
    seconds: usize,
    mean: f64,
    variance: f64,
    least: f64,
    most: f64,
    utilisation_ppm: u32,
}

#[rustfmt::skip]
const TABLE_2: [Statistics; 4] = [
    Statistics { name: "Jurassic", seconds: 3600, mean: 3.8e3, variance: 5.1e6, least: 72.0, most: 16745.0, utilisation_ppm: 103_000 },
    Statistics { name: "Lambs", seconds: 3600, mean: 2.9e3, variance: 5.2e6, least: 158.0, most: 22239.0, utilisation_ppm: 90_500 },
    Statistics { name: "News", seconds: 900, mean: 3.6e3, variance: 6.3e6, least: 123.0, most: 17055.0, utilisation_ppm: 102_500 },
    Statistics { name: "Lecture", seconds: 3600, mean: 1e3, variance: 8.3e5, least: 344.0, most: 7447.0, utilisation_ppm: 64_000 },
];

/// One stream.
pub struct Video {
    /// The paper's name for it, and what it is if not the paper's own.
    pub label: String,
    /// Its frames, scaled to the paper's utilisation.
    pub stream: Stream,
}

impl Video {
    /// Its whole GOPs.
    fn gops(&self) -> Vec<&[Frame]> {
        let frames = &self.stream.frames()[self.stream.gop().start..];
        frames.chunks_exact(GOP).collect()
    }

    /// The frames of its whole GOPs, each with whether it is an I-frame.
    pub fn frames(&self) -> Vec<(Work, bool)> {
        flatten(&self.gops())
    }

    /// Five GOPs around the one with the most work, then three around the largest frame.
    pub fn excerpt(&self) -> Vec<(Work, bool)> {
        let gops = self.gops();
        let around = |count: usize, weight: fn(&[Frame]) -> u64| {
            let worst = (0..gops.len()).max_by_key(|&index| weight(gops[index]));
            let end = (worst.unwrap_or(0) + count / 2 + 1)
                .max(count)
                .min(gops.len());
            &gops[end.saturating_sub(count)..end]
        };
        let heaviest = around(5, |gop| gop.iter().map(|f| f.work.as_nanos()).sum());
        let peak = around(3, |gop| {
            gop.iter().map(|f| f.work.as_nanos()).fold(0, u64::max)
        });
        flatten(&[heaviest, peak].concat())
    }
}

fn flatten(gops: &[&[Frame]]) -> Vec<(Work, bool)> {
    let frames = gops.iter().copied().flatten();
    frames.map(|f| (f.work, f.kind == FrameKind::I)).collect()
}

/// The four streams: from the traces in `folder`, and synthetic where it has none.
pub fn read(folder: Option<&Path>) -> Result<Vec<Video>> {
    let mut files: Vec<PathBuf> = Vec::new();
    if let Some(folder) = folder {
        let list = || folder.read_dir()?.map(|entry| Ok(entry?.path())).collect();
        let listed: std::io::Result<_> = list();
        files = listed.with_context(|| format!("cannot read the folder {folder:?}"))?;
        files.sort();
    }
    let find = |word: &str| {
        let name = |file: &PathBuf| Some(file.file_name()?.to_str()?.to_lowercase());
        (files.iter()).find(|file| name(file).is_some_and(|name| name.contains(word)))
    };
    let (mut videos, mut found) = (Vec::new(), false);
    for statistics in &TABLE_2 {
        let name = statistics.name;
        // The Lecture trace is no longer to be found. Another fixed camera stands in for it.
        let stand_in = find("office").filter(|_| name == "Lecture");
        let (label, file) = match (find(&name.to_lowercase()), stand_in) {
            (Some(file), _) => (name.to_owned(), Some(file)),
            (None, Some(file)) => (format!("{name} (stand-in)"), Some(file)),
            (None, None) => (format!("{name} (synthetic)"), None),
        };
        found |= file.is_some();
        let trace = file.map_or_else(|| Ok(synthesise(statistics)), |file| read_trace(file))?;
        let stream = trace.stream(Scale::UtilisationPpm(statistics.utilisation_ppm))?;
        let gop = stream.gop();
        ensure!(
            (stream.period(), gop.length as usize, gop.irregular) == (PERIOD, GOP, 0),
            "the trace of {label} is not 25 fps with an I-frame every {GOP} frames"
        );
        videos.push(Video { label, stream });
    }
    ensure!(
        found || folder.is_none(),
        "no file in the folder of traces has jurassic, lambs, news, lecture or office in its name"
    );
    Ok(videos)
}

fn read_trace(file: &Path) -> Result<Trace> {
    let options = trace::Options::default();
    let trace = trace::read(file, &options)?;
    for note in &trace.notes {
        eprintln!("warning: {file:?}: {}", note.text);
    }
    Ok(trace)
}

/// Log-normal sizes that depend on the frame's type and on a slowly changing scene, fitted to
/// `statistics`. Table 2 says nothing of either, so their weights are guesses.
fn synthesise(statistics: &Statistics) -> Trace {
    const SCENE_MEMORY: f64 = 0.99;
    let mut random = Pcg64Mcg::seed_from_u64(statistics.utilisation_ppm.into());
    let mut normal = || random.sample::<f64, _>(StandardNormal);
    let mut scene = 0.0;
    let shape = |frame: usize| {
        scene = SCENE_MEMORY * scene + (1.0 - SCENE_MEMORY.powi(2)).sqrt() * normal();
        let (kind, weight) = match (frame % GOP, frame % 3) {
            (0, _) => (FrameKind::I, 2.5),
            (_, 0) => (FrameKind::P, 0.8),
            _ => (FrameKind::B, 0.0),
        };
        (kind, weight + scene + 0.3 * normal())
    };
    let shapes: Vec<_> = (0..statistics.seconds * 25).map(shape).collect();

    let (mut scale, mut spread) = (statistics.mean, 0.5);
    let mut sizes = Vec::new();
    for _ in 0..30 {
        let size = |&(_, shape): &(_, f64)| statistics.least + scale * (spread * shape).exp();
        sizes = shapes
            .iter()
            .map(|s| size(s).min(statistics.most))
            .collect();
        let (mean, variance) = moments(&sizes);
        scale *= (statistics.mean - statistics.least) / (mean - statistics.least);
        spread *= (statistics.variance / variance * (mean / statistics.mean).powi(2)).powf(0.25);
    }
    // The peak sizes the reserve, so it must be there.
    if let Some(largest) = sizes.iter_mut().max_by(|a, b| a.total_cmp(b)) {
        *largest = statistics.most;
    }
    let frames = shapes.iter().zip(sizes);
    Trace {
        period: PERIOD,
        frames: frames
            .map(|(&(kind, _), size)| (kind, size.round() as u64))
            .collect(),
        measure: Measure::Bytes,
        notes: Vec::new(),
    }
}

fn moments(values: &[f64]) -> (f64, f64) {
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    let squares = values.iter().map(|value| (value - mean).powi(2));
    (mean, squares.sum::<f64>() / count)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn synthetic_traces_have_the_statistics_of_table_2() {
        for statistics in &TABLE_2 {
            let frames = synthesise(statistics).frames;
            let sizes: Vec<_> = frames.iter().map(|&(_, size)| size as f64).collect();
            let (mean, variance) = moments(&sizes);
            assert!((mean / statistics.mean - 1.0).abs() < 0.01);
            assert!((variance / statistics.variance - 1.0).abs() < 0.01);
            assert_eq!(sizes.iter().copied().fold(0.0, f64::max), statistics.most);
            assert!(sizes.iter().all(|&size| size >= statistics.least));
        }
    }

    #[test]
    fn an_excerpt_holds_the_worst_gop_and_the_largest_frame() {
        let heaviest = |frames: &[(Work, bool)]| {
            let gops = frames.chunks(GOP).inspect(|gop| assert!(gop[0].1));
            gops.map(|gop| gop.iter().map(|f| f.0.as_nanos()).sum::<u64>())
                .max()
        };
        for video in read(None).unwrap() {
            assert!(video.label.ends_with("(synthetic)"));
            let excerpt = video.excerpt();
            assert_eq!(excerpt.len(), 8 * GOP);
            assert_eq!(heaviest(&excerpt), heaviest(&video.frames()));
            assert!(excerpt.iter().any(|frame| frame.0 == video.stream.peak()));
        }
    }
}
