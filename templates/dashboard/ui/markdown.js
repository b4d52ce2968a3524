// Markdown from tasks and agents. Tokens become elements, so HTML in it is shown and never run.
import { h, html, useMemo } from "../lib/html.js";
import { Lexer } from "../vendor/marked.js";
import { OutsideLink } from "./links.js";

/** @import { MarkedToken, Token, Tokens } from "../vendor/marked.js" */

/** The lexer is slower than linear on some input, so longer text is shown as it is. */
const LONGEST_UNTRUSTED = 20_000;
/** @type {Record<string, string>} */
const ENTITIES = { amp: "&", lt: "<", gt: ">", quot: '"', "#39": "'", nbsp: "\u00a0" };

/** @param {{text: string, longest?: number}} props */
export function Markdown({ text, longest = LONGEST_UNTRUSTED }) {
  return useMemo(() => {
    try {
      if (text.length <= longest)
        return html`<div class="prose">${elements(Lexer.lex(text))}</div>`;
    } catch {
      // It is nested too deeply.
    }
    return html`<div class="prose verbatim">${text}</div>`;
  }, [text, longest]);
}

/** @param {Token[]} tokens @param {number} [depth] @returns {import("../lib/html.js").Children[]} */
function elements(tokens, depth = 0) {
  if (depth > 32) throw new RangeError("nested too deeply");
  /** @param {{tokens: Token[]}} parent */
  const inside = (parent) => elements(parent.tokens, depth + 1);
  /** @param {string} tag @param {Tokens.TableCell[]} cells */
  const row = (tag, cells) =>
    h(
      "tr",
      null,
      cells.map((cell) => h(tag, { class: cell.align }, inside(cell))),
    );

  return /** @type {MarkedToken[]} */ (tokens).map((token) => {
    switch (token.type) {
      case "space":
      case "def":
        return null;
      case "heading":
        return h(`h${Math.min(token.depth + 1, 6)}`, null, inside(token));
      case "paragraph":
        return h("p", null, inside(token));
      case "blockquote":
      case "strong":
      case "em":
      case "del":
        return h(token.type, null, inside(token));
      case "br":
      case "hr":
        return h(token.type, null);
      case "code":
        return html`<pre>${token.text}</pre>`;
      case "codespan":
        return html`<code>${token.text}</code>`;
      case "checkbox":
        return token.checked ? "☑ " : "☐ ";
      case "list":
        return h(
          token.ordered ? "ol" : "ul",
          { start: token.start || undefined },
          token.items.map((item) => h("li", null, inside(item))),
        );
      case "table":
        return html`<div class="scrolls"><table>
          ${token.header.some((cell) => cell.text) && html`<thead>${row("th", token.header)}</thead>`}
          <tbody>${token.rows.map((cells) => row("td", cells))}</tbody>
        </table></div>`;
      case "link":
        return html`<${OutsideLink} to=${token.href}>${inside(token)}<//>`;
      case "image":
        return html`<${OutsideLink} to=${token.href}>[image: ${token.text || token.href}]<//>`;
      case "escape":
        return token.text;
      case "text":
        if (token.tokens) return elements(token.tokens, depth + 1);
        return token.text.replace(/&(amp|lt|gt|quot|#39|nbsp);/g, (_, name) => ENTITIES[name]);
      default:
        return html`<span class="verbatim">${token.raw}</span>`;
    }
  });
}
