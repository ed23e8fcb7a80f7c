// The table of groups: searching, flagging, sorting and paging.

const GROUPS_PER_PAGE = 15;
const naturalOrder = new Intl.Collator("en", { numeric: true }).compare;

// The property chosen on the page, and what counts as a difference in it.
class Flagging {
  constructor() {
    this.property = Number(byId("property").value);
    this.tolerance = Math.max(0, Number(byId("tolerance").value));
  }

  // Zero where the members agree, and null where fewer than two have the property.
  spread(group) {
    const difference = group.differences[this.property];
    return difference ? (difference.range ?? difference.distinct - 1) : null;
  }

  isNumeric(group) {
    return group.differences[this.property]?.range !== undefined;
  }

  flags(group) {
    if (report.isSelection || report.tolerances[this.property] === null) return false;
    return this.spread(group) > (this.isNumeric(group) ? this.tolerance : 0);
  }

  valueDiffers(group, member) {
    const [ours, theirs] = [member.values[this.property], group.values[this.property]];
    if (!ours || !theirs || !this.flags(group)) return false;
    return this.isNumeric(group) ? Math.abs(ours - theirs) > this.tolerance : ours !== theirs;
  }

  label(group) {
    const spread = this.spread(group);
    if (!spread) return html("span", { class: "quiet" }, spread === null ? "–" : "same");
    const text = this.isNumeric(group) ? `Δ ${brief(spread)}` : `${whole(spread + 1)} values`;
    return this.flags(group) ? html("span", { class: "flag" }, `⚑ ${text}`) : html("span", { class: "quiet" }, text);
  }
}

const searchText = (member) => [member.id, member.formula, ...member.values].join("\n").toLowerCase();

class GroupTable {
  constructor(detail) {
    this.detail = detail;
    this.table = byId("groups");
    this.groups = report.groups.map((group, place) => ({
      ...group,
      place,
      text: [group, ...group.members].map(searchText).concat(tagsOf(group).map((tag) => tag.textContent)).join("\n"),
    }));
    byId("property").append(...report.properties.map((name, place) => html("option", { value: place }, name)));
    byId("flagging").hidden = !report.properties.length || report.isSelection;
    byId("property").value = Math.max(0, report.tolerances.findIndex((tolerance) => tolerance !== null));
    const startTolerance = () => (byId("tolerance").value = report.tolerances[byId("property").value] ?? 0);
    byId("property").addEventListener("input", startTolerance);
    startTolerance();
    this.columns = this.makeColumns();
    this.sorting = { column: this.columns[report.isSelection ? 0 : 2], descending: !report.isSelection };
    this.table.tHead.append(html("tr", {}, ...this.columns.map((column) => this.makeHeading(column))));
    for (const id of ["search", "flagging"]) byId(id).addEventListener("input", () => this.update());
    byId("previous").addEventListener("click", () => this.select((this.page - 1) * GROUPS_PER_PAGE));
    byId("next").addEventListener("click", () => this.select((this.page + 1) * GROUPS_PER_PAGE));
    onRowKeys(this.table, GROUPS_PER_PAGE, (step) => this.select(clamp(this.current + step, 0, this.shown.length - 1)));
    this.update();
  }

  makeColumns() {
    const text = (title, key, cell) => ({ title, kind: "text", key, cell });
    const number = (title, key, format) => ({ title, kind: "number", key, cell: (group) => [format(key(group))] });
    const columns = [
      ...(report.isSelection ? [number("Rank", (group) => group.place + 1, whole)] : []),
      text(report.isSelection ? "Pick" : "Representative", (group) => group.id, (group) => [idLabel(group.id), ...tagsOf(group)]),
      text("Formula", (group) => group.formula, (group) => formula(group.formula)),
      number(report.isSelection ? "Covers" : "Dropped", (group) => group.dropped, whole),
      number("Max distance", (group) => group.distance, length),
    ];
    if (!report.byRmsd && this.groups.some((group) => group.rmsd !== null)) columns.push(number("Max RMSD", (group) => group.rmsd, length));
    if (report.properties.length && !report.isSelection) {
      const [key, cell] = [(group) => this.flagging.spread(group), (group) => [this.flagging.label(group)]];
      columns.push({ title: "Difference", kind: "number", key, cell });
    }
    return columns;
  }

  makeHeading(column) {
    const button = html("button", { type: "button" }, column.title);
    button.addEventListener("click", () => {
      const again = this.sorting.column === column;
      this.sorting = { column, descending: again ? !this.sorting.descending : column.kind === "number" };
      this.update();
    });
    return (column.heading = html("th", { class: column.kind, scope: "col" }, button));
  }

  // Groups without a value come last in either direction.
  compare(first, second) {
    const { column, descending } = this.sorting;
    const [a, b] = [column.key(first), column.key(second)];
    if (a === null || b === null) return (a === null) - (b === null);
    return (column.kind === "text" ? naturalOrder(a, b) : a - b) * (descending ? -1 : 1);
  }

  update() {
    const flagging = (this.flagging = new Flagging());
    this.words = byId("search").value.toLowerCase().split(/\s+/).filter(Boolean);
    const found = this.groups.filter((group) => this.words.every((word) => group.text.includes(word)));
    const flagged = found.filter((group) => flagging.flags(group));
    this.shown = (byId("only-flagged").checked ? flagged : found).sort((a, b) => this.compare(a, b));
    byId("flagged-count").textContent = `Only flagged (${whole(flagged.length)})`;
    byId("tolerance-label").hidden = !this.groups.some((group) => flagging.isNumeric(group));
    for (const { heading } of this.columns) heading.removeAttribute("aria-sort");
    this.sorting.column.heading.setAttribute("aria-sort", this.sorting.descending ? "descending" : "ascending");
    this.page = null;
    this.select(0);
  }

  select(current) {
    this.current = current;
    const page = Math.floor(current / GROUPS_PER_PAGE);
    if (page !== this.page) this.showPage(page);
    markCurrent([...this.table.tBodies[0].rows], current % GROUPS_PER_PAGE);
    const group = this.shown[current];
    byId("detail").hidden = !group;
    if (!group) return;
    const sought = group.members.findIndex((member) => this.words.every((word) => searchText(member).includes(word)));
    this.detail.open(group, Math.max(0, sought), this.flagging);
  }

  showPage(page) {
    this.page = page;
    const start = page * GROUPS_PER_PAGE;
    const rows = this.shown.slice(start, start + GROUPS_PER_PAGE).map((group, place) => {
      const row = html("tr", {}, ...this.columns.map(({ kind, cell }) => html("td", { class: kind }, ...cell(group))));
      row.addEventListener("click", () => {
        this.select(start + place);
        // In a narrow window the group opens below the table, out of sight.
        if (byId("detail").offsetTop > byId("search").offsetTop) byId("detail").scrollIntoView({ block: "nearest" });
      });
      return row;
    });
    this.table.tBodies[0].replaceChildren(...rows);
    const end = start + rows.length;
    const cut = this.groups.length < report.groupCount ? ` (${whole(report.groupCount)} in the run)` : "";
    const range = `${whole(start + 1)}–${whole(end)} of ${counted(this.shown.length, "group")}${cut}. Lengths are in Å.`;
    byId("shown").textContent = rows.length ? range : "No listed group matches.";
    byId("previous").disabled = page === 0;
    byId("next").disabled = end >= this.shown.length;
  }
}
