// Numbers go right and words left, by the rule in votelab/_core/results.py.
function alignColumns(table) {
  const columns = [];
  for (const row of table.rows) {
    // Count from the right: a label that spans rows leaves the later ones short on the left.
    let position = 0;
    for (const cell of [...row.cells].reverse()) {
      if (cell.colSpan === 1) (columns[position] ??= []).push(cell);
      else cell.style.textAlign = "center";
      position += cell.colSpan;
    }
  }
  for (const cells of columns.filter(Boolean)) {
    const texts = cells
      .filter((cell) => cell.closest("tbody"))
      .map((cell) => cell.textContent.replace(/\de[-+]?\d|\b(nan|inf|none|na)\b/gi, ""));
    const count = (pattern) => texts.filter((text) => pattern.test(text)).length;
    const side = 2 * count(/\p{L}/u) > count(/[\p{L}\d]/u) ? "left" : "right";
    // A Markdown table's own colons become classes that outrank this.
    for (const cell of cells) cell.style.textAlign = side;
  }
}

function enlarge(picture) {
  const dialog = document.createElement("dialog");
  dialog.className = "votelab-enlarged";
  dialog.ariaLabel = "Enlarged figure";
  dialog.innerHTML = '<button type="button">Close</button><div tabindex="0" autofocus><img></div>';
  Object.assign(dialog.querySelector("img"), { src: picture.src, alt: picture.alt });
  dialog.style.setProperty("--drawn", `${picture.naturalWidth}px`);
  dialog.addEventListener("click", () => dialog.close());
  // Sphinx's search would otherwise take the Escape key for itself.
  dialog.addEventListener("keydown", (event) => event.stopPropagation());
  dialog.addEventListener("close", () => dialog.remove());
  document.body.append(dialog);
  dialog.showModal();
}

function offerToEnlarge(picture) {
  const button = document.createElement("button");
  button.type = "button";
  button.className = "votelab-enlarge";
  button.addEventListener("click", () => enlarge(picture));
  picture.replaceWith(button);
  button.append(picture);
}

// A browser may break a line after any formula, which would strand its comma.
function keepWithItsPunctuation(formula) {
  const next = formula.nextSibling;
  const marks = next?.nodeType === Node.TEXT_NODE && next.data.match(/^[.,;:?)]+/);
  if (!marks) return;
  next.data = next.data.slice(marks[0].length);
  // A long formula may take two lines, so its comma goes inside, to follow the last symbol.
  if (formula.textContent.length > 30 && !marks[0].includes(")")) {
    formula.textContent = formula.textContent.replace(/\\\)$/, `\\text{${marks[0]}}\\)`);
    return;
  }
  const pair = document.createElement("span");
  pair.style.whiteSpace = "nowrap";
  formula.replaceWith(pair);
  pair.append(formula, marks[0]);
}

// Links such as api.html#votelab.ballots.fit lead on to the package's own page.
function followApiLink() {
  const name = location.hash.match(/^#(?:module-)?votelab(?:\.(\w+)|$)/);
  if (!name || !/\/api(\.html)?$/.test(location.pathname)) return;
  let page = "votelab";
  if (["ballots", "thresholds", "multiparty", "rollcall", "datasets"].includes(name[1])) page = name[1];
  if (["exercises", "style", "widgets", "ledger"].includes(name[1])) page = "tools";
  location.replace(`api/${page}.html${location.hash}`);
}

// The PDF's pages pass through this too.
function tidy(article) {
  article.querySelectorAll("span.math").forEach(keepWithItsPunctuation);
  article.querySelectorAll("table:is(.dataframe, .table)").forEach(alignColumns);
}

followApiLink();
// Its first change comes when the page has been read, and before MathJax sets the formulas.
document.addEventListener("readystatechange", () => {
  document.querySelectorAll("article").forEach(tidy);
  document.querySelectorAll("article .cell_output img").forEach(offerToEnlarge);
}, { once: true });
