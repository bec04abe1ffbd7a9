// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The few SVG shapes that timelines and charts are made of. Text is always escaped.

/// The colour of text and axes.
pub const INK: &str = "#24292f";
/// The colour of secondary text.
pub const MUTED: &str = "#667085";
/// The colour of grid lines.
pub const GRID: &str = "#e4e7ec";

/// Which part of a text is at its position.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Anchor {
    /// Its left end.
    Start,
    /// Its middle.
    Middle,
    /// Its right end.
    End,
}

/// How a text looks.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Font {
    size: f64,
    weight: u32,
    colour: &'static str,
}

impl Font {
    /// For a heading.
    pub const TITLE: Self = Self::new(14.0, 700, INK);
    /// For names.
    pub const LABEL: Self = Self::new(12.0, 400, INK);
    /// For scales and notes.
    pub const SMALL: Self = Self::new(10.5, 400, MUTED);

    const fn new(size: f64, weight: u32, colour: &'static str) -> Self {
        Self {
            size,
            weight,
            colour,
        }
    }

    /// About how wide `text` is. Only the viewer knows the real font.
    pub fn width(self, text: &str) -> f64 {
        let ems = |c: char| if c > '\u{2e7f}' { 1.0 } else { 0.58 };
        text.chars().map(ems).sum::<f64>() * self.size
    }

    /// `text`, cut short with an ellipsis if it is wider than `width`.
    pub fn fit(self, text: &str, width: f64) -> String {
        if self.width(text) <= width {
            return text.to_owned();
        }
        let mut used = self.size;
        let fits = |c: &char| {
            used += self.width(c.encode_utf8(&mut [0; 4]));
            used <= width
        };
        text.chars().take_while(fits).chain(['…']).collect()
    }
}

/// A picture being drawn, with y growing downwards.
#[derive(Clone, Debug, Default)]
pub struct Canvas {
    body: String,
}

impl Canvas {
    /// A filled rectangle.
    pub fn rect(&mut self, (x, y): (f64, f64), (width, height): (f64, f64), fill: &str) {
        let fill = escape(fill);
        self.element(format!(
            r#"<rect x="{x:.1}" y="{y:.1}" width="{width:.1}" height="{height:.1}" fill="{fill}"/>"#
        ));
    }

    /// Straight lines through `points`.
    pub fn line(&mut self, points: &[(f64, f64)], stroke: &str, width: f64) {
        let (points, stroke) = (list(points), escape(stroke));
        self.element(format!(
            r#"<polyline points="{points}" fill="none" stroke="{stroke}" stroke-width="{width}"/>"#
        ));
    }

    /// A filled polygon.
    pub fn polygon(&mut self, points: &[(f64, f64)], fill: &str) {
        let (points, fill) = (list(points), escape(fill));
        self.element(format!(r#"<polygon points="{points}" fill="{fill}"/>"#));
    }

    /// One line of text, with its baseline at `y`.
    pub fn text(&mut self, (x, y): (f64, f64), anchor: Anchor, font: Font, text: &str) {
        let anchor = match anchor {
            Anchor::Start => "start",
            Anchor::Middle => "middle",
            Anchor::End => "end",
        };
        let style = format!(
            r#"font-size="{}" font-weight="{}" fill="{}""#,
            font.size, font.weight, font.colour
        );
        let text = escape(text);
        self.element(format!(
            r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}" {style}>{text}</text>"#
        ));
    }

    /// The whole document, on white so that it reads on a dark page too.
    pub fn finish(self, title: &str, width: f64, height: f64) -> String {
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width:.0}\" \
             height=\"{height:.0}\" viewBox=\"0 0 {width:.0} {height:.0}\" \
             font-family=\"Helvetica, Arial, sans-serif\" role=\"img\">\n\
             <title>{}</title>\n<rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n{}</svg>\n",
            escape(title),
            self.body
        )
    }

    fn element(&mut self, element: String) {
        self.body.push_str(&element);
        self.body.push('\n');
    }
}

/// The least of 1, 2 and 5 times a power of ten that is at least `least`, which is above zero.
pub fn round_step(least: f64) -> f64 {
    let power = 10_f64.powf(least.log10().floor());
    let steps = [1.0, 2.0, 5.0].map(|factor| factor * power);
    let enough = steps.into_iter().find(|&step| step >= least);
    enough.unwrap_or(10.0 * power)
}

/// The largest unit of time that is no longer than `ns`: its length and its name.
pub(crate) fn time_unit(ns: u64) -> (f64, &'static str) {
    match ns {
        0..1_000 => (1.0, "ns"),
        1_000..1_000_000 => (1e3, "µs"),
        1_000_000..1_000_000_000 => (1e6, "ms"),
        _ => (1e9, "s"),
    }
}

/// `value` with at most `decimals` decimals.
pub(crate) fn trimmed(value: f64, decimals: usize) -> String {
    let text = format!("{value:.0$}", decimals.max(1));
    text.trim_end_matches('0').trim_end_matches('.').to_owned()
}

pub(crate) fn duration_label(ns: u64) -> String {
    let (length, unit) = time_unit(ns);
    format!("{}{unit}", trimmed(ns as f64 / length, 2))
}

fn list(points: &[(f64, f64)]) -> String {
    let pairs: Vec<_> = points
        .iter()
        .map(|(x, y)| format!("{x:.1},{y:.1}"))
        .collect();
    pairs.join(" ")
}

fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '&' => escaped.push_str("&amp;"),
            '<' => escaped.push_str("&lt;"),
            '>' => escaped.push_str("&gt;"),
            '"' => escaped.push_str("&quot;"),
            // XML has no way to write these.
            '\0'..='\x1f' | '\u{fffe}' | '\u{ffff}' => escaped.push(char::REPLACEMENT_CHARACTER),
            _ => escaped.push(c),
        }
    }
    escaped
}
