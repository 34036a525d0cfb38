import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { RequestBuilder } from 'reqwright';
import { onTestFinished, vi } from 'vitest';

/** The messages of a diagnostics channel during the current test. */
export function recordChannel(name) {
  const messages = [];
  const listener = (message) => messages.push(message);
  subscribe(name, listener);
  onTestFinished(() => unsubscribe(name, listener));
  return messages;
}

/**
 * An upstream on fake time, which a socket could not keep exactly. `script` is given the index of each request, and
 * may return its `status`, `headers`, `delay` or `error`. `requests` has the time and path of each.
 */
export function scripted(script = () => undefined) {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const [startedAt, requests, aborted] = [performance.now(), [], []];
  const dispatch = ({ path }, handler) => {
    const index = requests.push([performance.now() - startedAt, path]) - 1;
    const { status = 200, headers = {}, delay = 0, error } = script(index) || {};
    let timer;
    const abort = () => {
      aborted.push(index);
      clearTimeout(timer);
    };
    const controller = { pause() {}, resume() {}, abort };
    const respond = () => {
      if (error) return handler.onResponseError(controller, error);
      handler.onResponseStart(controller, status, headers, '');
      handler.onResponseData(controller, Buffer.from(String(index)));
      handler.onResponseEnd(controller, {});
    };
    handler.onRequestStart(controller, {});
    if (delay > 0) timer = setTimeout(respond, delay);
    else Promise.resolve().then(respond);
    return true;
  };
  return {
    api: new RequestBuilder().baseUrl('http://127.0.0.1').dispatcher({ dispatch }),
    requests,
    aborted,
    starts: () => requests.map(([time]) => time),
    finish: async (calls) => (await Promise.all([Promise.all(calls), vi.runAllTimersAsync()]))[0],
  };
}
