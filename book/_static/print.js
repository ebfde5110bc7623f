// Paper is white, and nothing on it can be unfolded. print.css does the rest.

let screenState = null; // what to put back afterwards

function prepareForPaper() {
  if (screenState) return;
  const closed = document.querySelectorAll("article details:not([open])");
  screenState = { theme: document.documentElement.dataset.theme, closed };
  document.querySelector(".votelab-enlarged")?.close();
  document.documentElement.dataset.theme = "light";
  closed.forEach((fold) => (fold.open = true));
}

function restoreScreen() {
  if (!screenState) return;
  document.documentElement.dataset.theme = screenState.theme;
  screenState.closed.forEach((fold) => (fold.open = false));
  screenState = null;
}

addEventListener("beforeprint", prepareForPaper);
addEventListener("afterprint", restoreScreen);
// A preview in a browser's tools changes the medium without those events.
matchMedia("print").addEventListener("change", ({ matches }) => (matches ? prepareForPaper() : restoreScreen()));
