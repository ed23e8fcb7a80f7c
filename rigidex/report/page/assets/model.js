// From a shape's coordinates to the atoms, bonds and cell edges that are drawn.

const BOND_TOLERANCE = 0.4;
const MOST_DRAWN_ATOMS = 4000;
const MOST_BONDS_PER_ATOM = 16;
const UNIT_AXES = [[1, 0, 0], [0, 1, 0], [0, 0, 1]];
const ELEMENT_COLOURS = {
  X: "#6f93c9", H: "#d5dae1", B: "#f0a5a0", C: "#7b8490", N: "#3d6ee0", O: "#e5443b", F: "#79cf5c", Si: "#dcb183",
  P: "#f08c1e", S: "#e6c62c", Cl: "#35b54a", Br: "#a5402d", I: "#8a3fb0", Na: "#9a6be0", Fe: "#d0703a", Cu: "#c4823f",
};

const plus = (a, b) => a.map((value, axis) => value + b[axis]);
const minus = (a, b) => a.map((value, axis) => value - b[axis]);
const times = (a, factor) => a.map((value) => value * factor);
const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const cross = (a, b) => [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];
const norm = (a) => Math.sqrt(dot(a, a));

const symbolOf = (number) => report.elements[number][0];
const radiusOf = (number) => report.elements[number][1];
// The golden angle keeps the hues of neighbouring elements apart.
const colourOf = (number) => ELEMENT_COLOURS[symbolOf(number)] ?? `hsl(${(number * 137.5) % 360} 45% 58%)`;

// Every sum of the vectors with whole factors from `low` to `high`.
function translations(vectors, low, high) {
  const factors = Array.from({ length: high - low + 1 }, (_, place) => low + place);
  const extend = (sums, vector) => sums.flatMap((sum) => factors.map((factor) => plus(sum, times(vector, factor))));
  return vectors.reduce(extend, [[0, 0, 0]]);
}

// Pairs [atom, candidate] that are closer than their covalent radii allow. Unlabelled points have no bonds.
function guessBonds(atoms, candidates) {
  const reach = 2 * atoms.reduce((most, atom) => Math.max(most, radiusOf(atom.number)), 0) + BOND_TOLERANCE;
  const boxOf = (atom) => atom.at.map((value) => Math.floor(value / reach));
  const around = translations(UNIT_AXES, -1, 1);
  const boxes = new Map();
  for (const candidate of candidates.filter((atom) => atom.number)) {
    const key = String(boxOf(candidate));
    if (!boxes.has(key)) boxes.set(key, []);
    boxes.get(key).push(candidate);
  }
  return atoms.filter((atom) => atom.number).flatMap((atom) => {
    const bonded = (other) =>
      other !== atom && norm(minus(atom.at, other.at)) < radiusOf(atom.number) + radiusOf(other.number) + BOND_TOLERANCE;
    const near = around.flatMap((step) => boxes.get(String(plus(boxOf(atom), step))) ?? []);
    return near.filter(bonded).slice(0, MOST_BONDS_PER_ATOM).map((other) => [atom, other]);
  });
}

// For each site, the lattice vector that joins it to its molecule, with the molecule's centre in the cell.
// A network has no end, so its sites stay where they are.
function stepsToWholeMolecules({ cell, numbers, xyz }) {
  const sites = numbers.map((number, site) => ({ number, site, at: xyz.slice(3 * site, 3 * site + 3) }));
  const steps = sites.map(() => null);
  if (cell?.length !== 3) return steps.fill([0, 0, 0]);
  const moved = (step) => sites.map((site) => ({ ...site, step, at: plus(site.at, step) }));
  const images = translations(cell, -1, 1).filter(norm).flatMap(moved);
  const bonded = sites.map(() => []);
  for (const [{ site }, other] of guessBonds(sites, sites.concat(images))) bonded[site].push(other);
  for (const { site: start } of sites) {
    if (steps[start]) continue;
    steps[start] = [0, 0, 0];
    const members = [start];
    let endless = false;
    for (const member of members) {
      for (const { site, step = [0, 0, 0] } of bonded[member]) {
        const joining = plus(steps[member], step);
        if (!steps[site]) members.push(site);
        steps[site] ??= joining;
        endless ||= norm(minus(steps[site], joining)) > 0.01;
      }
    }
    const centre = times(members.map((site) => plus(sites[site].at, steps[site])).reduce(plus), 1 / members.length);
    const corner = cellCorner(cell, centre);
    for (const site of members) steps[site] = endless ? [0, 0, 0] : minus(steps[site], corner);
  }
  return steps;
}

