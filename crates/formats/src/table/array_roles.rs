//! Files of named arrays, .npz and HDF5: which array is G, and which go with it.

use crate::container::cell_table::Table;
use crate::error::quoted;
use crate::labels::is_beta;
use crate::table::companions::Attached;
use crate::{CompanionRole, ReadError, ValueSource};

pub(crate) const MAX_ARRAYS: usize = 10_000;
/// Of other vectors that may label the curves.
const MAX_AXES: usize = 8;

/// Each role, and the names that plainly mean it, the likeliest first.
const NAMES: [(&str, &[&str]); 5] = [
    (
        "g",
        &[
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
        ],
    ),
    ("bins", &["bins", "samples"]),
    ("tau", &["tau", "taus", "τ", "τs", "time", "times", "t"]),
    (
        "error",
        &["error", "errors", "err", "sigma", "σ", "dg", "stderr", "g_err", "gerr", "g_error"],
    ),
    ("covariance", &["covariance", "cov"]),
];

pub(crate) trait Arrays {
    /// In the file's order.
    fn names(&self) -> Vec<String>;
    fn table(&mut self, name: &str) -> Result<Table, ReadError>;
    /// The number of values, if that is known without reading them, or else a bound on it.
    fn size(&mut self, name: &str) -> usize;
}

/// An array's group, and its own name.
fn parts(path: &str) -> (&str, &str) {
    path.rsplit_once('/').unwrap_or(("", path))
}

fn listed(names: &[String]) -> String {
    let shown: Vec<String> = names.iter().take(12).map(|name| quoted(name)).collect();
    shown.join(", ") + if names.len() > 12 { " and more" } else { "" }
}

/// `stated` holds `ROLE=NAME`, `ROLE=` for none, or just the name of G.
pub(crate) fn read(
    file: &mut dyn Arrays,
    stated: &[String],
) -> Result<(Table, Attached), ReadError> {
    let names = file.names();
    let mut chosen: [Option<&String>; 5] = [None; 5];
    let mut is_left_out = [false; 5];
    for pair in stated {
        let role = |(role, name)| Some((NAMES.iter().position(|known| known.0 == role)?, name));
        let (role, name) = pair.split_once('=').and_then(role).unwrap_or((0, pair));
        if role > 1 && name.is_empty() {
            is_left_out[role] = true;
            continue;
        }
        let found = names.iter().find(|known| *known == name.trim_start_matches('/'));
        let missing =
            || ReadError::new(format!("it has no array {name:?}, only {}", listed(&names)));
        chosen[role] = Some(found.ok_or_else(missing)?);
    }
    let unclear = || {
        ReadError::new(format!(
            "it is not evident which array is G among {}; name them, as in \
             --dataset g=NAME,tau=NAME,error=NAME",
            listed(&names)
        ))
    };
    let called = |name: &str| -> Vec<&String> {
        names.iter().filter(|path| parts(path).1.to_lowercase() == name).collect()
    };
    let are_bins = chosen[0].is_none() && chosen[1].is_some();
    let (g, are_bins) = match chosen[0].or(chosen[1]) {
        Some(g) => (g, are_bins),
        None => {
            let known =
                NAMES[0].1.iter().map(|n| (n, false)).chain(NAMES[1].1.iter().map(|n| (n, true)));
            let found =
                known.map(|(name, are_bins)| (called(name), are_bins)).find(|f| !f.0.is_empty());
            let is_free = |path: &&String| {
                let name = parts(path).1.to_lowercase();
                !is_beta(&name)
                    && !NAMES.iter().any(|known| known.1.contains(&&*name))
                    && !chosen.contains(&Some(path))
            };
            let free = || names.iter().filter(is_free).collect::<Vec<_>>();
            let (found, are_bins) = found.unwrap_or_else(|| (free(), false));
            match (&found[..], &names[..]) {
                (&[only], _) => (only, are_bins),
                (_, [only]) => (only, false),
                _ => return Err(unclear()),
            }
        }
    };
    let within = |name: &str, error: ReadError| error.about(&format!("array {}", quoted(name)));
    let mut table = file.table(g).map_err(|error| within(g, error))?;
    let (mut attached, mut used) = (Attached { are_bins, ..Attached::default() }, vec![g]);
    let mut record = format!("G is the array {}", quoted(g));
    // Beside G, or else at the top of the file.
    let near = |name: &&str| {
        let found = called(name);
        [parts(g).0, ""]
            .iter()
            .find_map(|group| found.iter().copied().find(|path| parts(path).0 == *group))
    };
    for (k, role) in
        [(2, CompanionRole::Tau), (3, CompanionRole::Errors), (4, CompanionRole::Covariance)]
    {
        let mut usual = NAMES[k].1.iter().filter_map(near).filter(|name| !used.contains(name));
        // A single number under such a name is something else: a temperature, or a width.
        let is_vector = |name: &&String| {
            file.table(name).map_or(true, |table| table.rows() * table.columns.len() > 1)
        };
        let Some(name) = chosen[k].or_else(|| usual.find(is_vector)) else { continue };
        if is_left_out[k] {
            continue;
        }
        let added = file.table(name).and_then(|own| attached.add(role, own, ValueSource::Column));
        let advice = format!("`--dataset {}=` leaves it out", NAMES[k].0);
        added.map_err(|error| error.about(&format!("array {} ({advice})", quoted(name))))?;
        record += &format!(", {} is {}", NAMES[k].0, quoted(name));
        used.push(name);
    }
    table.notes.push(record);
    if let Some(beta) = ["beta", "β"].iter().find_map(near).and_then(|name| file.table(name).ok())
        && let [beta] = beta.columns.concat()[..]
    {
        (table.header.beta, table.header.is_certain) = (Some(beta), true);
    }
    let others = names.iter().filter(|name| !used.contains(name) && parts(name).0 == parts(g).0);
    let longest = table.rows().max(table.columns.len());
    for name in others.take(MAX_AXES).filter(|_| table.columns.len() > 1) {
        let small =
            (file.size(name) <= 16 * longest + 256).then(|| file.table(name).ok()).flatten();
        if let Some(Ok([values])) = small.map(|own| <[_; 1]>::try_from(own.columns)) {
            attached.axes.push((parts(name).1.into(), values));
        }
    }
    Ok((table, attached))
}
