//! Finds which array of an .npz or HDF5 file is G, and which hold its times, errors and labels.

use acctl_physics::Warning;

use super::companions::Companions;
use super::reweighting::SIGNS_UNUSED;
use crate::container::cell_table::CellTable;
use crate::container::named_arrays::NamedArrays;
use crate::error::{listed, listed_with, quoted};
use crate::labels::is_beta;
use crate::{CompanionRole, ReadError, ValueSource};

/// At most this many other arrays are tried as labels of the curves.
const MAX_LABEL_VECTORS: usize = 8;
/// In an .npz file, a vector takes at most this many bytes for each value, plus its header.
const MAX_BYTES_PER_VALUE: usize = 16;
const VECTOR_HEADER_BYTES: usize = 256;

/// What an array of a file holds.
#[derive(Clone, Copy, PartialEq)]
enum ArrayRole {
    G,
    Bins,
    Companion(CompanionRole),
}

impl ArrayRole {
    const ALL: [Self; 7] = [
        Self::G,
        Self::Bins,
        Self::Companion(CompanionRole::Tau),
        Self::Companion(CompanionRole::Errors),
        Self::Companion(CompanionRole::Covariance),
        Self::Companion(CompanionRole::Signs),
        Self::Companion(CompanionRole::Weights),
    ];

    /// Returns the word for this role in `--dataset ROLE=NAME`.
    fn keyword(self) -> &'static str {
        match self {
            Self::G => "g",
            Self::Bins => "bins",
            Self::Companion(CompanionRole::Tau) => "tau",
            Self::Companion(CompanionRole::Errors) => "error",
            Self::Companion(CompanionRole::Covariance) => "covariance",
            Self::Companion(CompanionRole::Signs) => "signs",
            Self::Companion(CompanionRole::Weights) => "weights",
        }
    }

    /// Returns the lowercase names that plainly mean this role, the likeliest first.
    fn usual_names(self) -> &'static [&'static str] {
        match self {
            Self::G => &[
                "g",
                "gtau",
                "g_tau",
                "gτ",
                "gt",
                "isf",
                "itcf",
                "f",
                "ftau",
                "f_tau",
                "chi",
                "corr",
                "correlator",
                "mean",
                "data",
                "giw",
                "g_iw",
                "siw",
                "sigma_iw",
                "chi_iw",
                "gl",
                "g_l",
            ],
            Self::Bins => &["bins", "samples"],
            Self::Companion(CompanionRole::Tau) => &[
                "tau",
                "taus",
                "τ",
                "τs",
                "time",
                "times",
                "t",
                "wn",
                "iwn",
                "iw",
                "omega_n",
                "matsubara",
            ],
            Self::Companion(CompanionRole::Errors) => &[
                "error", "errors", "err", "sigma", "σ", "dg", "stderr", "g_err", "gerr", "g_error",
            ],
            Self::Companion(CompanionRole::Covariance) => &["covariance", "cov"],
            Self::Companion(CompanionRole::Signs) => &["sign", "signs", "sgn"],
            Self::Companion(CompanionRole::Weights) => &["weight", "weights"],
        }
    }
}

/// What the user has said with `--dataset`.
#[derive(Default)]
struct ArrayChoices<'a> {
    /// The path of the array for each role that was given one.
    chosen: Vec<(ArrayRole, &'a str)>,
    /// The roles for which no array is to be used.
    left_out: Vec<CompanionRole>,
}

impl<'a> ArrayChoices<'a> {
    /// Reads each entry as `ROLE=NAME`, as `ROLE=` for no array, or as just the name of G. `paths`
    /// are the arrays that the file has.
    fn parse(entries: &[String], paths: &'a [String]) -> Result<Self, ReadError> {
        let mut choices = Self::default();
        for entry in entries {
            let (role, name) = split_role(entry).unwrap_or((ArrayRole::G, entry));
            if let ArrayRole::Companion(companion) = role
                && name.is_empty()
            {
                choices.left_out.push(companion);
                continue;
            }
            let Some(path) = paths.iter().find(|path| *path == name.trim_start_matches('/')) else {
                let cause = format!("it has no array {name:?}, only {}", listed(paths));
                return Err(ReadError::new(cause));
            };
            // Of two choices for one role, the later holds.
            choices.chosen.retain(|&(earlier, _)| earlier != role);
            choices.chosen.push((role, path));
        }
        Ok(choices)
    }

    fn path_for(&self, wanted: ArrayRole) -> Option<&'a str> {
        self.chosen.iter().find(|&&(role, _)| role == wanted).map(|&(_, path)| path)
    }

    fn has_chosen(&self, path: &str) -> bool {
        self.chosen.iter().any(|&(_, chosen)| chosen == path)
    }
}

