//! Builds the JSON for one curve's plots and details, thinned to what a plot can resolve.

use std::collections::HashMap;

use acctl_formats::array_of;
use acctl_physics::numeric::peak;
use acctl_results::{ResultFiles, typical_height, visible};
use serde_json::{Map, Value, json};

use crate::rounding::rounded;

/// A line in a plot has at most this many points.
const MAX_POINTS: usize = 260;
/// The page draws this many of the leading principal components.
const COMPONENTS: usize = 3;

/// Returns all that the page shows of one curve, or `None` if its files are not as acctl writes
/// them.
pub(crate) fn to_json(result: &ResultFiles) -> Option<Value> {
    let summary = &result.summary;
    let [spectrum_csv, posterior_npz, _] = &result.files;
    let variance: Vec<_> = summary.explained_variance.iter().take(COMPONENTS).collect();
    Some(json!({
        "spectrum": spectrum_plots(spectrum_csv, posterior_npz)?,
        "fit": fit_plots(posterior_npz)?,
        "axis": summary.axis,
        "isSelfEnergy": summary.provenance.settings.reading.self_energy,
        "variance": variance,
        "observables": summary.observables,
        "hasMass": summary.provenance.settings.request.mass.is_some(),
        "peaks": summary.peaks,
        "lines": summary.lines,
        "resolved": resolved_widths(posterior_npz),
        "resolution": summary.provenance.settings.request.resolution,
        "sources": summary.sources,
        "warnings": summary.warnings,
        "notes": summary.notes,
        "input": summary.provenance.input.path,
        "model": summary.provenance.model.name,
        "samples": summary.provenance.settings.request.samples,
        "seed": summary.seed,
        "points": summary.points,
        "noise": summary.noise_source,
    }))
}

/// Returns the estimate, its bands, a few samples and the leading principal components.
///
/// The values are whole thousandths of `top`, which is the estimate's typical height. Those of
/// a component are thousandths of its own largest value.
fn spectrum_plots(spectrum_csv: &[u8], posterior_npz: &[u8]) -> Option<Value> {
    let columns = parse_columns(spectrum_csv)?;
    let omega = columns.get("omega")?;
    // In a result that has no column for the estimate, the mean is the estimate.
    let estimate_after = |prefix: &str| {
        ["estimate", "mean"].iter().find_map(|name| columns.get(&*format!("{prefix}{name}")))
    };
    let estimate = estimate_after("")?;
    let top = typical_height(omega, estimate);
    let range = visible(omega, estimate, [columns.get("q05")?, columns.get("q95")?]);
    let indices: Vec<usize> = range.collect();
    // Of each run of points, the one that is highest is kept, so that thinning hides no line.
    let highest = |run: &[usize]| {
        run.iter().copied().max_by(|&a, &b| estimate[a].abs().total_cmp(&estimate[b].abs()))
    };
    let kept: Vec<usize> =
        indices.chunks(thinning_step(indices.len())).filter_map(highest).collect();
    let thousandths = |values: &[f64], scale: f64| -> Vec<i32> {
        kept.iter().map(|&i| (1e3 * values[i] / scale).round() as i32).collect()
    };
    let estimate_and_bands = |prefix: &str| {
        let levels = |name: &str| Some(thousandths(columns.get(&*format!("{prefix}{name}"))?, top));
        Some((
            thousandths(estimate_after(prefix)?, top),
            [[levels("q05")?, levels("q95")?], [levels("q16")?, levels("q84")?]],
        ))
    };
    let (estimate_levels, bands) = estimate_and_bands("")?;
    let smeared = estimate_and_bands("smeared_")
        .map(|(estimate, bands)| json!({ "estimate": estimate, "bands": bands }));

    let kept_omega: Vec<f64> = kept.iter().map(|&i| rounded(omega[i])).collect();
    let real = ["real", "real_q05", "real_q95"].map(|name| {
        columns.get(name).map(|values| kept.iter().map(|&i| rounded(values[i])).collect::<Vec<_>>())
    });

    // These two matrices have a row for each line, and a missing one has no rows.
    let row_length = omega.len().max(1);
    let matrix = |name| array_of(posterior_npz, name).map_or(Vec::new(), |array| array.values);
    let samples: Vec<_> =
        matrix("examples").chunks_exact(row_length).map(|row| thousandths(row, top)).collect();
    let components: Vec<_> = matrix("components")
        .chunks_exact(row_length)
        .take(COMPONENTS)
        .map(|row| thousandths(row, peak(row)))
        .collect();

    Some(json!({
        "omega": kept_omega,
        "top": rounded(top),
        "estimate": estimate_levels,
        "bands": bands,
        "smeared": smeared,
        "real": real[0].is_some().then_some(&real),
        "samples": samples,
        "components": components,
    }))
}

