import { additions } from './additions.mjs';

const byId = (id) => document.getElementById(id);

/** Children that are strings become text nodes, so data is never read as HTML. */
function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

const note = (text) => element('p', { className: 'note' }, text);

function table(rows) {
  if (rows.length === 0) return note('No rows.');
  const columns = Object.keys(rows[0]);
  const line = (tag, cells) => element('tr', {}, ...cells.map((cell) => element(tag, {}, String(cell))));
  return element(
    'table',
    {},
    line('th', columns),
    ...rows.map((row) =>
      line(
        'td',
        columns.map((column) => row[column]),
      ),
    ),
  );
}

function resultView({ result, refusal }) {
  if (refusal) {
    const title = element('p', {}, element('strong', {}, `Refused: ${refusal.code} (HTTP ${refusal.status})`));
    return [element('div', { className: 'refusal' }, title, element('p', {}, refusal.message))];
  }
  if (!result.list) return [table(result)];
  return [table(result.list), note(`Page ${result.pageNo} of ${result.pages}; ${result.total} rows in all.`)];
}

function statementView({ written, sent, failed }) {
  const sentViews = sent.flatMap(({ sql, parameters }) => [
    element(
      'pre',
      { className: 'sent' },
      ...additions(written, sql).map(({ text, added }) => (added ? element('mark', {}, text) : text)),
    ),
    note(`Parameters: ${JSON.stringify(parameters ?? [])}`),
  ]);
  const unsent = note(failed ? 'Nothing was sent.' : 'Nothing was sent: the cache answered.');
  return element(
    'article',
    {},
    element('h3', {}, 'As written'),
    element('pre', {}, written),
    element('h3', {}, 'As sent'),
    ...(sent.length > 0 ? sentViews : [unsent]),
  );
}

async function ask(path, options) {
  const response = await fetch(path, options);
  if (!response.ok) throw new Error(`The server answered ${response.status}.`);
  return response.json();
}

const { users, scenarios } = await ask('demo');
let chosen = scenarios[0];
let lastRun = 0;

async function run() {
  const thisRun = ++lastRun;
  for (const button of byId('scenarios').children) button.ariaPressed = String(button.value === chosen.name);
  byId('about').textContent = chosen.about;
  document.body.ariaBusy = 'true';
  const headers = { authorization: `Bearer ${byId('user').value}` };
  const outcome = await ask(`demo/${chosen.name}`, { method: 'POST', headers }).catch((error) => ({ error }));
  if (thisRun !== lastRun) return;
  byId('result').replaceChildren(...(outcome.error ? [note(outcome.error.message)] : resultView(outcome)));
  byId('sql').replaceChildren(...(outcome.statements ?? []).map(statementView));
  document.body.ariaBusy = 'false';
}

function choose(scenario) {
  chosen = scenario;
  return run();
}

byId('user').append(
  ...users.map(({ login, token, scope }) => element('option', { value: token }, `${login} (scope: ${scope})`)),
);
byId('user').onchange = run;
byId('scenarios').append(
  ...scenarios.map((scenario) =>
    element('button', { value: scenario.name, onclick: () => choose(scenario) }, scenario.title),
  ),
);
await run();
