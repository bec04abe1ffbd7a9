// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Times the decoding of each frame, in the calling thread's CPU time.

use std::borrow::Borrow;
use std::num::NonZeroUsize;
use std::path::Path;

use serde::Serialize;

use crate::libav::{Decoder, Demuxer, Packet, Picture};
use crate::triage::UPKEEP_NS;
use crate::{Error, Frame, Kind, MovingClock, rate};

/// A video stream and what each of its frames costs.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Measurement {
    /// FFmpeg's name for the codec.
    pub codec: String,
    /// In pixels.
    pub width: u32,
    /// In pixels.
    pub height: u32,
    /// The time between frames; the shortest, if the rate varies.
    pub period_ns: u64,
    /// The longest time between frames, if the rate varies.
    pub longest_gap_ns: Option<u64>,
    /// What is wrong with the file. The frames are those that could be read all the same.
    pub damage: Vec<String>,
    /// What to add to each frame's budget for the player's own system calls.
    pub upkeep_ns: u64,
    /// In coding order.
    pub frames: Vec<Frame>,
}

/// Decodes up to `limit` frames of `path`, `passes` times over, without holding them in memory.
///
/// A frame's time is the lower median of its passes, which leaves out the first pass's page faults.
pub fn measure(path: &Path, passes: NonZeroUsize, limit: usize) -> Result<Measurement, Error> {
    let mut reader = Reader::open(path, limit)?;
    let mut decoder = reader.demuxer.decoder()?;
    let mut all = vec![Pass::run(&mut decoder, &mut reader, None)];
    for _ in 1..passes.get() {
        all.push(Pass::run(&mut decoder, Reader::open(path, limit)?, None));
    }
    reader.conclude(all)
}

/// A file's frames, up to a limit or the first that cannot be read.
pub(crate) struct Reader {
    pub demuxer: Demuxer,
    limit: usize,
    shown_at: Vec<Option<i64>>,
    decoded_at: Vec<Option<i64>>,
    failure: Option<String>,
}

impl Reader {
    pub fn open(path: &Path, limit: usize) -> Result<Self, Error> {
        if !path.metadata()?.is_file() {
            return Err(Error::NotAFile);
        }
        // FFmpeg's error would not tell a file that we may not read from a damaged one.
        std::fs::File::open(path)?;
        Ok(Self {
            demuxer: Demuxer::open(path)?,
            limit,
            shown_at: Vec::new(),
            decoded_at: Vec::new(),
            failure: None,
        })
    }

    /// Sums up one or more passes over the frames that were read.
    pub fn conclude(self, mut passes: Vec<Pass>) -> Result<Measurement, Error> {
        let count = self.shown_at.len();
        if passes.iter().any(|pass| pass.frames.len() != count) {
            return Err(Error::Changed);
        }
        for index in 0..count {
            let mut times: Vec<_> = passes.iter().map(|p| p.frames[index].decode_ns).collect();
            times.sort_unstable();
            passes[0].frames[index].decode_ns = times[(times.len() - 1) / 2];
        }
        let Pass {
            frames,
            damaged,
            pictures,
        } = passes.swap_remove(0);
        if pictures < 2 {
            return Err(Error::TooFewFrames {
                decoded: pictures,
                frames: count,
            });
        }
        let demuxer = &self.demuxer;
        // A frame without a timestamp would show as a gap that is not there.
        let complete = |times: &Vec<Option<i64>>| times.iter().copied().collect::<Option<_>>();
        let timestamps = complete(&self.shown_at).or_else(|| complete(&self.decoded_at));
        let timestamps = timestamps.unwrap_or_default();
        let timing = rate::timing(demuxer.rate(), demuxer.tick(), timestamps);
        let (width, height) = demuxer.size();
        Ok(Measurement {
            codec: demuxer.codec_name(),
            width,
            height,
            period_ns: timing.period_ns,
            longest_gap_ns: timing.longest_gap_ns,
            damage: self.damage(&damaged, &timing),
            upkeep_ns: 2 * UPKEEP_NS,
            frames,
        })
    }

