//! Keeps processes of releases that would misread each other from working together.
//!
//! A caller names its protocol as its user agent, which the server checks in every call but those
//! of health. The handshake asks for the health of that same name, which a server of the first
//! protocol does not know.

use tonic::{Request, Status};

/// Raise this when two releases would misread each other's messages or stored records, or would
/// compute other examples or updates in training.
pub(crate) const PROTOCOL: u32 = 2;
const NAME_PREFIX: &str = "acctl-protocol/";
/// A process of the first protocol names only the library that makes its calls.
const FIRST_USER_AGENT: &str = "tonic/";

pub(crate) fn protocol_name() -> String {
    format!("{NAME_PREFIX}{PROTOCOL}")
}

/// Tells the caller that the two protocols differ, and which side to upgrade.
pub(crate) fn refusal(of_caller: u32, of_server: u32) -> String {
    let older = if of_caller < of_server { "here" } else { "on the server" };
    format!(
        "this acctl speaks protocol {of_caller}, and the server {of_server}; upgrade acctl {older}"
    )
}

/// Returns the protocol that a name stands for, or `None` if it is the name of something else.
pub(crate) fn protocol_in(name: &str) -> Option<u32> {
    name.strip_prefix(NAME_PREFIX)?.parse().ok()
}

/// Refuses a caller of another protocol than this process's.
pub(crate) fn check_protocol(of_caller: u32) -> Result<(), Status> {
    if of_caller == PROTOCOL {
        Ok(())
    } else {
        Err(Status::failed_precondition(refusal(of_caller, PROTOCOL)))
    }
}

/// Refuses a call from an acctl of another protocol. A gRPC client that is not acctl passes.
pub(crate) fn check_caller(request: Request<()>) -> Result<Request<()>, Status> {
    let agent = request.metadata().get("user-agent").and_then(|value| value.to_str().ok());
    let product = agent.and_then(|agent| agent.split(' ').next()).unwrap_or_default();
    let protocol = protocol_in(product).or(product.starts_with(FIRST_USER_AGENT).then_some(1));
    protocol.map_or(Ok(()), check_protocol)?;
    Ok(request)
}
