//! The generated schema as a tree, which the loader checks against and the reference page prints.

use std::sync::LazyLock;

use serde_json::Value as Json;

use crate::diagnostic::either;
use crate::spec::Spec;

pub static SPEC: LazyLock<ValueSchema> = LazyLock::new(|| {
    let schema = schemars::schema_for!(Spec).to_value();
    ValueSchema::new(&schema, &schema["$defs"])
});

/// The forms that one value in a spec may take.
#[derive(Debug, PartialEq)]
pub struct ValueSchema(pub Vec<SchemaAlternative>);

/// One kind of YAML value that the schema allows.
#[derive(Debug, PartialEq)]
pub enum SchemaAlternative {
    Null,
    Bool,
    Word {
        word: String,
        doc: String,
    },
    Number(NumberSchema),
    Text(TextFormat),
    List(ListSchema),
    /// A mapping with fixed keys.
    Record(Vec<FieldSchema>),
    /// One alternative of a one-of: a mapping with this key alone.
    Variant(FieldSchema),
    /// A mapping whose keys the user chooses.
    Map {
        value: ValueSchema,
        max: usize,
    },
    /// A use of a layer, which is checked against that layer.
    Layer,
}

/// A kind of text that the loader parses further.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TextFormat {
    Any,
    Expression,
    Device,
    Size,
}

/// The schema of a list.
#[derive(Debug, PartialEq)]
pub struct ListSchema {
    pub item: ValueSchema,
    pub min: usize,
    pub max: usize,
    pub unique: bool,
}

/// The schema of one key of a mapping.
#[derive(Debug, PartialEq)]
pub struct FieldSchema {
    pub name: String,
    pub doc: String,
    pub required: bool,
    pub default: Option<Json>,
    pub shape: ValueSchema,
}

/// The schema of a number.
#[derive(Debug, Default, PartialEq)]
pub struct NumberSchema {
    /// The range that the type can hold, if it is an integer.
    pub whole: Option<(i128, i128)>,
    pub min: Option<f64>,
    pub max: Option<f64>,
    pub above: Option<f64>,
    pub below: Option<f64>,
}

impl ValueSchema {
    pub(super) fn new(schema: &Json, definitions: &Json) -> Self {
        let mut forms = Vec::new();
        add_forms(schema, definitions, false, &mut forms);
        Self(forms)
    }

    /// The keys of a record, or the alternatives of a one-of.
    pub fn fields(&self) -> impl Iterator<Item = &FieldSchema> {
        self.0.iter().flat_map(|form| match form {
            SchemaAlternative::Record(fields) => fields.as_slice(),
            SchemaAlternative::Variant(field) => std::slice::from_ref(field),
            _ => &[],
        })
    }

    pub fn field(&self, name: &str) -> Option<&FieldSchema> {
        self.fields().find(|field| field.name == name)
    }

    pub fn is_one_of(&self) -> bool {
        self.0.iter().any(|form| matches!(form, SchemaAlternative::Variant(_)))
    }

    pub fn list(&self) -> Option<&ListSchema> {
        self.0
            .iter()
            .find_map(|form| if let SchemaAlternative::List(list) = form { Some(list) } else { None })
    }

    /// The shape under each key that the user chooses.
    pub fn map_value(&self) -> Option<&ValueSchema> {
        self.0
            .iter()
            .find_map(|form| if let SchemaAlternative::Map { value, .. } = form { Some(value) } else { None })
    }

    /// Whether `{}` is a valid value, because no key is required.
    pub fn has_defaults(&self) -> bool {
        self.0.iter().any(|form| match form {
            SchemaAlternative::Record(fields) => fields.iter().all(|field| !field.required),
            form => matches!(form, SchemaAlternative::Map { .. }),
        })
    }

    /// Describes the allowed forms, for the "expected …" part of an error message.
    pub fn describe(&self) -> String {
        either(self.0.iter().filter_map(|form| {
            Some(match form {
                SchemaAlternative::Null => return None,
                SchemaAlternative::Bool => "`true` or `false`".into(),
                SchemaAlternative::Word { word, .. } => format!("`{word}`"),
                SchemaAlternative::Number(number) => number.describe(),
                SchemaAlternative::Text(TextFormat::Any) => "text".into(),
                SchemaAlternative::Text(TextFormat::Expression) => "an expression".into(),
                SchemaAlternative::Text(TextFormat::Device) => "`cuda:N`".into(),
                SchemaAlternative::Text(TextFormat::Size) => "a size such as `4GiB`".into(),
                SchemaAlternative::List(list) if list.item.0 == [SchemaAlternative::Layer] => {
                    "a list of layers".into()
                }
                SchemaAlternative::List(list) if list.min == list.max => format!("a list of {}", list.min),
                SchemaAlternative::List(_) => "a list".into(),
                SchemaAlternative::Record(_) | SchemaAlternative::Map { .. } => "a mapping".into(),
                SchemaAlternative::Variant(field) => format!("`{}`", field.name),
                SchemaAlternative::Layer => "a layer".into(),
            })
        }))
    }

