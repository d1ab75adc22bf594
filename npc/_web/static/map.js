// The network. Its links and switches are buttons, with one tab stop for them all.

import { $, colour, setClasses, setText, svg } from "./dom.js";
import { HOST, curve, isMesh, labelBox, layOut } from "./layout.js";

const at = ({ x, y }) => `translate(${x} ${y})`;
const box = ({ width, height }, attributes) => svg("rect", { x: -width / 2, y: -height / 2, width, height, rx: 5, ...attributes });
const cross = (r) => svg("path", { class: "cross", d: `M${-r} ${-r}L${r} ${r}M${-r} ${r}L${r} ${-r}` });
const ends = ({ a, b }) => [a, b].sort().join(" ");
const LONGEST_LABEL = 20;

export class NetworkMap {
  constructor(network, label, change) {
    Object.assign(this, { network, label, change, mesh: isMesh(network), root: $("map"), step: 0 });
    this.root.addEventListener("keydown", (event) => this.onKey(event));
    $("network").style.minHeight = `${this.mesh ? 380 : Math.max(270, 140 + 24 * network.n)}px`;
    const lan = network.nodes.some((node) => node.name === "a2") ? "The hosts of a site share each round's packets over their own LAN." : "";
    setText($("map-key"), this.mesh ? "Thick numbered lines are the paths. Grey lines are spare links, for new routes." : lan);
    this.build();
    new ResizeObserver(() => this.build()).observe(this.root);
  }

  build() {
    const { width, height } = this.root.getBoundingClientRect();
    const focused = this.buttons?.indexOf(document.activeElement) ?? -1;
    const { places, sites } = layOut(this.network, width, height);
    const nodes = (kind) => this.network.nodes.filter((node) => node.kind === kind);
    const room = (width - 200) / (nodes("switch").length / this.network.n + 1);
    this.places = places;
    this.boxed = !this.mesh && room > 70; // a switch is a box around its name, or else a dot
    this.links = this.network.links.map((link) => this.link(link));
    this.switches = nodes("switch").map((node) => this.switch(node));
    this.hosts = nodes("host").map((node) => this.host(node, places.get(node.name).x < width / 2));
    this.labels = svg("g", { "aria-hidden": true });
    this.badges = svg("g", { id: "badges", "aria-hidden": true }); // of faults: above all else
    this.labelled = null;
    this.root.replaceChildren(
      ...sites.flatMap(({ name, box }) => [
        svg("rect", { class: "site", rx: 10, ...box }),
        svg("text", { class: "site-name", x: box.x + box.width / 2, y: box.y + 14 }, name),
      ]),
      ...[...this.links, ...this.switches, ...this.hosts].map((part) => part.element),
      this.labels,
      this.badges,
    );
    this.buttons = [...this.links, ...this.switches].map((part) => part.element);
    this.buttons[Math.max(0, focused)].tabIndex = 0;
    if (focused >= 0) this.buttons[focused].focus();
    if (this.state) this.update(this.state, this.sending);
  }

  button(kind, act, ...children) {
    const element = svg("g", { class: kind, role: "button", tabindex: -1 }, svg("title"), ...children);
    element.addEventListener("click", act);
    return element;
  }

  link(link) {
    const bundle = this.network.links.filter((other) => ends(other) === ends(link)).length;
    const turn = link.a < link.b ? link.which : bundle + 1 - link.which;
    const { d, middle, length } = curve(this.places.get(link.a), this.places.get(link.b), turn, bundle);
    const part = { ...link, middle, length, number: svg("text"), wire: svg("path", { class: "wire", d }) };
    part.access = this.mesh && [link.a, link.b].some((name) => /^[ab]/.test(name)); // to a host, so not to scale
    const act = () => this.change("link", { ...link, state: part.down ? "up" : "down" });
    part.mark = svg("g", { class: "mark", transform: at(middle) }, box({ width: 22, height: 22 }, { rx: 11 }), part.number, cross(4));
    part.badge = svg("g", { class: "link" });
    part.badge.addEventListener("click", act);
    part.element = this.button(
      "link",
      act,
      svg("path", { class: "reach", d }),
      part.wire,
      svg("path", { class: "flow", d }),
      part.mark,
    );
    return part;
  }

  switch({ name }) {
    const size = { width: Math.max(46, name.length * 7 + 10), height: 20 };
    const shape = (kind) => (this.boxed ? box(size, { class: kind }) : svg("circle", { class: kind, r: 6 }));
    const part = { name };
    const act = () => this.change("switch", { name, state: part.down ? "up" : "down" });
    part.element = this.button("switch", act, shape("reach"), shape("body"), this.boxed ? svg("text", {}, name) : cross(3));
    part.element.setAttribute("transform", at(this.places.get(name)));
    return part;
  }

  host({ name }, west) {
    const state = svg("text", { class: `state ${west ? "end" : "start"}`, x: west ? -20 : 20 });
    const element = svg("g", { class: "host", transform: at(this.places.get(name)) }, box(HOST), svg("text", {}, name), state);
    return { name, state, element };
  }

