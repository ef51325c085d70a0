//! The JSON Schema of the file, made from the types that read it.

use std::borrow::Cow;

use schemars::generate::SchemaSettings;
use schemars::transform::RecursiveTransform;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde_json::{Value, json};

use super::calendar::{Period, Zone};
use super::url::Url;
use super::{Amount, Argv, File, Quantity, Secret, Span, StopSignal};

/// For the types that parse themselves. The title says how to write one.
macro_rules! schemas {
    ($($kind:ident: $schema:tt)*) => {$(
        impl JsonSchema for $kind {
            fn schema_name() -> Cow<'static, str> {
                stringify!($kind).into()
            }

            fn json_schema(_: &mut SchemaGenerator) -> Schema {
                json_schema!($schema)
            }
        }
    )*};
}

schemas! {
    Span: { "title": "duration", "type": "string", "examples": ["90s", "1h 30m", "7d"] }
    Amount: { "type": "number", "minimum": 0 }
    Quantity: { "title": "quantity", "type": ["string", "number"], "examples": ["512MiB", 1000] }
    StopSignal: {
        "title": "signal",
        "type": "string",
        "examples": ["TERM", "INT", "QUIT", "HUP", "USR1", "USR2", "WINCH", "KILL"]
    }
    Argv: { "title": "program and arguments", "type": "array", "items": { "type": "string" }, "minItems": 1 }
    Secret: { "type": ["string", "integer"] }
    Period: { "title": "period", "type": "string", "examples": ["Mon-Fri 02:00-05:00", "Sat,Sun"] }
    Zone: { "title": "time zone", "type": "string", "examples": ["UTC", "Europe/Berlin"] }
    Url: { "title": "URL", "type": "string" }
}

/// In draft 7, which TOML editors read. The keys of a process are in `definitions.policy`.
pub fn schema() -> Value {
    let settings = SchemaSettings::draft07()
        .with(|settings| settings.inline_subschemas = true)
        .with_transform(RecursiveTransform(without_null));
    let mut schema = settings.into_generator().into_root_schema_for::<File>().to_value();
    let shared = json!({ "$ref": "#/definitions/policy" });
    let keys = &mut schema["properties"];
    let policy = std::mem::replace(&mut keys["process"]["additionalProperties"], shared.clone());
    keys["defaults"] = json!({ "description": keys["defaults"]["description"], "allOf": [shared] });
    schema["definitions"] = json!({ "policy": policy });
    schema["title"] = "rejuvd.toml".into();
    schema["description"] = "The configuration of rejuvd.".into();
    schema
}

/// TOML has no null, so an editor must not offer one.
fn without_null(schema: &mut Schema) {
    let Some(schema) = schema.as_object_mut() else { return };
    if let Some(Value::Array(choices)) = schema.get("anyOf")
        && let [Value::Object(inner), null] = &choices.clone()[..]
        && null["type"] == "null"
    {
        schema.shift_remove("anyOf");
        for (key, value) in inner {
            schema.entry(key).or_insert(value.clone());
        }
    }
    if let Some(Value::Array(values)) = schema.get_mut("enum") {
        values.retain(|value| !value.is_null());
    }
    if let Some(Value::Array(kinds)) = schema.get_mut("type") {
        kinds.retain(|kind| kind != "null");
        if let [only] = &kinds.clone()[..] {
            schema.insert("type".into(), only.clone());
        }
    }
}
