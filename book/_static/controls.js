// Gives each control a name of its own, and keeps whatever scrolls within reach.

function headingAbove(element) {
  const heading = element.closest("section:has(> :is(h1, h2, h3))").querySelector("h1, h2, h3");
  return heading.textContent.replace(/#$/, "");
}

function nameControls() {
  // MyST-NB calls every fold "Toggle hidden content", whatever its words say.
  for (const summary of document.querySelectorAll("details.hide > summary")) summary.removeAttribute("aria-label");
  for (const summary of document.querySelectorAll(".votelab-answer > summary")) {
    summary.ariaLabel = `${summary.textContent} in "${headingAbove(summary)}"`;
  }
  document.querySelectorAll("button.copybtn").forEach((button, i) => {
    const [firstLine] = button.previousElementSibling.textContent.trim().split("\n");
    button.ariaLabel = `Copy code block ${i + 1}: ${firstLine}`;
  });
}

function nameThemeControls() {
  // A spoken name must hold the words that a control shows.
  document.querySelector(".search-button-field")?.removeAttribute("aria-label");
  for (const summary of document.querySelectorAll(".bd-docs-nav summary")) {
    summary.ariaLabel = `Pages of ${summary.closest("li").querySelector("a").textContent}`;
  }
}

function scrolls(box) {
  if (box.matches("span.math")) {
    // An italic letter overhangs its box a little, which is no reason to scroll.
    return [...box.querySelectorAll("mjx-math > *")].some((piece) => piece.offsetWidth > box.clientWidth + 1);
  }
  return box.scrollWidth > box.clientWidth + 1 || box.matches("[style*=max-height]");
}

// A formula is no stop for the Tab key, unless it is too wide to be read without scrolling.
function letTheKeyboardScroll() {
  const observer = new ResizeObserver((changes) => {
    const boxes = changes.map((change) => change.target);
    const scrolling = new Set(boxes.filter(scrolls)); // measure all before changing any
    for (const box of boxes) {
      if (scrolling.has(box)) box.tabIndex = 0;
      else box.removeAttribute("tabindex");
    }
  });
  const boxes = ".math, pre, .pst-scrollable-table-container, .text_html, [style*=overflow]";
  document.querySelectorAll(`article :is(${boxes})`).forEach((box) => observer.observe(box));
}

// The theme restores the list's last position, even if this chapter is then out of sight.
function revealThisChapter() {
  const list = document.querySelector(".bd-sidebar-primary");
  const { top, bottom } = list.querySelector("a.current")?.getBoundingClientRect() ?? {};
  if (top < 0 || bottom > innerHeight) list.scrollTop += top - innerHeight / 3;
}

addEventListener("load", async () => {
  revealThisChapter();
  nameControls();
  nameThemeControls();
  await window.MathJax?.startup?.promise;
  letTheKeyboardScroll();
});
