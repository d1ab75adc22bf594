// Delivered, decoded and lost over time: three named strips on one scale.

import { $, svg } from "./dom.js";
import { count } from "./words.js";

const SECONDS = 60;
const SERIES = ["delivered", "decoded", "lost"];
const MOMENTS = { path_down: "✕", path_degraded: "▲", path_up: "✓" };
const [LEFT, RIGHT, TOP, BOTTOM] = [76, 42, 16, 16];

// Packets a second, over two periods to steady it. A net figure that dips counts as none.
function rates(history) {
  return history.slice(1).map((sample, index) => {
    const before = history[Math.max(0, index - 1)], seconds = Math.max(sample.time - before.time, 1e-3);
    const values = SERIES.map((name) => [name, Math.max(0, sample[name] - before[name]) / seconds]);
    return { from: history[index].time, to: sample.time, ...Object.fromEntries(values) };
  });
}

function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 1.5, 2, 3, 5, 7.5, 10].find((step) => step * power >= value);
}

// A banner takes room from the chart, also when no more answers come.
let redraw = () => {};
new ResizeObserver(() => redraw()).observe($("chart"));

export function drawChart(history, events) {
  redraw = () => drawChart(history, events);
  const { width, height } = $("chart").getBoundingClientRect(), now = history.at(-1).time;
  const steps = rates(history).filter((step) => step.to > now - SECONDS);
  const x = (time) => LEFT + Math.max(0, 1 - (now - time) / SECONDS) * (width - LEFT - RIGHT);
  const most = roundUp(Math.max(20, ...steps.flatMap((step) => SERIES.map((name) => step[name]))));
  const pitch = (height - TOP - BOTTOM) / SERIES.length, tall = pitch - 5;
  const latest = (name) => count(steps.at(-1)?.[name] ?? 0);

  const strips = SERIES.map((name, index) => {
    const floor = TOP + pitch * (index + 1);
    const y = (value) => floor - (value && Math.max(2, (value / most) * tall)); // one packet still shows
    const outline = steps.map((step) => `V${y(step[name])}H${x(step.to)}`).join("");
    return svg(
      "g",
      { class: `strip ${name}` },
      svg("line", { x1: LEFT, x2: width - RIGHT, y1: floor, y2: floor }),
      svg("path", { d: `M${x(steps[0]?.from ?? now)} ${floor}${outline}V${floor}Z` }),
      svg("text", { class: "name start", x: 0, y: floor - tall / 2 }, name),
      svg("text", { class: "start", x: width - RIGHT + 5, y: floor - tall / 2 }, latest(name)),
    );
  });

  let lastLabel = -Infinity;
  const moments = events
    .filter((event) => event.event in MOMENTS && event.time > now - SECONDS && event.time <= now)
    .flatMap((event) => {
      const at = x(event.time), line = svg("line", { class: "moment", x1: at, x2: at, y1: TOP - 2, y2: height - BOTTOM });
      if (at < lastLabel + 54) return [line];
      lastLabel = at;
      return [line, svg("text", { class: "soft", x: at, y: 6 }, `${MOMENTS[event.event]} path ${event.path}`)];
    });
  const ticks = [60, 45, 30, 15, 0].map((ago) => svg("text", { class: "soft", x: x(now - ago), y: height - 6 }, ago ? `${ago} s ago` : "now"));
  $("chart").replaceChildren(...strips, ...moments, ...ticks);
  $("chart").setAttribute("aria-label", `Packets a second: ${SERIES.map((name) => `${latest(name)} ${name}`).join(", ")}`);
}
