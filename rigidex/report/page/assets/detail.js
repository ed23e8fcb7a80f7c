// The open group: its members, and one of them in 3D against the representative.

class Detail {
  constructor() {
    this.viewer = new Viewer(byId("viewer"));
    byId("hydrogens").checked = !report.ignoresHydrogens;
    byId("view-options").addEventListener("change", () => {
      this.showScene();
      this.viewer.draw();
    });
    byId("zoom-in").addEventListener("click", () => this.viewer.zoomBy(1.25));
    byId("zoom-out").addEventListener("click", () => this.viewer.zoomBy(0.8));
    byId("reset").addEventListener("click", () => this.viewer.reset());
    onRowKeys(byId("members"), 5, (step) => this.select(clamp(this.member + step, 0, this.rows.length - 1)));
  }

  open(group, member, flagging) {
    this.group = group;
    const members = counted(group.dropped, group.known ? "known structure" : "duplicate");
    const dropped = report.isSelection ? `pick ${group.place + 1}, which covers ${whole(group.dropped)}` : members;
    byId("detail-title").replaceChildren(...formula(group.formula), ` · ${dropped}`, ...tagsOf(group));
    this.showMembers(flagging);
    this.select(member);
  }

  showMembers(flagging) {
    const { group } = this;
    const table = byId("members");
    const others = report.properties.map((_, place) => place).filter((place) => place !== flagging.property);
    const properties = report.properties.length ? [flagging.property, ...others] : [];
    const withRmsd = group.rmsd !== null && !report.byRmsd;
    const row = (member, lengths) => {
      const value = (place) => {
        const text = member.values[place];
        if (place !== flagging.property) return html("td", {}, text);
        const marked = flagging.valueDiffers(group, member) ? html("span", { class: "flag" }, text) : text;
        return html("td", text.length > 24 ? { class: "chosen" } : {}, marked);
      };
      const cells = lengths.slice(0, withRmsd ? 2 : 1).map((text) => html("td", { class: "number" }, text));
      return html("tr", {}, html("td", {}, idLabel(member.id)), ...cells, ...properties.map(value));
    };
    const numbers = ["Distance", ...(withRmsd ? ["RMSD"] : [])].map((name) => html("th", { class: "number" }, name));
    const names = properties.map((place) => html("th", {}, report.properties[place]));
    table.tHead.replaceChildren(html("tr", {}, html("th", {}, "Member"), ...numbers, ...names));
    this.rows = group.members.map((member) => row(member, [length(member.distance), length(member.rmsd)]));
    this.rows.forEach((line, place) => line.addEventListener("click", () => this.select(place)));
    // A pick is the first of its own members, so that it can be looked at alone.
    const heads = report.isSelection ? [] : [row(group, [group.known ? "reference" : "kept", ""])];
    table.tBodies[0].replaceChildren(...heads, ...this.rows);
    table.parentElement.scrollTop = 0;
    const listed = this.rows.length + heads.length - 1;
    const cut = listed < group.dropped;
    byId("members-note").textContent = cut ? `These are the farthest ${whole(listed)} of ${whole(group.dropped)}.` : "";
  }

  select(member) {
    this.member = member;
    this.scene = report.scenes[`${this.group.place}/${member}`];
    markCurrent(this.rows, member);
    byId("stage").hidden = byId("view-options").hidden = !this.scene;
    this.showMeasures();
    if (!this.scene) return;
    this.showScene();
    this.viewer.reset();
  }

  showScene() {
    const { overlay, dimension } = this.scene;
    // Partners in an overlay move together.
    const shapes = this.scene.shapes.map((shape) => withSteps(shape, stepsToWholeMolecules(overlay ? this.scene.shapes[0] : shape)));
    const numbers = [...new Set(shapes.flatMap((shape) => shape.numbers))].sort((a, b) => a - b);
    const offered = { apart: Boolean(overlay), repeat: shapes.every(canRepeat), hydrogens: numbers.includes(1) };
    for (const [name, applies] of Object.entries(offered)) byId(name).parentElement.hidden = !applies;
    const options = { hydrogens: byId("hydrogens").checked, repeat: offered.repeat && byId("repeat").checked };
    const apart = shapes.length > 1 && (!overlay || byId("apart").checked);
    this.showLegend(apart);
    byId("element-key").replaceChildren(...numbers.filter(Boolean).map(elementSwatch));
    const models = shapes.map((shape) => buildModel(shape, options));
    const placeOf = (atom, side) => minus(shapes[side].xyz.slice(3 * atom, 3 * atom + 3), models[side].centre);
    this.viewer.show({
      models,
      apart,
      flat: dimension < 3,
      worst: overlay?.maxShift ? overlay.worst.map(placeOf) : null,
      headroom: shapes[0].cell ? 64 : 20,
    });
  }

