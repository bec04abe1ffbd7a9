// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! How the live plan was analysed. The kernel keeps this, so that later tools can add to the plan.
//!
//! It is a plan file without tasks, under one comment line that names the analysis. A second has
//! the timing of the driver, if there is one.

use multirsv_analysis::{Clocking, Options, Settings};
use multirsv_plan::plan::{Document, document_to_toml, parse_any_document};

use crate::Timing;

const TIMING: &str = "# timing: ";
const HEADING: &str = "# multirsv analysis: ";
const IDEAL: &str = " ideal";

/// How the live plan was analysed, as kept in [`multirsv_client::Plan::notes`].
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Notes {
    /// The analysis that admitted it.
    pub options: Options,
    /// All of the plan but its tasks.
    pub settings: Settings,
    /// As the plan states it, without what the machine adds.
    pub clocking: Clocking,
    /// What the driver did when it was last timed.
    pub timing: Option<Timing>,
}

impl Notes {
    /// What the module keeps.
    pub fn to_bytes(&self) -> Vec<u8> {
        let ideal = if self.options.ideal { IDEAL } else { "" };
        let mut document = Document::default();
        (document.plan.settings, document.clocking) =
            (self.settings.clone(), self.clocking.clone());
        let settings = document_to_toml(&document);
        let timing = self
            .timing
            .map(|timing| format!("{TIMING}{}\n", timing.to_words()));
        let timing = timing.unwrap_or_default();
        format!(
            "{HEADING}{}{ideal}\n{timing}{settings}",
            self.options.analysis
        )
        .into_bytes()
    }

    /// `None` if another program wrote them.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let text = std::str::from_utf8(bytes).ok()?;
        let (line, settings) = text.strip_prefix(HEADING)?.split_once('\n')?;
        let analysis = line.strip_suffix(IDEAL);
        let document = parse_any_document(settings).ok()?;
        Some(Self {
            options: Options {
                ideal: analysis.is_some(),
                analysis: analysis.unwrap_or(line).parse().ok()?,
            },
            settings: document.plan.settings,
            clocking: document.clocking,
            timing: (settings.strip_prefix(TIMING))
                .and_then(|rest| Timing::from_words(rest.lines().next()?)),
        })
    }
}

#[cfg(test)]
mod tests {
    use multirsv_analysis::{Analysis, Frequency, Time, Work};

    use super::*;

    #[test]
    fn notes_read_back_and_foreign_ones_do_not() {
        let mut notes = Notes::default();
        assert_eq!(Notes::from_bytes(&notes.to_bytes()).unwrap(), notes);
        notes.options = Options {
            analysis: Analysis::Paper,
            ideal: true,
        };
        notes.settings.frequencies = vec![Frequency::from_mhz(800)];
        notes.settings.priorities.lowest = 90;
        notes.clocking.scaling = multirsv_analysis::Scaling::Adaptive;
        assert_eq!(Notes::from_bytes(&notes.to_bytes()).unwrap(), notes);
        let (change, cost) = (Time::from_nanos(2_000_001), Work::from_nanos(61));
        for timing in [
            Timing::Bounded { change, cost },
            Timing::Starved,
            Timing::Refused,
        ] {
            notes.timing = Some(timing);
            assert_eq!(Notes::from_bytes(&notes.to_bytes()).unwrap(), notes);
        }
        assert_eq!(Notes::from_bytes(b""), None);
        assert_eq!(Notes::from_bytes(b"version = 1\n"), None);
    }
}
