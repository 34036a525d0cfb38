import { execFile } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { inspect, promisify } from 'node:util';
import { ConnectionPool, RequestBuilder } from 'reqwright';
import { onTestFinished, vi } from 'vitest';
import { protocol } from './protocols.js';

/** Drops the protocol's connection options where a pool takes their place. */
class ProtocolBuilder extends RequestBuilder {
  connection(options) {
    return super.connection(options ?? protocol.client);
  }
  pool(pool) {
    return pool ? super.connection(undefined).withPool(pool) : this;
  }
  withPool(pool) {
    return super.pool(pool);
  }
}

export const http = protocol.client ? new ProtocolBuilder().connection() : new RequestBuilder();

export function newPool(options = {}) {
  const pool = new ConnectionPool({ ...protocol.client, ...options });
  onTestFinished(() => pool.destroy());
  return pool;
}

/** For `describe.each`: a name, and a function that makes a builder with those connection options. */
export const MODES = [
  ['single-use', (options = undefined) => http.connection(options)],
  ['pooled', (options = undefined) => http.pool(newPool(options))],
];

/** The error that a promise rejects with. */
export function failure(promise) {
  return promise.then(
    (value) => Promise.reject(new Error(`Expected a rejection, but got ${inspect(value)}`)),
    (error) => error,
  );
}

/** What `build()` finds wrong with a builder. */
export function problemsOf(builder) {
  try {
    builder.build();
  } catch (error) {
    if (error.code === 'INVALID_REQUEST') return error.problems;
    throw error;
  }
  return [];
}

export async function toArray(iterable, items = []) {
  for await (const item of iterable) items.push(item);
  return items;
}

/** Every way in which a value might reach a log. */
export function printed(value) {
  const deep = { depth: Infinity, showHidden: true };
  const forms = [
    inspect(value, deep),
    inspect(value, { ...deep, customInspect: false }),
    JSON.stringify(value),
  ];
  return [...forms, String(value), value.stack, JSON.stringify({ ...value })].join('\n');
}

export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'reqwright-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export const execute = promisify(execFile);

/** Runs a module against the built package in a process of its own, which has to exit by itself. */
export function runScript(source, { env = {}, flags = [] } = {}) {
  const options = { env: { ...process.env, ...env }, timeout: 20_000 };
  return execute(process.execPath, [...flags, '--input-type=module', '--eval', source], options);
}

/** A seeded stand-in for Math.random, by a linear congruential generator. */
export function seededRandom(seed) {
  let state = seed;
  return () => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return state / 2 ** 32;
  };
}

/** Cuts bytes at the given places, which may be in any order and past the end. */
export function cutAt(bytes, places) {
  const cuts = [0, ...places.map((place) => place % (bytes.length + 1)), bytes.length].sort((a, b) => a - b);
  return cuts.slice(1).map((end, index) => bytes.subarray(cuts[index], end));
}

/** A builder whose response arrives in exactly these chunks, which a socket could not promise. */
export function receiving(chunks, headers = {}) {
  const dispatch = (_options, handler) => {
    const controller = { pause() {}, resume() {}, abort() {} };
    (async () => {
      handler.onRequestStart(controller, {});
      handler.onResponseStart(controller, 200, headers, 'OK');
      for (const chunk of chunks) {
        await new Promise(setImmediate);
        handler.onResponseData(controller, Buffer.from(chunk));
      }
      handler.onResponseEnd(controller, {});
    })();
    return true;
  };
  return http.dispatcher({ dispatch }).get('http://127.0.0.1/');
}

/** The process warnings of the current test, which are not printed. */
export function recordWarnings() {
  const warnings = [];
  vi.spyOn(process, 'emitWarning').mockImplementation((message) => warnings.push(message));
  return warnings;
}

/** For `test.each`: a name, and a function that reads a builder's response as text through that terminal. */
export const TERMINALS = [
  ['send()', (builder) => builder.send().text()],
  ['stream()', async (builder) => text((await builder.stream()).body)],
  [
    'download()',
    async (builder) => readFileSync((await builder.download(`${scratchFolder()}/file`)).path, 'utf8'),
  ],
  ['toFetch()', async (builder) => (await builder.toFetch()(builder.build().url)).text()],
];
