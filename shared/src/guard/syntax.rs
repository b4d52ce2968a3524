//! Bash's grammar, as far as it decides which commands run. `words` has the other half.
//!
//! The text comes from a model and is parsed inside the supervisor, so this parser reads each byte
//! a fixed number of times, never backtracks, and counts its depth.

use std::cell::OnceCell;
use std::rc::Rc;

use super::words::{Piece, Until, Word};

pub const LONGEST_SCRIPT: usize = 128 << 10;
pub const DEEPEST: usize = 32;
const CLOSERS: [&str; 8] = ["then", "elif", "else", "fi", "do", "done", "esac", "}"];

#[derive(Debug)]
pub enum Node {
    Simple(Vec<Word>),
    Redirected(Box<Node>, Vec<Redirect>),
    Pipeline(Vec<Node>),
    Sequence(Vec<Node>),
    /// Changes no variable or folder of what follows it.
    Subshell(Box<Node>),
    /// May or may not run.
    Maybe(Box<Node>),
    For(String, Vec<Word>, Box<Node>),
    Function(Box<Node>),
    /// Words that are expanded but not run.
    Words(Vec<Word>),
}

#[derive(Debug)]
pub enum Redirect {
    Read(Word),
    Write(Word),
    /// `>&`, which takes a file or a descriptor's number.
    Duplicate(Word),
    /// A here-string, or a here-document, whose text is only read at the end of the line.
    Text(Rc<OnceCell<Word>>),
}

struct Document {
    end: String,
    strips_tabs: bool,
    expands: bool,
    body: Rc<OnceCell<Word>>,
}

pub struct Parser<'a> {
    pub(super) rest: &'a str,
    pub(super) depth: usize,
    documents: Vec<Document>,
}

/// None if the text is no script, is too long, or goes too deep when it starts at `depth`.
pub fn parse(text: &str, depth: usize) -> Option<Node> {
    let mut parser = Parser { rest: text, depth, documents: Vec::new() };
    let script = (text.len() <= LONGEST_SCRIPT).then(|| parser.list())??;
    parser.rest.is_empty().then_some(script)
}

impl<'a> Parser<'a> {
    pub(super) fn eat(&mut self, text: &str) -> bool {
        self.rest.strip_prefix(text).map(|rest| self.rest = rest).is_some()
    }

    pub(super) fn take(&mut self, length: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(length);
        self.rest = rest;
        taken
    }

