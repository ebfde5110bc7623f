// book/_ext/downloads.py writes a script for each notebook, which calls this.
function saveFile(name, text) {
  const address = URL.createObjectURL(new Blob([text], { type: "application/x-ipynb+json" }));
  Object.assign(document.createElement("a"), { href: address, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60_000);
}

// On a page opened from a disk, a browser ignores "download" and shows the notebook's JSON.
function downloadByScript(event) {
  event.preventDefault();
  const name = event.currentTarget.pathname.split("/").pop();
  const src = `${document.documentElement.dataset.content_root}_static/notebooks/${name}.js`;
  document.head.append(Object.assign(document.createElement("script"), { src }));
}

document.addEventListener("DOMContentLoaded", () => {
  for (const link of document.querySelectorAll('a[href^="../../notebooks/"]')) {
    link.download = "";
    if (location.protocol === "file:") link.addEventListener("click", downloadByScript);
  }
  // run.py pdf ends this file with a line that sets hasPdf. Until then, links say how to make it.
  if (window.hasPdf) return;
  for (const link of document.querySelectorAll('a[href$="votelab.pdf"]')) {
    link.href = `${document.documentElement.dataset.content_root}book/using.html#print-it`;
    link.removeAttribute("target");
  }
});
