// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Text from files and from other processes must not steer the terminal.

/// `text` on one line, with whatever would move the cursor or reorder the line escaped.
pub fn safe(text: &str) -> String {
    let mut line = String::with_capacity(text.len());
    for c in text.chars() {
        let reorders = matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if c.is_control() || reorders {
            line.extend(c.escape_default());
        } else {
            line.push(c);
        }
    }
    line
}
