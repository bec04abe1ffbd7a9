// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! A video held in memory and rehearsed, so that playing it waits for no disk.

use std::io;
use std::path::Path;

use crate::libav::{Decoder, Packet, Picture};
use crate::measure::{Pass, Reader};
use crate::{Error, Kind, Measurement, MovingClock};

/// Codecs whose standards never predict from a B-frame.
const PLAIN_B_FRAMES: [&str; 3] = ["mpeg1video", "mpeg2video", "mpeg4"];

/// A video's coded frames and their decoder.
pub struct Clip {
    decoder: Decoder,
    packets: Vec<Packet>,
}

impl Clip {
    /// Reads up to `limit` frames and decodes them twice: to fault everything in, and to time them.
    pub fn load(path: &Path, limit: usize) -> Result<(Self, Measurement), Error> {
        Self::load_under(path, limit, None)
    }

    /// As [`Self::load`], with the times that the frames would take at the planned frequency of a
    /// `clock` that moves.
    pub fn load_under(
        path: &Path,
        limit: usize,
        clock: Option<&MovingClock>,
    ) -> Result<(Self, Measurement), Error> {
        let mut reader = Reader::open(path, limit)?;
        let mut decoder = reader.demuxer.decoder()?;
        let packets: Vec<_> = reader.by_ref().collect();
        let passes = [(); 2].map(|()| Pass::run(&mut decoder, packets.iter(), clock));
        let mut measurement = reader.conclude(passes.into())?;
        let mut clip = Self { decoder, packets };
        let references = if PLAIN_B_FRAMES.contains(&measurement.codec.as_str()) {
            measurement
                .frames
                .iter()
                .map(|frame| frame.kind != Kind::B)
                .collect()
        } else {
            clip.find_references()
        };
        for (frame, reference) in measurement.frames.iter_mut().zip(references) {
            frame.reference = reference;
        }
        Ok((clip, measurement))
    }

    /// Decodes the frame at `index` in coding order.
    ///
    /// # Panics
    ///
    /// If there is none.
    pub fn decode(&mut self, index: usize) {
        self.decoder.decode(&self.packets[index], drop);
    }

    /// Gets ready to decode from the first frame.
    pub fn rewind(&mut self) {
        self.decoder.rewind(drop);
    }

    /// Asks the decoder which frames it cannot do without.
    fn find_references(&mut self) -> Vec<bool> {
        let mut references = vec![false; self.packets.len()];
        let mut note = |picture: Picture| {
            if let Some(reference) = references.get_mut(picture.index) {
                *reference = true;
            }
        };
        self.decoder.references_only(true);
        for packet in &self.packets {
            self.decoder.decode(packet, &mut note);
        }
        self.decoder.rewind(note);
        self.decoder.references_only(false);
        references
    }
}

/// Keeps in memory every page that the process has touched or will.
///
/// Untouched pages stay out: FFmpeg's libraries are some 200 MB, and a clip uses little of them.
pub fn lock_memory() -> io::Result<()> {
    // SAFETY: it changes no mapping's contents.
    match unsafe { libc::mlockall(libc::MCL_CURRENT | libc::MCL_FUTURE | libc::MCL_ONFAULT) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}
