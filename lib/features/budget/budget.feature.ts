import type { Task } from '../../context/context';
import { ceiling, flag, oneOf } from '../../options/field';
import { section } from '../../options/schema';
import type { Call } from '../../pipeline/call';
import { noteTrouble } from '../../pipeline/call-sites';
import { emit, letPass, troubleAt } from '../../pipeline/events';
import { describeStatement, type Facts, tableNamesOf } from '../../pipeline/facts';
import type { Feature, Hooks } from '../../pipeline/feature';
import type { Runtime } from '../../pipeline/runtime';
import type { Sending, Statement } from '../../pipeline/statement';
import { DataGuardError } from '../../support/data-guard.error';
import type { Handling } from '../nest-hooks';
import { isObserved, stayingOn } from '../observe/in-force';
import { errors } from './budget.api';
import { readOf } from './step';
import { Tally } from './tally';

const DEFAULTS = { statements: 200, repeats: 10 };

const options = {
  budget: section('off', {
    statements: ceiling(DEFAULTS.statements),
    repeats: ceiling(DEFAULTS.repeats),
    allowOtherConnections: flag(false),
    mode: oneOf('warn', 'throw'),
  }),
};

declare module '../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

const throws = ({ rules, settings }: Call): boolean =>
  (rules.budget?.mode ?? settings.budget?.mode) === 'throw' && !isObserved(settings, 'budget');

/** A place is reported once for each tally, however many of its statements break the budget. */
function breach(
  call: Call,
  kind: string,
  problem: (caller: string) => string,
  facts: Facts | undefined,
  tally?: Tally,
): void {
  const place = troubleAt(call);
  const message = problem(place.caller);
  if (throws(call)) throw new DataGuardError('QUERY_BUDGET_EXCEEDED', message);
  const topic = `${kind} ${place.location ?? ''}`;
  if (tally?.isNew(topic) ?? true)
    letPass(call, { code: 'QUERY_BUDGET_EXCEEDED', message }, facts ? tableNamesOf(facts) : [], place, topic);
}

/** The channels that have been let pass. */
const judged = new WeakSet<object>();

function checkConnection({ sql, call, channel }: Statement): void {
  const { purpose, rules, settings } = call;
  const held = purpose.transactions?.findLast((each) => each.isOpen && each.channel.pool === channel.pool);
  if (!held || held.channel === channel || rules.unguarded || !(settings.budget ?? rules.budget)) return;
  if (judged.has(channel)) return;
  if (rules.budget?.allowOtherConnections ?? settings.budget?.allowOtherConnections) return;
  const problem = (caller: string): string =>
    `Inside transaction() or save(), ${caller} uses another connection of the pool. That escapes the rollback, and can ` +
    "deadlock the pool. Use the transaction's manager, which a subscriber has as event.manager, or " +
    '@QueryBudget({ allowOtherConnections: true }).';
  breach(call, 'connection', problem, call.runner.factsIfReadable(sql, channel.dialect));
  judged.add(channel);
}

/** The entity reads that have sent a statement. With a join and `take`, TypeORM goes on to load the ids that it found. */
const begun = new WeakSet<object>();

function countRepeat(sending: Sending, tally: Tally, most: number): void {
  const { call, plan } = sending;
  const { facts } = plan;
  const { origin, isPart, isBuiltWrite } = call.purpose;
  if (!facts.isRead) return tally.noteWrite(tableNamesOf(facts));
  if (facts.tables.length === 0 || isPart || isBuiltWrite || origin === 'persistence' || most === Infinity) return;
  if (origin === 'entity' && begun.has(call.purpose)) return;
  if (origin === 'entity') begun.add(call.purpose);
  const seen = tally.repeat(readOf(sending), facts);
  // The next one will have to be named, whether or not it is awaited.
  if (seen?.count === most && most > 1) noteTrouble(call.purpose);
  if (!seen || seen.count <= most) return;
  // Another loop may come to the same shape.
  if (!throws(call)) seen.count = 0;
  const problem = (caller: string): string =>
    `${describeStatement(facts)} by ${caller} is repeated more than ${most} times (budget.repeats), as in ` +
    'a loop, a lazy relation or a resolver. Read the rows at once, with a join or In(), or use @QueryBudget().';
  breach(call, 'repeats', problem, facts, tally);
}

function count(sending: Sending): void {
  const { call, plan } = sending;
  const {
    who: { task, request },
    rules,
    settings,
  } = call;
  // What goes on after the response is no part of the request, and a stream of events has no end.
  const isCounted =
    task && settings.budget && !(task === request?.task && (request.sendsEvents ?? request.response?.writableEnded));
  const own = isCounted ? (task.tally ??= new Tally()) : settings.budget ? undefined : rules.budget?.fallback;
  const whole = request?.task;
  if (whole) whole.statements = (whole.statements ?? 0) + 1;
  const [total, repeats] = [rules.budget?.statementsIn ?? own, rules.budget?.repeatsIn ?? own];
  const limits = settings.budget ?? DEFAULTS;
  const most = rules.budget?.statements ?? limits.statements;
  // A refusal of the read that follows an insert would report a write that is done as failed.
  const isReadBack = call.purpose.isBuiltWrite && plan.facts.isRead;
  if (total && !isReadBack && ++total.statements > most && (total.statements === most + 1 || throws(call))) {
    const problem = (caller: string): string =>
      `With one by ${caller}, the work has sent more than ${most} statements (budget.statements). Batch them, or use @QueryBudget().`;
    breach(call, 'statements', problem, plan.facts, total);
  }
  if (repeats) countRepeat(sending, repeats, rules.budget?.repeats ?? limits.repeats);
}

/** They are there while it is off too, for the decorator. */
const hooks: Hooks = {
  statement(statement, next) {
    if (statement.call.purpose.transactions) checkConnection(statement);
    return next(statement);
  },
  begin: checkConnection,
  send(sending, next) {
    const { rules, settings } = sending.call;
    if ((settings.budget ?? rules.budget) && !rules.unguarded) count(sending);
    return next(sending);
  },
};

/** The resolvers of one GraphQL request share a task. */
const awaited = new WeakSet<Task>();

/** Tells how many statements there were, when the response is over or, without one, when the handler is. */
function measuring(
  { settings, listeners }: Runtime,
  { frame: { who, purpose }, response }: Handling,
): (() => void) | undefined {
  const { task = {} } = who;
  if (awaited.has(task)) return undefined;
  awaited.add(task);
  const tell = (): void =>
    emit({ who, purpose, settings, listeners }, { type: 'request', statements: task.statements ?? 0 });
  return response ? void response.once('close', tell) : tell;
}

export const budget: Feature = {
  options,
  errors,
  observed: stayingOn('budget'),
  hooks: (settings, runtime) =>
    settings.budget ? { ...hooks, needs: ['sendsEvents'], request: (handling) => measuring(runtime, handling) } : hooks,
};
