//! Fitting text to a terminal: width, wrapping and colour.

use std::io::IsTerminal;

use unicode_width::UnicodeWidthStr;

use crate::text::printable;

const USUAL_WIDTH: usize = 80;
/// Below this the columns of `status` no longer fit.
const LEAST_WIDTH: usize = 60;

#[derive(Clone, Copy)]
pub struct Style {
    pub width: usize,
    pub colour: bool,
}

#[derive(Clone, Copy)]
pub enum Tone {
    Plain,
    Strong,
    Good,
    Wary,
    Bad,
}

impl Style {
    pub fn of_stdout() -> Self {
        let out = std::io::stdout();
        let refused = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty())
            || std::env::var_os("TERM").is_some_and(|term| term == "dumb");
        let columns = terminal_size::terminal_size_of(&out).map(|(width, _)| usize::from(width.0));
        Self {
            width: columns.unwrap_or(USUAL_WIDTH).max(LEAST_WIDTH),
            colour: out.is_terminal() && !refused,
        }
    }

    pub fn paint(self, tone: Tone, text: &str) -> String {
        let code = match tone {
            _ if !self.colour => return text.into(),
            Tone::Plain => return text.into(),
            Tone::Strong => 1,
            Tone::Bad => 31,
            Tone::Good => 32,
            Tone::Wary => 33,
        };
        format!("\x1b[{code}m{text}\x1b[0m")
    }

    /// Whole lines that fit. All but the first begin with `indent`.
    pub fn wrap(self, text: &str, indent: &str) -> String {
        let (mut lines, mut line, mut is_fresh) = (String::new(), String::new(), true);
        for mut word in inert(text).split(' ').filter(|word| !word.is_empty()) {
            while !word.is_empty() {
                let gap = if is_fresh { "" } else { " " };
                let part = head(word, self.width.saturating_sub(line.width() + gap.len()));
                if part.len() == word.len() || is_fresh {
                    line.extend([gap, part]);
                    (word, is_fresh) = (&word[part.len()..], false);
                }
                if !word.is_empty() {
                    lines.extend([&line, "\n"]);
                    (line, is_fresh) = (indent.into(), true);
                }
            }
        }
        lines + &line + "\n"
    }
}

/// Text that neither steers a terminal nor has a width that depends on its place.
pub fn inert(text: &str) -> String {
    printable(text).replace('\t', " ")
}

pub fn pad(text: &str, width: usize) -> String {
    format!("{text}{}", " ".repeat(width.saturating_sub(text.width())))
}

/// The longest beginning that fits.
fn head(text: &str, width: usize) -> &str {
    let ends = text.char_indices().map(|(at, c)| &text[..at + c.len_utf8()]);
    ends.take_while(|part| part.width() <= width).last().unwrap_or("")
}

pub fn cut_end(text: &str, width: usize) -> String {
    if text.width() <= width {
        return text.into();
    }
    format!("{}…", head(text, width.saturating_sub(1)).trim_end())
}

/// Long names tend to differ at their ends.
pub fn cut_middle(text: &str, width: usize) -> String {
    if text.width() <= width {
        return text.into();
    }
    let front = head(text, width / 2);
    let room = width.saturating_sub(front.width() + 1);
    let backs = text.char_indices().rev().map(|(at, _)| &text[at..]);
    format!("{front}…{}", backs.take_while(|part| part.width() <= room).last().unwrap_or(""))
}
