//! Whether two paths, folders or patterns may name the same file. In doubt they do.

const WILD: [char; 4] = ['*', '?', '{', '}'];

/// In lower case as on macOS, and once for each choice in its first `{a,b}`.
pub fn spellings(path: &str) -> Vec<String> {
    const MOST_CHOICES: usize = 10;
    let path = path.to_lowercase();
    let choices = || {
        let (before, rest) = path.split_once('{')?;
        let (inside, after) = rest.split_once('}')?;
        (!inside.contains('{') && inside.split(',').count() <= MOST_CHOICES)
            .then(|| inside.split(',').map(|choice| format!("{before}{choice}{after}")).collect())
    };
    choices().unwrap_or_else(|| vec![path.clone()])
}

/// What lies above all that it names, ending in `/` so that a folder is a prefix of all in it.
pub fn extent(path: &str) -> String {
    let fixed = path.split('/').take_while(|part| *part != "." && !part.contains(WILD));
    fixed.map(|part| format!("{part}/")).collect()
}

pub fn may_meet(one: &str, other: &str) -> bool {
    for (a, b) in one.split('/').zip(other.split('/')) {
        if [a, b].iter().any(|part| *part == "." || part.contains('{')) {
            return true;
        }
        if a.contains("**") || b.contains("**") {
            let [a, b] = [one, other].map(|path| path.rsplit('/').next().unwrap_or(path));
            let may_be_folder = |name: &str| name.rfind('.').is_none_or(|dot| dot == 0);
            return may_be_folder(a) || may_be_folder(b) || names_may_meet(a, b);
        }
        if !names_may_meet(a, b) {
            return false;
        }
    }
    true
}

/// A pattern is judged by what it starts and ends with.
fn names_may_meet(a: &str, b: &str) -> bool {
    match (ends(a), ends(b)) {
        (None, None) => a == b,
        (Some((start, end)), None) => b.starts_with(start) && b.ends_with(end),
        (None, Some(_)) => names_may_meet(b, a),
        (Some(a), Some(b)) => {
            (a.0.starts_with(b.0) || b.0.starts_with(a.0))
                && (a.1.ends_with(b.1) || b.1.ends_with(a.1))
        }
    }
}

fn ends(pattern: &str) -> Option<(&str, &str)> {
    Some((pattern.split_once(WILD)?.0, pattern.rsplit_once(WILD)?.1))
}
