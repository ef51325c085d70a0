//! A curve drawn in characters.

use super::style::Style;

const ROWS: usize = 10;
const WIDEST: usize = 64;

pub struct Chart<'a> {
    /// Both axes run from zero to these. What lies above `top` is not drawn.
    pub right: f64,
    pub top: f64,
    pub curve: &'a dyn Fn(f64) -> Option<f64>,
    /// The height of a dashed line.
    pub level: f64,
    /// Where the curve carries an `R`.
    pub mark: Option<f64>,
    pub show_x: &'a dyn Fn(f64) -> String,
    pub show_y: &'a dyn Fn(f64) -> String,
}

impl Chart<'_> {
    pub fn draw(&self, style: Style) -> String {
        let row_of = |y: f64| (y / self.top * ROWS as f64).round().max(0.0) as usize;
        let mut labels = vec![String::new(); ROWS + 1];
        for y in [0.0, self.top, self.level] {
            labels[row_of(y).min(ROWS)] = (self.show_y)(y);
        }
        let margin = labels.iter().map(String::len).max().unwrap_or(0);
        let columns = style.width.saturating_sub(margin + 2).clamp(2, WIDEST);
        let mut grid = vec![vec![' '; columns]; ROWS + 1];
        grid[row_of(self.level).min(ROWS)].fill('-');
        let step = self.right / columns as f64;
        for column in 0..columns {
            let y = (self.curve)((column as f64 + 0.5) * step).filter(|y| y.is_finite());
            if let Some(row) = y.and_then(|y| grid.get_mut(row_of(y))) {
                row[column] = '*';
            }
        }
        if let Some((x, y)) = self.mark.and_then(|x| Some((x, (self.curve)(x)?))) {
            grid[row_of(y).min(ROWS)][((x / step) as usize).min(columns - 1)] = 'R';
        }
        let lines = labels.iter().zip(grid).rev().map(|(label, row)| {
            format!("{label:>margin$} |{}\n", String::from_iter(row).trim_end())
        });
        let [left, middle, right] = [0.0, 0.5, 1.0].map(|share| (self.show_x)(share * self.right));
        let side = left.len().max(right.len());
        let between = columns.saturating_sub(2 * side);
        let middle = if middle.len() + 2 <= between { &middle } else { "" };
        format!(
            "{}{2:margin$} +{}\n{2:margin$}  {left:side$}{middle:^between$}{right:>side$}\n",
            lines.collect::<String>(),
            "-".repeat(columns),
            ""
        )
    }
}
