//! Random texts from the whole of RON's grammar, read by us and by the `ron` crate.

use proptest::prelude::*;
use proptest::sample::select;
use ron::Value;

use super::{Kind, Node, parse};

fn one_of(texts: &'static [&'static str]) -> impl Strategy<Value = String> + Clone {
    select(texts).prop_map(str::to_owned)
}

fn space() -> BoxedStrategy<String> {
    const SPACES: &[&str] = &[
        " ",
        "\n",
        "\t",
        "\u{85}",
        "\u{200e}",
        "\u{2028}",
        "// it's \"a\" (1,5, 2 = #\n",
        "//\n",
        "/**/",
        "/* ] 1,5, “ */",
        "/* a /* \" */ // */",
        "/*/ */",
        "/*\n#![x]\n*/",
    ];
    prop::collection::vec(one_of(SPACES), 0..3).prop_map(|spaces| spaces.concat()).boxed()
}

fn spaced(value: impl Strategy<Value = String> + 'static) -> BoxedStrategy<String> {
    (space(), value, space()).prop_map(|(before, value, after)| before + &value + &after).boxed()
}

fn leaf() -> impl Strategy<Value = String> {
    one_of(&[
        "0",
        "-7",
        "+3",
        "1_000",
        "0x1F",
        "-0b101",
        "0o17",
        "2u8",
        "-5i64",
        "1.",
        ".5",
        "2.5e-3",
        "1E+2",
        "1_0.0_1",
        "0.1f64",
        "0.5f32",
        "b'a'",
        r#""""#,
        r#""a\"b\\""#,
        r#""\u{3b1}\x41\n""#,
        "\"a\\\n   b\"",
        r#""// /* ( '""#,
        r#"r"a\""#,
        r##"r#"a"b"#"##,
        r###"r##"a"#b)"##"###,
        r#"b"ab""#,
        r##"br#"a"b"#"##,
        "'x'",
        r"'\''",
        "'\"'",
        "'('",
        "Name",
        "true",
        "None",
        "r#a.b+c",
        "größe",
        "raw",
        "bar",
        "_1",
        "()",
    ])
}

/// Items in brackets, with keys if there is a `key` for each place.
fn bracketed(item: BoxedStrategy<String>, brackets: &'static str, key: fn(usize) -> String) -> BoxedStrategy<String> {
    let items = prop::collection::vec((space(), space(), spaced(item)), 0..4);
    let join = move |(items, has_last_comma, end): (Vec<(String, String, String)>, bool, String)| {
        let entry = |(place, (before, after, value)): (usize, &(String, String, String))| match key(place) {
            key if key.is_empty() => value.clone(),
            key => format!("{before}{key}{after}:{value}"),
        };
        let entries: Vec<String> = items.iter().enumerate().map(entry).collect();
        let last_comma = if has_last_comma && !entries.is_empty() { "," } else { "" };
        format!("{}{}{last_comma}{end}{}", &brackets[..1], entries.join(","), &brackets[1..])
    };
    (items, any::<bool>(), space()).prop_map(join).boxed()
}

fn document() -> impl Strategy<Value = String> {
    let value = leaf().prop_recursive(3, 16, 3, |inner| {
        let named = |body| {
            (one_of(&["", "Step", "r#Step"]), space(), body)
                .prop_map(|(name, space, body): (String, String, String)| name + &space + &body)
        };
        prop_oneof![
            bracketed(inner.clone(), "[]", |_| String::new()),
            bracketed(inner.clone(), "{}", |place| ["\"a\"", "r#\"b\"#", "'c'"][place].to_owned()),
            named(bracketed(inner.clone(), "()", |_| String::new())),
            named(bracketed(inner.clone(), "()", |place| ["a", "r#b", "ü"][place].to_owned())),
            spaced(inner).prop_map(|value| format!("Some({value})")),
        ]
    });
    let attribute = spaced(one_of(&[
        "#![enable(implicit_some)]",
        "# ! [ enable ( unwrap_newtypes /* ] */ ,\n implicit_some, ) ]",
        "#![type = \"a]\"]",
    ]));
    (prop::collection::vec(attribute, 0..3), spaced(value), one_of(&["", "// end"]))
        .prop_map(|(attributes, value, end)| attributes.concat() + &value + &end)
}

/// The numbers, texts and keys in it, sorted within each pair of brackets. The crate drops the names of variants.
fn ours(node: &Node) -> String {
    match &node.kind {
        Kind::Number(number) => format!("{:?}", *number as f32 + 0.0),
        Kind::Text(text) => format!("{text:?}"),
        Kind::List(items) => items.iter().map(ours).collect::<Vec<_>>().join(","),
        Kind::Call { positional, named, .. } if named.is_empty() => {
            positional.iter().map(ours).collect::<Vec<_>>().join(",")
        }
        Kind::Map(entries) | Kind::Call { named: entries, .. } => {
            sorted(entries.iter().map(|(key, value)| format!("{:?}:({})", key.text, ours(value))))
        }
    }
}

fn theirs(value: &Value) -> String {
    match value {
        Value::Number(number) => format!("{:?}", number.into_f64() as f32 + 0.0),
        Value::String(text) => format!("{text:?}"),
        Value::Char(character) => format!("{:?}", character.to_string()),
        Value::Bytes(bytes) => format!("{:?}", String::from_utf8_lossy(bytes)),
        Value::Seq(items) => items.iter().map(theirs).collect::<Vec<_>>().join(","),
        Value::Map(entries) => {
            sorted(entries.iter().map(|(key, value)| format!("{}:({})", theirs(key), theirs(value))))
        }
        Value::Option(Some(value)) => theirs(value),
        Value::Option(None) | Value::Bool(_) | Value::Unit => String::new(),
    }
}

fn sorted(entries: impl Iterator<Item = String>) -> String {
    Vec::from_iter(entries.collect::<std::collections::BTreeSet<_>>()).join(",")
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, rng_seed: prop::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn we_read_what_the_crate_reads(text in document()) {
        let expected: Value = ron::from_str(&text).unwrap();
        match parse(&format!("{text}\n")) {
            Ok(node) => prop_assert_eq!(ours(&node), theirs(&expected)),
            Err(fault) => prop_assert!(fault.error.message().contains("decimal commas"), "{}", fault.error),
        }
    }

    #[test]
    fn we_refuse_what_the_crate_refuses(text in document(), at: prop::sample::Index, with in one_of(&["", "\"", "'", "/", "*/", ")", "#", ","])) {
        let mut characters: Vec<String> = text.chars().map(String::from).collect();
        *at.get_mut(&mut characters) = with;
        let text = characters.concat() + "\n";
        prop_assert!(parse(&text).is_err() || ron::from_str::<Value>(&text).is_ok());
    }
}
