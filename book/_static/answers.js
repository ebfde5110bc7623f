// The answer forms, and the record of what a reader has solved. judge() follows check() in
// votelab/exercises.py step by step, and a test holds the two to the same words.

const NUMBER = /^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?)$/i;
const STORED = "votelab-solved:";

function readNumber(text) {
  const parts = text.split("/");
  if (parts.length > 2 || !parts.every((part) => NUMBER.test(part))) return NaN;
  return parts[0] / (parts[1] ?? 1);
}

// Takes what Python would print, or a list without its brackets. Anything else has no numbers.
function readNumbers(entry) {
  const text = entry
    .replaceAll("−", "-")
    .replace(/^answer\s*=|\b(np\.)?(array|float64|int64)(?=\()|[[\]()]/g, " ")
    .replace(/\s*\/\s*/g, "/")
    .replace(/^\s+|,?\s*$/g, "");
  const numbers = text.split(/\s*[,;]\s*|\s+/).map(readNumber);
  return numbers.some(Number.isNaN) ? [] : numbers;
}

function onlyRounded(given, right, tolerance) {
  return given.every((number, i) => {
    const [digits, exponent] = number.toExponential().split("e");
    const decimals = Math.max(0, (digits.split(".")[1] ?? "").length - exponent);
    const error = Math.abs(number - right[i]);
    return error < Math.min(Number(`1e-${decimals}`), Math.abs(right[i]) / 10) || error <= tolerance;
  });
}

function judge(known, entry) {
  if (["", "...", "None"].includes(entry)) return `No answer yet. Hint: ${known.hint}`;
  const given = readNumbers(entry);
  const size = known.answer.length;
  if (given.length !== size) {
    const wanted = size === 1 ? "one number" : `a list of ${size} numbers`;
    return `Not yet: the answer must be ${wanted}. Hint: ${known.hint}`;
  }
  const matches = (values) => values.every((value, i) => Math.abs(given[i] - value) <= known.tolerance);
  if (matches(known.answer)) return "Correct.";
  const mistake = known.mistakes.find((mistake) => matches(mistake.answer));
  if (mistake) return `Not yet. ${mistake.hint}`;
  if (onlyRounded(given, known.answer, known.tolerance)) {
    return `Not yet. That is near, but too rough. ${known.precision}`;
  }
  return `Not yet. Hint: ${known.hint}`;
}

function showVerdict(form) {
  const verdict = judge(JSON.parse(form.dataset.known), form.querySelector("input").value.trim());
  const correct = verdict === "Correct.";
  const malformed = verdict.startsWith("Not yet:"); // the form then says how to write a number
  form.querySelector("[role=status]").textContent = verdict;
  form.dataset.verdict = correct ? "correct" : malformed ? "malformed" : "wrong";
  return correct;
}

function showProgress() {
  const root = new URL(document.documentElement.dataset.content_root, location);
  for (const link of document.querySelectorAll(".bd-docs-nav a")) {
    link.querySelector(".votelab-progress")?.remove();
    const keys = SELF_CHECKS[link.pathname.slice(root.pathname.length)] ?? [];
    const solved = keys.filter((key) => localStorage.getItem(STORED + key)).length;
    if (!solved) continue;
    const badge = link.appendChild(document.createElement("span"));
    badge.className = "votelab-progress";
    badge.role = "img";
    badge.textContent = `${solved === keys.length ? "✓ " : ""}${solved}/${keys.length}`;
    badge.ariaLabel = badge.title = `${solved} of ${keys.length} computing exercises solved`;
  }
}

function setUpForm(form) {
  const input = form.querySelector("input");
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    const correct = showVerdict(form);
    form.scrollIntoView({ block: "nearest" });
    if (!correct) return;
    localStorage.setItem(STORED + form.dataset.key, input.value);
    showProgress();
  });
  // A verdict must not stand beside an entry that it did not judge.
  input.addEventListener("input", () => {
    form.querySelector("[role=status]").textContent = "";
    delete form.dataset.verdict;
  });
}

function restoreAnswer(form) {
  const entry = localStorage.getItem(STORED + form.dataset.key);
  if (!entry) return;
  form.querySelector("input").value = entry;
  showVerdict(form);
}

function forgetAnswers(event) {
  const keys = Object.keys(localStorage).filter((key) => key.startsWith(STORED));
  keys.forEach((key) => localStorage.removeItem(key));
  event.target.nextElementSibling.textContent = `Answers forgotten: ${keys.length}.`;
  showProgress();
}

document.addEventListener("DOMContentLoaded", () => {
  const forms = document.querySelectorAll("form.votelab-check");
  forms.forEach(setUpForm); // first, so that they work where a browser forbids storage
  document.querySelector("#votelab-forget")?.addEventListener("click", forgetAnswers);
  forms.forEach(restoreAnswer);
  showProgress();
});
// Another tab, or the page that the reader has just come back from, may have solved more.
addEventListener("storage", showProgress);
addEventListener("pageshow", showProgress);
