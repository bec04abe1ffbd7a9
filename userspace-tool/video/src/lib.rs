// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Measures what a video costs to decode, and plays it one frame a period.
//!
//! [`measure`] gives each frame's decode time. A [`Clip`] holds a video in memory, and [`play`]
//! decodes it to the beat of a [`Pacer`]: [`InReserve`] or [`ByClock`]. Frames are always in coding
//! order, and nothing is displayed.

mod clip;
mod frame;
mod libav;
mod measure;
mod pacer;
mod player;
mod rate;
mod rehearsal;
mod triage;

pub use clip::{Clip, lock_memory};
pub use frame::{Frame, Kind};
pub use measure::{Measurement, measure};
pub use pacer::{ByClock, InReserve, Pacer, lead_in};
pub use player::{Fate, play};
pub use rehearsal::MovingClock;
pub use triage::{Allowance, Window};

/// Why a file cannot be measured or played.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// It cannot be opened.
    #[error(transparent)]
    Io(#[from] std::io::Error),
    /// It is a folder, a pipe or a device.
    #[error("it is not a regular file; record a stream to a file first")]
    NotAFile,
    /// FFmpeg does not recognise it.
    #[error("it is not a video file, or its header is damaged (FFmpeg says: {0})")]
    NotMedia(String),
    /// It has sound and no pictures.
    #[error("it holds audio and no video; profile the program that plays it instead")]
    AudioOnly,
    /// It has neither.
    #[error("it holds no video stream")]
    NoVideo,
    /// Its codec cannot be used.
    #[error("its {codec} stream cannot be decoded: {cause}")]
    NoDecoder {
        /// FFmpeg's name for the codec.
        codec: String,
        /// What went wrong.
        cause: String,
    },
    /// It is a still picture, or too damaged to play.
    #[error("only {decoded} of its {frames} frames can be decoded; a video needs at least 2")]
    TooFewFrames {
        /// Frames that gave a picture.
        decoded: usize,
        /// Frames read.
        frames: usize,
    },
    /// It was written to meanwhile.
    #[error("it changed while it was being measured")]
    Changed,
}
