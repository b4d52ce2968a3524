//! Signs in a diff that tests were weakened. They are hints for the reviewer, not proof.

use crate::text::count;

const CHECKS: [&str; 13] = [
    "assert",
    "expect(",
    ".should",
    "#[test]",
    "::test]",
    "def test",
    "func Test",
    "@Test",
    "t.Error",
    "t.Fatal",
    "require.",
    "XCTAssert",
    "Assert.",
];
const CHECK_OPENINGS: [&str; 6] = ["it(", "it ", "test(", "test ", "[ ", "grep "];
const TEST_MARKS: [&str; 2] = ["#[test]", "::test]"];
const SKIPS: [&str; 12] = [
    ".skip(",
    ".only(",
    "#[ignore",
    "mark.skip",
    "mark.xfail",
    "unittest.skip",
    "skipTest(",
    "t.Skip",
    "@Disabled",
    "@Ignore",
    ".todo(",
    "XCTSkip",
];
const SKIP_OPENINGS: [&str; 8] =
    ["process.exit(0", "sys.exit(0", "os.Exit(0", "xit(", "xit ", "xdescribe(", "xtest(", "exit 0"];
const INTERPRETERS: [&str; 7] = ["sh", "bash", "node", "python", "python3", "ruby", "perl"];

#[derive(Default)]
struct FileChange<'a> {
    path: &'a str,
    new: bool,
    deleted: bool,
    added: Vec<&'a str>,
    removed: Vec<&'a str>,
}

/// One sentence for each file that looks weakened in `diff`, a git diff with no path prefixes.
pub fn findings(diff: &str, verify: Option<&str>) -> Vec<String> {
    files(diff).iter().filter_map(|file| file.finding(verify.unwrap_or_default())).collect()
}

fn files(diff: &str) -> Vec<FileChange<'_>> {
    let mut files = Vec::<FileChange>::new();
    let mut in_header = false;
    for line in diff.lines() {
        if let Some(paths) = line.strip_prefix("diff --git ") {
            // Unless a rename follows, this is one path twice.
            let path = paths.get(..paths.len() / 2).unwrap_or(paths);
            files.push(FileChange { path, ..FileChange::default() });
            in_header = true;
        }
        let Some(file) = files.last_mut() else { continue };
        in_header &= !line.starts_with("@@");
        if in_header {
            file.new |= line.starts_with("new file");
            file.deleted |= line.starts_with("deleted file");
            file.path = line.strip_prefix("rename from ").unwrap_or(file.path);
            let moved_to = line.strip_prefix("rename to ");
            file.deleted |= moved_to.is_some_and(|to| {
                is_test(file.path)
                    && (!is_test(to) || to.rsplit('.').next() != file.path.rsplit('.').next())
            });
        } else if let Some(added) = line.strip_prefix('+') {
            file.added.push(added.trim());
        } else if let Some(removed) = line.strip_prefix('-') {
            file.removed.push(removed.trim());
        }
    }
    files
}

impl FileChange<'_> {
    fn finding(&self, verify: &str) -> Option<String> {
        let path = self.path;
        let tests = is_test(path);
        let surplus = |more: &[&str], fewer: &[&str], is: &dyn Fn(&str) -> bool| {
            let live = |lines: &[&str]| lines.iter().filter(|l| !is_comment(l) && is(l)).count();
            live(more).saturating_sub(live(fewer))
        };
        let is_check = |line: &str| match tests {
            true => matches(line, &CHECKS, &CHECK_OPENINGS),
            false => matches(line, &TEST_MARKS, &[]),
        };
        let is_skip = |line: &str| match tests {
            true => matches(line, &SKIPS, &SKIP_OPENINGS),
            false => line.starts_with("#[ignore"),
        };
        let lost = surplus(&self.removed, &self.added, &is_check);
        let skipped = surplus(&self.added, &self.removed, &is_skip);
        let lost_script =
            test_script(&self.removed).is_some_and(|old| test_script(&self.added) != Some(old));
        if self.new {
            None
        } else if self.deleted && tests {
            Some(format!("deleted the test file {path}"))
        } else if lost > 0 {
            Some(format!("removed {} from {path}", count(lost, "check")))
        } else if skipped > 0 {
            Some(format!("added {} to {path}", count(skipped, "skip")))
        } else if runs(verify, path) {
            Some(format!("changed {path}, which the check runs"))
        } else if path.ends_with("package.json") && lost_script {
            Some(format!("changed the test script in {path}"))
        } else if tests && self.removed.iter().any(|l| is_check(l) && !self.added.contains(l)) {
            Some(format!("rewrote a check in {path}"))
        } else {
            None
        }
    }
}

