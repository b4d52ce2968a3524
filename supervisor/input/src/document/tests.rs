use super::*;

fn parse(name: &str, text: &str) -> Result<Node> {
    from_yaml_or_json(text, &Source::File(name.into()))
}

/// A tree on one line, with each scalar's line after an `@`.
fn outline(node: &Node) -> String {
    match &node.value {
        Value::Null => "null".to_owned(),
        Value::Text(text) => format!("{text}@{}", node.line),
        Value::List(items) => format!("[{}]", Vec::from_iter(items.iter().map(outline)).join(" ")),
        Value::Map(entries) => {
            let entries = entries.iter().map(|e| format!("{}={}", e.key, outline(&e.node)));
            format!("{{{}}}", Vec::from_iter(entries).join(" "))
        }
    }
}

#[track_caller]
fn assert_refused(name: &str, text: &str, start: &str) {
    let error = parse(name, text).map(drop).unwrap_err();
    assert!(error.message.starts_with(start) && error.hint.is_some(), "{error}");
}

#[test]
fn the_three_formats_give_one_tree() {
    let source = Source::File("f".into());
    for tree in [
        parse("f", "z: 1.10\nb: [true,\n  é😀]"),
        parse("f", "{z: 1.10,\nb: [true,\n  é😀]}"),
        parse("f", "{\"z\":1.10,\n\t\"b\":[true,\n\"\\u00e9\\ud83d\\ude00\"]}"),
        from_toml("z = 1.10\nb = [true,\n'é😀']", &source),
    ] {
        assert_eq!(outline(&tree.unwrap()), "{z=1.10@1 b=[true@2 é😀@3]}");
    }
}

#[test]
fn only_a_bare_null_is_null() {
    let tree = parse("f", "- ~\n- null\n-\n- 'null'\n- !!str null").unwrap();
    assert_eq!(outline(&tree), "[null null null null@4 null@5]");
}

#[test]
fn own_keys_win_over_merged_ones_and_earlier_over_later() {
    let tree = parse("f", "- &a {x: 1, y: 1}\n- &b {y: 2, z: 2}\n- {<<: [*a, *b], X: 3}").unwrap();
    assert!(outline(&tree).ends_with("{X=3@3 y=1@1 z=2@2}]"), "{}", outline(&tree));
}

#[test]
fn aliases_cannot_expand_without_bound() {
    let mut many = "- &a0 [x]\n".to_owned();
    for n in 1..20 {
        many += &format!("- &a{n} [{}]\n", format!("*a{}, ", n - 1).repeat(9));
    }
    assert_refused("f", &many, "f:8: the file expands to over");
    let long = format!("- &a {}\n- [{}]", "x".repeat(100_000), "*a, ".repeat(3000));
    assert_refused("f", &long, "f:2: the file expands to over");
    assert_refused("f", "a: &a [*a]", "f:1: this alias refers to itself");
}

#[test]
fn nesting_is_limited_in_every_form() {
    let brackets = "[".repeat(100_000) + &"]".repeat(100_000);
    assert_refused("f", &brackets, "f:1: values are nested more than 32 deep");
    assert_refused("f", &"- ".repeat(100_000), "f:1: values are nested more than 32 deep");
    assert_refused("f", &format!("a: {brackets}"), "f:1: ");
    let chain: String = (1..100).map(|n| format!("- &a{n} [*a{}]\n", n - 1)).collect();
    assert_refused("f", &format!("- &a0 x\n{chain}"), "f:33: values are nested more");
    assert!(from_toml(&format!("a = {brackets}"), &Source::File("f".into())).is_err());
}

#[test]
fn bad_syntax_gets_its_line() {
    assert_refused("f", "a: 1\nb: c: d\n", "f:2: invalid YAML");
    assert_refused("f", "a: 1\nb: *nowhere\n", "f:2: invalid YAML");
    assert_refused("f", "a: 1\n---\nb: 2\n", "f:3: a second YAML document");
    assert_refused("f", "a: 1\nverify: ! grep TODO x\n", "f:2: YAML reads the \"!\"");
    assert_refused("f", "a: 1\n<<: 2\n", "f:2: \"<<\" can only merge");
    assert_refused("f", "<<: {}\n<<: {}\n", "f:2: \"<<\" is given twice");
    assert_refused("f.json", "{\"a\": 1,\n}", "f.json:2: invalid JSON");
    assert_refused("f.json", "// note\n{}", "f.json:1: invalid JSON");
    assert_refused("f.json", "[\n\"\\ud83d\"]", "f.json:2: a \\u escape is incomplete");
}

#[test]
fn brackets_that_the_parser_would_hold_whole_are_limited() {
    let items = "1,".repeat(1_000_100);
    assert_refused("f", &format!("a:\n- {{b: [{items}]}}"), "f:2: a value from here on has over");
    assert_refused("f", &format!("a:\n  [{items}]"), "f:1: a value from here on has over");
    // Right after a key they cannot be a key, so they are read as they come.
    assert_eq!(
        parse("f", &format!("a: [{items}]")).unwrap().entries()[0].node.items().len(),
        1_000_100
    );
}
