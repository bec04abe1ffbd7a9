// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What a lane is drawn with. The colours stay apart under the common kinds of colour blindness.

use crate::svg::{Canvas, INK};

pub(super) const LANE: f64 = 16.0;
pub(super) const BUDGET_FILL: &str = "#d5efe6";
pub(super) const BUDGET_LINE: &str = "#2b8a6e";

/// In the legend's order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Symbol {
    Promoted,
    Ordinary,
    Background,
    Ready,
    Demoted,
    Budget,
    Release,
    KeyRelease,
    Miss,
}

impl Symbol {
    pub(super) fn meaning(self) -> &'static str {
        match self {
            Self::Promoted => "running",
            Self::Ordinary => "running demoted",
            Self::Background => "ordinary task",
            Self::Ready => "ready",
            Self::Demoted => "demoted",
            Self::Budget => "budget left",
            Self::Release => "release",
            Self::KeyRelease => "key job (I-frame)",
            Self::Miss => "missed deadline",
        }
    }

    pub(super) fn colour(self) -> &'static str {
        match self {
            Self::Promoted => "#1f6fb5",
            Self::Ordinary => "#e68a00",
            Self::Background | Self::Ready => "#98a2b3",
            Self::Demoted => "#fdecc8",
            Self::Budget => BUDGET_FILL,
            Self::Release => INK,
            Self::KeyRelease => "#8e3fb0",
            Self::Miss => "#d1242f",
        }
    }

    /// Whether it stands for an instant.
    pub(super) fn is_mark(self) -> bool {
        self >= Self::Release
    }

    /// Draws it in the lane whose top is at `y`. A mark has no width.
    pub(super) fn draw(self, canvas: &mut Canvas, (x, y): (f64, f64), width: f64) {
        let colour = self.colour();
        let mut bar = |inset: f64| {
            canvas.rect((x, y + inset), (width, LANE - 2.0 * inset), colour);
        };
        match self {
            Self::Promoted | Self::Ordinary | Self::Background | Self::Demoted => bar(0.0),
            Self::Ready => bar(LANE / 2.0 - 1.0),
            Self::Budget => bar(2.0),
            Self::Release => arrow(canvas, (x, y), 2.5, colour),
            Self::KeyRelease => arrow(canvas, (x, y - 3.0), 4.5, colour),
            Self::Miss => {
                let y = y + LANE / 2.0;
                // The white edge keeps it visible on a bar.
                for (colour, weight) in [("#fff", 5.0), (colour, 2.5)] {
                    for rise in [-6.0, 6.0] {
                        canvas.line(&[(x - 6.0, y - rise), (x + 6.0, y + rise)], colour, weight);
                    }
                }
            }
        }
    }
}

fn arrow(canvas: &mut Canvas, (x, y): (f64, f64), size: f64, colour: &str) {
    let (tip, base) = (y - 3.0 - 2.0 * size, y - 3.0);
    canvas.line(&[(x, base), (x, y + LANE)], colour, size / 3.0);
    canvas.polygon(&[(x, tip), (x - size, base), (x + size, base)], colour);
}