    pub(super) fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        self.take(self.rest.find(|c| !wanted(c)).unwrap_or(self.rest.len()))
    }

    pub(super) fn deeper<T>(&mut self, read: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        self.depth += 1;
        let found = if self.depth <= DEEPEST { read(self) } else { None };
        self.depth -= 1;
        found
    }

    fn skip_blanks(&mut self) {
        while self.eat(" ") || self.eat("\t") || self.eat("\\\n") {}
        if self.rest.starts_with('#') {
            self.take_while(|c| c != '\n');
        }
    }

    pub(super) fn skip_lines(&mut self) -> Option<()> {
        while self.operator("\n") {
            for document in std::mem::take(&mut self.documents) {
                self.document(&document)?;
            }
        }
        Some(())
    }

    fn document(&mut self, document: &Document) -> Option<()> {
        let mut text = String::new();
        while !self.rest.is_empty() {
            let line = self.take_while(|c| c != '\n');
            let line = if document.strips_tabs { line.trim_start_matches('\t') } else { line };
            self.eat("\n");
            if line == document.end {
                break;
            }
            text.extend([line, "\n"]);
        }
        let body = if document.expands {
            let mut inner = Parser { rest: &text, depth: self.depth, documents: Vec::new() };
            inner.word(Until::End).unwrap_or_else(|| vec![Piece::Unknown(Vec::new())])
        } else {
            vec![Piece::Quoted(text)]
        };
        document.body.set(body).ok()
    }

    fn operator(&mut self, operator: &str) -> bool {
        self.skip_blanks();
        self.eat(operator)
    }

    fn is_at(&self, keyword: &str) -> bool {
        let after = self.rest.strip_prefix(keyword);
        after.is_some_and(|after| after.chars().next().is_none_or(super::words::ends_word))
    }

    fn keyword(&mut self, keyword: &str) -> bool {
        self.skip_blanks();
        self.is_at(keyword) && self.eat(keyword)
    }

    fn next_word(&mut self) -> Option<Word> {
        self.skip_blanks();
        self.word(Until::Blank).filter(|word| !word.is_empty())
    }

    fn is_at_word(&mut self) -> bool {
        self.skip_blanks();
        self.rest.starts_with(|c| !super::words::ends_word(c)) || self.is_at_process()
    }

    /// Commands, up to whatever closes them.
    pub(super) fn list(&mut self) -> Option<Node> {
        let mut items = Vec::new();
        loop {
            self.skip_lines()?;
            let closed = self.rest.is_empty() || self.rest.starts_with([')', ';']);
            if closed || CLOSERS.iter().any(|closer| self.is_at(closer)) {
                return Some(Node::Sequence(items));
            }
            let item = self.and_or()?;
            if self.operator("&") {
                items.push(Node::Subshell(item.into()));
                continue;
            }
            items.push(item);
            if !self.rest.starts_with(";;") && !self.rest.starts_with(";&") {
                self.eat(";");
            }
        }
    }

    fn list_until(&mut self, closer: &str) -> Option<Node> {
        self.list().filter(|_| self.keyword(closer))
    }

    fn and_or(&mut self) -> Option<Node> {
        let mut items = vec![self.pipeline()?];
        loop {
            let is_fallback = self.operator("||");
            if !is_fallback && !self.operator("&&") {
                return Some(Node::Sequence(items));
            }
            self.skip_lines()?;
            let item = self.pipeline()?;
            items.push(if is_fallback { Node::Maybe(item.into()) } else { item });
        }
    }

    fn pipeline(&mut self) -> Option<Node> {
        while self.keyword("!") || self.keyword("time -p") || self.keyword("time") {}
        let mut stages = vec![self.deeper(Self::command)?];
        while !self.rest.starts_with("||") && (self.eat("|&") || self.eat("|")) {
            self.skip_lines()?;
            stages.push(self.deeper(Self::command)?);
        }
        if stages.len() == 1 { stages.pop() } else { Some(Node::Pipeline(stages)) }
    }

    fn command(&mut self) -> Option<Node> {
        let (mut words, mut redirects) = (Vec::new(), Vec::new());
        let compound = self.compound()?;
        loop {
            if let Some(redirect) = self.redirect()? {
                redirects.push(redirect);
            } else if compound.is_none() && self.is_at_word() {
                words.push(self.next_word()?);
            } else if words.len() == 1 && self.operator("(") {
                return self.operator(")").then(|| self.function_body())?;
            } else {
                break;
            }
        }
        let is_empty = compound.is_none() && words.is_empty();
        let node = compound.unwrap_or(Node::Simple(words));
        if redirects.is_empty() {
            return (!is_empty).then_some(node);
        }
        Some(Node::Redirected(node.into(), redirects))
    }

    /// The inner None says that a simple command starts here.
    fn compound(&mut self) -> Option<Option<Node>> {
        let node = if self.operator("((") {
            self.skip_arithmetic().map(|()| Node::Words(Vec::new()))
        } else if self.eat("(") {
            self.list().filter(|_| self.eat(")")).map(|list| Node::Subshell(list.into()))
        } else if self.keyword("{") {
            self.list_until("}")
        } else if self.keyword("if") {
            self.conditional()
        } else if self.keyword("while") || self.keyword("until") {
            let parts = vec![self.list_until("do")?, self.list_until("done")?];
            Some(Node::Maybe(Node::Sequence(parts).into()))
        } else if self.keyword("for") || self.keyword("select") {
            self.for_loop()
        } else if self.keyword("case") {
            self.cases()
        } else if self.keyword("[[") {
            self.test()
        } else if self.keyword("function") {
            self.next_word()?;
            _ = self.operator("(") && self.operator(")");
            self.function_body()
        } else {
            return Some(None);
        };
        node.map(Some)
    }

    fn function_body(&mut self) -> Option<Node> {
        self.skip_lines()?;
        Some(Node::Function(self.deeper(Self::command)?.into()))
    }

    fn conditional(&mut self) -> Option<Node> {
        let mut parts = Vec::new();
        while parts.is_empty() || self.keyword("elif") {
            let branch = vec![self.list_until("then")?, self.list()?];
            parts.push(Node::Maybe(Node::Sequence(branch).into()));
        }
        if self.keyword("else") {
            parts.push(Node::Maybe(self.list()?.into()));
        }
        self.keyword("fi").then_some(Node::Sequence(parts))
    }

    fn for_loop(&mut self) -> Option<Node> {
        let name = self.take_name();
        if self.operator("((") {
            self.skip_arithmetic()?;
        }
        self.skip_lines()?;
        let mut values = Vec::new();
        if self.keyword("in") {
            while self.is_at_word() {
                values.push(self.next_word()?);
            }
        }
        self.operator(";");
        self.skip_lines()?;
        let body = self.keyword("do").then(|| self.list_until("done"))??;
        Some(Node::For(name, values, body.into()))
    }

    fn take_name(&mut self) -> String {
        self.skip_blanks();
        self.take_while(super::words::is_in_name).to_owned()
    }

    fn cases(&mut self) -> Option<Node> {
        let mut parts = vec![Node::Words(vec![self.next_word()?])];
        self.skip_lines()?;
        self.keyword("in").then_some(())?;
        loop {
            self.skip_lines()?;
            if self.keyword("esac") {
                return Some(Node::Sequence(parts));
            }
            self.eat("(");
            self.next_word()?;
            while self.operator("|") {
                self.next_word()?;
            }
            parts.push(Node::Maybe(self.operator(")").then(|| self.list())??.into()));
            _ = self.eat(";;&") || self.eat(";;") || self.eat(";&");
        }
    }

    /// In `[[ ]]`, `>` and the like are no redirections.
    fn test(&mut self) -> Option<Node> {
        let mut words = Vec::new();
        while !self.keyword("]]") {
            if self.take_while(super::words::ends_word).is_empty() {
                words.push(self.next_word()?);
            }
        }
        Some(Node::Words(words))
    }

    /// The inner None says that no redirection starts here.
    fn redirect(&mut self) -> Option<Option<Redirect>> {
        self.skip_blanks();
        let operator = self.rest.trim_start_matches(|c: char| c.is_ascii_digit());
        if !(operator.starts_with(['<', '>']) || operator.starts_with("&>")) || self.is_at_process()
        {
            return Some(None);
        }
        self.rest = operator;
        Some(Some(if self.eat("<<<") {
            Redirect::Text(Rc::new(self.next_word()?.into()))
        } else if self.eat("<<") {
            self.announce_document()?
        } else if self.eat(">&") {
            Redirect::Duplicate(self.next_word()?)
        } else if ["&>>", "&>", ">>", ">|", "<>", ">"].iter().any(|operator| self.eat(operator)) {
            Redirect::Write(self.next_word()?)
        } else {
            _ = self.eat("<&") || self.eat("<");
            Redirect::Read(self.next_word()?)
        }))
    }

    fn announce_document(&mut self) -> Option<Redirect> {
        let strips_tabs = self.eat("-");
        let (mut end, mut expands) = (String::new(), true);
        for piece in self.next_word()? {
            expands &= matches!(piece, Piece::Bare(_));
            let (Piece::Bare(text) | Piece::Quoted(text)) = piece else { return None };
            end += &text;
        }
        let body = Rc::default();
        self.documents.push(Document { end, strips_tabs, expands, body: Rc::clone(&body) });
        Some(Redirect::Text(body))
    }
}
