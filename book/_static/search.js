// Replaces two steps of Sphinx's search, to match the index that book/_ext/search.py makes.

const withoutAccents = (text) => text.normalize("NFD").replace(/[\u0300-\u036f]/g, "");
const isIndexed = (word) => Object.hasOwn(Search._index.terms, new Stemmer().stemWord(word));

// A letter or two joins its neighbour, as in "dhondt" and "rhat", if the book has such a word.
// A letter left by itself would match most of the API, so it is dropped.
splitQuery = (query) => {
  const plain = withoutAccents(query.toLowerCase()).replace(/(?<=\w)['’]s\b/g, "");
  const words = plain.match(/[\p{L}\p{N}_]+/gu) ?? [];
  const joinsNext = words.map((word, i) => {
    const next = words[i + 1];
    return next && Math.min(word.length, next.length) <= 2 && isIndexed(word + next);
  });
  const terms = words.flatMap((word, i) => {
    if (joinsNext[i]) return word + words[i + 1];
    return joinsNext[i - 1] || word.length === 1 ? [] : word;
  });
  return terms.length ? terms : words;
};

// Quotes the first passage that has a word of the query, in the page's own spelling.
Search.makeSearchSummary = (html, stems, anchor) => {
  const page = new DOMParser().parseFromString(html, "text/html");
  page.querySelectorAll(".headerlink, .votelab-run, form, style").forEach((extra) => extra.remove());
  const part = page.getElementById(anchor.slice(1)) ?? page.querySelector("article");
  const text = part.textContent.replace(/\s+/g, " ").normalize("NFD");
  const spellings = [...stems].map((stem) => [...stem].map(_escapeRegExp).join("\\p{M}?['’-]?"));
  const match = text.match(new RegExp(`(?<!\\p{L})(${spellings.join("|")})[\\p{L}\\p{M}]*`, "iu"));
  const start = Math.max((match?.index ?? 0) - 100, 0);
  const summary = document.createElement("p");
  summary.className = "context";
  summary.textContent = `${start ? "…" : ""}${text.slice(start, start + 240).trim()}…`.normalize();
  if (match?.[0]) _highlightText(summary, match[0].normalize().toLowerCase(), "highlighted");
  return summary;
};

// A page opened from a disk may not read the others.
if (location.protocol === "file:") DOCUMENTATION_OPTIONS.SHOW_SEARCH_SUMMARY = false;
