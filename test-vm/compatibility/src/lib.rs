// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Compares the JSON of a release with today's.
//!
//! `tests/` has the checks that need no module. The others are the guest's `commands::released`.

use std::collections::BTreeSet;

use serde_json::Value;

/// The short names of the released commits, oldest first.
pub fn releases() -> impl Iterator<Item = &'static str> {
    include_str!("../releases")
        .lines()
        .map(|commit| &commit[..7])
}

/// The fields of `released` that `today` lacks or gives another type, such as `.tasks[].name`.
///
/// Values may differ, as a better analysis changes them.
pub fn lost_fields(released: &Value, today: &Value) -> Vec<String> {
    let (mut before, mut now) = (BTreeSet::new(), BTreeSet::new());
    list_fields(released, "", &mut before);
    list_fields(today, "", &mut now);
    before.difference(&now).cloned().collect()
}

fn list_fields(value: &Value, path: &str, fields: &mut BTreeSet<String>) {
    fields.insert(path.into());
    let kind = match value {
        // It says nothing of the type that the field has otherwise.
        Value::Null => return,
        Value::Bool(_) => "a boolean",
        Value::Number(_) => "a number",
        Value::String(_) => "a string",
        Value::Array(items) => {
            for item in items {
                list_fields(item, &format!("{path}[]"), fields);
            }
            "an array"
        }
        Value::Object(members) => {
            for (key, member) in members {
                list_fields(member, &format!("{path}.{key}"), fields);
            }
            "an object"
        }
    };
    fields.insert(format!("{path} as {kind}"));
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn new_fields_and_values_lose_nothing() {
        let released = json!({"tasks": [{"name": "a", "bound": null}]});
        let today = json!({"tasks": [{"name": "b", "bound": 3, "cpu": 0}], "more": true});
        assert_eq!(lost_fields(&released, &today), [""; 0]);
    }

    #[test]
    fn a_field_that_goes_or_changes_type_is_lost() {
        let released = json!({"tasks": [{"cpu": 0, "bound": null}]});
        let today = json!({"tasks": [{"cpu": "0"}]});
        assert_eq!(
            lost_fields(&released, &today),
            [".tasks[].bound", ".tasks[].cpu as a number"]
        );
    }
}
