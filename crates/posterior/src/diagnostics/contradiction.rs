//! Tests whether what the user knows of the spectrum contradicts the data.
//!
//! It compares the best spectra with and without the knowledge, so no prior takes part.

use acctl_physics::Warning;
use acctl_physics::numeric::short;

use crate::data::{Knowledge, PriorFreeFitter, ScaledData};

/// A true statement raises the best χ² by this much about once in 10,000 curves.
const SIGNIFICANT_RISE: f64 = 20.0;
/// Evenness removes about half of the spectrum's freedom, and so may raise χ² by this much more.
const RISE_FROM_EVENNESS: f64 = 20.0;

/// Warns if no spectrum meets both the data and the `knowledge`, and names the flags.
pub(crate) fn check_knowledge(data: &ScaledData, knowledge: &Knowledge) -> Option<Warning> {
    if knowledge.is_empty() {
        return None;
    }
    let fitter = PriorFreeFitter::new(data);
    let best_chi2 = |knowledge: &Knowledge| fitter.chi2_knowing(knowledge);
    let free_chi2 = best_chi2(&knowledge.emptied());
    let significant_rise = |knowledge: &Knowledge| {
        let allowed = SIGNIFICANT_RISE + if knowledge.is_even { RISE_FROM_EVENNESS } else { 0.0 };
        let rise = best_chi2(knowledge) - free_chi2;
        (rise > allowed * (free_chi2 / fitter.count() as f64).max(1.0)).then_some(rise)
    };
    let rise = significant_rise(knowledge)?;

    // If no statement contradicts the data on its own, they do so together.
    let (mut culprits, others): (Vec<_>, Vec<_>) =
        statements(knowledge).into_iter().partition(|(_, alone)| significant_rise(alone).is_some());
    if culprits.is_empty() {
        culprits = others;
    }
    let flags: Vec<String> = culprits.into_iter().map(|(flag, _)| flag).collect();
    let message = format!(
        "the data contradict {}: the best spectrum that meets all that was stated has a \
         χ² higher by {}, and this result is forced towards it; check the statement and its units, \
         or leave it out",
        flags.join(" and "),
        short(rise)
    );
    Some(Warning::new("knowledge_contradicted", message))
}

/// Returns each statement on its own, with the flag that made it.
fn statements<'a>(knowledge: &Knowledge<'a>) -> Vec<(String, Knowledge<'a>)> {
    let mut statements = Vec::new();
    if knowledge.is_even {
        let mut alone = knowledge.emptied();
        alone.is_even = true;
        statements.push(("--even".into(), alone));
    }
    if let Some([from, to]) = knowledge.range {
        // A range of |ω| lies within this one.
        let mut alone = knowledge.emptied();
        alone.range = Some([if knowledge.is_even { -to } else { from }, to]);
        statements.push(("--omega-range".into(), alone));
    }
    for &moment in &knowledge.moments {
        let mut alone = knowledge.emptied();
        alone.moments.push(moment);
        statements.push((format!("--moment {}={}", moment.order, moment.value), alone));
    }
    statements
}
