//! From a file's bytes to text, however an editor saved them.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use sentra_shared::error::{Error, Result};

use super::{Source, is_stdin};

/// The text of a file (`-` is standard input) of at most `limit` bytes, with `\n` line ends.
pub fn read_text(path: &Path, limit: u64) -> Result<String> {
    let source = Source::of(path);
    let bytes = if is_stdin(path) { read_up_to(io::stdin(), limit) } else { read(path, limit) };
    match bytes {
        Ok(Some(bytes)) => decode(bytes, &source),
        Ok(None) => Err(Error::input(format!("{source} is over the limit of {}", size(limit)))
            .hint("Check that this is the right file, or make it smaller.")),
        Err(cause) => Err(Error::input(format!("cannot read {source}: {cause}"))
            .hint("Check that the path names a file that you may read.")),
    }
}

pub(super) fn size(bytes: u64) -> String {
    const MIB: u64 = 1 << 20;
    if bytes.is_multiple_of(MIB) {
        format!("{} MiB", bytes / MIB)
    } else {
        format!("{bytes} bytes")
    }
}

fn read(path: &Path, limit: u64) -> io::Result<Option<Vec<u8>>> {
    let file = File::open(path)?;
    if file.metadata()?.len() > limit { Ok(None) } else { read_up_to(file, limit) }
}

/// A pipe has no size to ask for, so reading stops one byte past the limit.
fn read_up_to(reader: impl Read, limit: u64) -> io::Result<Option<Vec<u8>>> {
    let mut bytes = Vec::new();
    reader.take(limit.saturating_add(1)).read_to_end(&mut bytes)?;
    Ok((bytes.len() as u64 <= limit).then_some(bytes))
}

fn decode(mut bytes: Vec<u8>, source: &Source) -> Result<String> {
    let marked = Encoding::for_bom(&bytes);
    let (encoding, mark) = marked.unwrap_or_else(|| (guess(&bytes), 0));
    bytes.drain(..mark);
    let decode_lossily = |bytes: &[u8]| {
        let (text, damaged) = encoding.decode_without_bom_handling(bytes);
        (text.into_owned(), damaged)
    };
    let (mut text, damaged) = if encoding == UTF_8 {
        String::from_utf8(bytes).map_or_else(|bad| decode_lossily(bad.as_bytes()), |ok| (ok, false))
    } else {
        decode_lossily(&bytes)
    };
    if text.contains('\r') {
        text = text.replace("\r\n", "\n").replace('\r', "\n");
    }
    // DOS programs end a file with Ctrl-Z. With a line end after it, it is also PNG's mark.
    let end = text.trim_end_matches(['\x1a', '\n']).len();
    if let Some(mark) = text[end..].find('\x1a')
        && (encoding != WINDOWS_1252 || text.ends_with('\x1a'))
    {
        text.truncate(end + mark);
    }

    // Any bytes decode as Windows-1252, so a guess must also look like text.
    let guessed = marked.is_none() && encoding != UTF_8;
    let binary =
        |c: char| c == '\0' || guessed && c.is_control() && !matches!(c, '\t' | '\n' | '\x0c');
    let refuse = |at: usize, cause: String| {
        let line = text[..at].matches('\n').count() + 1;
        Err(source.error(line, cause).hint("Save the file as plain text in UTF-8."))
    };
    if let Some((at, c)) = text.char_indices().find(|&(_, c)| binary(c)) {
        let what = if c == '\0' { "a NUL byte" } else { "binary data" };
        return refuse(at, format!("this is not a text file: it holds {what}"));
    }
    if encoding == WINDOWS_1252
        && let Some(at) = foreign_word(&text)
    {
        return refuse(at, "this line is not in UTF-8, UTF-16 or Windows-1252".to_owned());
    }
    if damaged {
        let at = text.find(char::REPLACEMENT_CHARACTER).unwrap_or(0);
        return refuse(at, format!("this line is not valid {}", encoding.name()));
    }
    Ok(text)
}

