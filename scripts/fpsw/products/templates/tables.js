// Click a heading to sort by it. Empty cells go last either way.
const collator = new Intl.Collator("en", { numeric: true });
for (const table of document.querySelectorAll("table.sortable")) {
  const headings = [...table.tHead.rows[0].cells];
  headings.forEach((heading, column) => {
    const button = document.createElement("button");
    button.append(...heading.childNodes);
    heading.append(button);
    heading.addEventListener("click", () => {
      const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      headings.forEach((other) => other.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      const body = table.tBodies[0];
      const key = (cell) => cell.dataset.sort ?? cell.textContent.trim();
      const rows = [...body.rows].map((row) => [key(row.cells[column]), row]);
      rows.sort(([a], [b]) => (!a || !b ? !a - !b : sign * (isNaN(a - b) ? collator.compare(a, b) : a - b)));
      body.replaceChildren(); // at once: taking rows out one by one is slow
      body.append(...rows.map(([, row]) => row));
    });
  });
}

// A filter keeps the items that hold every word typed, and are of the kind chosen.
for (const filter of document.querySelectorAll(".filter")) {
  const items = [...document.querySelectorAll(filter.dataset.items)];
  const texts = items.map((item) => item.textContent.toLowerCase());
  const [words, kind, count] = ["input", "select", "output"].map((tag) => filter.querySelector(tag));
  const more = document.getElementById(filter.dataset.more ?? "");
  let most = more ? +more.dataset.most : Infinity;
  const apply = () => {
    const wanted = words.value.toLowerCase().split(/\s+/);
    let matches = 0;
    items.forEach((item, i) => {
      const match = wanted.every((word) => texts[i].includes(word)) && (!kind.value || item.dataset.kinds.split(" ").includes(kind.value));
      matches += match;
      item.hidden = !match || matches > most;
    });
    count.value = `${Math.min(matches, most)} of ${items.length} shown`;
    if (more) [more.hidden, more.textContent] = [matches <= most, `Show all ${matches}`];
  };
  words.oninput = kind.onchange = apply;
  more?.addEventListener("click", () => {
    most = Infinity;
    apply();
  });
  filter.hidden = false;
  apply();
}
