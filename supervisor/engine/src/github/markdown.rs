//! Text for GitHub's pages.

const BEGIN: &str = "<!-- sentra: begin -->";
const END: &str = "<!-- sentra: end -->";

/// Shows text as it is, whatever it holds.
pub fn fenced(text: &str) -> String {
    sentra_shared::text::fenced("", text.trim_matches('\n'))
}

/// An agent's words, which may use Markdown, but neither notify people nor hide what follows.
pub fn quoted(text: &str) -> String {
    let tame = text.trim().replace('@', "@\u{200b}").replace("<!--", "<\u{200b}!--");
    tame.lines().map(|line| format!("> {line}")).collect::<Vec<_>>().join("\n")
}

/// `body` with Sentra's part replaced or added. What others wrote around it stays.
pub fn with_own_part(body: &str, part: &str) -> String {
    let around =
        body.split_once(BEGIN).and_then(|(before, rest)| Some((before, rest.rsplit_once(END)?.1)));
    let (before, after) = around.unwrap_or((body, ""));
    format!("{}\n\n{BEGIN}\n{part}\n{END}{after}", before.trim_end()).trim_start().to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_cannot_leave_its_place() {
        assert_eq!(fenced("a\n````\nb"), "`````\na\n````\nb\n`````");
        let first = with_own_part("Theirs.", &fenced(END)) + "\nLater.";
        let second = with_own_part(&first, "New.");
        assert_eq!(second, format!("Theirs.\n\n{BEGIN}\nNew.\n{END}\nLater."));
        assert_eq!(with_own_part(&second, "New."), second);
        assert!(!quoted("Ask @all <!-- x").contains("@all"));
    }
}
