import { deepEqual, equal, ok } from 'node:assert/strict';
import fc from 'fast-check';
import { open } from '../support/dispatcher.ts';
import { append } from '../support/log.js';
import { logFile } from '../support/process.ts';
import { runs } from '../support/runs.ts';
import { before, pairs } from './kit/history.ts';
import { block, echo } from './kit/jobs.js';
import { law, SEED, underBoth } from './kit/law.ts';

const began = (life) => life.attempts[0]?.began;
const priority = (life) => life.options.priority ?? 0;

law(
  'O1: bodies start in call order, and the jobs of one thread by priority and then in call order',
  ['two bodies wait', 'two jobs wait', 'a later job has a higher priority'],
  ({ lives, jobs, program }, met) => {
    const free = lives.filter((life) => began(life) && !life.options.lane);
    for (const [a, b] of pairs(free.filter(({ op }) => op === 'run'))) {
      if (a.parent !== b.parent) continue;
      ok(before(began(a), began(b)), `${b.name} started before ${a.name}`);
      if (before(b.made, began(a))) met('two bodies wait');
    }
    if (program.threads > 1) return;
    const deeds = jobs.flatMap((job) => job.attempts).flatMap(({ abandoned, deeds }) => (abandoned ? [] : deeds));
    // A thread that was being terminated may still enter the body that it had claimed.
    for (const [a, b] of pairs(free.filter(({ op, attempts }) => op === 'job' && !attempts[0].abandoned))) {
      if (priority(a) >= priority(b)) {
        ok(before(began(a), began(b)), `${b.name} started before ${a.name}`);
        if (before(b.made, began(a))) met('two jobs wait');
      } else if (deeds.some((deed) => before(b.made, deed) && before(deed, began(a)))) {
        // The thread was seen at other work after the second call, so it had not claimed the first job.
        ok(before(began(b), began(a)), `${a.name} started before ${b.name}`);
        met('a later job has a higher priority');
      }
    }
  },
);

law(
  'O2: the tasks of a lane run one at a time, in call order',
  ['a body waits for its lane', 'a job waits for its lane', 'a lane is kept between attempts'],
  ({ lives }, met) => {
    for (const [a, b] of pairs(lives.filter(({ options }) => options.lane))) {
      if (a.options.lane !== b.options.lane || !b.started) continue;
      ok(before(a.ended, b.started) && before(a.ended, began(b)), `${b.name} started before ${a.name} had ended`);
      if (before(a.ended, b.made)) continue;
      met(b.isLocal ? 'a body waits for its lane' : 'a job waits for its lane');
      if (a.attempts.length > 1) met('a lane is kept between attempts');
    }
  },
);

law(
  'O3: a job waits only while every thread is busy, and its result waits for no other job',
  ['a job waits for one thread', 'a job waits for two threads', 'a job ends while another waits'],
  ({ jobs, program, punctual }, met) => {
    if (!punctual) return;
    // A job reports progress as its first act, which gives the time of every attempt.
    const attempts = jobs.flatMap((job) => job.attempts).filter(({ progress }) => progress.length > 0);
    const spans = attempts.map(({ progress, closed }) => [progress[0].time, closed.time]);
    const waits = jobs.filter(({ options }) => !options.lane).map((job) => [job.made.time, job.states[0].time]);
    const during = (list, time) => list.filter(([from, to]) => from <= time && time < to).length;
    for (const time of new Set([...spans, ...waits].flat())) {
      if (during(waits, time) === 0) continue;
      equal(during(spans, time), program.threads, `a job waited at ${time}, though a thread was idle`);
      met(program.threads === 1 ? 'a job waits for one thread' : 'a job waits for two threads');
    }
    for (const { life, progress, closed, timedOut } of attempts) {
      if (life.asked || timedOut || life.options.timeout !== undefined) continue;
      const slept = life.step.work.reduce((sum, { op, ms }) => sum + (op === 'sleep' ? ms * program.unit : 0), 0);
      equal(closed.time, progress[0].time + slept, `the result of ${life.name} was late`);
      if (waits.some(([from, to]) => from < closed.time && closed.time <= to)) met('a job ends while another waits');
    }
  },
);

underBoth('O3: a job that blocks a real thread holds up no job before or after it', async (isolation) => {
  const dispatcher = open({ threads: 2, isolation });
  const quick = (count) => Array.from({ length: count }, (_, n) => dispatcher.dispatch(echo, n));
  const holds = fc.asyncProperty(fc.nat(60), fc.nat(60), async (ahead, behind) => {
    const file = logFile();
    const [earlier, blocker, later] = [quick(ahead), dispatcher.dispatch(block, file), quick(behind)];
    const ended = await Promise.all([...earlier, ...later].map((task) => task.wait(30_000)));
    append(file, 'open');
    await blocker;
    ok(ended.every(Boolean));
  });
  await fc.assert(holds, { seed: SEED, numRuns: runs(30), endOnFailure: true });
});

law(
  'O4: progress comes in order and before the end, and state listeners run in order and before awaiters',
  ["a body's progress", "a job's progress", 'listeners hear an end'],
  ({ lives, attempts }, met) => {
    for (const { life, progress, sent, closed, abandoned, crashed } of attempts) {
      const counts = progress.map(({ count }) => count);
      deepEqual(counts, [...counts.keys()], `the progress of ${life.name} is out of order`);
      if (!abandoned && !crashed) equal(counts.length, sent, `${life.name} lost progress`);
      for (const moment of progress) ok(before(moment, closed), `${life.name} had progress after its end`);
      if (counts.length > (life.isLocal ? 0 : 1)) met(life.isLocal ? "a body's progress" : "a job's progress");
    }
    for (const { name, heard, states, made, resumed } of lives) {
      deepEqual(
        heard.map(({ state, listener }) => `${state} ${listener}`),
        states.filter((moment) => before(made, moment)).flatMap(({ state }) => [`${state} first`, `${state} last`]),
        `the listeners of ${name} ran out of order`,
      );
      for (const moment of heard) ok(before(moment, resumed), `an awaiter of ${name} resumed before a listener ran`);
      if (heard.length > 0) met('listeners hear an end');
    }
  },
);

law(
  'O5: a continuation runs once and after its task, or is cancelled if that ends in another state',
  ['it waits for its task', 'its task had ended', 'the state does not match'],
  ({ lives }, met) => {
    for (const life of lives.filter(({ antecedent }) => antecedent)) {
      const { name, antecedent, options, attempts, state, asked, made } = life;
      const times = attempts.reduce((sum, { runs }) => sum + runs, 0);
      if (options.on && !options.on.includes(antecedent.state)) {
        deepEqual([state, times], ['cancelled', 0], `${name} followed a task that is ${antecedent.state}`);
        met('the state does not match');
      } else if (times > 0 || !asked) {
        equal(times, 1, `${name} ran ${times} times`);
        ok(before(antecedent.ended, began(life)), `${name} ran before its task had ended`);
        met(before(made, antecedent.ended) ? 'it waits for its task' : 'its task had ended');
      }
    }
  },
);