/// Returns the columns of `spectrum.csv` by name, or `None` unless each line has a number for each.
fn parse_columns(spectrum_csv: &[u8]) -> Option<HashMap<&str, Vec<f64>>> {
    let mut lines = str::from_utf8(spectrum_csv).ok()?.lines();
    let names: Vec<&str> = lines.next()?.split(',').collect();
    let mut columns = vec![Vec::new(); names.len()];
    for line in lines {
        let mut cells = line.split(',');
        for column in &mut columns {
            column.push(cells.next()?.parse().ok()?);
        }
        if cells.next().is_some() {
            return None;
        }
    }
    Some(names.into_iter().zip(columns).collect())
}

/// Returns frequencies, and the width to which each is resolved. Not every result has them.
fn resolved_widths(posterior_npz: &[u8]) -> Option<[Vec<f64>; 2]> {
    let column =
        |name| Some(array_of(posterior_npz, name)?.values.into_iter().map(rounded).collect());
    Some([column("resolved_omega")?, column("resolved_width")?])
}

/// Returns the data, their fit and the residuals, with an entry for each part of complex data.
///
/// Of each run of neighbouring points, the one that fits worst is kept, so that thinning hides no
/// outlier.
fn fit_plots(posterior_npz: &[u8]) -> Option<Value> {
    let array = |name: &str| array_of(posterior_npz, name).map(|array| array.values);
    let positions = array("tau").or_else(|| array("matsubara")).or_else(|| array("order"))?;
    let residuals = array("residuals")?;
    let by_misfit = |&a: &usize, &b: &usize| residuals[a].abs().total_cmp(&residuals[b].abs());
    let is_imaginary = array("is_imaginary");
    let real_count = is_imaginary.iter().flatten().filter(|&&flag| flag == 0.0).count();
    let series = [
        ("at", positions),
        ("g", array("g")?),
        ("sigma", array("sigma")?),
        ("fit", array("fit")?),
        ("residuals", residuals.clone()),
    ];

    let indices: Vec<usize> = (0..residuals.len()).collect();
    let parts = match is_imaginary {
        Some(_) => vec![("Re ", indices.get(..real_count)?), ("Im ", indices.get(real_count..)?)],
        None => vec![("", &indices[..])],
    };
    let mut plots = Vec::new();
    for (prefix, indices) in parts.into_iter().filter(|(_, indices)| !indices.is_empty()) {
        // The lowest Matsubara frequencies say the most about the spectrum, so they are all kept.
        let unthinned = if prefix.is_empty() { 0 } else { indices.len().min(MAX_POINTS / 4) };
        let step = thinning_step(indices.len());
        let runs = indices[..unthinned].chunks(1).chain(indices[unthinned..].chunks(step));
        let kept: Vec<usize> =
            runs.filter_map(|run| run.iter().copied().max_by(by_misfit)).collect();
        let mut plot = Map::from_iter([("part".into(), prefix.into())]);
        for (name, values) in &series {
            let thinned: Option<Vec<f64>> =
                kept.iter().map(|&i| values.get(i).copied().map(rounded)).collect();
            plot.insert((*name).into(), thinned?.into());
        }
        plots.push(plot);
    }
    Some(plots.into())
}

/// Returns how many neighbouring points must become one for a line of `points` to fit in a plot.
fn thinning_step(points: usize) -> usize {
    points.div_ceil(MAX_POINTS).max(1)
}
