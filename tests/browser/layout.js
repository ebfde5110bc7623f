// Opens every fold, then lists the code, tables and maths that a reader cannot see in full.
// If mayScroll, a thing may be wider than its place, so long as it scrolls there from end to end.
async (mayScroll) => {
  const article = document.querySelector("article");
  article.querySelectorAll("details").forEach((fold) => (fold.open = true));
  // Let the page see the new widths.
  for (const _ of [1, 2]) await new Promise(requestAnimationFrame);

  const edges = (thing) => {
    if (thing.matches("table")) return thing.getBoundingClientRect();
    const text = document.createRange();
    text.selectNodeContents(thing);
    return text.getBoundingClientRect();
  };
  const scrollsUnseen = (box) =>
    box.scrollWidth > box.clientWidth + 1 &&
    getComputedStyle(box).backgroundImage === "none" &&
    getComputedStyle(box, "::before").content === "none";
  const faults = [];
  for (const thing of article.querySelectorAll("pre, table, mjx-container > mjx-math")) {
    const frames = [];
    for (let box = thing; box !== article; box = box.parentElement) {
      if (getComputedStyle(box).overflowX !== "visible") frames.push(box);
    }
    const scrollers = frames.filter((box) => /auto|scroll/.test(getComputedStyle(box).overflowX));
    const hidden = (side, sign) => {
      if (mayScroll) scrollers.forEach((box) => (box.scrollLeft = sign * 1e6));
      const beyond = (box) => sign * (edges(thing)[side] - box.getBoundingClientRect()[side]) > 1.5;
      return [...frames, article].some(beyond);
    };
    const text = (thing.closest(".math") ?? thing).textContent.replace(/\s+/g, " ").slice(0, 60);
    if (!edges(thing).width && text.trim()) faults.push(`${thing.localName} not shown: ${text}`);
    else if (hidden("right", 1) || hidden("left", -1)) faults.push(`${thing.localName} cut off: ${text}`);
    else if (thing.matches("mjx-math") && scrollers.some(scrollsUnseen)) faults.push(`scrolls with no sign: ${text}`);
  }
  for (const number of article.querySelectorAll(".votelab-number")) {
    const { left, right, width } = number.getBoundingClientRect();
    const equation = number.previousElementSibling.getBoundingClientRect();
    if (!width || left < equation.right || right > innerWidth) faults.push(`number hidden: ${number.textContent}`);
  }
  const page = document.documentElement;
  if (page.scrollWidth > page.clientWidth) faults.push("page scrolls sideways");
  return faults;
}