// The lattice point at the origin of the cell that holds this point.
function cellCorner(cell, point) {
  const along = cell.map((vector, axis) => {
    const normal = cross(cell[(axis + 1) % 3], cell[(axis + 2) % 3]);
    return times(vector, Math.floor(dot(point, normal) / dot(vector, normal) + 1e-3));
  });
  return along.reduce(plus);
}

const withSteps = (shape, steps) => ({ ...shape, xyz: shape.xyz.map((value, place) => value + steps[Math.floor(place / 3)][place % 3]) });

const canRepeat = (shape) => Boolean(shape.cell) && shape.numbers.length * 2 ** shape.cell.length <= MOST_DRAWN_ATOMS;

// Each bond is listed from both of its ends, and each end draws its own half. A bond that leaves a cell has one end.
function buildModel(shape, { hydrogens, repeat }) {
  const cell = shape.cell ?? [];
  const copies = repeat ? 2 : 1;
  const block = cell.map((vector) => times(vector, copies));
  const centre = times(block.reduce(plus, [0, 0, 0]), 0.5);
  const shifted = (atoms, shift) => atoms.map(({ number, at }) => ({ number, at: plus(at, shift) }));
  const sites = shape.numbers
    .map((number, site) => ({ number, at: minus(shape.xyz.slice(3 * site, 3 * site + 3), centre) }))
    .filter((site) => hydrogens || site.number !== 1);
  const atoms = translations(cell, 0, copies - 1).flatMap((shift) => shifted(sites, shift));
  const images = translations(block, -1, 1).filter(norm).flatMap((shift) => shifted(atoms, shift));
  const edges = cell.flatMap((vector) =>
    translations(cell.filter((other) => other !== vector), 0, 1)
      .map((corner) => minus(corner, centre))
      .map((start) => [start, plus(start, vector)]),
  );
  const model = { atoms, bonds: guessBonds(atoms, atoms.concat(images)), edges, centre };
  return cell.length && cell.length < 3 ? recentred(model) : model;
}

// A slab or a wire can lie anywhere along the directions that do not repeat.
function recentred(model) {
  const mean = times(model.atoms.map((atom) => atom.at).reduce(plus, [0, 0, 0]), 1 / (model.atoms.length || 1));
  for (const atom of new Set([...model.atoms, ...model.bonds.flat()])) atom.at = minus(atom.at, mean);
  const edges = model.edges.map((edge) => edge.map((end) => minus(end, mean)));
  return { ...model, edges, centre: plus(model.centre, mean) };
}

// Lines of text: the lengths, the angles and the volume per atom, which does not depend on the choice of cell.
function describeCell(cell, { numbers }) {
  const angle = (a, b) => ((Math.acos(dot(a, b) / norm(a) / norm(b)) * 180) / Math.PI).toFixed(1);
  const lengths = `${cell.map((vector) => norm(vector).toFixed(2)).join(" × ")} Å`;
  const atoms = counted(numbers.length, "atom");
  const [a, b, c] = cell;
  if (!c) return [b ? `${lengths}, ${angle(a, b)}°` : lengths, atoms];
  const volume = Math.abs(dot(a, cross(b, c))) / numbers.length;
  return [lengths, `${angle(b, c)}°, ${angle(a, c)}°, ${angle(a, b)}°`, `${atoms}, ${volume.toFixed(2)} Å³ each`];
}
