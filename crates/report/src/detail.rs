//! All that the page shows of one curve, thinned to what a plot resolves.

use acctl_formats::array_of;
use acctl_physics::numeric::peak;
use acctl_results::{ResultFiles, visible};
use serde_json::{Value, json};

use crate::rounded;

const POINTS: usize = 260;
const COMPONENTS: usize = 3;

/// `None` if the files are not as acctl writes them.
pub(crate) fn of(bundle: &ResultFiles) -> Option<Value> {
    let summary = &bundle.summary;
    Some(json!({
        "spectrum": spectrum(bundle)?,
        "fit": fit(&bundle.files[1])?,
        "variance": summary.explained_variance.iter().take(COMPONENTS).collect::<Vec<_>>(),
        "observables": summary.observables,
        "hasMass": summary.provenance.settings.request.mass.is_some(),
        "peaks": summary.peaks,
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

/// Values are whole thousandths of `top`, and those of a component of its own largest.
fn spectrum(bundle: &ResultFiles) -> Option<Value> {
    let row = |line: &str| {
        let cells: Option<Vec<f64>> = line.split(',').map(|cell| cell.parse().ok()).collect();
        <[f64; 8]>::try_from(cells?).ok()
    };
    let text = str::from_utf8(&bundle.files[0]).ok()?;
    let rows: Vec<[f64; 8]> = text.lines().skip(1).map(row).collect::<Option<_>>()?;
    let [omega, mean, _, q05, q16, _, q84, q95]: [Vec<f64>; 8] =
        std::array::from_fn(|k| rows.iter().map(|row| row[k]).collect());
    let (range, top) = (visible(&omega, &mean, &q95), peak(&mean));
    let kept: Vec<usize> = range.clone().step_by(range.len().div_ceil(POINTS).max(1)).collect();
    let levels = |values: &[f64], top: f64| -> Vec<i32> {
        kept.iter().map(|&i| (1e3 * values[i] / top).round() as i32).collect()
    };
    let matrix = |name: &str| array_of(&bundle.files[1], name).map_or(Vec::new(), |a| a.values);
    let (examples, components, points) =
        (matrix("examples"), matrix("components"), omega.len().max(1));
    let components = components.chunks_exact(points).take(COMPONENTS).map(|c| levels(c, peak(c)));
    Some(json!({
        "omega": kept.iter().map(|&i| rounded(omega[i])).collect::<Vec<_>>(),
        "top": rounded(top),
        "mean": levels(&mean, top),
        "bands": ([[q05, q95], [q16, q84]].map(|band| band.map(|edge| levels(&edge, top)))),
        "samples": examples.chunks_exact(points).map(|sample| levels(sample, top)).collect::<Vec<_>>(),
        "components": components.collect::<Vec<_>>(),
    }))
}

/// Of each run of points, the one that fits worst stays.
fn fit(npz: &[u8]) -> Option<Value> {
    let residuals = array_of(npz, "residuals")?.values;
    let all: Vec<usize> = (0..residuals.len()).collect();
    let worst = |run: &[usize]| {
        run.iter().copied().max_by(|&a, &b| residuals[a].abs().total_cmp(&residuals[b].abs()))
    };
    let kept: Vec<usize> =
        all.chunks(all.len().div_ceil(POINTS).max(1)).filter_map(worst).collect();
    let thinned = |name: &str| {
        let values = array_of(npz, name)?.values;
        let values = kept.iter().map(|&i| values.get(i).copied().map(rounded));
        Some((name.to_owned(), values.collect::<Option<Vec<f64>>>()?))
    };
    ["tau", "g", "sigma", "fit", "residuals"].into_iter().map(thinned).collect()
}
