// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What is known of one coded frame.

use serde::Serialize;

/// How a frame is coded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum Kind {
    /// By itself.
    I,
    /// From earlier frames. A frame that gives no picture counts as one too.
    P,
    /// From earlier and later frames.
    B,
}

/// One coded frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Frame {
    /// How it is coded.
    pub kind: Kind,
    /// Its coded size.
    pub bytes: u32,
    /// The CPU time that decoding it takes.
    pub decode_ns: u64,
    /// Other frames are predicted from it, so skipping it spoils them.
    #[serde(skip)]
    pub reference: bool,
    /// It is shown before the I-frame that it follows, and needs the GOP before: the GOP is open.
    #[serde(skip)]
    pub leading: bool,
}

impl Frame {
    /// Whether it is an I-frame.
    pub fn is_key(&self) -> bool {
        self.kind == Kind::I
    }
}
