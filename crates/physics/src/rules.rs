//! Checks settings against a list of rules.

/// Fails with the message of the first rule that does not hold.
///
/// Each rule is a pair: whether it holds, and what to tell the user if it does not.
pub fn first_broken(rules: &[(bool, &str)]) -> Result<(), String> {
    for &(holds, message) in rules {
        if !holds {
            return Err(message.into());
        }
    }
    Ok(())
}
