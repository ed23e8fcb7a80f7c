// The counts, the command, the settings, the funnel and what was left out.

function showHeadline() {
  const { structures, kept, threshold, radius } = report.counts;
  const where = threshold === null ? "with no limit on the distance" : `at ${threshold} Å`;
  const among = counted(structures, "structure");
  let headline = `${whole(structures - kept)} of ${among} dropped ${where}`;
  if (kept === structures) headline = structures ? `No duplicates among ${among} ${where}` : "The input has no structures";
  if (report.isSelection) {
    headline = `${whole(kept)} of ${among} picked` + (radius === null ? "" : `, covering all within ${brief(radius)} Å`);
    byId("brand").textContent = "Rigidex selection report";
  }
  byId("headline").textContent = headline;
  document.title = `${headline} · Rigidex`;
}

function showCounts() {
  const { structures, kept, duplicates, known, unique, novel } = report.counts;
  const tile = (name, figure, note) => term(name, html("strong", {}, figure), html("span", { class: "note" }, note));
  if (report.isSelection) {
    const { uncovered } = report.counts;
    const shares = { Picked: kept, Covered: duplicates - uncovered, "Nearest to the reference": known || undefined, "Not covered": uncovered || undefined };
    const present = Object.entries(shares).filter(([, count]) => count !== undefined);
    const tiles = present.map(([name, count]) => tile(name, whole(count), percent(count, structures)));
    return byId("counts").append(tile("Structures", whole(structures), "in the input"), ...tiles);
  }
  const largest = report.groups.length ? `the largest has ${whole(report.groups[0].dropped + 1)} members` : "";
  const tiles = [
    tile("Structures", whole(structures), "in the input"),
    tile("Kept", whole(kept), percent(kept, structures)),
    tile("Duplicates", whole(duplicates), percent(duplicates, structures)),
  ];
  if (novel !== undefined) {
    tiles.push(
      tile("Known", whole(known), "already in the reference"),
      tile("Unique", percent(unique, structures), `${whole(unique)} within the input`),
      tile("Novel", percent(novel, structures), `${whole(novel)} not in the reference`),
    );
  }
  byId("counts").append(...tiles, tile("Groups", whole(report.groupCount), largest));
}

function showCommand() {
  const button = byId("copy");
  byId("command").textContent = report.command;
  button.hidden = report.commandIsCut;
  button.addEventListener("click", async () => {
    try {
      await navigator.clipboard.writeText(report.command);
      button.textContent = "Copied";
    } catch {
      // Some browsers keep the clipboard from a local file.
      getSelection().selectAllChildren(byId("command"));
      button.textContent = "Selected";
    }
    setTimeout(() => (button.textContent = "Copy"), 1500);
  });
}

function showFunnel() {
  const widest = Math.log1p(Math.max(1, ...report.funnel.map(([, count]) => count)));
  for (const [stage, count] of report.funnel) {
    const bar = html("div", { class: "bar" });
    bar.style.width = `${(100 * Math.log1p(count)) / widest}%`;
    byId("funnel").append(html("li", {}, html("span", {}, stage), bar, html("span", { class: "number" }, whole(count))));
  }
}

function showLeftOut() {
  const notes = [...report.leftOut, ...(report.commandIsCut ? ["The middle of the command, which is very long."] : [])];
  byId("left-out").hidden = !notes.length;
  byId("left-out").querySelector("ul").append(...notes.map((note) => html("li", {}, note)));
}

function showOverview() {
  showHeadline();
  showCounts();
  showCommand();
  showFunnel();
  showLeftOut();
  byId("notes").append(...report.notes.map((note) => html("p", { class: "note" }, `Note: ${note}.`)));
  byId("settings").append(...report.settings.map(([name, value]) => term(name, value)));
  byId("footer").textContent =
    `Written by Rigidex ${report.version}. ` +
    (report.byRmsd
      ? "A distance is the least RMSD over all overlays."
      : "A distance compares invariants and is not an RMSD: moving every atom by at most ε changes it by at most 2ε.");
}
