const all = (selector, root = document) => [...root.querySelectorAll(selector)];

// Pointing at a run anywhere picks it out everywhere.
let picked;
function pick(event) {
  const run = event.target.closest("tr[data-run], li[data-run], g[data-run]")?.dataset.run;
  if (run === picked) return;
  picked = run;
  for (const element of all(".picked")) element.classList.remove("picked");
  const marks = all(`[data-run="${run}"]`);
  for (const element of marks) element.classList.add("picked");
  document.body.classList.toggle("picking", marks.length > 0);
}
addEventListener("pointerover", pick);
addEventListener("focusin", pick);

// A link to a run unfolds it.
const unfold = (hash) => document.getElementById(hash.slice(1))?.closest("details")?.setAttribute("open", "");
addEventListener("click", (event) => unfold(event.target.closest("a")?.hash ?? ""));
unfold(location.hash);

// A click on a heading sorts by its column. Cells without a value come last either way.
const collator = new Intl.Collator("en", { numeric: true });
function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const sign = heading.ariaSort === "ascending" ? -1 : 1;
  for (const other of heading.parentNode.cells) other.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
  const rows = [...body.rows].map((row) => {
    const cell = row.cells[heading.cellIndex];
    const text = cell.dataset.value ?? cell.textContent;
    return { row, text, isAbsent: text === "–", isWord: Number.isNaN(Number(text)) };
  });
  const byValue = (a, b) => a.isWord - b.isWord || (a.isWord ? collator.compare(a.text, b.text) : a.text - b.text);
  rows.sort((a, b) => a.isAbsent - b.isAbsent || sign * byValue(a, b));
  body.append(...rows.map(({ row }) => row));
}
for (const heading of all(".sortable thead th")) {
  const button = document.createElement("button");
  button.append(...heading.childNodes);
  button.addEventListener("click", () => sortBy(heading));
  heading.append(button);
}

// The filter keeps the runs whose name, state or values have every word.
const filter = document.querySelector("#comparison input");
if (filter) {
  filter.hidden = false;
  const texts = new Map();
  for (const row of all("#comparison tr[data-run], #keys tr[data-run]")) {
    const words = all("th, .value", row).map((cell) => cell.textContent.toLowerCase());
    texts.set(row.dataset.run, [texts.get(row.dataset.run), ...words].join(" "));
  }
  filter.addEventListener("input", () => {
    const words = filter.value.toLowerCase().split(/\s+/);
    for (const mark of all("section :is(tr, li, g, summary)[data-run]")) {
      const fits = words.every((word) => texts.get(mark.dataset.run).includes(word));
      (mark.matches("summary") ? mark.parentNode : mark).classList.toggle("filtered", !fits);
    }
  });
}
