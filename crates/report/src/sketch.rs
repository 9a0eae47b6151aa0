//! Draws a spectrum in a few lines of text, for the terminal.

use acctl_physics::numeric::short;
use acctl_results::IndexRow;

/// The plot has this many lines, without its heading and its axis.
const HEIGHT: usize = 10;
/// The plot has this many columns, without the labels on its left.
const WIDTH: usize = 66;
/// An overview has three series: the lower edge of the band, the estimate, and the upper edge.
const SERIES: usize = 3;

/// Draws the estimate over its 90 % band. Returns `None` for a row that has no overview.
pub fn sketch(row: &IndexRow) -> Option<String> {
    let overview = row.overview.as_ref()?;
    let levels = hex::decode(&overview.levels).ok()?;
    if levels.len() < SERIES {
        return None;
    }
    let [symbol, _, omega_unit] = &row.axes;
    let top_label = short(overview.top);
    let bottom_label = if overview.bottom() < 0.0 { short(overview.bottom()) } else { "0".into() };
    let margin = top_label.len().max(bottom_label.len());

    let mut text = format!("{:margin$}  {symbol}: • estimate, ░ 90 % band\n", "");
    for line in (0..HEIGHT).rev() {
        let label = if line == HEIGHT - 1 {
            &top_label
        } else if line == 0 {
            &bottom_label
        } else {
            ""
        };
        let marks: String = (0..WIDTH).map(|column| mark_at(&levels, line, column)).collect();
        text += format!("{label:>margin$} │{marks}").trim_end();
        text.push('\n');
    }

    let [from, to] = overview.omega.map(short);
    let title = format!("ω / {omega_unit}");
    let room = WIDTH.saturating_sub(from.len() + to.len());
    Some(format!("{text}{:margin$}  {from}{title:^room$}{to}\n", ""))
}

/// Returns the character at one place of the plot. Lines count from the bottom.
fn mark_at(levels: &[u8], line: usize, column: usize) -> char {
    let points = levels.len() / SERIES;
    let nearest_point = (column * (points - 1) + WIDTH / 2) / (WIDTH - 1);
    let [lower, estimate, upper]: [usize; SERIES] =
        std::array::from_fn(|series| line_of(levels[series * points + nearest_point]));
    if line == estimate {
        '•'
    } else if (lower..=upper).contains(&line) {
        '░'
    } else {
        ' '
    }
}

/// Returns the line on which a level is drawn. The level 255 is on the top one.
fn line_of(level: u8) -> usize {
    (f64::from(level) / 255.0 * (HEIGHT - 1) as f64).round() as usize
}
