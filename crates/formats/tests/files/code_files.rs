//! Writes curves as each simulation code lays out its text.

/// Writes rows of τ, G and an error of `sigma` below the header of ALF's `g_dat`.
pub(crate) fn alf_g_dat(beta: f64, channel: &str, times: &[f64], g: &[f64], sigma: f64) -> String {
    let rows: String =
        times.iter().zip(g).map(|(tau, g)| format!("{tau:e} {g:e} {sigma:e}\n")).collect();
    format!("{} 100 {beta:e} 1 {channel}\n{rows}", g.len())
}

/// Writes one bin of ALF for one orbital. The first curve is at k = 0, and the next at k = (1, 0).
pub(crate) fn alf_bin(sign: f64, step: f64, background: f64, curves: &[&[f64]]) -> String {
    let mut text = format!(
        " {sign:e} 1 {} {} {step:e}\n( {background:e}, 0.0)\n",
        curves.len(),
        curves[0].len()
    );
    for (k, curve) in curves.iter().enumerate() {
        text += &format!(" {k}.0 0.0\n");
        text.extend(curve.iter().map(|value| format!(" ({value:E},1.0E-017)\n")));
    }
    text
}

pub(crate) fn dsqss(beta: f64, curves: &[&[f64]], sigma: f64) -> String {
    let mut text =
        format!("C This is dla.cc\n\nP BETA    = {beta:?}\nP NTAU    = {}\n", curves[0].len());
    for (k, curve) in curves.iter().enumerate() {
        text.extend(
            curve
                .iter()
                .enumerate()
                .map(|(slice, g)| format!("R C{k}t{slice} = {g:e} {sigma:e}\n")),
        );
        text.push('\n');
    }
    text
}

/// Writes the curves of orbital pairs and first lattice indices, in momentum (`K`) or position
/// (`R`).
pub(crate) fn smoqy(space: char, curves: &[([usize; 3], &[f64])], sigma: f64) -> String {
    let mut text = format!(
        "INDEX ORBITAL_ID_2 ORBITAL_ID_1 TAU {space}_2 {space}_1 MEAN_REAL MEAN_IMAG STD\n"
    );
    for slice in 0..curves[0].1.len() {
        for (index, ([first, second, site], g)) in curves.iter().enumerate() {
            let index = slice * curves.len() + index + 1;
            text += &format!(
                "{index} {second} {first} {slice} 0 {site} {:e} 0.0 {sigma:e}\n",
                g[slice]
            );
        }
    }
    text
}

pub(crate) fn sac_cor_dat(bins: &[Vec<f64>]) -> String {
    bins.iter().map(|bin| format!("1\n{}", one_column(bin))).collect()
}

pub(crate) fn one_column(values: &[f64]) -> String {
    values.iter().map(|value| format!("{value:?}\n")).collect()
}

/// Writes a `t.in` whose errors are `sigma`, and whose first two points have this `correlation`.
pub(crate) fn sac_t_in(
    beta: f64,
    norm: f64,
    times: &[f64],
    g: &[f64],
    sigma: f64,
    correlation: f64,
) -> String {
    let points = g.len();
    let mut text = format!("{beta:?} {points} 1000 {norm:?}\n");
    for (index, (tau, g)) in times.iter().zip(g).enumerate() {
        let variance = [1.0 + correlation, 1.0 - correlation, 1.0][index.min(2)];
        text += &format!(
            "{tau:?} {:?} {:?} {:?}\n",
            g / norm,
            sigma / norm,
            sigma * variance.sqrt() / norm
        );
    }
    for index in 0..points {
        let mut vector = vec![0.0; points];
        vector[index] = 1.0;
        if index < 2 {
            vector[..2].copy_from_slice(
                &[[1.0, 1.0], [1.0, -1.0]][index].map(|entry| entry / 2_f64.sqrt()),
            );
        }
        text += &format!("{}\n{}", index + 1, one_column(&vector));
    }
    text
}

/// Writes rows of bins below these `headings`, with the bins of each wave vector side by side.
pub(crate) fn pimc(headings: &[f64], bins_of_each: &[Vec<Vec<f64>>]) -> String {
    let mut text =
        format!("#{}\n", headings.iter().map(|heading| format!(" {heading}")).collect::<String>());
    for bin in 0..bins_of_each[0].len() {
        text.extend(
            bins_of_each.iter().flat_map(|bins| &bins[bin]).map(|value| format!(" {value:.8E}")),
        );
        text.push('\n');
    }
    text
}

/// Writes iQIST's `solver.green.dat`. Each flavour has its G and its last column.
pub(crate) fn iqist_green(times: &[f64], flavours: &[[&[f64]; 2]]) -> String {
    let mut text = String::new();
    for (flavour, [g, last]) in (1..).zip(flavours) {
        for (index, tau) in times.iter().enumerate() {
            text += &format!(
                "{flavour:6}{:6}{tau:12.6} {:.9} {:.9}\n",
                index + 1,
                g[index],
                last[index]
            );
        }
        text += "\n\n";
    }
    text
}

/// Writes a `header`, and rows of a frequency and the two parts of each function.
pub(crate) fn edmft(header: &str, frequencies: &[f64], functions: &[&[f64]]) -> String {
    let count = frequencies.len();
    let row = |n: usize| {
        let parts: String = functions
            .iter()
            .map(|parts| format!(" {:e} {:e}", parts[n], parts[count + n]))
            .collect();
        format!("{:.12}{parts}\n", frequencies[n])
    };
    format!("{header}\n{}", (0..count).map(row).collect::<String>())
}

/// Writes a list of pyerrors whose values are the mean `g` of the `bins`.
pub(crate) fn pyerrors(g: &[f64], bins: &[Vec<f64>]) -> String {
    let row = |(number, bin): (usize, &Vec<f64>)| -> Vec<f64> {
        std::iter::once(number as f64)
            .chain(bin.iter().zip(g).map(|(value, mean)| value - mean))
            .collect()
    };
    let deltas: Vec<Vec<f64>> = bins.iter().enumerate().map(row).collect();
    format!(
        r#"{{"program": "pyerrors", "obsdata": [{{"type": "List", "layout": "{}", "value": {g:?},
        "data": [{{"id": "a", "replica": [{{"name": "a", "deltas": {deltas:?}}}]}}]}}]}}"#,
        g.len()
    )
}
