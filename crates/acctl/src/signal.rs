//! Ctrl-C and SIGTERM: the first asks for a clean stop, and a second ends the process at once.

use acctl_train::Interrupter;

pub(crate) fn interrupter() -> anyhow::Result<Interrupter> {
    let interrupter = Interrupter::new();
    let handle = interrupter.clone();
    ctrlc::set_handler(move || {
        if handle.should_stop() {
            std::process::exit(130);
        }
        handle.stop(None);
        tracing::info!("stopping after the work in hand; interrupt again to quit at once");
    })?;
    Ok(interrupter)
}