    /// The paths of the mappings that have `key`, outside the user's own layers.
    pub fn homes_of(&self, key: &str) -> Vec<Vec<&str>> {
        let mut homes = Vec::new();
        for field in self.fields() {
            if field.name == key {
                homes.push(Vec::new());
            }
            let below = field.shape.homes_of(key).into_iter();
            homes.extend(below.map(|home| [vec![field.name.as_str()], home].concat()));
        }
        homes
    }
}

impl NumberSchema {
    pub fn contains(&self, value: f64) -> bool {
        value.is_finite()
            && self.min.is_none_or(|min| value >= min)
            && self.max.is_none_or(|max| value <= max)
            && self.above.is_none_or(|above| value > above)
            && self.below.is_none_or(|below| value < below)
    }

    pub fn describe(&self) -> String {
        let noun = if self.whole.is_some() { "a whole number" } else { "a number" };
        match (self.min, self.max) {
            (Some(min), Some(max)) if min == max => min.to_string(),
            (Some(min), Some(max)) => format!("{noun} from {min} to {max}"),
            _ => {
                let bounds = [
                    ("at least", self.min),
                    ("above", self.above),
                    ("at most", self.max),
                    ("below", self.below),
                ];
                let bounds: Vec<String> = bounds
                    .iter()
                    .filter_map(|(words, bound)| Some(format!(" {words} {}", (*bound)?)))
                    .collect();
                format!("{noun}{}", bounds.join(" and")).replace("number at", "number of at")
            }
        }
    }
}

fn add_forms(schema: &Json, definitions: &Json, in_one_of: bool, forms: &mut Vec<SchemaAlternative>) {
    if let Some(name) = schema["$ref"].as_str().and_then(|path| path.rsplit('/').next()) {
        return add_forms(&definitions[name], definitions, false, forms);
    }
    for keyword in ["anyOf", "oneOf"] {
        for alternative in each(&schema[keyword]) {
            add_forms(alternative, definitions, keyword == "oneOf", forms);
        }
    }
    let format = schema["format"].as_str();
    if format == Some("layer") {
        forms.push(SchemaAlternative::Layer);
    }
    let count = |keyword: &str| schema[keyword].as_u64().map(|count| count as usize);
    let words: Vec<&str> =
        each(&schema["const"]).iter().chain(each(&schema["enum"])).filter_map(Json::as_str).collect();
    for kind in each(&schema["type"]).iter().filter_map(Json::as_str) {
        match kind {
            "null" => forms.push(SchemaAlternative::Null),
            "boolean" => forms.push(SchemaAlternative::Bool),
            "integer" | "number" => forms.push(SchemaAlternative::Number(number(schema))),
            "string" if words.is_empty() => forms.push(SchemaAlternative::Text(match format {
                Some("expression") => TextFormat::Expression,
                Some("device") => TextFormat::Device,
                Some("size") => TextFormat::Size,
                _ => TextFormat::Any,
            })),
            "string" => {
                let doc = if in_one_of { doc(schema) } else { String::new() };
                forms.extend(
                    words.iter().map(|&word| SchemaAlternative::Word { word: word.into(), doc: doc.clone() }),
                );
            }
            "array" => forms.push(SchemaAlternative::List(ListSchema {
                item: ValueSchema::new(&schema["items"], definitions),
                min: count("minItems").unwrap_or(0),
                max: count("maxItems").unwrap_or(usize::MAX),
                unique: schema["uniqueItems"] == true,
            })),
            _ if schema["additionalProperties"].is_object() => forms.push(SchemaAlternative::Map {
                value: ValueSchema::new(&schema["additionalProperties"], definitions),
                max: count("maxProperties").unwrap_or(usize::MAX),
            }),
            _ if in_one_of => {
                forms.extend(fields(schema, definitions).map(|field| {
                    SchemaAlternative::Variant(FieldSchema { doc: doc(schema), required: false, ..field })
                }));
            }
            _ => forms.push(SchemaAlternative::Record(fields(schema, definitions).collect())),
        }
    }
}

fn fields<'a>(schema: &'a Json, definitions: &'a Json) -> impl Iterator<Item = FieldSchema> + 'a {
    schema["properties"].as_object().into_iter().flatten().map(|(name, property)| FieldSchema {
        name: name.clone(),
        doc: doc(property),
        required: each(&schema["required"]).iter().any(|required| required == name),
        default: property.get("default").cloned(),
        shape: ValueSchema::new(property, definitions),
    })
}

fn number(schema: &Json) -> NumberSchema {
    NumberSchema {
        whole: match schema["format"].as_str() {
            Some("int32") => Some((i32::MIN.into(), i32::MAX.into())),
            Some("int64") => Some((i64::MIN.into(), i64::MAX.into())),
            Some("uint32") => Some((0, u32::MAX.into())),
            Some("uint64") => Some((0, u64::MAX.into())),
            _ => None,
        },
        min: schema["minimum"].as_f64(),
        max: schema["maximum"].as_f64(),
        above: schema["exclusiveMinimum"].as_f64(),
        below: schema["exclusiveMaximum"].as_f64(),
    }
}

fn doc(schema: &Json) -> String {
    schema["description"].as_str().unwrap_or_default().replace('\n', " ")
}

/// A keyword's values, whether it holds none, one or a list.
fn each(value: &Json) -> &[Json] {
    match value {
        Json::Null => &[],
        Json::Array(values) => values,
        value => std::slice::from_ref(value),
    }
}
