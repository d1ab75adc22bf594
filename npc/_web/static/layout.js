// Where the map's things go, in pixels.

export const HOST = { width: 34, height: 22 };
const SITE_WIDTH = 104;

const span = (values) => [Math.min(...values), Math.max(...values)];
const scale = ([low, high], from, to) => (value) =>
  high === low ? (from + to) / 2 : from + ((value - low) / (high - low)) * (to - from);

// On a real topology all paths start at one switch. Otherwise they are parallel chains.
export const isMesh = (network) => network.nodes.some((node) => node.name === "s1");

// Each site is a column of hosts at one edge, and the switches fill the room between.
export function layOut(network, width, height) {
  const switches = network.nodes.filter((node) => node.kind === "switch");
  const places = (isMesh(network) ? mesh : chains)(network, switches, width, height);
  const sites = ["a", "b"].map((site) => {
    const hosts = network.nodes.filter((node) => node.kind === "host" && node.name[0] === site);
    const [top, bottom] = span(hosts.map((host) => places.get(host.name).y));
    const west = places.get(hosts[0].name).x < width / 2;
    const box = { x: west ? 1 : width - SITE_WIDTH - 1, y: top - 38, width: SITE_WIDTH, height: bottom - top + 56 };
    return { name: `Site ${site.toUpperCase()}`, box };
  });
  return { places, sites };
}

const hostX = (west, width) => (west ? SITE_WIDTH - 22 : width - SITE_WIDTH + 22);

function chains({ n, nodes }, switches, width, height) {
  const half = Math.min((n - 1) * 36, (height - 60) / 2), middle = height / 2 + 10;
  const x = scale(span(nodes.map((node) => node.x)), hostX(true, width), hostX(false, width));
  const y = scale(span(switches.map((node) => node.y)), middle + half, middle - half);
  return new Map(nodes.map((node) => [node.name, { x: x(node.x), y: y(node.y) }]));
}

function mesh({ nodes }, switches, width, height) {
  const [xs, ys] = ["x", "y"].map((axis) => span(switches.map((node) => node[axis])));
  const room = [Math.max(60, width - 2 * SITE_WIDTH - 50), height - 44];
  const fit = [room[0] / (xs[1] - xs[0] || 1e-9), room[1] / (ys[1] - ys[0] || 1e-9)];
  // A little stretch is better than a crowded map.
  const [across, up] = [xs, ys].map(([low, high], axis) => (Math.min(fit[axis], 1.3 * fit[1 - axis]) * (high - low)) / 2);
  const x = scale(xs, width / 2 - across, width / 2 + across), y = scale(ys, height / 2 + up, height / 2 - up);
  const places = new Map(switches.map((node) => [node.name, { x: x(node.x), y: y(node.y) }]));
  const ends = { a: places.get("s1"), b: places.get("s2") };
  const hosts = nodes.filter((node) => node.kind === "host"), pairs = hosts.length / 2;
  const step = Math.min(30, (height - 60) / pairs), tall = step * (pairs - 1);
  const points = [...places.values()];
  for (const [site, end] of Object.entries(ends)) {
    const edge = hostX(ends.a.x <= ends.b.x === (site === "a"), width);
    // Of some heights near its switch, a site takes the first whose links pass over the fewest others.
    const columns = [0, -30, 30, -60, 60, -90, 90].map((shift) => {
      const top = Math.max(40, Math.min(end.y + shift - tall / 2, height - 20 - tall));
      const column = Array.from({ length: pairs }, (_, row) => ({ x: edge, y: top + step * row }));
      return { column, covered: points.filter((point) => column.some((host) => passes(end, host, point))).length };
    });
    const { column } = columns.sort((a, b) => a.covered - b.covered)[0];
    column.forEach((place, row) => places.set(`${site}${row + 1}`, place));
  }
  return places;
}

function passes(from, to, point) {
  const part = (point.x - from.x) / (to.x - from.x);
  return part > 0 && part < 1 && Math.abs(from.y + part * (to.y - from.y) - point.y) < 12;
}

// A straight line, or one bow of a bundle of parallel links.
export function curve(from, to, turn, bundle) {
  const length = Math.hypot(to.x - from.x, to.y - from.y) || 1;
  const bow = ((turn - (bundle + 1) / 2) * Math.min(24, 120 / bundle)) / length;
  const shift = { x: (from.y - to.y) * bow, y: (to.x - from.x) * bow };
  const middle = { x: (from.x + to.x) / 2 + shift.x, y: (from.y + to.y) / 2 + shift.y };
  return { middle, length, d: `M${from.x} ${from.y}Q${middle.x + shift.x} ${middle.y + shift.y} ${to.x} ${to.y}` };
}

const SIDES = [[0, -1], [0, 1], [1, 0], [-1, 0], [1, -1], [-1, 1], [-1, -1], [1, 1]];
const overlap = (a, b) => Math.abs(a.x - b.x) * 2 < a.width + b.width && Math.abs(a.y - b.y) * 2 < a.height + b.height;

// The side of a node where a label covers none of the `taken` boxes, and the fewest of the `lines` points.
export function labelBox(place, width, taken, lines) {
  const boxes = SIDES.map(([across, down]) => ({
    x: place.x + across * (width / 2 + (down ? 4 : 11)),
    y: place.y + down * (across ? 14 : 15),
    width,
    height: 12,
  }));
  const free = boxes.filter((box) => !taken.some((other) => overlap(box, other)));
  const crossings = new Map(free.map((box) => [box, lines.filter((point) => overlap(box, point)).length]));
  return free.sort((a, b) => crossings.get(a) - crossings.get(b))[0];
}
