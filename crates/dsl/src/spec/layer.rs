//! The `layers` and `model` sections, as written. [`crate::language`] has them parsed.

use std::borrow::Cow;
use std::fmt;
use std::marker::PhantomData;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// A layer, written as equations.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct LayerDef {
    /// What the layer does.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub doc: Option<String>,
    /// Settings given where the layer is used, by name. A bare value, as in `dropout: 0.5`, sets the first.
    #[serde(default, skip_serializing_if = "OrderedMap::is_empty")]
    pub args: OrderedMap<ArgDef>,
    /// The names of the inputs. Left out, `x` alone. `in` is the width of the first.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 256))]
    pub inputs: Option<Vec<String>>,
    /// Whether the missing self loops are added. Left out, the layer sees the edges that its caller sees.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub self_loops: Option<BoolOrExpr>,
    /// Learned tensors, by name.
    #[serde(default, skip_serializing_if = "OrderedMap::is_empty")]
    pub params: OrderedMap<TensorDef>,
    /// Tensors without gradients, by name, which `update` sets during training.
    #[serde(default, skip_serializing_if = "OrderedMap::is_empty")]
    pub state: OrderedMap<TensorDef>,
    /// A row for each node, by name. On events it lasts from batch to batch, and on steps each training window has its own.
    #[serde(default, skip_serializing_if = "OrderedMap::is_empty")]
    pub memory: OrderedMap<MemoryDef>,
    /// The equations. The last line is the result.
    pub forward: String,
}

/// An argument of a layer: its type alone, or its type and more.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum ArgDef {
    Type(ArgType),
    Detailed(ArgDetails),
}

/// The type of an argument.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum ArgType {
    /// A whole number.
    Int,
    /// A number.
    Float,
    /// `true` or `false`.
    Bool,
    /// One of the words under `options`.
    Choice,
    /// A list of layers, which `forward` calls like a function. Another layer may pass a `def`.
    Layers,
}

/// An argument of a layer.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ArgDetails {
    /// The type of the value.
    pub r#type: ArgType,
    /// The words that a `choice` allows.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 256))]
    pub options: Option<Vec<String>>,
    /// May read `in`, `classes` and earlier arguments. Left out, the argument must be given.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub default: Option<LiteralOrExpr>,
    /// The least value of an `int` or a `float`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub min: Option<f64>,
    /// The greatest value of an `int` or a `float`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max: Option<f64>,
    /// What the argument does.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub doc: Option<String>,
}

/// A tensor that a layer owns.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TensorDef {
    /// The length of each axis.
    pub shape: Vec<IntegerOrExpr>,
    /// The initial values.
    #[serde(default)]
    pub init: Init,
    /// Multiplies the initial values.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub scale: Option<NumberOrExpr>,
}

/// A row that a layer remembers for each node. It starts as zeros.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct MemoryDef {
    /// The length of each axis of one row.
    pub shape: Vec<IntegerOrExpr>,
}

/// The initial values of a tensor.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Init {
    /// Uniform within ±√(6 / (inputs + outputs)).
    #[default]
    Glorot,
    /// All 0.
    Zeros,
    /// All 1.
    Ones,
    /// 1 on the diagonal, and 0 elsewhere.
    Identity,
    /// Normal, with mean 0 and deviation 1.
    Normal,
    /// Uniform within ±1.
    Uniform,
    /// Uniform within ±1 / √inputs.
    FanIn,
}

/// `true`, `false` or an expression.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename = "Condition")]
#[serde(untagged)]
pub enum BoolOrExpr {
    Bool(bool),
    Formula(Formula),
}

/// A whole number or an expression.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename = "Extent")]
#[serde(untagged)]
pub enum IntegerOrExpr {
    Int(super::Count),
    Formula(Formula),
}

/// A number or an expression.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename = "Factor")]
#[serde(untagged)]
pub enum NumberOrExpr {
    Float(f64),
    Formula(Formula),
}

/// A literal, a choice or an expression.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename = "Term")]
#[serde(untagged)]
pub enum LiteralOrExpr {
    Bool(bool),
    Int(i64),
    Float(f64),
    Formula(Formula),
}

/// An expression of the layer language.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(extend("format" = "expression"))]
pub struct Formula(pub String);

/// One use of a layer: `relu`, `dropout: 0.5` or `gcn: {out: 16}`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum LayerUse {
    Bare(String),
    /// One entry, under the layer's name.
    Configured(OrderedMap<LayerArgs>),
}

/// What follows a layer's name.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum LayerArgs {
    Defaults,
    First(GivenArgValue),
    Named(OrderedMap<GivenArgValue>),
}

/// The value given for an argument.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename = "Given")]
#[serde(untagged)]
pub enum GivenArgValue {
    Term(LiteralOrExpr),
    Layers(Vec<LayerUse>),
}

/// What a use may hold depends on the layers in scope, so the loader checks it against them, and
/// [`crate::schema`] fills this in from the library.
impl JsonSchema for LayerUse {
    fn schema_name() -> Cow<'static, str> {
        "LayerUse".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"format": "layer"})
    }
}

/// A mapping that keeps the order in which it was written.
#[derive(Clone, Debug, PartialEq)]
pub struct OrderedMap<T>(pub Vec<(String, T)>);

impl<T> OrderedMap<T> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl<T> Default for OrderedMap<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: Serialize> Serialize for OrderedMap<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(key, value)| (key, value)))
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for OrderedMap<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct OrderedMapVisitor<T>(PhantomData<T>);

        impl<'de, T: Deserialize<'de>> Visitor<'de> for OrderedMapVisitor<T> {
            type Value = OrderedMap<T>;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("a mapping")
            }

            fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
                std::iter::from_fn(|| map.next_entry().transpose()).collect::<Result<_, _>>().map(OrderedMap)
            }
        }

        deserializer.deserialize_map(OrderedMapVisitor(PhantomData))
    }
}

impl<T: JsonSchema> JsonSchema for OrderedMap<T> {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        format!("Ordered_{}", T::schema_name()).into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let values = generator.subschema_for::<T>();
        json_schema!({"type": "object", "additionalProperties": values, "maxProperties": 256})
    }
}
