//! ALF's `g_dat`: a line `ntau nbins beta [norb] [channel]`, then ntau rows of τ, G and error, and
//! perhaps the ntau² entries of the covariance of the mean.

use acctl_physics::Kernel;

use crate::ReadError;
use crate::container::cell_table::{Header, Table};
use crate::container::text::scan::{Line, Scan};
use crate::error::quoted;

/// If the file is one, moves its first line and its covariance from `scan` to `table`.
pub(crate) fn take(scan: &mut Scan, table: &mut Table) -> Result<(), ReadError> {
    let mut content = scan.lines.iter().enumerate().filter(|(_, line)| line.width > 0);
    let (Some((at, first)), Some((_, second))) = (content.next(), content.next()) else {
        return Ok(());
    };
    let is_count = |value: f64| value.fract() == 0.0 && value >= 1.0;
    let is_row = |line: &Line| line.width == 3 && line.is_numeric();
    let (points, bins, beta) = match scan.cells(first) {
        &[points, bins, beta, ref rest @ ..]
            if is_count(points)
                && points >= 4.0
                && is_count(bins)
                && beta > 0.0
                && rest.len() <= 2
                && is_row(second)
                && scan.cells(second)[0] == 0.0 =>
        {
            (points as usize, bins as usize, beta)
        }
        _ => return Ok(()),
    };
    let rows = scan.lines[at + 1..].iter().take(points).take_while(|line| line.width > 1).count();
    let rest: Vec<&Line> = scan.lines[at + 1 + rows..].iter().filter(|l| l.width > 0).collect();
    let entries: Vec<f64> = rest.iter().flat_map(|line| scan.cells(line)).copied().collect();
    if rest.first().is_some_and(|line| is_row(line)) {
        return Ok(());
    } else if rows < points {
        return Err(first.error(format!("this header promises {points} rows, but {rows} follow")));
    } else if let Some(line) = rest.first().filter(|_| entries.len() != points * points) {
        let (wanted, found) = (points * points, entries.len());
        return Err(line.error(format!("a covariance of {wanted} entries has only {found}")));
    }
    let kernel = match first.fields().last().filter(|_| !first.is_numeric()).map(|w| &**w) {
        None => None,
        Some("P" | "P_PH") => Some(Kernel::Fermionic),
        Some("PH" | "PH_C") => Some(Kernel::Symmetric),
        Some(other) => {
            return Err(first.error(format!(
                "ALF's channel {} has a kernel that acctl lacks; it knows P, P_PH, PH \
                 and PH_C",
                quoted(other)
            )));
        }
    };
    scan.lines.truncate(at + 1 + rows);
    scan.lines.remove(at);
    table.header = Header { beta: Some(beta), is_certain: true, kernel, bins: Some(bins) };
    table.covariance = Some(entries).filter(|entries| !entries.is_empty());
    table.notes.push("the first line is ALF's header: ntau, nbins, β".into());
    Ok(())
}
