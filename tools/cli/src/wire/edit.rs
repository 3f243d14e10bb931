//! Changes a file's text in place, in the file's own style. What is not touched stays byte for byte.

use std::fmt::Display;
use std::ops::Range;

use roxmltree::Node;

/// Every added line repeats the file's indentation, so an absurd one is cut short.
const MAX_INDENT: usize = 256;

/// Something to add.
pub enum Markup {
    Element {
        name: &'static str,
        attributes: String,
        children: Vec<Markup>,
    },
    /// Text from [`Editor::cut`], or a comment.
    Verbatim(String),
    BlankLine,
}

pub fn element(name: &'static str) -> Markup {
    Markup::Element { name, attributes: String::new(), children: Vec::new() }
}

impl Markup {
    pub fn with(mut self, name: &str, value: impl Display) -> Self {
        if let Self::Element { attributes, .. } = &mut self {
            *attributes += &format!(" {name}=\"{}\"", escape(&value.to_string()));
        }
        self
    }

    pub fn with_hex(self, name: &str, value: u64) -> Self {
        self.with(name, format_args!("{value:#x}"))
    }

    pub fn with_some(self, name: &str, value: Option<impl Display>) -> Self {
        match value {
            Some(value) => self.with(name, value),
            None => self,
        }
    }

    pub fn holding(mut self, more: impl IntoIterator<Item = Markup>) -> Self {
        if let Self::Element { children, .. } = &mut self {
            children.extend(more);
        }
        self
    }
}

fn escape(text: &str) -> String {
    let escape = |c| match c {
        '&' => "&amp;".to_owned(),
        '<' => "&lt;".to_owned(),
        '>' => "&gt;".to_owned(),
        '"' => "&quot;".to_owned(),
        // A parser would turn these into spaces.
        '\t' | '\n' | '\r' => format!("&#{};", c as u8),
        _ => c.to_string(),
    };
    text.chars().map(escape).collect()
}

pub struct Editor<'a> {
    text: &'a str,
    newline: &'static str,
    /// One level of indentation.
    step: &'a str,
    /// Replacements, which never overlap.
    edits: Vec<(Range<usize>, String)>,
}

impl<'a> Editor<'a> {
    pub fn new(root: Node<'a, 'a>) -> Self {
        let text = root.document().input_text();
        let is_crlf = text.split_once('\n').is_some_and(|(line, _)| line.ends_with('\r'));
        let newline = if is_crlf { "\r\n" } else { "\n" };
        let mut editor = Self { text, newline, step: "    ", edits: Vec::new() };
        let indent = root.first_element_child().map_or("", |child| editor.indent(child));
        if !indent.is_empty() {
            editor.step = indent;
        }
        editor
    }

    /// Adds `children` at the end of `parent`, which must have a closing tag.
    pub fn append(&mut self, parent: Node, children: &[Markup]) {
        let closing_tag = self.text[..parent.range().end].rfind('<').unwrap_or_default();
        let indent = self.child_indent(parent);
        let lines: String = children.iter().map(|child| self.render(child, &indent)).collect();
        self.edits.push(match self.line_start(closing_tag) {
            Some(start) => (start..start, lines),
            None => {
                let lines = format!("{}{lines}{}", self.newline, self.indent(parent));
                (closing_tag..closing_tag, lines)
            }
        });
    }

    /// Adds an attribute after the first one of `node`.
    pub fn add_number(&mut self, node: Node, name: &str, value: impl Display) {
        if let Some(at) = node.attributes().next().map(|first| first.range().end) {
            self.edits.push((at..at, format!(" {name}=\"{value}\"")));
        }
    }

    /// Gives an attribute of `node` another value, or removes it. A missing one stays missing.
    pub fn replace_attribute(&mut self, node: Node, name: &str, value: Option<&str>) {
        if let Some(range) = node.attributes().find(|it| it.name() == name).map(|it| it.range()) {
            let start = self.text[..range.start].trim_end_matches(' ').len();
            self.edits.push(match value {
                Some(value) => (range, format!("{name}=\"{}\"", escape(value))),
                None => (start..range.end, String::new()),
            });
        }
    }