    fn damage(&self, damaged: &[bool], timing: &rate::Timing) -> Vec<String> {
        let (read, declared) = (damaged.len(), self.demuxer.declared_frames());
        let mut damage = Vec::new();
        if let Some(first) = damaged.iter().position(|&bad| bad) {
            let count = damaged.iter().filter(|&&bad| bad).count();
            damage.push(format!(
                "{count} of its {read} frames are damaged, from frame {first} on"
            ));
        }
        if let Some(first) = timing.strays.first() {
            damage.push(format!(
                "the timestamp of frame {first} is out of step ({} in all), and does not count \
                 for the period",
                timing.strays.len()
            ));
        }
        if let Some(failure) = &self.failure {
            damage.push(format!(
                "it cannot be read past frame {read} (FFmpeg says: {failure})"
            ));
        } else if read < declared && read < self.limit && timing.longest_gap_ns.is_none() {
            // AVI counts the gaps of a varying rate as frames.
            damage.push(format!(
                "it holds {read} of the {declared} frames that its header counts"
            ));
        }
        damage
    }
}

impl Iterator for Reader {
    type Item = Packet;

    fn next(&mut self) -> Option<Packet> {
        if self.shown_at.len() >= self.limit {
            return None;
        }
        let packet = self.demuxer.next_packet().unwrap_or_else(|failure| {
            self.failure = Some(failure);
            None
        })?;
        self.shown_at.push(packet.shown_at);
        self.decoded_at.push(packet.decoded_at);
        Some(packet)
    }
}

/// One decoding of a stream from start to end.
#[derive(Default)]
pub(crate) struct Pass {
    frames: Vec<Frame>,
    damaged: Vec<bool>,
    pictures: usize,
}

impl Pass {
    pub fn run(
        decoder: &mut Decoder,
        packets: impl Iterator<Item: Borrow<Packet>>,
        clock: Option<&MovingClock>,
    ) -> Self {
        let mut pass = Self::default();
        let mut shown = Vec::new();
        for packet in packets {
            let packet = packet.borrow();
            // Room now, so that growing the list is not timed.
            shown.reserve(32);
            let reading = clock.and_then(MovingClock::read);
            let before = thread_time_ns();
            let accepted = decoder.decode(packet, |picture| shown.push(picture));
            let took = thread_time_ns() - before;
            pass.frames.push(Frame {
                kind: if packet.key { Kind::I } else { Kind::P },
                bytes: packet.bytes,
                decode_ns: clock.map_or(took, |clock| clock.restate(took, reading)),
                reference: true,
                leading: false,
            });
            pass.damaged.push(packet.corrupt || !accepted);
        }
        decoder.rewind(|picture| shown.push(picture));
        pass.classify(&shown);
        pass
    }

    /// Takes each frame's kind from its picture. `shown` is in display order.
    fn classify(&mut self, shown: &[Picture]) {
        let mut place = vec![None; self.frames.len()];
        for (rank, picture) in shown.iter().enumerate() {
            let Some(frame) = self.frames.get_mut(picture.index) else {
                continue;
            };
            // Only the container's key frames count as I-frames: H.264 may look back past others.
            if matches!(picture.letter, b'B' | b'b') {
                frame.kind = Kind::B;
            }
            self.damaged[picture.index] |= picture.corrupt;
            place[picture.index] = Some(rank);
        }
        self.pictures = place.iter().flatten().count();
        let mut key_place = None;
        for (frame, place) in self.frames.iter_mut().zip(place) {
            if frame.is_key() {
                key_place = place;
            }
            frame.leading = place.is_some() && place < key_place;
        }
    }
}

fn thread_time_ns() -> u64 {
    // SAFETY: a `timespec` is plain numbers, it is writable, and this clock always exists.
    let now = unsafe {
        let mut now: libc::timespec = std::mem::zeroed();
        libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut now);
        now
    };
    now.tv_sec as u64 * 1_000_000_000 + now.tv_nsec as u64
}
