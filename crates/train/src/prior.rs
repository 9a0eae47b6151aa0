//! The `prior` of a config: a preset's name, or a table that composes one.

use acctl_physics::{MixturePrior, Prior};
use serde::de::value::MapAccessDeserializer;
use serde::de::{Error, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
pub(crate) enum PriorSetting {
    Preset(String),
    Mixture(MixturePrior),
}

impl PriorSetting {
    pub(crate) fn prior(&self) -> Result<Prior, String> {
        match self {
            Self::Mixture(mixture) => Ok(Prior::Mixture(mixture.clone())),
            Self::Preset(name) => Prior::preset(name).ok_or_else(|| {
                format!("prior {name:?} is not one of {}, or a table", Prior::PRESETS.join(", "))
            }),
        }
    }
}

/// A derived reader would lose the line and the cause of an error in the table.
impl<'de> Deserialize<'de> for PriorSetting {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Either;
        impl<'de> Visitor<'de> for Either {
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
        deserializer.deserialize_any(Either)
    }
}
