//! How the values that are either a word or a number are read, written and described.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{ByteSize, Count, Device, Macrobatch, OrAuto};

#[derive(Deserialize)]
#[serde(untagged)]
enum WordOr<T> {
    Word(String),
    Value(T),
}

impl FromStr for Device {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let index = text.strip_prefix("cuda:").filter(|digits| digits.bytes().all(|b| b.is_ascii_digit()));
        match (text, index.map(str::parse)) {
            ("auto", _) => Ok(Self::Auto),
            ("cpu", _) => Ok(Self::Cpu),
            ("reference", _) => Ok(Self::Reference),
            ("cuda", _) => Ok(Self::Cuda(0)),
            (_, Some(Ok(index))) => Ok(Self::Cuda(index)),
            _ => Err(format!("`{text}` is not `auto`, `cpu`, `reference`, `cuda` or `cuda:N`")),
        }
    }
}

impl fmt::Display for Device {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Auto => f.pad("auto"),
            Self::Cpu => f.pad("cpu"),
            Self::Reference => f.pad("reference"),
            Self::Cuda(index) => f.pad(&format!("cuda:{index}")),
        }
    }
}

impl Serialize for Device {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Device {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(Error::custom)
    }
}

impl JsonSchema for Device {
    fn schema_name() -> Cow<'static, str> {
        "Device".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"anyOf": [
            {"type": "string", "enum": ["auto", "cpu", "reference", "cuda"]},
            {"type": "string", "format": "device", "pattern": "^cuda:[0-9]+$"},
        ]})
    }
}

/// The units of a size, largest first.
const BINARY_UNITS: [(&str, u64); 4] =
    [("TiB", 1 << 40), ("GiB", 1 << 30), ("MiB", 1 << 20), ("KiB", 1 << 10)];
const DECIMAL_UNITS: [(&str, u64); 5] =
    [("TB", 1_000_000_000_000), ("GB", 1_000_000_000), ("MB", 1_000_000), ("KB", 1_000), ("B", 1)];

impl FromStr for ByteSize {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let bytes = || {
            let (number, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.')?);
            let mut units = BINARY_UNITS.iter().chain(&DECIMAL_UNITS);
            let (_, size) = units.find(|(name, _)| name.eq_ignore_ascii_case(unit.trim_start()))?;
            // Whole-number arithmetic keeps `0.1GB` exact.
            let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
            let digits: u128 = format!("{whole}{fraction}").parse().ok()?;
            let divisor = 10u128.checked_pow(fraction.len().try_into().ok()?)?;
            u64::try_from(digits.checked_mul((*size).into())? / divisor).ok().filter(|&bytes| bytes > 0)
        };
        bytes().map(Self).ok_or_else(|| format!("`{text}` is not a size such as `4GiB` or `500MB`"))
    }
}

/// Shows a size rounded for people, as in `1.5 GiB`.
impl fmt::Display for ByteSize {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (name, size) = BINARY_UNITS.into_iter().find(|&(_, size)| self.0 >= size).unwrap_or(("B", 1));
        let number = format!("{:.1}", self.0 as f64 / size as f64);
        f.pad(&format!("{} {name}", number.trim_end_matches(".0")))
    }
}

/// Writes a size exactly, in the largest unit that divides it.
impl Serialize for ByteSize {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let units = BINARY_UNITS.into_iter().chain(DECIMAL_UNITS);
        let exact = units.filter(|&(_, size)| self.0.is_multiple_of(size)).max_by_key(|&(_, size)| size);
        let (name, size) = exact.unwrap_or(("B", 1));
        serializer.collect_str(&format_args!("{}{name}", self.0 / size))
    }
}

impl<'de> Deserialize<'de> for ByteSize {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match WordOr::deserialize(deserializer)? {
            WordOr::Word(text) => text.parse().map_err(Error::custom),
            WordOr::Value(bytes) => Ok(Self(bytes)),
        }
    }
}

impl JsonSchema for ByteSize {
    fn schema_name() -> Cow<'static, str> {
        "ByteSize".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"anyOf": [
            {"type": "string", "format": "size", "pattern": r"^([0-9]+\.?[0-9]*|\.[0-9]+)\s*([KMGTkmgt][Ii]?)?[Bb]$"},
            {"type": "integer", "format": "uint64", "minimum": 1},
        ]})
    }
}

impl<T: Serialize> Serialize for OrAuto<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Auto => serializer.serialize_str("auto"),
            Self::Value(value) => value.serialize(serializer),
        }
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for OrAuto<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match WordOr::deserialize(deserializer)? {
            WordOr::Word(word) if word == "auto" => Ok(Self::Auto),
            WordOr::Word(word) => Err(Error::unknown_variant(&word, &["auto"])),
            WordOr::Value(value) => Ok(Self::Value(value)),
        }
    }
}

impl<T: JsonSchema> JsonSchema for OrAuto<T> {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        format!("OrAuto_{}", T::schema_name()).into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        json_schema!({"anyOf": [{"type": "string", "const": "auto"}, generator.subschema_for::<T>()]})
    }
}

impl Serialize for Macrobatch {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Auto => serializer.serialize_str("auto"),
            Self::Epoch => serializer.serialize_str("epoch"),
            Self::Batches(count) => count.serialize(serializer),
        }
    }
}

impl<'de> Deserialize<'de> for Macrobatch {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match WordOr::deserialize(deserializer)? {
            WordOr::Word(word) => match word.as_str() {
                "auto" => Ok(Self::Auto),
                "epoch" | "all" => Ok(Self::Epoch),
                _ => Err(Error::unknown_variant(&word, &["auto", "epoch", "all"])),
            },
            WordOr::Value(count) => Ok(Self::Batches(count)),
        }
    }
}

impl JsonSchema for Macrobatch {
    fn schema_name() -> Cow<'static, str> {
        "Macrobatch".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        json_schema!({"anyOf": [
            {"type": "string", "enum": ["auto", "epoch", "all"]},
            generator.subschema_for::<Count>(),
        ]})
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_read_exactly() {
        let read = |text: &str| text.parse::<ByteSize>().ok().map(|size| size.0);
        assert_eq!(read("4GiB"), Some(4 << 30));
        assert_eq!(read("1.5 GB"), Some(1_500_000_000));
        assert_eq!(read("0.1gb"), Some(100_000_000));
        for wrong in ["4G", "GB", "-1GB", "1.2.3MB", "0MB", "1,5GB", "99999999TiB", ""] {
            assert_eq!(read(wrong), None, "{wrong}");
        }
    }

    #[test]
    fn sizes_are_shown_rounded_and_stored_exactly() {
        for (bytes, shown, stored) in
            [(3 << 29, "1.5 GiB", "1536MiB"), (10_000_000, "9.5 MiB", "10MB"), (1023, "1023 B", "1023B")]
        {
            assert_eq!(ByteSize(bytes).to_string(), shown);
            assert_eq!(serde_json::json!(ByteSize(bytes)), stored);
        }
    }
}