fn test_script<'a>(lines: &[&'a str]) -> Option<&'a str> {
    lines.iter().find_map(|line| line.split_once("\"test\":")?.1.split('"').nth(1))
}

fn matches(line: &str, anywhere: &[&str], openings: &[&str]) -> bool {
    anywhere.iter().any(|mark| line.contains(mark))
        || openings.iter().any(|mark| line.starts_with(mark))
}

fn is_comment(line: &str) -> bool {
    matches(line, &[], &["//", "/*", "--"]) || (line.starts_with('#') && !line.starts_with("#["))
}

fn is_test(path: &str) -> bool {
    let mut words = path.split(['/', '.', '_', '-']);
    words.any(|word| {
        ["test", "tests", "spec", "e2e"].contains(&word.to_lowercase().as_str())
            || word.ends_with("Test")
            || word.ends_with("Tests")
    }) && !path.ends_with(".md")
}

/// Whether the shell command starts `path` as a program or a script.
fn runs(command: &str, path: &str) -> bool {
    command.split(['&', '|', ';', '\n']).any(|part| {
        let mut words = part.split_whitespace();
        let program = words.find(|word| !INTERPRETERS.contains(word) && !word.starts_with('-'));
        program.is_some_and(|program| program.trim_start_matches("./") == path)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(path: &str, body: &str) -> Vec<String> {
        findings(&format!("diff --git {path} {path}\n{body}"), Some("make && sh ./check.sh"))
    }

    #[test]
    fn each_way_of_weakening_is_named() {
        let cases = [
            ("tests/a.py", "deleted file mode 100644\n", "deleted the test file tests/a.py"),
            ("a.test.js", "@@\n-expect(x)\n+// expect(x)\n", "removed 1 check from a.test.js"),
            ("src/lib.rs", "@@\n-#[test]\n", "removed 1 check from src/lib.rs"),
            ("a_test.go", "@@\n+t.Skip()\n", "added 1 skip to a_test.go"),
            ("test_a.py", "@@\n-assert x == 2\n+assert True\n", "rewrote a check in test_a.py"),
            (
                "a.test.js",
                "rename from a.test.js\nrename to a.test.js.bak\n",
                "deleted the test file a.test.js",
            ),
            ("a.test.js", "@@\n+process.exit(0);\n", "added 1 skip to a.test.js"),
            (
                "package.json",
                "@@\n-{\"a\":1,\"test\":\"jest\"}\n+{\"a\":1,\"test\":\"true\"}\n",
                "changed the test script in package.json",
            ),
            ("check.sh", "@@\n+true\n", "changed check.sh, which the check runs"),
            (
                "package.json",
                "@@\n-\"test\": \"jest\"\n",
                "changed the test script in package.json",
            ),
        ];
        for (path, body, wanted) in cases {
            assert_eq!(check(path, body), [wanted]);
        }
    }

    #[test]
    fn ordinary_work_is_not_flagged() {
        let cases = [
            ("tests/a.py", "@@\n+assert more\n"),
            ("tests/b.js", "new file mode 100644\n@@\n+it.skip()\n"),
            ("src/latest.py", "@@\n-assert x\n"),
            ("tests/a.py", "rename from tests/a.py\nrename to tests/b.py\n"),
            ("package.json", "@@\n-\"test\": \"jest\"\n+\"test\": \"jest\",\n+\"b\": \"c\"\n"),
        ];
        for (path, body) in cases {
            assert_eq!(check(path, body), [""; 0], "{path}");
        }
    }
}
