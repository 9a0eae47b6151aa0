// Draws the view of all curves, and switches between it and the view of one curve.

const PAGE = 100;
const VERDICTS = ['failed', 'unreliable', 'caution', 'good'];
const head = stored('head');
const rows = stored('rows');
const hasUpv = rows.some(row => row.upv != null);
const collator = new Intl.Collator('en', { numeric: true });
const compare = (a, b) =>
  typeof a === 'number' && typeof b === 'number' ? a - b : collator.compare(a, b);

const labelOf = (row, name) =>
  row.labels && Object.hasOwn(row.labels, name)
    ? row.labels[name]
    : name === 'β'
      ? row.beta
      : undefined;
// The values of each label that tells curves apart.
const labels = new Map(
  [...new Set([...rows.flatMap(row => Object.keys(row.labels ?? {})), 'β'])]
    .map(name => [
      name,
      [...new Set(rows.map(row => labelOf(row, name)))]
        .filter(value => value != null)
        .sort(compare),
    ])
    .filter(([, values]) => values.length > 1)
    .slice(0, 12),
);
const axes = [...labels.keys()]
  .filter(name => labels.get(name).some(value => typeof value === 'number'))
  .sort((a, b) => labels.get(b).length - labels.get(a).length);
const state = {
  sort: 'verdict',
  sign: 1,
  page: 0,
  search: '',
  verdict: '',
  // Curves that differ only in β may have nothing to do with each other.
  over: axes.find(name => name !== 'β'),
  show: -1,
  held: new Map(),
};

function columns() {
  const usual = ['diffusion', 'peak_position'].find(name => head.observables.includes(name));
  const k = state.show < 0 ? head.observables.indexOf(usual) : state.show;
  const plain = (id, title, value, digits) => ({
    id,
    title,
    value,
    cell: row => short(value(row), digits),
  });
  const range = ([low, median, high, unit]) => {
    const digits = high - low < 0.03 * Math.abs(median) ? 5 : 3;
    const [from, middle, to] = [low, median, high].map(value => short(value, digits));
    return `${middle} ${unit} (90 %: ${from} to ${to})`;
  };
  return [
    {
      id: 'name',
      title: 'curve',
      value: row => row.name,
      cell: row => html('a', { href: `#${encodeURIComponent(row.name)}` }, row.name),
    },
    {
      id: 'verdict',
      title: 'verdict',
      value: row => VERDICTS.indexOf(row.verdict),
      cell: row => badge(row.verdict),
    },
    ...[...labels.keys()].map(name => plain(`label ${name}`, name, row => labelOf(row, name), 6)),
    plain('chi2', 'χ²/N', row => row.chi2),
    hasUpv && plain('upv', 'UPV', row => row.upv),
    hasUpv && plain('relative', 'UPV, relative λ', row => row.relative),
    k >= 0 && {
      id: 'observable',
      title: head.observables[k].replaceAll('_', ' '),
      value: row => row.values?.[k]?.[1],
      cell: row => row.values?.[k] && range(row.values[k]),
    },
    plain('warnings', 'warnings', row => row.error ?? row.codes.join(', ')),
  ].filter(Boolean);
}

function chosenRows() {
  const search = state.search.toLowerCase();
  const held = [...state.held].filter(([name, k]) => k >= 0 && name !== state.over);
  return rows.filter(
    row =>
      (!state.verdict || row.verdict === state.verdict) &&
      `${row.name} ${row.error ?? row.codes}`.toLowerCase().includes(search) &&
      held.every(([name, k]) => labelOf(row, name) === labels.get(name)[k]),
  );
}

function listing(chosen, redraw) {
  const all = columns();
  const { value } = all.find(column => column.id === state.sort) ?? all[0];
  const order = ([a, first], [b, second]) =>
    (a == null) - (b == null) ||
    state.sign * compare(a ?? 0, b ?? 0) ||
    (second.upv ?? 0) - (first.upv ?? 0);
  const sorted = chosen
    .map(row => [value(row), row])
    .sort(order)
    .map(([, row]) => row);
  const change = changes => () => {
    Object.assign(state, changes);
    redraw();
  };
  const heading = ({ id, title }) =>
    html(
      'th',
      {
        'aria-sort': id === state.sort ? (state.sign > 0 ? 'ascending' : 'descending') : undefined,
      },
      html(
        'button',
        { onclick: change({ sort: id, sign: id === state.sort ? -state.sign : 1, page: 0 }) },
        title,
      ),
    );
  const [start, end] = [state.page * PAGE, Math.min(sorted.length, (state.page + 1) * PAGE)];
  const turn = (title, by, can) =>
    html(
      'button',
      { onclick: change({ page: state.page + by }), disabled: can ? undefined : '' },
      title,
    );
  return [
    table(
      all.map(heading),
      sorted.slice(start, end).map(row => all.map(column => column.cell(row))),
    ),
    sorted.length > PAGE &&
      html(
        'div',
        { class: 'controls' },
        turn('Previous', -1, start > 0),
        `${start + 1} to ${end} of ${sorted.length}`,
        turn('Next', 1, end < sorted.length),
      ),
  ];
}