  showLegend(apart) {
    const sides = [this.group, this.group.members[this.member]];
    const labels = sides.slice(0, this.scene.shapes.length).map((side, place) => {
      const shape = this.scene.shapes[place];
      const roles = report.isSelection ? ["Pick", "Covered"] : [side.known ? "Reference" : "Kept", apart ? "Dropped" : "● Dropped"];
      const role = roles[place];
      const lines = shape.cell ? describeCell(shape.own ?? shape.cell, shape).map((line) => [line]) : [];
      if (sides[0].formula !== sides[1].formula && !shape.cell) lines.push(formula(side.formula));
      const title = html("b", place ? { class: "dropped" } : {}, role);
      return html("div", {}, title, " ", idLabel(side.id), ...lines.map((line) => html("small", {}, ...line)));
    });
    byId("legend").replaceChildren(...labels);
  }

  showMeasures() {
    const member = this.group.members[this.member];
    const overlay = this.scene?.overlay;
    const measures = { Distance: report.byRmsd ? null : member.distance, RMSD: overlay?.rmsd ?? member.rmsd, "Largest shift": overlay?.maxShift };
    const known = Object.entries(measures).filter(([, value]) => typeof value === "number");
    byId("measures").replaceChildren(...known.map(([name, value]) => term(name, `${length(value)} Å`)));
    if (overlay?.strain !== undefined) byId("measures").append(term("Strain", `${(100 * overlay.strain).toFixed(2)}%`));
    const notes = [sceneNote(this.scene)];
    if (overlay?.mirrored) notes.push("The duplicate is shown reflected, since chirality is ignored.");
    if (overlay?.averaged) notes.push("Repeats that differ slightly are drawn as their mean; the figures count the differences.");
    if (typeof overlay?.mirrorRmsd === "number") {
      notes.push(`The two are closer as mirror images (RMSD ${length(overlay.mirrorRmsd)} Å).`);
    }
    if (overlay && report.ignoresHydrogens) notes.push("Hydrogens count in none of these figures.");
    if (this.group.disordered) notes.push("A disordered site is drawn as its main element.");
    if (report.linkage === "single" && member.distance > (report.counts.threshold ?? Infinity)) {
      notes.push("This member is beyond the threshold: single linkage joins it through others.");
    }
    byId("detail-note").textContent = notes.join(" ");
  }
}

function sceneNote(scene) {
  if (!scene) return "The 3D view of this member is left out to keep the page small. The compare command examines any pair.";
  if (report.isSelection) return "Choose a member to see it beside the pick. Bonds are guessed from radii.";
  if (scene.overlay && scene.shapes[0].cell) {
    return (
      "Both are drawn in the mean of the two cells above, so the picture shows the shifts (the largest is ringed) " +
      `and the cells show the strain. The RMSD counts both${report.byRmsd ? ", and no overlay has a lower one" : ""}. ` +
      "Bonds are guessed from radii."
    );
  }
  if (scene.overlay && report.byRmsd) {
    return "No overlay has a lower RMSD. Its largest shift is ringed. Bonds are guessed from radii.";
  }
  if (scene.overlay) {
    return (
      "This overlay achieves the RMSD and the largest shift (ringed), so they are upper bounds on the best possible. " +
      "Bonds are guessed from radii."
    );
  }
  if (scene.shapes[0].cell) {
    const why = scene.shapes[0].cell.length < 2 ? "Wires are not overlaid" : "No overlay within 1 Å was found";
    return `${why}, so the cells are as given, at one scale. Bonds are guessed from radii.`;
  }
  if (scene.dimension === 3) return "The two differ in size or are too large to overlay, so they are side by side.";
  const projected = scene.dimension > 3 ? ", along their three longest axes" : "";
  return `Only 3D structures are overlaid, so these ${scene.dimension}D clouds are side by side${projected}.`;
}

function elementSwatch(number) {
  const swatch = html("i");
  swatch.style.background = colourOf(number);
  return html("span", {}, swatch, symbolOf(number));
}

function tagsOf(group) {
  const tags = [group.known && "reference", group.disordered && "disordered"].filter(Boolean);
  return tags.map((tag) => html("span", { class: "tag" }, tag));
}
