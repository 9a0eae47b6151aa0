//! Makes the certificates by which a job service knows its users.
//!
//! They are signed with the key of the service's access file, but under another issuer's name than
//! that of its own certificate. So only a server that also trusts [`issuer_certificate`] takes
//! them, and a coordinator with the same access file does not.

use rcgen::{
    CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose, Issuer, KeyPair,
};

const ISSUER_NAME: &str = "acctl users";

/// A user's new key, and its certificate.
pub(crate) struct UserKey {
    pub(crate) key_pem: String,
    pub(crate) certificate: rcgen::Certificate,
}

/// Returns the parameters of a certificate whose subject has only this common name.
fn parameters_for(name: &str) -> CertificateParams {
    let mut parameters = CertificateParams::default();
    parameters.distinguished_name = DistinguishedName::new();
    parameters.distinguished_name.push(DnType::CommonName, name);
    parameters
}

/// Returns the root under which all users of the service with this key are certified, as PEM.
pub(crate) fn issuer_certificate(service_key_pem: &str) -> Result<String, rcgen::Error> {
    Ok(parameters_for(ISSUER_NAME).self_signed(&KeyPair::from_pem(service_key_pem)?)?.pem())
}

/// Makes a key with which a user can call the service, but can neither pose as it nor sign others.
pub(crate) fn issue(user: &str, service_key_pem: &str) -> Result<UserKey, rcgen::Error> {
    let issuer = Issuer::new(parameters_for(ISSUER_NAME), KeyPair::from_pem(service_key_pem)?);
    let mut parameters = parameters_for(user);
    parameters.extended_key_usages = vec![ExtendedKeyUsagePurpose::ClientAuth];

    let key = KeyPair::generate()?;
    let certificate = parameters.signed_by(&key, &issuer)?;
    Ok(UserKey { key_pem: key.serialize_pem(), certificate })
}