function campaignView() {
  const picture = html('div', {});
  const list = html('div', { id: 'list' });
  const put = (node, ...children) => {
    node.replaceChildren();
    fill(node, {}, children);
  };
  const drawList = () => put(list, listing(chosenRows(), drawList));
  const draw = () => {
    const points = chosenRows()
      .map(row => [labelOf(row, state.over), row])
      .filter(([value]) => typeof value === 'number');
    points.sort((a, b) => a[0] - b[0]);
    put(
      picture,
      state.over
        ? trendFigure(points, state.over, state.show, head.observables)
        : smallFigures(chosenRows()),
    );
    drawList();
  };
  // `options` are pairs of a value and its title.
  const choice = (title, options, now, set) =>
    html(
      'label',
      {},
      `${title} `,
      html(
        'select',
        {
          onchange: ({ target }) => {
            set(options[target.selectedIndex][0]);
            state.page = 0;
            show();
          },
        },
        options.map(([value, text]) =>
          html('option', { selected: value === now ? '' : undefined }, text),
        ),
      ),
    );
  const counts = VERDICTS.map(verdict => [
    verdict,
    rows.filter(row => row.verdict === verdict).length,
  ]).filter(([, n]) => n);
  const others = [...labels].filter(
    ([name, values]) => name !== state.over && values.length <= 200,
  );
  const search = ({ target }) => {
    Object.assign(state, { search: target.value, page: 0 });
    draw();
  };
  draw();
  return [
    html('h1', {}, `${head.total} curves`),
    html(
      'p',
      {},
      counts.map(([verdict, count]) => [`${count} `, badge(verdict), '\u2003']),
      rows.length < head.total &&
        `Only the ${rows.length} with the worst verdicts are here; index.csv has all.`,
    ),
    html(
      'div',
      { class: 'controls' },
      choice(
        'Show',
        [[-1, 'spectra'], ...head.observables.map((name, k) => [k, name.replaceAll('_', ' ')])],
        state.show,
        k => {
          state.show = k;
        },
      ),
      axes.length > 0 &&
        choice(
          'over',
          [...axes.map(name => [name, name]), [undefined, 'nothing']],
          state.over,
          name => {
            state.over = name;
          },
        ),
      others.map(([name, values]) =>
        choice(
          name,
          [[-1, 'all'], ...values.map((value, k) => [k, short(value, 6)])],
          state.held.get(name),
          k => state.held.set(name, k),
        ),
      ),
      choice(
        'verdict',
        [['', 'all'], ...counts.map(([verdict]) => [verdict, verdict])],
        state.verdict,
        verdict => {
          state.verdict = verdict;
        },
      ),
      html('input', {
        type: 'search',
        placeholder: 'name or warning',
        'aria-label': 'search',
        value: state.search,
        oninput: search,
      }),
    ),
    picture,
    list,
    hasUpv &&
      html(
        'p',
        { class: 'faint' },
        'UPV is the uncertainty pseudo-volume: the larger, the more the samples differ. ' +
          'Its relative ',
        `λ, ${short(head.lambda)}, is half the largest principal axis among these curves.`,
      ),
  ];
}

function show() {
  const row =
    rows.length === 1
      ? rows[0]
      : rows.find(
          row => `#${encodeURIComponent(row.name)}` === location.hash.replaceAll('%27', "'"),
        );
  const main = document.querySelector('main');
  main.replaceChildren();
  fill(main, {}, [
    row && rows.length > 1 && html('a', { href: '#' }, '← all curves'),
    row ? curveView(row) : campaignView(),
    html('p', { class: 'faint' }, `acctl ${head.version}`),
  ]);
}

addEventListener('hashchange', () => {
  show();
  scrollTo(0, 0);
});
show();
