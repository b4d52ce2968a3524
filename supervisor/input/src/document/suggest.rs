//! Guesses what a mistyped name was meant to be.

/// The known name that is fewest edits away, if it is near enough to be a slip.
pub fn nearest<'a>(typed: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let typed = typed.to_ascii_lowercase();
    let allowed = (typed.len() / 3).clamp(1, 4);
    known
        .into_iter()
        .filter(|name| name.len().abs_diff(typed.len()) <= allowed)
        .map(|name| (strsim::osa_distance(&typed, &name.to_ascii_lowercase()), name))
        .filter(|&(edits, _)| edits <= allowed && edits < typed.len())
        .min_by_key(|&(edits, _)| edits)
        .map(|(_, name)| name)
}

/// The hint for a name that is not among a few `known` ones.
pub fn hint(typed: &str, known: &[&str]) -> String {
    // "deps" and "depends_on" are many edits from "dependencies", yet start as it does.
    let same_start = || {
        let start = typed.get(..3)?.to_ascii_lowercase();
        let mut names = known.iter().copied().filter(|name| name.starts_with(&start));
        names.next().filter(|_| names.next().is_none())
    };
    let choices = format!("Use one of: {}.", known.join(", "));
    match (nearest(typed, known.iter().copied()), same_start()) {
        (Some(name), _) => format!("Did you mean \"{name}\"?"),
        (None, Some(name)) => format!("Did you mean \"{name}\"? {choices}"),
        (None, None) => choices,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn suggests_only_what_is_near() {
        let known = ["id", "priority", "dependencies"];
        assert_eq!(hint("PRIORTY", &known), "Did you mean \"priority\"?");
        assert!(hint("deps", &known).starts_with("Did you mean \"dependencies\"? Use one of"));
        assert_eq!(hint("colour", &known), "Use one of: id, priority, dependencies.");
        assert_eq!(nearest("x", ["a"]), None);
    }
}
