//! This file lets flags be checked here, and then be passed on to a command in the job script.

use std::ffi::OsString;

use clap::parser::ValueSource;
use clap::{ArgMatches, Args, Command, FromArgMatches};

/// This parses the same flags as `T`, and also keeps them as words for another command line.
pub(super) struct ForwardedArgs<T> {
    pub(super) parsed: T,
    /// Each flag that the user gave, directly or by its variable, is one word such as `--beta=2`.
    /// Any positional arguments come last, after `--`.
    pub(super) words: Vec<OsString>,
}

/// Returns the words that give the arguments of `T` the values that they have in `matches`.
fn given_words<T: Args>(matches: &ArgMatches) -> Vec<OsString> {
    let command = T::augment_args(Command::new(""));
    let mut words = Vec::new();
    let mut positionals = Vec::new();
    for argument in command.get_arguments() {
        let id = argument.get_id().as_str();
        if matches!(matches.value_source(id), None | Some(ValueSource::DefaultValue)) {
            continue;
        }

        for value in matches.get_raw(id).into_iter().flatten() {
            let Some(long) = argument.get_long() else {
                positionals.push(value.to_owned());
                continue;
            };
            let mut word = OsString::from(format!("--{long}"));
            if argument.get_action().takes_values() {
                word.push("=");
                word.push(value);
            }
            words.push(word);
        }
    }

    if !positionals.is_empty() {
        words.push("--".into());
        words.extend(positionals);
    }
    words
}

impl<T: Args> FromArgMatches for ForwardedArgs<T> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let words = given_words::<T>(matches);
        Ok(Self { parsed: T::from_arg_matches(matches)?, words })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        *self = Self::from_arg_matches(matches)?;
        Ok(())
    }
}

impl<T: Args> Args for ForwardedArgs<T> {
    fn augment_args(command: Command) -> Command {
        T::augment_args(command)
    }

    fn augment_args_for_update(command: Command) -> Command {
        T::augment_args_for_update(command)
    }
}
