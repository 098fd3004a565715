import { fork } from 'node:child_process';
import { once } from 'node:events';

/** Runs work with a process for each name. It gets their first messages, and a function that asks one of them. */
export async function withChildren(file, names, { type, url, platform = '' }, work) {
  const [children, greetings] = [{}, {}];
  const ask = async (name, message) => {
    if (message) children[name].send(message);
    return (await once(children[name], 'message'))[0];
  };
  for (const name of names) {
    children[name] = fork(new URL(file, import.meta.url), [name, type, url, platform]);
    children[name].on('exit', (code) => code && process.exit(code));
    greetings[name] = await ask(name);
  }
  await work(ask, greetings);
  await Promise.all(Object.values(children).map((child) => (child.disconnect(), once(child, 'exit'))));
}

/** For each round, what `measure` gives for each name. Another one goes first each time. */
export async function interleaved(names, count, measure) {
  const rounds = [];
  for (let round = 0; round < count; round++) {
    const figures = {};
    for (const at of names.keys()) {
      const name = names[(at + round) % names.length];
      figures[name] = await measure(name);
    }
    rounds.push(figures);
  }
  return rounds;
}
