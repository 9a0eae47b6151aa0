//! A spectrum in a few lines of text.

use acctl_physics::numeric::short;
use acctl_results::IndexRow;

const HEIGHT: usize = 10;
const WIDTH: usize = 66;

/// The mean over its 90 % band. `None` for a result that has no overview.
pub fn sketch(row: &IndexRow) -> Option<String> {
    let overview = row.overview.as_ref()?;
    let levels = hex::decode(&overview.levels).ok().filter(|levels| levels.len() >= 3)?;
    let points = levels.len() / 3;
    let height = |series: usize, column: usize| {
        let level = levels[series * points + (column * (points - 1) + WIDTH / 2) / (WIDTH - 1)];
        (f64::from(level) / 255.0 * (HEIGHT - 1) as f64).round() as usize
    };
    let (top, [symbol, _, omega]) = (short(overview.top), &row.axes);
    let margin = top.len();
    let mut text = format!("{:margin$}  {symbol}: • mean, ░ 90 % band\n", "");
    for line in (0..HEIGHT).rev() {
        let cell = |column| match [0, 1, 2].map(|series| height(series, column)) {
            [_, mean, _] if mean == line => '•',
            [low, _, high] if (low..=high).contains(&line) => '░',
            _ => ' ',
        };
        let label = if line == HEIGHT - 1 {
            &top
        } else if line == 0 {
            "0"
        } else {
            ""
        };
        text +=
            format!("{label:>margin$} │{}", (0..WIDTH).map(cell).collect::<String>()).trim_end();
        text.push('\n');
    }
    let [from, to] = overview.omega.map(short);
    let (title, room) = (format!("ω / {omega}"), WIDTH.saturating_sub(from.len() + to.len()));
    Some(format!("{text}{:margin$}  {from}{title:^room$}{to}\n", ""))
}
