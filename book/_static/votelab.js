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
  button.ariaLabel = `Enlarge the figure: ${picture.alt}`;
  button.addEventListener("click", () => enlarge(picture));
  picture.replaceWith(button);
  button.append(picture);
}

document.addEventListener("DOMContentLoaded", () => {
  document.querySelectorAll("article table:is(.dataframe, .table)").forEach(alignColumns);
  document.querySelectorAll("article .cell_output img").forEach(offerToEnlarge);
});
