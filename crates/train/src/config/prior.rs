//! Reads the `prior` key of a config, which is a preset's name or a table of line shapes.

use acctl_physics::{MixturePrior, Prior};
use serde::de::value::MapAccessDeserializer;
use serde::de::{Error, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

/// The prior as the user wrote it.
#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
pub(crate) enum PriorSetting {
    Preset(String),
    Mixture(MixturePrior),
}

impl PriorSetting {
    /// Returns the prior that the setting stands for, or a message if the preset is unknown.
    pub(crate) fn resolve(&self) -> Result<Prior, String> {
        match self {
            Self::Mixture(mixture) => Ok(Prior::Mixture(mixture.clone())),
            Self::Preset(name) => Prior::preset(name).ok_or_else(|| {
                format!("prior {name:?} is not one of {}, or a table", Prior::PRESETS.join(", "))
            }),
        }
    }
}

/// This is written out because a derived reader would lose the line and the cause of an error in
/// the table.
impl<'de> Deserialize<'de> for PriorSetting {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct NameOrTableVisitor;

        impl<'de> Visitor<'de> for NameOrTableVisitor {
            type Value = PriorSetting;

            fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
                formatter.write_str("a prior's name, or a table")
            }

            fn visit_str<E: Error>(self, name: &str) -> Result<PriorSetting, E> {
                Ok(PriorSetting::Preset(name.into()))
            }

            fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<PriorSetting, A::Error> {
                MixturePrior::deserialize(MapAccessDeserializer::new(table))
                    .map(PriorSetting::Mixture)
            }
        }

        deserializer.deserialize_any(NameOrTableVisitor)
    }
}
