//! Builds the JSON for one curve's plots and details, thinned to what a plot can resolve.

use acctl_physics::numeric::peak;
use acctl_results::{ResultFiles, Summary, typical_height, visible};
use serde_json::{Map, Value, json};

use crate::rounding::rounded;

/// A line in a plot has at most this many points.
const MAX_POINTS: usize = 260;
/// The page draws this many of the leading principal components.
const COMPONENTS: usize = 3;
/// These mean nothing for a curve whose result does not quote them.
const PARTICULAR_OBSERVABLES: [&str; 2] = ["diffusion", "quasiparticle_weight"];

/// Returns all that the page shows of one curve, or `None` if its files are not as acctl writes
/// them.
pub(crate) fn to_json(result: &ResultFiles) -> Option<Value> {
    let summary = &result.summary;
    let variance: Vec<_> = summary.explained_variance.iter().take(COMPONENTS).collect();
    Some(json!({
        "spectrum": spectrum_plots(result)?,
        "fit": fit_plots(result)?,
        "axis": summary.axis,
        "isSelfEnergy": summary.provenance.settings.reading.self_energy,
        "variance": variance,
        "quoted": summary.quoted(),
        "others": other_observables(summary),
        "realTime": real_time_plot(result),
        "resolved": resolved_widths(result),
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
fn spectrum_plots(result: &ResultFiles) -> Option<Value> {
    let columns = result.spectrum_columns()?;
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
    let matrix = |name| result.array(name).unwrap_or_default();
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

/// Returns the name and the text of each observable that the result does not quote.
fn other_observables(summary: &Summary) -> Vec<(&String, String)> {
    let quoted = summary.quoted_observables();
    let is_other = |name: &str| {
        !PARTICULAR_OBSERVABLES.contains(&name) && quoted.iter().all(|&(_, own)| own != name)
    };
    let others = summary.observables.iter().filter(|(name, _)| is_other(name));
    others.map(|(name, observable)| (name, observable.to_string())).collect()
}

/// Returns the columns of `correlation.csv`, and the time up to which they can be trusted.
fn real_time_plot(result: &ResultFiles) -> Option<Value> {
    let mut plot = Map::from_iter([("until".into(), result.summary.trusted_time?.into())]);
    for (name, values) in result.correlation_columns()? {
        plot.insert(name.into(), values.into_iter().map(rounded).collect());
    }
    Some(plot.into())
}

/// Returns frequencies, and the width to which each is resolved. Not every result has them.
fn resolved_widths(result: &ResultFiles) -> Option<[Vec<f64>; 2]> {
    let column = |name| Some(result.array(name)?.into_iter().map(rounded).collect());
    Some([column("resolved_omega")?, column("resolved_width")?])
}

/// Returns the data, their fit and the residuals, with an entry for each part of complex data.
///
/// Of each run of neighbouring points, the one that fits worst is kept, so that thinning hides no
/// outlier.
fn fit_plots(result: &ResultFiles) -> Option<Value> {
    let array = |name: &str| result.array(name);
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