/// Where Chinese, Cyrillic or the like was read as Windows-1252: no Western word has this many
/// accented letters and signs in a row.
fn foreign_word(text: &str) -> Option<usize> {
    const RUN: usize = 6;
    let (mut run, mut last) = (0, ' ');
    text.find(|c: char| {
        run = if c.is_ascii() { 0 } else { run + usize::from(c != last) };
        last = c;
        run == RUN
    })
}

/// The encoding of bytes with no byte-order mark.
fn guess(bytes: &[u8]) -> &'static Encoding {
    // In UTF-16 every ASCII character has a zero byte, always on the same side.
    let zeros = |side| bytes.iter().skip(side).step_by(2).filter(|&&byte| byte == 0).count();
    let (first, second) = (zeros(0), zeros(1));
    if first.max(second) > bytes.len() / 16 + 1 {
        return if second > first { UTF_16LE } else { UTF_16BE };
    }
    // UTF-8 with a few broken bytes is reported, as Windows-1252 would garble the rest of it.
    let (mut sound, mut broken) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        sound += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
        broken += usize::from(!chunk.invalid().is_empty());
    }
    if broken > sound { WINDOWS_1252 } else { UTF_8 }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decoded(bytes: &[u8]) -> Result<String, String> {
        decode(bytes.to_vec(), &Source::File("f".into())).map_err(|error| error.message)
    }

    #[test]
    fn every_encoding_and_line_end_gives_the_same_text() {
        let text = "a: café “€”\nb: 2\n";
        for line_end in ["\n", "\r\n", "\r"] {
            let saved = text.replace('\n', line_end);
            let mut forms = vec![WINDOWS_1252.encode(&saved).0.into_owned()];
            for saved in [format!("\u{feff}{saved}"), saved] {
                forms.push(saved.encode_utf16().flat_map(u16::to_le_bytes).collect());
                forms.push(saved.encode_utf16().flat_map(u16::to_be_bytes).collect());
                forms.push(saved.into_bytes());
            }
            for form in forms {
                assert_eq!(decoded(&form).as_deref(), Ok(text), "{form:?}");
            }
        }
    }

    #[test]
    fn binary_and_damaged_files_are_refused_with_the_line() {
        for (bytes, error) in [
            (&b"a: 1\nb: \0 2\n"[..], "f:2: this is not a text file: it holds a NUL byte"),
            (&[0; 64], "f:1: this is not a text file: it holds a NUL byte"),
            (b"\x89PNG\r\n\x1a\n", "f:2: this is not a text file: it holds binary data"),
            (b"caf\xc3\xa9\ncaf\xe9\n", "f:2: this line is not valid UTF-8"),
            (b"\xcf\xf0\xe8\xe2\xe5\xf2", "f:1: this line is not in UTF-8, UTF-16 or Windows-1252"),
            (b"\xff\xfea\0\n\0b", "f:2: this line is not valid UTF-16LE"),
        ] {
            assert_eq!(decoded(bytes), Err(error.to_owned()));
        }
    }

    #[test]
    fn the_size_limit_holds_for_files_and_endless_streams() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, "12345").unwrap();
        assert_eq!(read_text(file.path(), 5).unwrap(), "12345");
        assert!(read_text(file.path(), 4).unwrap_err().message.ends_with("limit of 4 bytes"));
        assert_eq!(read_up_to(io::repeat(b'a'), 100).unwrap(), None);
    }

    #[test]
    fn a_missing_file_or_a_folder_is_bad_input() {
        let folder = tempfile::tempdir().unwrap();
        for path in [folder.path(), &folder.path().join("absent")] {
            let error = read_text(path, 1 << 20).unwrap_err();
            assert!(error.message.starts_with("cannot read "), "{error}");
            assert_eq!(error.exit_code(), 2);
        }
    }
}