    /// Takes out `node` with its comments and the edits made in it, to go one level deeper.
    pub fn cut(&mut self, node: Node) -> Markup {
        let range = self.with_comments(node);
        let mut moved = self.take_edited(range.clone());
        // Indenting such a value would change it.
        let mut attributes = node.descendants().flat_map(|node| node.attributes());
        if !attributes.any(|attribute| self.text[attribute.range()].contains('\n')) {
            let mut lines = moved.split_inclusive('\n');
            let first = lines.next().unwrap_or_default().to_owned();
            let step = |line: &str| if line.trim().is_empty() { "" } else { self.step };
            moved = lines.fold(first, |text, line| text + step(line) + line);
        }
        self.edits.push((self.with_own_lines(range), String::new()));
        Markup::Verbatim(moved)
    }

    pub fn finish(mut self) -> String {
        self.take_edited(0..self.text.len())
    }

    fn take_edited(&mut self, range: Range<usize>) -> String {
        let inside = |edit: &Range<usize>| range.start <= edit.start && edit.end <= range.end;
        let mut edits: Vec<_> = self.edits.extract_if(.., |(edit, _)| inside(edit)).collect();
        edits.sort_by_key(|(edit, _)| edit.start);
        let (mut result, mut done) = (String::new(), range.start);
        for (edit, replacement) in edits {
            result += &self.text[done..edit.start];
            result += &replacement;
            done = edit.end;
        }
        result + &self.text[done..range.end]
    }

    /// `node`, the comments that start the lines directly above it, and those that end its line.
    fn with_comments(&self, node: Node) -> Range<usize> {
        let line_feeds = |gap: Range<usize>| self.text[gap].matches('\n').count();
        let mut range = node.range();
        for comment in node.prev_siblings().skip(1).filter(|node| !node.is_text()) {
            let Range { start, end } = comment.range();
            let is_attached = self.line_start(start).is_some() && line_feeds(end..range.start) < 2;
            if !comment.is_comment() || !is_attached {
                break;
            }
            range.start = start;
        }
        for comment in node.next_siblings().skip(1).filter(|node| !node.is_text()) {
            if !comment.is_comment() || line_feeds(range.end..comment.range().start) > 0 {
                break;
            }
            range.end = comment.range().end;
        }
        range
    }

    /// If `range` has its lines to itself: those lines, and one blank line after them.
    fn with_own_lines(&self, range: Range<usize>) -> Range<usize> {
        let next_line = |at: usize| {
            let rest = self.text[at..].trim_start_matches([' ', '\t', '\r']).strip_prefix('\n')?;
            Some(self.text.len() - rest.len())
        };
        match (self.line_start(range.start), next_line(range.end)) {
            (Some(start), Some(end)) => start..next_line(end).unwrap_or(end),
            _ => range,
        }
    }

    /// The start of the line, if only blanks come before `at` in it.
    fn line_start(&self, at: usize) -> Option<usize> {
        let before = self.text[..at].trim_end_matches([' ', '\t']);
        before.ends_with('\n').then_some(before.len())
    }

    fn indent(&self, node: Node) -> &'a str {
        let at = node.range().start;
        self.line_start(at).map_or("", |start| &self.text[start..at.min(start + MAX_INDENT)])
    }

    fn child_indent(&self, parent: Node) -> String {
        match parent.first_element_child() {
            Some(child) if self.line_start(child.range().start).is_some() => {
                self.indent(child).to_owned()
            }
            _ => format!("{}{}", self.indent(parent), self.step),
        }
    }

    fn render(&self, markup: &Markup, indent: &str) -> String {
        let newline = self.newline;
        match markup {
            Markup::BlankLine => newline.to_owned(),
            Markup::Verbatim(text) => format!("{indent}{text}{newline}"),
            Markup::Element { name, attributes, children } if children.is_empty() => {
                format!("{indent}<{name}{attributes} />{newline}")
            }
            Markup::Element { name, attributes, children } => {
                let inner = format!("{indent}{}", self.step);
                let body: String = children.iter().map(|it| self.render(it, &inner)).collect();
                format!("{indent}<{name}{attributes}>{newline}{body}{indent}</{name}>{newline}")
            }
        }
    }
}
