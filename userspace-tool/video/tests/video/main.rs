// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The player against the module's budget machine, and the binary on files made by `ffmpeg`.

mod files;
mod playing;
