//! The grammar of one shell word: quotes, variables and substitutions.

use super::syntax::{Node, Parser, parse};

pub type Word = Vec<Piece>;

#[derive(Debug)]
pub enum Piece {
    Bare(String),
    Quoted(String),
    Variable {
        name: String,
        quoted: bool,
    },
    Output {
        of: Node,
        quoted: bool,
    },
    /// Has no value that the guard can know, but these words in it may run commands.
    Unknown(Vec<Word>),
}

/// What ends a word, which also decides what is special in it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Until {
    Blank,
    Quote,
    Brace,
    /// The end of a here-document.
    End,
}

pub fn ends_word(c: char) -> bool {
    matches!(c, ' ' | '\t' | '\n' | ';' | '&' | '|' | '<' | '>' | '(' | ')')
}

pub fn is_in_name(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_'
}

impl Parser<'_> {
    pub(super) fn is_at_process(&self) -> bool {
        self.rest.starts_with("<(") || self.rest.starts_with(">(")
    }

    pub(super) fn word(&mut self, until: Until) -> Option<Word> {
        let quoted = matches!(until, Until::Quote | Until::End);
        let is_last = |c: char| match until {
            Until::Blank => ends_word(c),
            Until::Quote => c == '"',
            Until::Brace => c == '}',
            Until::End => false,
        };
        let is_special = |c: char| "\\$`".contains(c) || (!quoted && "'\"".contains(c));
        let mut word = Word::new();
        loop {
            let text = self.take_while(|c| !is_last(c) && !is_special(c));
            if !text.is_empty() {
                word.push(if quoted { Piece::Quoted } else { Piece::Bare }(text.to_owned()));
            }
            if text.ends_with(['=', '?', '*', '+', '@', '!']) && self.eat("(") {
                word.push(self.deeper(Self::array_or_pattern)?);
            } else if self.is_at_process() && until == Until::Blank {
                self.take(2);
                word.push(Piece::Unknown(vec![vec![self.substitution(true)?]]));
            } else if self.rest.starts_with(is_special) {
                match self.take(1) {
                    "\\" => word.extend(self.escape(until)),
                    "'" => word.push(Piece::Quoted(self.up_to('\'')?)),
                    "\"" => {
                        word.push(Piece::Quoted(String::new()));
                        word.extend(self.word(Until::Quote)?);
                    }
                    "`" => {
                        let script = self.escaped_up_to('`')?.replace("\\`", "`");
                        word.push(Piece::Output { of: parse(&script, self.depth + 1)?, quoted });
                    }
                    _ => word.push(self.dollar(quoted)?),
                }
            } else {
                let is_closed = match until {
                    Until::Quote => self.eat("\""),
                    Until::Brace => self.eat("}"),
                    Until::Blank | Until::End => true,
                };
                return is_closed.then_some(word);
            }
        }
    }

    fn escape(&mut self, until: Until) -> Option<Piece> {
        let escapes = |c: &char| match until {
            Until::Quote => "$`\\\n\"".contains(*c),
            Until::End => "$`\\\n".contains(*c),
            Until::Blank | Until::Brace => true,
        };
        let text = match self.rest.chars().next().filter(escapes) {
            Some(c) => self.take(c.len_utf8()),
            None => "\\",
        };
        (text != "\n").then(|| Piece::Quoted(text.to_owned()))
    }

    fn up_to(&mut self, end: char) -> Option<String> {
        let text = self.take(self.rest.find(end)?);
        self.take(1);
        Some(text.to_owned())
    }

    fn escaped_up_to(&mut self, end: char) -> Option<String> {
        let mut escaped = false;
        let (length, _) = self.rest.char_indices().find(|&(_, c)| {
            let is_end = c == end && !escaped;
            escaped = c == '\\' && !escaped;
            is_end
        })?;
        let text = self.take(length);
        self.take(1);
        Some(text.to_owned())
    }

    fn dollar(&mut self, quoted: bool) -> Option<Piece> {
        let unknown = Piece::Unknown(Vec::new());
        if self.eat("((") {
            self.skip_arithmetic().map(|()| unknown)
        } else if self.eat("(") {
            self.substitution(quoted)
        } else if self.eat("{") {
            let name = self.take_while(is_in_name).to_owned();
            // With these operators, a variable that is set stands for itself.
            let is_plain =
                ["}", ":-", ":?", ":=", "-", "?"].iter().any(|next| self.rest.starts_with(next));
            let rest = self.deeper(|parser| parser.word(Until::Brace))?;
            let runs = rest.iter().any(|piece| matches!(piece, Piece::Output { .. }));
            Some(match is_plain && !runs {
                true => Piece::Variable { name, quoted },
                false => Piece::Unknown(vec![rest]),
            })
        } else if !quoted && self.eat("'") {
            let text = self.escaped_up_to('\'')?;
            Some(if text.contains('\\') { unknown } else { Piece::Quoted(text) })
        } else if self.rest.starts_with(|c: char| c.is_ascii_digit() || "@*#?$!-".contains(c)) {
            Some(Piece::Variable { name: self.take(1).to_owned(), quoted })
        } else {
            Some(match self.take_while(is_in_name) {
                "" => Piece::Quoted("$".to_owned()),
                name => Piece::Variable { name: name.to_owned(), quoted },
            })
        }
    }

    fn substitution(&mut self, quoted: bool) -> Option<Piece> {
        let of = self.deeper(Self::list)?;
        self.eat(")").then_some(Piece::Output { of, quoted })
    }

    fn array_or_pattern(&mut self) -> Option<Piece> {
        let mut words = Vec::new();
        loop {
            self.skip_lines()?;
            if self.eat(")") {
                return Some(Piece::Unknown(words));
            }
            if !self.eat("|") {
                words.push(self.word(Until::Blank).filter(|word| !word.is_empty())?);
            }
        }
    }

    /// Skips what follows `((`.
    pub(super) fn skip_arithmetic(&mut self) -> Option<()> {
        let mut open = 2;
        let end = self.rest.bytes().position(|byte| {
            open += i32::from(byte == b'(') - i32::from(byte == b')');
            open == 0
        })?;
        self.take(end + 1);
        Some(())
    }
}
