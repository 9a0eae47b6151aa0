//! Checks the tables, their derivatives and the projection onto a grid.

use acctl_physics::numeric::{add_scaled, dot, norm};
use acctl_physics::random::{Purpose, normals, stream};
use acctl_physics::{Kernel, OmegaGrid};

use super::Experiment;
use crate::lanes::{LANES, Lanes, element, element_mut, to_blocks};
use crate::model::{ForwardModel, Gaussian, ResponseTables};
use crate::{GridProjection, PeakMixture, PriorKind, Window};

/// The two sides share only the definition of the spectrum: one integrates on a fine grid, and the
/// other looks its peaks up in the tables. A model's grid holds a line's curve to about 1e-5, and
/// that of a spectrum that a window cuts off to about 1e-4, so the tables must be no worse.
#[test]
fn the_tables_give_the_curve_of_the_spectrum_on_a_fine_grid() {
    let fermions = Experiment::new(Kernel::Fermionic, 33, 1e-6);
    let narrow = Experiment { window: Window::new(-7.0, 30.0), ..fermions.clone() };
    let bosons = Experiment::new(Kernel::Symmetric, 33, 1e-6);
    // Noisy data get coarser tables and fewer measurements, which must be good to a tenth of σ.
    let noisy = Experiment::new(Kernel::Fermionic, 33, 1e-3);
    let cases = [(bosons, 1e-5), (fermions, 1e-5), (narrow, 1e-4), (noisy, 1e-4)];
    for (experiment, tolerance) in cases {
        let problem = experiment.problem(&experiment.response(3.0));
        let tables = ResponseTables::new(&problem);
        let grid = OmegaGrid::spanning(experiment.kernel, 800.0, Some(3.0), 20_000).unwrap();
        let projection = GridProjection::new(experiment.window, &grid).unwrap();
        for (index, kind) in PriorKind::ALL.into_iter().cycle().take(10).enumerate() {
            let rng = &mut stream(Purpose::Evaluation, 0, 0, index as u64);
            let mixture = kind.draw(&experiment.window, rng);
            let weight: f64 = mixture.gaussians.iter().map(|gaussian| gaussian.weight).sum();
            let blocks = ForwardModel::new(&problem, &tables, kind).measurements_of(&mixture);

            let mut difference = problem.data_of(&blocks.map(|block| block.0).concat());
            add_scaled(
                &mut difference,
                -1.0,
                &experiment.curve(grid.omega(), &projection.masses(&mixture)),
            );
            let error = acctl_physics::numeric::peak(&difference) * experiment.sigma / weight;
            assert!(error < tolerance, "{:?}, draw {index}: {error}", experiment.window);
        }
    }
}

/// The chains look each peak up whole, and a sample is then corrected to the sum of its Gaussians.
/// That fails for precise data unless the two agree, which is hardest for narrow Lorentzians.
#[test]
fn narrow_peaks_looked_up_whole_have_the_curve_of_their_gaussians() {
    let experiment = Experiment::new(Kernel::Symmetric, 33, 1e-6);
    let problem = experiment.problem(&experiment.response(3.0));
    let tables = ResponseTables::new(&problem);
    let model = ForwardModel::new(&problem, &tables, PriorKind::Peaks);
    for index in 0..100 {
        let rng = &mut stream(Purpose::Evaluation, 2, 0, index);
        let variables = to_blocks(&normals(rng, model.prior.variable_blocks() * LANES));
        let whole = model.measurements(&variables, problem.blocks());
        let summed = model.measurements_of(&model.prior.mixture(&variables));

        let summed = summed.map(|block| block.0).concat();
        let mut difference = whole.map(|block| block.0).concat();
        add_scaled(&mut difference, -1.0, &summed);
        let error = norm(&difference) / norm(&summed);
        assert!(error < 1e-6, "draw {index}: {error}");
    }
}

#[test]
fn the_jacobian_is_the_slope_of_the_measurements() {
    for kernel in [Kernel::Symmetric, Kernel::Fermionic] {
        let experiment = Experiment::new(kernel, 65, 1e-4);
        let problem = experiment.problem(&experiment.response(3.0));
        let tables = ResponseTables::new(&problem);
        for kind in PriorKind::ALL {
            let model = ForwardModel::new(&problem, &tables, kind);
            let blocks = model.prior.variable_blocks();
            let count = problem.measurement_count();
            let variables =
                to_blocks(&normals(&mut stream(Purpose::Evaluation, 1, 0, 0), blocks * LANES));
            let mut rows = vec![Lanes::ZERO; count * blocks];
            model.write_jacobian(&variables, 1.0, &mut rows, blocks);

            for variable in 0..blocks * LANES {
                let shifted = |shift: f64| {
                    let mut variables = variables.clone();
                    *element_mut(&mut variables, variable) += shift;
                    model.measurements(&variables, problem.blocks())
                };
                let [above, below] = [shifted(1e-5), shifted(-1e-5)];
                for (k, row) in rows.chunks(blocks).enumerate() {
                    let slope = (element(&above, k) - element(&below, k)) / 2e-5;
                    let size = norm(&row.iter().flat_map(|block| block.0).collect::<Vec<_>>());
                    assert!(
                        (slope - element(row, variable)).abs() < 1e-5 * size,
                        "{kind:?} {variable}"
                    );
                }
            }
        }
    }
}

#[test]
fn a_peak_of_any_width_keeps_its_weight_and_centre_on_a_coarse_grid() {
    let grid = OmegaGrid::spanning(Kernel::Fermionic, 600.0, Some(3.0), 512).unwrap();
    let projection = GridProjection::new(Window::new(-6000.0, 6000.0), &grid).unwrap();
    let step = 0.0235 * 20.0;
    for width in [0.0, 0.3, 0.6, 0.85, 0.95, 3.0].map(|steps| steps * step) {
        let gaussians = vec![Gaussian { weight: 2.0, centre: 20.1, width }];
        let masses = projection.masses(&PeakMixture { gaussians });
        let weight: f64 = masses.iter().sum();
        let centre = dot(&masses, grid.omega()) / weight;
        let squares: Vec<f64> = grid.omega().iter().map(|omega| (omega - centre).powi(2)).collect();
        let deviation = (dot(&masses, &squares) / weight).sqrt();

        assert!(masses.iter().all(|&mass| mass >= 0.0));
        assert!(
            (weight - 2.0).abs() < 1e-3 && (centre - 20.1).abs() < 1e-2,
            "{weight} at {centre}"
        );
        let is_as_narrow_as_can_be = width < step / 2.0 && deviation < 0.52 * step;
        assert!(is_as_narrow_as_can_be || (deviation / width - 1.0).abs() < 0.01, "{width}");
    }
}
