//! Checks when the chains stop, and what the sampler then says of them.

use acctl_physics::Kernel;
use acctl_physics::bins::mean_of;
use acctl_physics::numeric::{add_scaled, mean, median, norm, sorted};
use acctl_physics::random::{Purpose, normals, stream, uniform};

use super::Experiment;
use crate::chains::Population;
use crate::convergence::Probes;
use crate::model::{ForwardModel, ResponseTables};
use crate::run::PriorRun;
use crate::sampler::are_mostly_stuck;
use crate::{PriorKind, Sampler};

/// Returns the whitened, noisy curve of a broad hump of a hundred lines.
fn curve_of_a_hump(experiment: &Experiment) -> Vec<f64> {
    let omega: Vec<f64> = (0..100).map(|k| 0.3 * f64::from(k) - 5.0).collect();
    let masses: Vec<f64> =
        omega.iter().map(|x| (-((x - 8.0) / 5.0).powi(2)).exp() / 30.0).collect();
    let mut curve = experiment.curve(&omega, &masses);
    let noise = normals(&mut stream(Purpose::Evaluation, 0, 0, 0), curve.len());
    add_scaled(&mut curve, 1.0, &noise);
    curve
}

fn total_variance(vectors: &[Vec<f64>]) -> f64 {
    let centre = mean_of(vectors);
    let squared_distance = |vector: &Vec<f64>| {
        vector.iter().zip(&centre).map(|(value, centre)| (value - centre).powi(2)).sum::<f64>()
    };
    vectors.iter().map(squared_distance).sum::<f64>() / (vectors.len() - 1) as f64
}

/// The scatter between runs is the true sampling error. Twelve runs give its variance to about a
/// third, so a count that is right passes with a factor of two to spare.
#[test]
fn the_samples_are_worth_two_hundred_and_the_scatter_between_seeds_bears_that_out() {
    let experiment = Experiment::new(Kernel::Fermionic, 41, 1e-3);
    let problem = experiment.problem(&curve_of_a_hump(&experiment));
    let probes = Probes::new(experiment.window.range());
    let mut means = Vec::new();
    let mut variances = Vec::new();
    for seed in 0..12 {
        let sampler = Sampler::anneal(&problem, 1000, [seed, 0], &|| false).unwrap();
        let draws = sampler.draw(1000, &|| false).unwrap();
        assert!(draws.samples.len() == 1000 && draws.is_converged);
        assert!(draws.effective_samples >= 200.0, "{}", draws.effective_samples);
        let values: Vec<_> = draws.samples.iter().map(|one| probes.values(&one.mixture)).collect();
        means.push(mean_of(&values));
        variances.push(total_variance(&values));
    }
    let worth = mean(&variances) / total_variance(&means);
    assert!(worth > 200.0 / 2.0, "{worth}");
}

/// Eight chains that never move are worth about seven samples, which is over 15 % of forty.
#[test]
fn chains_that_do_not_move_count_as_stuck_however_few_samples_are_wanted() {
    let experiment = Experiment::new(Kernel::Fermionic, 41, 1e-3);
    let problem = experiment.problem(&curve_of_a_hump(&experiment));
    let tables = ResponseTables::new(&problem);
    let model = ForwardModel::new(&problem, &tables, PriorKind::ALL[0]);
    for thinning in [0, 256] {
        let population = Population::anneal(&model, 8, 1.0, [0, 0, 0], &|| false).unwrap();
        let mut run = PriorRun::new(&model, population, 40, thinning);
        run.draw(&|| false).unwrap();
        assert_eq!(are_mostly_stuck(&[run]), thinning == 0);
    }
}

/// One chain comes from the posterior of a single line, and takes no step that could bring it back.
#[test]
fn a_chain_that_does_not_fit_gives_no_samples() {
    let experiment = Experiment::new(Kernel::Fermionic, 41, 1e-4);
    let curves = [curve_of_a_hump(&experiment), experiment.curve(&[-20.0], &[1.0])];
    let problems = curves.map(|curve| experiment.problem(&curve));
    let tables = problems.each_ref().map(ResponseTables::new);
    let models = [0, 1].map(|k| ForwardModel::new(&problems[k], &tables[k], PriorKind::ALL[0]));
    let [mut population, other] = models
        .each_ref()
        .map(|model| Population::anneal(model, 8, 1.0, [0, 0, 0], &|| false).unwrap());
    population.chains[3].copy_from(&other.chains[0]);

    let mut run = PriorRun::new(&models[0], population, 16, 0);
    run.draw(&|| false).unwrap();
    let chi2: Vec<f64> = run.into_samples().map(|sample| sample.chi2).collect();
    // Chance gives no sample of 41 points a χ² of 150.
    assert!(chi2.len() == 16 && chi2.iter().all(|&chi2| chi2 < 150.0), "{chi2:?}");
}

