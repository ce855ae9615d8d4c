import { formatDate, formatValues } from './vitals.js';

const HEIGHT = 320;
const MARGIN = { top: 14, right: 14, bottom: 30, left: 42 };
const MONTH_MS = 30 * 86_400_000;

function shape(name, attributes, ...children) {
  const element = document.createElementNS('http://www.w3.org/2000/svg', name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.append(...children);
  return element;
}

const scale = (from, to, start, end) => (value) => start + ((value - from) / (to - from)) * (end - start);

/** About five round numbers that enclose the values. */
function valueTicks(values) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const rough = Math.max(high - low, 1) / 5;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((size) => size >= rough);
  const first = Math.ceil(low / step) - 1;
  const count = Math.floor(high / step) + 2 - first;
  return Array.from({ length: count }, (_, index) => Number(((first + index) * step).toFixed(2)));
}

/** The first days of as many months or years as there is room for. */
function timeTicks(from, to, room) {
  const months = [1, 3, 6, 12, 24, 60, 120].find((size) => (to - from) / (size * MONTH_MS) <= room) ?? 240;
  const format = months < 12 ? { month: 'short', year: 'numeric' } : { year: 'numeric' };
  const ticks = [];
  for (let day = new Date(new Date(from).getFullYear(), 0); day <= to; day.setMonth(day.getMonth() + months)) {
    if (day >= from) ticks.push({ time: day.getTime(), label: day.toLocaleDateString(undefined, format) });
  }
  return ticks;
}

/** A line through the points that levels out at each one, so that it never overshoots a reading. */
function curve(points) {
  const steps = points.slice(1).map(([x, y], index) => {
    const [lastX, lastY] = points[index];
    const pull = (x - lastX) * 0.35;
    return `C${lastX + pull},${lastY} ${x - pull},${y} ${x},${y}`;
  });
  return `${points[0]} ${steps.join(' ')}`;
}

/** A line chart of one vital sign. A pair of lines has the band between them shaded. */
export function drawChart({ name, unit, series, readings }, width) {
  const [right, bottom] = [width - MARGIN.right, HEIGHT - MARGIN.bottom];
  const [from, to] = [readings[0].time - MONTH_MS, readings.at(-1).time + MONTH_MS];
  const ticks = valueTicks(readings.flatMap(({ values }) => values));
  const x = scale(from, to, MARGIN.left, right);
  const y = scale(ticks[0], ticks.at(-1), bottom, MARGIN.top);
  const lines = series.map((_, index) => readings.map(({ time, values }) => [x(time), y(values[index])]));
  const floor = lines[1] ?? lines[0].map(([left]) => [left, bottom]);
  const tip = (reading) => shape('title', {}, `${formatDate(reading.time)}: ${formatValues(reading)} ${unit}`);

  return shape(
    'svg',
    { viewBox: `0 0 ${width} ${HEIGHT}`, role: 'img', 'aria-label': `${name}, ${readings.length} readings` },
    ...ticks.flatMap((tick) => [
      shape('line', { x1: MARGIN.left, x2: right, y1: y(tick), y2: y(tick) }),
      shape('text', { x: MARGIN.left - 8, y: y(tick) + 4, 'text-anchor': 'end' }, tick),
    ]),
    ...timeTicks(from, to, width / 90).map(({ time, label }) =>
      shape('text', { x: x(time), y: HEIGHT - 8, 'text-anchor': 'middle' }, label),
    ),
    shape('path', { class: 'band', d: `M${curve(lines[0])} L${curve(floor.toReversed())} Z` }),
    ...lines.map((points, index) =>
      shape(
        'g',
        { class: `series-${index}` },
        shape('path', { d: `M${curve(points)}` }),
        ...points.map(([cx, cy], at) => shape('circle', { cx, cy, r: 4.5 }, tip(readings[at]))),
      ),
    ),
  );
}
