//! Encodes an analysis as the tables and arrays of its result.

use std::fmt::Write;

use acctl_formats::{Array, CurveReading, write_npz};
use acctl_physics::Axis;
use acctl_posterior::{Analysis, RealPart, RealTime};

use crate::summary::FORMAT_VERSION;

/// `correlation.csv` starts with this line.
pub(crate) const CORRELATION_HEADING: &str =
    "t,real,real_q05,real_q95,imaginary,imaginary_q05,imaginary_q95,trusted\n";
/// After `omega`, `spectrum.csv` has these columns, and perhaps the same for the smeared spectrum.
pub(crate) const BAND_COLUMNS: [&str; 7] = ["mean", "std", "q05", "q16", "q50", "q84", "q95"];

/// Encodes the median and the 90 % band of both parts of c(t), with a line for each time.
pub(crate) fn correlation_csv(real_time: &RealTime) -> Vec<u8> {
    let mut text = String::from(CORRELATION_HEADING);
    for (i, &time) in real_time.times.iter().enumerate() {
        write!(text, "{time:?}").expect("a string takes any text");
        for part in &real_time.parts {
            let [q05, _, q50, _, q95] = part.quantiles[i];
            write!(text, ",{q50:?},{q05:?},{q95:?}").expect("a string takes any text");
        }
        text += if time <= real_time.trusted_time { ",1\n" } else { ",0\n" };
    }
    text.into_bytes()
}

/// Encodes the bands and the estimate, with a line for each frequency. The numbers have all their
/// digits, because precise data need them for the mean to transform back to G.
pub(crate) fn spectrum_csv(analysis: &Analysis) -> Vec<u8> {
    let mut text = format!("omega,{}", BAND_COLUMNS.join(","));
    if analysis.smeared.is_some() {
        text.extend(BAND_COLUMNS.map(|name| format!(",smeared_{name}")));
    }
    if analysis.real_part.is_some() {
        text += ",real,real_q05,real_q95";
    }
    if analysis.smeared_estimate.is_some() {
        text += ",smeared_estimate";
    }
    text += ",estimate\n";
    for (i, omega) in analysis.omega.iter().enumerate() {
        write!(text, "{omega:?}").expect("a string takes any text");
        for bands in std::iter::once(&analysis.bands).chain(&analysis.smeared) {
            for value in [bands.mean[i], bands.std[i]].iter().chain(&bands.quantiles[i]) {
                write!(text, ",{value:?}").expect("a string takes any text");
            }
        }
        if let Some(RealPart { bands, .. }) = &analysis.real_part {
            let [q05, .., q95] = bands.quantiles[i];
            write!(text, ",{:?},{q05:?},{q95:?}", bands.mean[i]).expect("a string takes any text");
        }
        for estimate in analysis.smeared_estimate.iter().chain([&analysis.estimate]) {
            write!(text, ",{:?}", estimate[i]).expect("a string takes any text");
        }
        text.push('\n');
    }
    text.into_bytes()
}

/// Encodes the principal components, the data with their fit, and the samples that were kept.
pub(crate) fn posterior_npz(
    reading: &CurveReading,
    analysis: &Analysis,
) -> std::io::Result<Vec<u8>> {
    let curve = &reading.curve;
    let positions = match curve.axis() {
        Axis::Time => "tau",
        Axis::Legendre => "order",
        _ => "matsubara",
    };
    let version = Array { shape: Vec::new(), values: vec![FORMAT_VERSION.into()] };

    let mut arrays = vec![
        ("format_version", version),
        ("omega", Array::vector(&analysis.omega)),
        ("weights", Array::vector(&analysis.weights)),
        ("mean", Array::vector(&analysis.bands.mean)),
        ("estimate", Array::vector(&analysis.estimate)),
        (positions, Array::vector(&curve.positions())),
        ("g", Array::vector(curve.g())),
        ("sigma", Array::vector(curve.noise().sigma())),
        ("fit", Array::vector(&analysis.fit)),
        ("residuals", Array::vector(&analysis.residuals)),
    ];
    // Only a result with samples has principal components.
    if let Some(pca) = &analysis.pca {
        let (resolved_omega, resolved_width): (Vec<f64>, Vec<f64>) =
            analysis.resolved_widths.iter().map(|point| (point.omega, point.width)).unzip();
        arrays.extend([
            ("components", Array::matrix(&pca.components)),
            ("explained_variance", Array::vector(&pca.explained_variance)),
            ("upv_axes", Array::vector(&pca.axes)),
            ("examples", Array::matrix(&analysis.examples)),
            ("resolved_omega", Array::vector(&resolved_omega)),
            ("resolved_width", Array::vector(&resolved_width)),
            ("noise_correlation", Array::vector(&curve.noise().correlation())),
        ]);
    }
    if let Some(samples) = &analysis.samples {
        arrays.push(("samples", Array::matrix(samples)));
    }
    if curve.axis() == Axis::Matsubara {
        let is_imaginary: Vec<f64> =
            curve.points().constant().iter().map(|real| 1.0 - real).collect();
        arrays.push(("is_imaginary", Array::vector(&is_imaginary)));
    }
    if let Some(real_part) = &analysis.real_part {
        arrays.push(("examples_real", Array::matrix(&real_part.examples)));
        arrays.extend(
            real_part.samples.as_ref().map(|samples| ("samples_real", Array::matrix(samples))),
        );
    }
    write_npz(arrays)
}
