// What the reader has chosen is kept with the page's place in the history, so that Back restores it.
const chosen = { ...history.state };
const remember = (key, value) => {
  if (key) chosen[key] = value;
  try {
    history.replaceState(chosen, "");
  } catch {} // a browser may limit how often
};
addEventListener("hashchange", () => remember());
// The browser would restore the controls alone, and not what they show.
for (const control of document.querySelectorAll("input:not([type=checkbox]), select")) control.autocomplete = "off";

// The rows of a table or the cards in a box, of which only those that are shown are in the page.
const collator = new Intl.Collator("en", { numeric: true });
for (const list of document.querySelectorAll("table.sortable, .cards")) {
  const body = list.tBodies?.[0] ?? list;
  const headings = [...(list.tHead?.rows[0].cells ?? [])];
  const [filter, more] = ["filter", "more"].map((own) => document.getElementById(`${own}-${list.id}`));
  const controls = [...(filter?.querySelectorAll("input, select") ?? [])];
  const all = [...body.children].map((node) => ({ node, facets: JSON.parse(node.dataset.facets ?? "{}") }));
  const first = filter ? +filter.dataset.most : all.length;
  const state = { column: -1, sign: 1, most: first, wanted: {}, ...chosen[list.id] };
  let sorted = all;

  // Empty cells go last either way.
  function sort() {
    headings.forEach((heading, i) => (heading.ariaSort = i !== state.column ? null : state.sign > 0 ? "ascending" : "descending"));
    if (!headings[state.column]) return;
    const key = (cell) => cell.dataset.sort ?? cell.textContent.trim();
    const keyed = all.map((item) => [key(item.node.cells[state.column]), item]);
    keyed.sort(([a], [b]) => (!a || !b ? !a - !b : state.sign * (isNaN(a - b) ? collator.compare(a, b) : a - b)));
    sorted = keyed.map(([, item]) => item);
  }

  function passes(item, { name, value }) {
    if (name === "noise") return parseFloat(item.node.dataset.noise) <= +value;
    if (name !== "words") return item.facets[name]?.includes(value);
    item.text ??= item.node.textContent.toLowerCase();
    return value.toLowerCase().split(/\s+/).every((word) => item.text.includes(word));
  }

  function show() {
    const wanted = controls.filter((own) => own.value).map(({ name, value }) => ({ name, value }));
    const matches = sorted.filter((item) => wanted.every((own) => passes(item, own)));
    const shown = matches.slice(0, state.most).map(({ node }) => Object.assign(node, { hidden: false }));
    body.replaceChildren(); // at once: taking rows out one by one is slow
    body.append(...shown);
    if (filter) {
      filter.querySelector("output").value = `${matches.length} of ${all.length}`;
      more.hidden = shown.length === matches.length;
      more.textContent = `${shown.length} are shown: show ${Math.min(matches.length - shown.length, 4 * first)} more`;
    }
    remember(list.id, { ...state, wanted: Object.fromEntries(wanted.map(({ name, value }) => [name, value])) });
  }

  headings.forEach((heading, column) => {
    const button = document.createElement("button");
    button.append(...heading.childNodes);
    heading.append(button);
    heading.onclick = () => {
      [state.sign, state.column] = [state.column === column ? -state.sign : 1, column];
      sort();
      show();
    };
  });
  for (const control of controls) {
    control.value = state.wanted[control.name] ?? "";
    if (control.selectedIndex < 0) control.value = ""; // the page was remade without that choice
    control.oninput = control.onchange = () => {
      state.most = first;
      show();
    };
  }
  if (filter) {
    filter.hidden = false;
    more.onclick = () => {
      state.most += 4 * first;
      show();
    };
  }
  sort();
  show();
}