/// Splits `ROLE=NAME`, if what stands before the `=` is a role.
fn split_role(entry: &str) -> Option<(ArrayRole, &str)> {
    let (keyword, name) = entry.split_once('=')?;
    let keyword = if ["omega", "index"].contains(&keyword) { "tau" } else { keyword };
    let role = ArrayRole::ALL.into_iter().find(|role| role.keyword() == keyword)?;
    Some((role, name))
}

/// Reads the table of G from a file of named arrays, and the arrays that go with it.
///
/// `datasets` holds the user's `--dataset` entries. Other arrays are found by their usual names.
pub(crate) fn read_by_role(
    file: &mut dyn NamedArrays,
    datasets: &[String],
) -> Result<(CellTable, Companions), ReadError> {
    let paths = file.names();
    let choices = ArrayChoices::parse(datasets, &paths)?;
    let (g_role, g_path) = find_g(file, &paths, &choices).ok_or_else(|| {
        let with_shape =
            |path: &str| file.shape(path).map_or(String::new(), |shape| format!(" {shape:?}"));
        ReadError::new(format!(
            "it is not evident which array is G among {}; name them, as in \
             --dataset g=NAME,tau=NAME,error=NAME",
            listed_with(&paths, with_shape)
        ))
    })?;
    let mut table =
        file.table(g_path).map_err(|error| error.about(&format!("array {}", quoted(g_path))))?;

    let group = group_of(g_path);
    let mut arrays = ArraysNearG { file, paths: &paths, group, used: vec![g_path] };
    let mut companions =
        Companions { are_bins: g_role == ArrayRole::Bins, ..Companions::default() };
    let mut note = format!("G is the array {}", quoted(g_path));
    let has_chosen_errors = choices.path_for(ArrayRole::Companion(CompanionRole::Errors)).is_some();
    for companion in [CompanionRole::Tau, CompanionRole::Errors, CompanionRole::Covariance] {
        let role = ArrayRole::Companion(companion);
        // A covariance would be used in place of the errors that the user has chosen.
        let may_guess = companion != CompanionRole::Covariance || !has_chosen_errors;
        let guess = || may_guess.then(|| arrays.find_by_usual_name(role)).flatten();
        let Some(path) = choices.path_for(role).or_else(guess) else { continue };
        if !choices.left_out.contains(&companion) {
            arrays.add_companion(&mut companions, companion, path)?;
            note += &format!(", {} is {}", role.keyword(), quoted(path));
        }
    }
    for companion in [CompanionRole::Signs, CompanionRole::Weights] {
        let role = ArrayRole::Companion(companion);
        if let Some(path) = choices.path_for(role) {
            arrays.add_companion(&mut companions, companion, path)?;
            note += &format!(", {} is {}", role.keyword(), quoted(path));
        } else if !choices.left_out.contains(&companion) {
            table.warnings.extend(arrays.warn_of_unused(role, &table));
        }
    }
    table.notes.push(note);

    if let Some(beta) = arrays.read_beta() {
        table.header.beta = Some(beta);
        table.header.is_certain = true;
    }
    if table.width() > 1 || !table.shape.is_empty() {
        let longest_axis =
            table.shape.iter().copied().fold(table.height().max(table.width()), usize::max);
        companions.label_vectors = arrays.read_label_vectors(longest_axis);
    }
    Ok((table, companions))
}

/// Returns whether the main array holds G or its bins, and its path, if that is evident.
fn find_g<'a>(
    file: &mut dyn NamedArrays,
    paths: &'a [String],
    choices: &ArrayChoices<'a>,
) -> Option<(ArrayRole, &'a str)> {
    let roles = [ArrayRole::G, ArrayRole::Bins];
    for role in roles {
        if let Some(path) = choices.path_for(role) {
            return Some((role, path));
        }
    }

    for role in roles {
        for name in role.usual_names() {
            match paths_called(paths, name)[..] {
                [] => {}
                [only] => return Some((role, only)),
                _ => return None,
            }
        }
    }

    // With no usual name, G is the only array that has no other role and fits the times, or the
    // only one of all.
    let has_no_role = |path: &&String| {
        let name = name_of(path).to_lowercase();
        let is_usual = ArrayRole::ALL.iter().any(|role| role.usual_names().contains(&&*name));
        !is_beta(&name) && !is_usual && !choices.has_chosen(path)
    };
    let mut without_role: Vec<&String> = paths.iter().filter(has_no_role).collect();
    let role_of_times = ArrayRole::Companion(CompanionRole::Tau);
    let usual_times =
        || role_of_times.usual_names().iter().find_map(|name| paths_called(paths, name).pop());
    if without_role.len() > 1
        && let Some(times) = choices.path_for(role_of_times).or_else(usual_times)
        && let Some(&[points]) = file.shape(times).as_deref()
    {
        without_role.retain(|path| file.shape(path).is_none_or(|shape| shape.contains(&points)));
    }
    match (&without_role[..], paths) {
        (&[only], _) | (_, [only]) => Some((ArrayRole::G, only)),
        _ => None,
    }
}

