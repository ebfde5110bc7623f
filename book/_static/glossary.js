// A link to the glossary shows its definition in place: on hover, on focus, or on a tap.
// book/_ext/glossary.py writes DEFINITIONS.

let definition = null; // the card on show
let closing = null;

function hideDefinition() {
  clearTimeout(closing);
  if (!definition) return;
  const { card, link } = definition;
  definition = null;
  link.removeAttribute("aria-describedby");
  window.MathJax?.typesetClear?.([card]);
  card.remove();
}

// The pause lets the pointer cross from the term to its card.
function hideDefinitionSoon(event) {
  if (event.pointerType === "mouse") closing = setTimeout(hideDefinition, 300);
}

function placeBeside(card, link) {
  const margin = 8;
  const { left, top, bottom } = link.getBoundingClientRect();
  const room = document.documentElement.clientWidth - card.offsetWidth - margin;
  const above = bottom + card.offsetHeight + margin > innerHeight && top > card.offsetHeight + margin;
  card.style.left = `${scrollX + Math.max(margin, Math.min(left, room))}px`;
  card.style.top = `${scrollY + (above ? top - card.offsetHeight - 4 : bottom + 4)}px`;
}

async function showDefinition(link) {
  clearTimeout(closing);
  if (definition?.link === link) return;
  hideDefinition();
  const { term, text } = DEFINITIONS[link.hash.slice(1)];
  const card = document.createElement("div");
  card.id = "votelab-definition";
  card.innerHTML = `<a href="${link.hash}"><strong>${term}</strong></a>${text}`;
  // Its links were written for the glossary's own page.
  for (const inner of card.querySelectorAll("a")) inner.href = new URL(inner.getAttribute("href"), link.href);
  card.addEventListener("pointerenter", () => clearTimeout(closing));
  card.addEventListener("pointerleave", hideDefinitionSoon);
  document.body.append(card);
  link.setAttribute("aria-describedby", card.id);
  definition = { card, link };
  placeBeside(card, link);
  await window.MathJax?.typesetPromise?.([card]);
  placeBeside(card, link);
}

function offerDefinition(link) {
  let touched = false;
  link.classList.add("votelab-term");
  link.addEventListener("pointerenter", (event) => event.pointerType === "mouse" && showDefinition(link));
  link.addEventListener("pointerleave", hideDefinitionSoon);
  link.addEventListener("pointerdown", (event) => (touched = event.pointerType !== "mouse"));
  link.addEventListener("focus", () => link.matches(":focus-visible") && showDefinition(link));
  link.addEventListener("click", (event) => {
    if (!touched) return;
    touched = false;
    event.preventDefault(); // the card's heading leads on to the glossary
    showDefinition(link);
  });
}

function hideUnlessInside({ target }) {
  if (!definition?.card.contains(target) && !definition?.link.contains(target)) hideDefinition();
}

document.addEventListener("DOMContentLoaded", () => {
  for (const link of document.querySelectorAll('article a[href*="glossary.html#"]')) {
    if (link.hash.slice(1) in DEFINITIONS) offerDefinition(link);
  }
});
document.addEventListener("pointerdown", hideUnlessInside);
document.addEventListener("focusin", hideUnlessInside);
document.addEventListener("keydown", (event) => event.key === "Escape" && hideDefinition());