  onKey(event) {
    const { buttons } = this, index = buttons.indexOf(event.target);
    const step = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 }[event.key];
    if (step) {
      const next = buttons.at((index + step) % buttons.length);
      for (const button of buttons) button.tabIndex = button === next ? 0 : -1;
      next.focus();
    } else if (event.key === "Enter" || event.key === " ") {
      if (!event.repeat) event.target.dispatchEvent(new Event("click"));
    } else return;
    event.preventDefault();
  }

  // `sending` says whether any host has traffic.
  update(state, sending) {
    Object.assign(this, { state, sending });
    this.root.style.setProperty("--step", (this.step = (this.step + 1) % 4));
    const { status } = state, faults = new Map(state.faults.map((fault) => [fault.index, fault]));
    const carriers = new Map(status.paths.flatMap((path) => path.links.map((index) => [index, path])));
    const numbered = new Set(status.paths.map((path) => this.numberedLink(path)));
    this.links.forEach((link, index) => {
      const path = carriers.get(index), loss = Math.max(...(faults.get(index)?.loss ?? [0]));
      const mtu = faults.get(index)?.mtu.find(Boolean), rate = faults.get(index)?.rate.find(Boolean);
      link.down = Boolean(faults.get(index)?.down);
      const dead = path && (path.state === "down" || path.links.some((each) => faults.get(each)?.down));
      const busy = path && !dead && (path.active || path.apart) && sending;
      link.lossy = Boolean(loss || mtu || rate) && !link.down;
      setClasses(link.element, { access: link.access, spare: !path, cut: link.down, dead, busy, numbered: numbered.has(index) });
      setClasses(link.badge, { cut: link.down, lossy: link.lossy });
      this.raise(link, link.down || link.lossy);
      if (path) {
        colour(link.element, path.path);
        link.element.style.setProperty("--way", path.nodes[path.links.indexOf(index)] === link.a ? 1 : -1);
      }
      setText(link.number, loss ? `−${loss}%` : mtu ? `≤${mtu}` : rate ? `${rate}M` : (path?.path ?? ""));
      describe(link, `link ${this.label(link.a)} – ${this.label(link.b)} (${path ? `path ${path.path}` : "spare"})`);
    });
    const used = new Set(status.paths.flatMap((path) => path.nodes));
    this.switches.forEach((part, index) => {
      const isolated = () => this.links.every((link) => link.down || (link.a !== part.name && link.b !== part.name));
      part.down = status.controller.running ? status.switches[index].state === "down" : isolated();
      setClasses(part.element, { cut: part.down, spare: !used.has(part.name) });
      describe(part, `switch ${this.label(part.name)}${this.label(part.name) === part.name ? "" : ` (${part.name})`}`);
    });
    for (const host of this.hosts) {
      const { running, paused } = status.agents[host.name], decoding = state.decoding.includes(host.name);
      const trouble = !running ? "stopped" : paused ? "paused" : status.lans_down.includes(host.name) ? "no LAN" : "";
      setClasses(host.element, { stopped: trouble, decoding });
      setText(host.state, trouble || (decoding ? "decoding" : ""));
    }
    const marked = this.links.filter((link, index) => link.down || link.lossy || numbered.has(index));
    const key = JSON.stringify([[...carriers.keys()], marked.map((link) => [link.middle, link.lossy])]);
    if (this.mesh && key !== this.labelled) this.placeLabels(used, marked, [...carriers.keys()]);
    this.labelled = key;
  }

  raise({ mark, badge, element }, atFault) {
    if (atFault === (mark.parentNode === badge)) return;
    (atFault ? badge : element).append(mark);
    if (atFault) this.badges.append(badge);
    else badge.remove();
  }

  // A path shows its number on its middle link, or on a map on its longest between switches.
  numberedLink({ links }) {
    if (!this.mesh) return links[links.length >> 1];
    return links.slice(1, -1).reduce((best, index) => (this.links[index].length > this.links[best].length ? index : best));
  }

  // The two ends come first, then the paths' switches. A label that fits nowhere is left to the tooltip.
  placeLabels(used, marked, carrying) {
    const taken = [
      ...this.switches.map(({ name }) => ({ ...this.places.get(name), width: 13, height: 13 })),
      ...this.hosts.map(({ name }) => ({ ...this.places.get(name), ...HOST })),
      ...marked.map(({ middle, lossy }) => ({ ...middle, width: lossy ? 52 : 22, height: 22 })),
    ];
    const lines = carrying.flatMap((index) => {
      const { wire, length, access } = this.links[index], pitch = access ? 40 : 6;
      const points = Array.from({ length: length / pitch }, (_, step) => wire.getPointAtLength(step * pitch));
      return points.map(({ x, y }) => ({ x, y, width: 4, height: 4 }));
    });
    // Close to another switch, a label could be taken for that one's.
    lines.push(...this.switches.map(({ name }) => ({ ...this.places.get(name), width: 30, height: 24 })));
    const rank = ({ name }) => (name === "s1" || name === "s2" ? 0 : used.has(name) ? 1 : 2);
    this.labels.replaceChildren();
    for (const part of [...this.switches].sort((a, b) => rank(a) - rank(b))) {
      const whole = [...this.label(part.name)], place = this.places.get(part.name);
      const words = whole.length > LONGEST_LABEL ? `${whole.slice(0, LONGEST_LABEL - 1).join("")}…` : whole.join("");
      const text = this.labels.appendChild(svg("text", { class: `label ${["terminal", "", "spare"][rank(part)]}` }, words));
      const width = text.getComputedTextLength() + 2;
      const spot = labelBox(place, width, taken, lines) ?? (rank(part) === 0 && labelBox(place, width, [], lines));
      if (spot) {
        taken.push(spot);
        text.setAttribute("transform", at(spot));
      } else text.remove();
    }
  }
}

function describe({ element, down }, name) {
  const words = `${down ? "Restore" : "Cut"} ${name}`;
  if (element.getAttribute("aria-label") !== words) element.setAttribute("aria-label", words);
  setText(element.firstChild, words);
}
