// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The terminal's alternate screen, with keys read as they are pressed.
//!
//! crossterm draws, but does not read. Its raw mode would turn off Ctrl-C and Ctrl-Z, and its
//! reader cannot wait for signals too, and spins on a terminal that has hung up.

use std::io::{self, Write, stdin, stdout};

use crossterm::cursor::{Hide, MoveTo, Show};
use crossterm::style::{PrintStyledContent, Stylize};
use crossterm::terminal::{
    Clear, ClearType, DisableLineWrap, EnableLineWrap, EnterAlternateScreen, LeaveAlternateScreen,
};
use crossterm::{execute, queue};
use nix::errno::Errno;
use nix::sys::signal::{Signal, raise};
use nix::sys::termios::{self, LocalFlags, SetArg, SpecialCharacterIndices, Termios};

use super::view::{Line, Style};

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

/// That of standard output. crossterm would ask the controlling terminal, which may be another.
fn window_size() -> nix::Result<libc::winsize> {
    let mut size = libc::winsize {
        ws_row: 0,
        ws_col: 0,
        ws_xpixel: 0,
        ws_ypixel: 0,
    };
    // SAFETY: This request writes one `winsize`.
    Errno::result(unsafe { libc::ioctl(libc::STDOUT_FILENO, libc::TIOCGWINSZ, &mut size) })?;
    Ok(size)
}

/// Dropping it gives the terminal back as it was.
pub struct Screen {
    modes_before: Termios,
}

impl Screen {
    pub fn enter() -> io::Result<Self> {
        let modes_before = termios::tcgetattr(stdin())?;
        let screen = Self { modes_before };
        screen.take_over()?;
        Ok(screen)
    }

    /// Columns and rows. A serial console often does not know, and is then taken as 80 by 24.
    pub fn size(&self) -> (usize, usize) {
        match window_size().map(|size| (size.ws_col, size.ws_row)) {
            Ok((columns @ 1.., rows @ 1..)) => (columns.into(), rows.into()),
            _ => (80, 24),
        }
    }

    /// Draws one line on each row, from the top.
    pub fn draw(&self, lines: &[Line]) -> io::Result<()> {
        let colours = std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
        // A frame is written whole, so that it does not flicker.
        let mut frame = Vec::new();
        for (row, line) in (0..u16::MAX).zip(lines) {
            let text = line.text.as_str();
            let styled = match line.style {
                Style::Plain => text.stylize(),
                Style::Heading => text.reverse(),
                Style::Alarm if colours => text.bold().dark_red(),
                Style::Alarm => text.bold(),
            };
            let erase = Clear(ClearType::UntilNewLine);
            queue!(frame, MoveTo(0, row), erase, PrintStyledContent(styled))?;
        }
        stdout().write_all(&frame)?;
        stdout().flush()
    }

    /// The keys that are waiting. A terminal that has gone away quits.
    pub fn keys(&self) -> Vec<Key> {
        let mut bytes = [0u8; 256];
        let Ok(count @ 1..) = nix::unistd::read(stdin(), &mut bytes) else {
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
        raise(Signal::SIGSTOP)?;
        self.take_over()
    }

    fn take_over(&self) -> io::Result<()> {
        let mut modes = self.modes_before.clone();
        modes.local_flags -= LocalFlags::ICANON | LocalFlags::ECHO;
        modes.control_chars[SpecialCharacterIndices::VMIN as usize] = 1;
        modes.control_chars[SpecialCharacterIndices::VTIME as usize] = 0;
        termios::tcsetattr(stdin(), SetArg::TCSANOW, &modes)?;
        execute!(stdout(), EnterAlternateScreen, Hide, DisableLineWrap)
    }

    fn give_back(&self) -> io::Result<()> {
        termios::tcsetattr(stdin(), SetArg::TCSANOW, &self.modes_before)?;
        execute!(stdout(), EnableLineWrap, Show, LeaveAlternateScreen)
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        // It fails only if the terminal has gone.
        let _ = self.give_back();
    }
}
