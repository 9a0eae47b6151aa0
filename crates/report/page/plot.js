// Builds elements and plots. Text only ever enters the page as text nodes.

const COLOURS = ['#1459a6', '#d1611f', '#2a8a55'];

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith('on')) node[name] = value;
    else if (value !== undefined) node.setAttribute(name, value);
  }
  for (const child of children.flat(Infinity))
    if (child != null && child !== false) node.append(child);
  return node;
}

const html = (tag, attributes, ...children) =>
  fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);
const stored = id => JSON.parse(document.getElementById(id)?.textContent ?? 'null');
const badge = verdict => html('span', { class: `verdict ${verdict}` }, verdict);

function short(value, digits = 3) {
  if (typeof value !== 'number') return value ?? '';
  const size = Math.abs(value);
  const isPlain = size === 0 || (size >= 1e-3 && size < 1e5);
  const rounded = Number(value.toPrecision(digits));
  return isPlain ? String(rounded) : rounded.toExponential().replace('+', '');
}

// Names an axis by its quantity and its unit, if that has one.
const withUnit = (name, unit) => (unit ? `${name} / ${unit}` : name);

function table(headings, rows) {
  const head = headings.map(heading =>
    heading instanceof Node ? heading : html('th', {}, heading),
  );
  const body = rows.map(row =>
    html(
      'tr',
      {},
      row.map(cell => html('td', {}, cell)),
    ),
  );
  return html(
    'div',
    { class: 'scroll' },
    html('table', {}, html('thead', {}, html('tr', {}, head)), html('tbody', {}, body)),
  );
}

// Returns the least and the greatest value, each moved outwards by `margin` times their distance.
function extent(values, margin = 0) {
  const low = values.reduce((a, b) => Math.min(a, b), Infinity);
  const high = values.reduce((a, b) => Math.max(a, b), -Infinity);
  const pad = high > low ? margin * (high - low) : Math.abs(high) / 2 || 1;
  return [low - pad, high + pad];
}

// Returns about six round values in a range. If it is one of logarithms, they are whole decades.
function ticks([low, high], isLog) {
  const decade = 10 ** Math.floor(Math.log10((high - low) / 6));
  const round = [1, 2, 5, 10].map(factor => factor * decade).find(step => (high - low) / step <= 7);
  const step = isLog ? Math.max(1, Math.round(round)) : round;
  const first = Math.ceil(low / step);
  const count = Math.min(12, Math.floor(high / step + 1e-9) - first + 1);
  return Array.from({ length: count }, (_, k) => (first + k) * step);
}

// Returns an SVG with axes, and with the marks that `draw` makes in their coordinates. Styles are
// attributes, so that a saved plot looks the same. `key` draws beside the plot, given its box.
function plot({ x, y, xTitle, yTitle, isLog = false, width = 600, height = 330, key }, draw) {
  const [left, right, top, bottom] = [72, width - (key ? 90 : 16), 12, height - 44];
  const yRange = isLog ? y.map(Math.log10) : y;
  const share = (value, [low, high]) => Math.max(-9, Math.min(9, (value - low) / (high - low)));
  const round = value => Math.round(10 * value) / 10;
  const X = value => round(left + (right - left) * share(value, x));
  const level = value => round(bottom - (bottom - top) * share(value, yRange));
  const Y = value => level(isLog ? Math.log10(Math.max(value, 1e-300)) : value);
  const path = (xs, ys) => xs.map((value, i) => `${X(value)},${Y(ys[i])}`);
  const marks = {
    X,
    Y,
    line: (xs, ys, stroke, style = {}) =>
      svg('polyline', {
        points: path(xs, ys).join(' '),
        fill: 'none',
        stroke,
        'stroke-width': 1.8,
        ...style,
      }),
    band: (xs, low, high, opacity, fill = COLOURS[0]) =>
      svg('polygon', {
        points: [...path(xs, low), ...path(xs, high).reverse()].join(' '),
        fill,
        opacity,
      }),
    dots: (xs, ys, stroke, size = 4.5) =>
      svg('path', {
        d: path(xs, ys)
          .map(point => `M${point}h0`)
          .join(''),
        stroke,
        'stroke-width': size,
        'stroke-linecap': 'round',
      }),
    bars: (xs, low, high, stroke) =>
      svg('path', {
        d: path(xs, low)
          .map((point, i) => `M${point}V${Y(high[i])}`)
          .join(''),
        stroke,
      }),
  };
  const text = (content, attributes) =>
    svg('text', { 'text-anchor': 'middle', ...attributes }, content);
  const rule = d => svg('path', { d, stroke: '#e6eaef' });
  const box = { x: left, y: top, width: right - left, height: bottom - top };
  return svg(
    'svg',
    {
      viewBox: `0 0 ${width} ${height}`,
      width,
      height,
      role: 'img',
      'aria-label': `${yTitle} against ${xTitle}`,
      'font-family': 'sans-serif',
      'font-size': 12,
      fill: '#1c2430',
    },
    svg('rect', { width, height, fill: '#fff' }),
    ticks(x).map(at => [
      rule(`M${X(at)},${top}V${bottom}`),
      text(short(at, 6), { x: X(at), y: bottom + 16 }),
    ]),
    ticks(yRange, isLog).map(at => [
      rule(`M${left},${level(at)}H${right}`),
      text(short(isLog ? 10 ** at : at, 6), {
        x: left - 6,
        y: level(at) + 4,
        'text-anchor': 'end',
      }),
    ]),
    svg('svg', { ...box, viewBox: Object.values(box).join(' ') }, draw(marks)),
    svg('rect', { ...box, fill: 'none', stroke: '#7b8594' }),
    key?.(box),
    text(xTitle, { x: (left + right) / 2, y: height - 8, 'font-size': 13 }),
    text(yTitle, { transform: `translate(14 ${(top + bottom) / 2}) rotate(-90)`, 'font-size': 13 }),
  );
}

function figure(name, caption, drawing) {
  const save = () => {
    const text = new XMLSerializer().serializeToString(drawing);
    const href = URL.createObjectURL(new Blob([text], { type: 'image/svg+xml' }));
    html('a', { href, download: `${name}.svg` }).click();
  };
  return html(
    'figure',
    {},
    drawing,
    html(
      'figcaption',
      {},
      html('span', {}, caption),
      html('button', { onclick: save }, 'Save SVG'),
    ),
  );
}
