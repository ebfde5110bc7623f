// Paper is white, and nothing on it can be unfolded. print.css does the rest.

let restoreScreen = null;

addEventListener("beforeprint", () => {
  if (restoreScreen) return;
  const page = document.documentElement;
  const theme = page.dataset.theme;
  const closed = document.querySelectorAll("article details:not([open])");
  document.querySelector(".votelab-enlarged")?.close();
  page.dataset.theme = "light";
  closed.forEach((fold) => (fold.open = true));
  restoreScreen = () => {
    page.dataset.theme = theme;
    closed.forEach((fold) => (fold.open = false));
  };
});

addEventListener("afterprint", () => {
  restoreScreen?.();
  restoreScreen = null;
});