/// The data are spoilt along two measurements. The first fault ends annealing early. The second is
/// larger, and lies along a measurement that annealing has not yet taken in by then.
#[test]
fn annealing_that_ends_early_still_states_the_chi2_of_its_samples() {
    let experiment = Experiment::new(Kernel::Fermionic, 101, 1e-6);
    let mut curve = curve_of_a_hump(&experiment);
    let sound = experiment.problem(&curve);
    let mut fault = vec![0.0; sound.measurement_count()];
    fault[12] = 3e4;
    fault[sound.measurement_count() - 1] = 1e5;
    let fault = sound.data_of(&fault);
    add_scaled(&mut curve, 1.0, &fault);

    let problem = experiment.problem(&curve);
    let sampler = Sampler::anneal(&problem, 100, [0, 0], &|| false).unwrap();
    let stated = sampler.typical_chi2();
    assert!(!sampler.fits() && stated > norm(&fault).powi(2) / 2.0, "{stated}");
    let draws = sampler.draw(100, &|| false).unwrap();
    let found = median(draws.samples.iter().map(|sample| sample.chi2));
    assert!((stated / found - 1.0).abs() < 0.1, "{stated} against {found}");
}

/// Sharp lines under precise data curve the manifold most. A chain that got off it would stay
/// there, and repeat a sample with a huge χ². Chance gives no sample of 101 points a χ² of 300.
#[test]
fn every_sample_of_sharp_lines_fits_precise_data() {
    let experiment = Experiment::new(Kernel::Symmetric, 101, 1e-5);
    for case in 0..10 {
        let rng = &mut stream(Purpose::Evaluation, 1, 0, case);
        let omega: Vec<f64> = (0..=case % 3).map(|_| uniform(rng, [2.0, 40.0])).collect();
        let mut curve = experiment.curve(&omega, &vec![1.0 / omega.len() as f64; omega.len()]);
        add_scaled(&mut curve, 1.0, &normals(rng, 101));

        let problem = experiment.problem(&curve);
        let sampler = Sampler::anneal(&problem, 200, [0, case], &|| false).unwrap();
        let draws = sampler.draw(200, &|| false).unwrap();
        let worst = draws.samples.iter().map(|sample| sample.chi2).fold(0.0, f64::max);
        assert!(worst < 300.0, "lines at {omega:?}: {worst}");
    }
}

/// Under precise data, chains of peaks with edges can fall behind at the end of annealing. A median
/// χ² of twenty chains is known to about 2, so seeds should not differ by six times that.
#[test]
fn the_chi2_after_annealing_two_sharp_bands_does_not_depend_on_the_seed() {
    let experiment = Experiment::new(Kernel::Fermionic, 201, 1e-6);
    let offsets = (0..400).map(|k| (f64::from(k) + 0.5) / 200.0 - 1.0);
    let band = |centre: f64, half_width: f64| {
        offsets.clone().map(move |x| (centre + half_width * x, (1.0 - x * x).sqrt() / 630.0))
    };
    let (omega, masses): (Vec<f64>, Vec<f64>) = band(-12.0, 9.0).chain(band(9.0, 7.0)).unzip();
    let mut curve = experiment.curve(&omega, &masses);
    add_scaled(&mut curve, 1.0, &normals(&mut stream(Purpose::Evaluation, 0, 0, 0), 201));

    let problem = experiment.problem(&curve);
    let annealed = |seed| Sampler::anneal(&problem, 1000, [seed, 0], &|| false).unwrap();
    let chi2 = sorted((0..12).map(|seed| annealed(seed).typical_chi2()));
    assert!(chi2[11] - chi2[0] < 12.0, "{chi2:?}");
}
