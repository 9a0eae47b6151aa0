//! Builds the network that a run starts from, with random weights or with a trained model's.

use acctl_formats::{KnownSpectra, Npz};
use acctl_model::{Model, ModelError, Network};

use super::TrainConfig;
use super::fine_tuning::start_model_path;
use crate::TrainError;

impl TrainConfig {
    /// Returns whether starting the run needs files that only the machine with the config may have.
    pub(crate) fn needs_local_files(&self) -> bool {
        self.settings.start.is_some() || self.prior.spectra_file().is_some()
    }

    /// Builds the network with its bases or statistics, which are fitted to draws from the prior or
    /// taken from the starting model.
    pub fn network(&self) -> Result<Network, ModelError> {
        let (network, _weights) = self.initial_network()?;
        Ok(network)
    }

    /// Builds the [network](Self::network), and returns it with its weights at step 0.
    pub(crate) fn initial_network(&self) -> Result<(Network, Vec<f32>), ModelError> {
        let spectra =
            self.read_user_spectra().map_err(|cause| ModelError::Invalid(cause.to_string()))?;
        let prior = (&self.prior, spectra);
        let kernel = self.settings.kernel;
        if let Some(start) = &self.settings.start {
            let path = start_model_path(start, &self.directory);
            return Model::reopen(&path, &self.design, (kernel, &self.grid), prior);
        }

        tracing::info!("drawing from the prior, to find how the network sees curves and spectra");
        let seed = self.settings.seed;
        let network = Network::fit(&self.design, kernel, self.grid.clone(), prior, seed)?;
        let weights = network.initial(seed);
        Ok((network, weights))
    }

    /// Reads the user's own spectra, if the prior names a file of them, as rows on the run's grid.
    fn read_user_spectra(&self) -> Result<Vec<f32>, TrainError> {
        let Some(name) = self.prior.spectra_file() else { return Ok(Vec::new()) };
        let path = self.directory.join(name);
        let spectra = KnownSpectra::read(&mut Npz::open(&path)?)?;
        spectra.on(&self.grid).map_err(|cause| TrainError::Config { path, cause })
    }
}
