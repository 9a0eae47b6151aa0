//! Provides configs that are small enough for unit tests.

use super::TrainConfig;

/// Returns a tiny config for each kind of network. In order, they are a fermionic MLP with a pilot,
/// an MLP, a DiT, the paper's diffusion network, and the paper's regression network.
pub(crate) fn tiny_configs() -> [TrainConfig; 5] {
    let compact = "representation = { frequencies = 128, components = 12, draws = 1000 }\n\
                   [network]\nblocks = 1\nwidth = 16\nhidden = 16\nencoder_width = 16";
    let paper = "method = 'paper'\n\
                 representation = { frequencies = 32, draws = 500, levels = 50 }\n\
                 [network]\nblocks = 1\nwidth = 16\nheads = 2\npatch = 4";
    let wide_window = "kernel = 'fermionic'\nomega_max = 200\nomega_knee = 3\n\
                       prior.parts = [1, 3]\n\
                       prior.shapes = [{ shape = 'gaussian' }, { shape = 'band' }]\n";
    let with_pilot = compact.replace("draws", "conditioning = 'pilot', repeats = 3, draws");

    let parse = |base: &str, network_keys: &str| {
        TrainConfig::parse(&format!("{base}\n{network_keys}")).unwrap()
    };
    [
        parse(&format!("{wide_window}{with_pilot}"), ""),
        parse(compact, ""),
        parse(compact, "kind = 'dit'\ntokens = 3\nheads = 2"),
        parse(paper, "patch_norm = false"),
        parse(paper, "kind = 'regression'"),
    ]
}
