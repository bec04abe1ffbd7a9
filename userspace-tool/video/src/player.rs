// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Decodes one frame a period, and judges each by its own reading of the clock.

use crate::triage::Triage;
use crate::{Frame, Pacer};

/// What became of a frame. It is due when its period ends, or at a later deadline of its reserve.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    /// Decoded by then.
    OnTime,
    /// Decoded after it.
    Late,
    /// Not decoded: its time had passed, the budget was short, or a frame that it needs was skipped.
    Skipped,
}

/// Calls `decode` for the frames that are worth starting, each in its period.
///
/// The frames' decode times must be those of the frequency in force.
pub fn play<P: Pacer>(
    frames: &[Frame],
    pacer: &mut P,
    mut decode: impl FnMut(usize),
) -> Result<Vec<Fate>, P::Error> {
    let mut fates = Vec::with_capacity(frames.len());
    let (mut gop_spoilt, mut last_gop_spoilt) = (false, false);
    let mut period = 0;
    let start_ns = pacer.start(frames)?;
    let period_ns = pacer.period_ns();
    let buffer_ns = pacer.deadline_ns().saturating_sub(period_ns);
    for (index, frame) in frames.iter().enumerate() {
        while period < index {
            period = pacer.wait(frame.is_key())?;
        }
        let elapsed_ns = pacer.now_ns().saturating_sub(start_ns);
        let frame_at =
            |time_ns: u64| ((time_ns / period_ns) as usize).clamp(index, frames.len() - 1);
        // The newest frame that has come, and the oldest that is not yet late.
        let (now, due) = (
            frame_at(elapsed_ns),
            frame_at(elapsed_ns.saturating_sub(buffer_ns)),
        );
        let next_key_is_due = frames[index + 1..=due].iter().any(Frame::is_key);
        let lacks_reference = gop_spoilt || (frame.leading && last_gop_spoilt);
        let too_late = next_key_is_due || (due > index && !frame.reference);
        let wanted = if frame.is_key() {
            last_gop_spoilt = std::mem::take(&mut gop_spoilt);
            !next_key_is_due
        } else if lacks_reference || too_late {
            false
        } else {
            let admits = |allowance| {
                Triage {
                    frames,
                    index,
                    period: now,
                    allowance: &allowance,
                }
                .admits()
            };
            pacer.allowance()?.is_none_or(admits)
        };
        if !wanted {
            // Frames shown after the I-frame do not look back past it.
            let spoilt = if frame.leading {
                &mut last_gop_spoilt
            } else {
                &mut gop_spoilt
            };
            *spoilt |= frame.reference;
            fates.push(Fate::Skipped);
            continue;
        }
        decode(index);
        let on_time = pacer.now_ns() <= start_ns + (index as u64 + 1) * period_ns + buffer_ns;
        fates.push(if on_time { Fate::OnTime } else { Fate::Late });
    }
    Ok(fates)
}
