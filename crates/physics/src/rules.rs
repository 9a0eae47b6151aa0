//! Checks of settings.

/// Each rule is whether it holds, and what to tell the user if it does not.
pub fn first_broken(rules: &[(bool, &str)]) -> Result<(), String> {
    rules.iter().find(|(holds, _)| !holds).map_or(Ok(()), |(_, rule)| Err((*rule).into()))
}
