// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The terminal's alternate screen, with keys read as they are pressed.

use std::io::{self, Write};
use std::mem::zeroed;

use libc::{STDIN_FILENO, STDOUT_FILENO};

use super::view::{Line, Style};
use crate::live::checked;

/// The alternate screen, with no cursor and no wrapping; and back.
const ENTER: &str = "\x1b[?1049h\x1b[?25l\x1b[?7l";
const LEAVE: &str = "\x1b[?7h\x1b[?25h\x1b[?1049l";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Key {
    Quit,
    Members,
    Lines(isize),
    Pages(isize),
}

const KEYS: [(&[u8], Key); 11] = [
    (b"q", Key::Quit),
    (b"m", Key::Members),
    (b"k", Key::Lines(-1)),
    (b"j", Key::Lines(1)),
    (b"\x1b[A", Key::Lines(-1)),
    (b"\x1b[B", Key::Lines(1)),
    (b"\x1bOA", Key::Lines(-1)),
    (b"\x1bOB", Key::Lines(1)),
    (b"\x1b[5~", Key::Pages(-1)),
    (b"\x1b[6~", Key::Pages(1)),
    (b" ", Key::Pages(1)),
];

/// Dropping it gives the terminal back as it was.
pub struct Screen {
    modes_before: libc::termios,
}

impl Screen {
    pub fn enter() -> io::Result<Self> {
        // SAFETY: It is plain numbers.
        let mut modes_before = unsafe { zeroed() };
        // SAFETY: `modes_before` is writable.
        checked(unsafe { libc::tcgetattr(STDIN_FILENO, &mut modes_before) })?;
        let screen = Self { modes_before };
        screen.take_over()?;
        Ok(screen)
    }

    /// Columns and rows. A serial console often does not know, and is then taken as 80 by 24.
    pub fn size(&self) -> (usize, usize) {
        // SAFETY: It is plain numbers.
        let mut size: libc::winsize = unsafe { zeroed() };
        // SAFETY: This request fills a `winsize`.
        unsafe { libc::ioctl(STDOUT_FILENO, libc::TIOCGWINSZ, &mut size) };
        match (size.ws_col, size.ws_row) {
            (0, _) | (_, 0) => (80, 24),
            (columns, rows) => (columns.into(), rows.into()),
        }
    }

    /// Draws one line on each row, from the top.
    pub fn draw(&self, lines: &[Line]) -> io::Result<()> {
        let colours = std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
        let mut frame = String::new();
        for (row, line) in (1..).zip(lines) {
            let style = match line.style {
                Style::Plain => "0",
                Style::Heading => "7",
                Style::Alarm if colours => "1;31",
                Style::Alarm => "1",
            };
            frame += &format!("\x1b[{row}H\x1b[K\x1b[{style}m{}\x1b[m", line.text);
        }
        emit(&frame)
    }

    /// The keys that are waiting. A terminal that has gone away quits.
    pub fn keys(&self) -> Vec<Key> {
        let mut bytes = [0u8; 256];
        // SAFETY: `bytes` is writable for its length.
        let count = unsafe { libc::read(STDIN_FILENO, bytes.as_mut_ptr().cast(), bytes.len()) };
        let Ok(count @ 1..) = usize::try_from(count) else {
            return vec![Key::Quit];
        };
        let key_at = |at| {
            KEYS.iter()
                .find(|(sent, _)| bytes[at..count].starts_with(sent))
        };
        (0..count).filter_map(key_at).map(|&(_, key)| key).collect()
    }

    /// Stops the process, with the terminal given back until it is continued.
    pub fn suspend(&self) -> io::Result<()> {
        self.give_back()?;
        // SAFETY: The signal runs no code of ours.
        unsafe { libc::raise(libc::SIGSTOP) };
        self.take_over()
    }

    fn take_over(&self) -> io::Result<()> {
        let mut modes = self.modes_before;
        modes.c_lflag &= !(libc::ICANON | libc::ECHO);
        (modes.c_cc[libc::VMIN], modes.c_cc[libc::VTIME]) = (1, 0);
        set_modes(&modes)?;
        emit(ENTER)
    }

    fn give_back(&self) -> io::Result<()> {
        set_modes(&self.modes_before)?;
        emit(LEAVE)
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        // It fails only if the terminal has gone.
        let _ = self.give_back();
    }
}

fn set_modes(modes: &libc::termios) -> io::Result<()> {
    // SAFETY: `modes` is readable.
    checked(unsafe { libc::tcsetattr(STDIN_FILENO, libc::TCSANOW, modes) }).map(drop)
}

fn emit(text: &str) -> io::Result<()> {
    let mut out = io::stdout().lock();
    out.write_all(text.as_bytes())?;
    out.flush()
}
