//! This file checks a job's time limit, which is written in Slurm's own syntax.

const MINUTE: u64 = 60;
const HOUR: u64 = 60 * MINUTE;
const DAY: u64 = 24 * HOUR;

/// Slurm warns a job this long before its time limit, or up to a minute earlier.
pub(super) const WARNING_SECONDS: u64 = 60;
/// A shorter job might be warned as it starts, and so be requeued with nothing done.
const SHORTEST_SECONDS: u64 = 180;

/// Checks that a time limit is well formed and long enough, and returns it as it was written.
pub(super) fn parse_time_limit(text: &str) -> Result<String, String> {
    let Some(seconds) = limit_in_seconds(text) else {
        return Err("expected minutes, HOURS:MINUTES:SECONDS or DAYS-HOURS".into());
    };
    // Slurm takes 0 to mean no limit.
    if seconds != 0 && seconds < SHORTEST_SECONDS {
        return Err(format!(
            "a job needs {} minutes or more, as it stops early to save; 2:00:00 is two hours",
            SHORTEST_SECONDS / MINUTE
        ));
    }
    Ok(text.into())
}

/// Reads any of Slurm's ways to write a time: `M`, `M:S`, `H:M:S`, `D-H`, `D-H:M` or `D-H:M:S`.
fn limit_in_seconds(text: &str) -> Option<u64> {
    let mut fields = Vec::new();
    let units: &[u64] = if let Some((days, clock)) = text.split_once('-') {
        fields.push(days);
        fields.extend(clock.split(':'));
        &[DAY, HOUR, MINUTE, 1]
    } else {
        fields.extend(text.split(':'));
        if fields.len() <= 2 { &[MINUTE, 1] } else { &[HOUR, MINUTE, 1] }
    };
    if fields.len() > units.len() {
        return None;
    }

    let mut seconds = 0;
    for (field, unit) in fields.into_iter().zip(units) {
        let number: u32 = field.parse().ok()?;
        seconds += u64::from(number) * unit;
    }
    Some(seconds)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_limit_is_read_as_slurm_reads_it() {
        for long_enough in ["3", "3:00", "0:03:00", "0-1", "0-0:3", "2-0:0:0", "0"] {
            assert!(parse_time_limit(long_enough).is_ok(), "{long_enough}");
        }
        for short in ["2", "2:00", "0:02:59", "0-0:2"] {
            assert!(parse_time_limit(short).unwrap_err().contains("3 minutes"), "{short}");
        }
        for wrong in ["", "2h", "1-", "1:2:3:4", "-5", "5\n"] {
            assert!(parse_time_limit(wrong).unwrap_err().contains("expected"), "{wrong}");
        }
    }
}
