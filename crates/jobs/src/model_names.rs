//! Checks the name under which a model is published, so that nobody takes it for another's.

use unicode_normalization::UnicodeNormalization;
use unicode_security::{GeneralSecurityProfile, skeleton};

use crate::JobError;
use crate::limits::check_name;

/// Returns two forms of a name, of which names that look alike share at least one.
///
/// Both go by Unicode's table of confusable characters, and ignore case and the kind of separator.
/// A capital I looks like an l, but stands for an i, which is why there are two.
fn appearances(name: &str) -> [String; 2] {
    let name: String = name.nfkc().collect();
    [name.to_lowercase(), name].map(|spelling| {
        let shapes = skeleton(&spelling).collect::<String>().to_lowercase();
        let shapes: String = skeleton(&shapes).collect();
        let words: Vec<&str> =
            shapes.split([' ', '-', '_']).filter(|word| !word.is_empty()).collect();
        words.join("-")
    })
}

/// Refuses a new name that has characters which do not show, or that looks like one of the
/// `others`.
pub(crate) fn check_model_name<'a>(
    name: &str,
    mut others: impl Iterator<Item = &'a str>,
) -> Result<(), JobError> {
    check_name(name, "the model's name")?;
    let shows = |c: char| c == ' ' || c.is_ascii_graphic() || c.identifier_allowed();
    if let Some(odd) = name.nfkc().find(|&c| !shows(c)) {
        let code = u32::from(odd);
        return Err(JobError::Invalid(format!(
            "a model's name cannot have the character U+{code:04X}"
        )));
    }

    let own = appearances(name);
    match others.find(|other| appearances(other).iter().any(|form| own.contains(form))) {
        Some(other) => Err(JobError::Invalid(format!(
            "{name:?} looks like the model {other:?}; give another --name"
        ))),
        None => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_that_look_like_a_known_one_are_refused_and_distinct_ones_are_not() {
        let is_accepted = |name| check_model_name(name, ["bosonic", "wide-v1"].into_iter()).is_ok();
        let cyrillic = "b\u{43e}sonic";
        let invisible = "bos\u{200b}onic";
        for name in ["Bosonic", "BOSONIC", "bosonic ", "b0sonic", cyrillic, invisible, "ｂosonic"]
        {
            assert!(!is_accepted(name), "{name:?}");
        }
        for name in ["wide_v1", "wide v1", "wide-vl", "wide-vI", "wide\u{2010}v1", "a\nb"] {
            assert!(!is_accepted(name), "{name:?}");
        }
        for name in ["bosonic2", "wide-v2", "wide-v1.0", "β = 10", "Zoë's", "模型"] {
            assert!(is_accepted(name), "{name:?}");
        }
    }
}