/// A file's arrays, searched from the group in which G lies.
struct ArraysNearG<'a> {
    file: &'a mut dyn NamedArrays,
    paths: &'a [String],
    /// The path of G's group, which is empty at the top of the file.
    group: &'a str,
    /// The arrays that already have a role.
    used: Vec<&'a str>,
}

impl<'a> ArraysNearG<'a> {
    /// Finds the array with this lowercase name beside G, or else at the top of the file.
    fn find(&self, name: &str) -> Option<&'a str> {
        let found = paths_called(self.paths, name);
        let in_group = |group: &str| found.iter().copied().find(|path| group_of(path) == group);
        in_group(self.group).or_else(|| in_group(""))
    }

    /// Finds an unused array that has one of the role's usual names.
    fn find_by_usual_name(&mut self, role: ArrayRole) -> Option<&'a str> {
        for name in role.usual_names() {
            if let Some(path) = self.find(name)
                && !self.used.contains(&path)
                // A single number under such a name is something else: a temperature, or a width.
                && !self.is_single_number(path)
            {
                return Some(path);
            }
        }
        None
    }

    fn is_single_number(&mut self, path: &str) -> bool {
        self.file.shape(path).is_some_and(|shape| shape.iter().all(|&extent| extent == 1))
    }

    /// Warns of an array that may hold a sign or a weight for each bin of the `table`. Only the
    /// user knows whether the bins have been divided by it already.
    fn warn_of_unused(&mut self, role: ArrayRole, table: &CellTable) -> Option<Warning> {
        let path = self.find_by_usual_name(role)?;
        let &[length] = &self.file.shape(path)?[..] else { return None };
        let mut lengths = table.shape.iter().copied().chain([table.height(), table.width()]);
        let has_several_series = table.width() > 1 || !table.shape.is_empty();
        if !has_several_series || !lengths.any(|own| own as u64 == length) {
            return None;
        }
        let is_one = self.file.table(path).ok()?.columns[0].iter().all(|&value| value == 1.0);
        let keyword = role.keyword();
        let message = format!(
            "the array {} is not used; give --dataset {keyword}={path} if the bins are still to be \
             reweighted with it, or --dataset {keyword}= if they are not",
            quoted(path)
        );
        (!is_one).then(|| Warning::new(SIGNS_UNUSED, message))
    }

    /// Reads the array at `path` into `companions`, and marks it as used.
    fn add_companion(
        &mut self,
        companions: &mut Companions,
        role: CompanionRole,
        path: &'a str,
    ) -> Result<(), ReadError> {
        let with_advice = |error: ReadError| {
            let keyword = ArrayRole::Companion(role).keyword();
            error.about(&format!("array {} (`--dataset {keyword}=` leaves it out)", quoted(path)))
        };
        let table = self.file.table(path).map_err(with_advice)?;
        companions.add(role, table, ValueSource::Column).map_err(with_advice)?;
        self.used.push(path);
        Ok(())
    }

    /// Reads β, if an array of that name holds one number.
    fn read_beta(&mut self) -> Option<f64> {
        let path = self.find("beta").or_else(|| self.find("β"))?;
        let table = self.file.table(path).ok()?;
        match table.columns.concat()[..] {
            [beta] => Some(beta),
            _ => None,
        }
    }

    /// Reads the unused vectors beside G, with their names. An array is not read if it is plainly
    /// too large to be a vector of `max_length`.
    fn read_label_vectors(&mut self, max_length: usize) -> Vec<(String, Vec<f64>)> {
        let max_size = MAX_BYTES_PER_VALUE * max_length + VECTOR_HEADER_BYTES;
        let is_candidate =
            |path: &&String| !self.used.contains(&path.as_str()) && group_of(path) == self.group;

        let mut vectors = Vec::new();
        for path in self.paths.iter().filter(is_candidate).take(MAX_LABEL_VECTORS) {
            if self.file.size_bound(path) <= max_size
                && let Ok(mut table) = self.file.table(path)
                && table.width() == 1
                && table.shape.is_empty()
            {
                vectors.push((name_of(path).into(), table.columns.remove(0)));
            }
        }
        vectors
    }
}

/// Returns the paths of all arrays, in any group, whose own name in lower case is `name`.
fn paths_called<'a>(paths: &'a [String], name: &str) -> Vec<&'a str> {
    paths.iter().map(String::as_str).filter(|path| name_of(path).to_lowercase() == name).collect()
}

/// Returns what stands before the last `/` of a path.
fn group_of(path: &str) -> &str {
    path.rsplit_once('/').map_or("", |(group, _)| group)
}

/// Returns an array's own name, without its group.
fn name_of(path: &str) -> &str {
    path.rsplit_once('/').map_or(path, |(_, name)| name)
}
